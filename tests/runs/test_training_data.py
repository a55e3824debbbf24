"""The splits of synthetic data, and runs on a user's own matrices."""

import numpy as np
import pytest
import torch

import nlap_torch as nl
from nlap_torch.data.sources import Placement, Split

CENTRE = 7
SCALE = 40


def matrices_seen(source, split, epoch):
    """A matrix is known by its first degree."""
    return {float(x) for batch in source.batches(split, epoch) for x in batch.degrees[:, 0]}


@pytest.mark.parametrize("fresh", [False, True])
def test_the_splits_are_disjoint(fresh, small):
    source = nl.MatrixData(**small()["data"], fresh=fresh).source
    seen = [matrices_seen(source, split, epoch=0) for split in Split]
    assert len(set.union(*seen)) == 400


@pytest.mark.parametrize(("fresh", "repeated"), [(False, 300), (True, 0)])
def test_only_fresh_training_data_changes_with_the_epoch(fresh, repeated, small):
    source = nl.MatrixData(**small()["data"], fresh=fresh).source
    first = matrices_seen(source, Split.TRAIN, epoch=0)
    second = matrices_seen(source, Split.TRAIN, epoch=1)
    assert len(first & second) == repeated


@pytest.mark.parametrize("fresh", [False, True])
def test_validation_data_never_changes(fresh, small):
    source = nl.MatrixData(**small()["data"], fresh=fresh).source
    first = matrices_seen(source, Split.VALIDATION, epoch=0)
    second = matrices_seen(source, Split.VALIDATION, epoch=1)
    assert first == second


@pytest.fixture(scope="module")
def labels():
    return np.arange(300) % 2


@pytest.fixture(scope="module")
def matrices(labels):
    """In units of the user's own."""
    return SCALE * nl.PlantedSubmatrix().sample(25, 2.0 * labels).matrix.numpy() + CENTRE


@pytest.fixture
def check_training(tmp_path):
    def check(dataset=None, **data):
        result = nl.train(
            tmp_path / "run",
            dataset,
            data={"batch_size": 50, **data},
            trainer={"max_epochs": 2, "accelerator": "cpu", "logger": False},
            progress=False,
        )
        assert result["test_auc"] > 0.95
        expected = {"centre": CENTRE, "scale": SCALE}
        assert result["standardization"] == pytest.approx(expected, rel=0.02)

    return check


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_training_on_an_npz(save, matrices, labels, check_training, tmp_path):
    save(tmp_path / "data.npz", matrices=matrices, labels=labels)
    check_training(path=str(tmp_path / "data.npz"))


def test_training_on_two_npy_files(matrices, labels, check_training, tmp_path):
    np.save(tmp_path / "matrices.npy", matrices)
    np.save(tmp_path / "labels.npy", labels)
    check_training(path=str(tmp_path / "matrices.npy"), labels=str(tmp_path / "labels.npy"))


def test_training_on_a_dataset(matrices, labels, check_training):
    check_training(torch.utils.data.TensorDataset(torch.tensor(matrices), torch.tensor(labels)))


def whole_split(data, split, **placement):
    source = data.open(Placement(torch.device("cpu"), **placement))
    return torch.cat([batch.matrix for batch in source.batches(split)])


@pytest.mark.parametrize(
    ("fresh", "split"),
    [*((False, split) for split in Split), (True, Split.VALIDATION), (True, Split.TEST)],
)
def test_a_fixed_split_depends_on_the_seed_alone(fresh, split):
    def data(batch_size):
        return nl.MatrixData(n=9, samples=1200, batch_size=batch_size, fresh=fresh)

    expected = whole_split(data(200), split)
    for batch_size in (50, 77, 500):
        assert torch.equal(whole_split(data(batch_size), split), expected)
    of_ranks = [whole_split(data(77), split, rank=rank, world_size=2) for rank in (0, 1)]
    assert set(torch.cat(of_ranks).sum((1, 2)).tolist()) == set(expected.sum((1, 2)).tolist())


@pytest.mark.parametrize(
    ("split", "message"), [((0, 0, 1), "nlap predict"), ((0.5, 0.2, 0.2), "sum to 0.9")]
)
def test_a_split_that_cannot_train_is_told_why(split, message, tmp_path):
    with pytest.raises(nl.NlapError, match=message):
        nl.train(tmp_path, data={"split": split})
