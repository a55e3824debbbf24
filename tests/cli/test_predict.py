"""`nlap predict`, and training on a folder of files."""

import io
import shutil
from pathlib import Path
from unicodedata import normalize

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from command_line import result_of, succeed
from own_data import labelled, save_folder, sparse_graph
from quick_cases import quick_first
from released import make
from scipy import sparse
from scipy.io import mmwrite

import nlap_torch as nl
from nlap_torch.data.folders import list_folder
from nlap_torch.data.label_tables import Labelling

BRIEFLY = ("trainer.max_epochs=3", "data.batch_size=20", "progress=false", "+trainer.logger=false")
RELEASED = Path(__file__).parents[1] / "released/da5af34/finished"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predict")
    data = save_folder(folder / "data", labelled([20 + index % 9 for index in range(160)]))
    succeed("train", f"data.path={data}", *BRIEFLY, f"hydra.run.dir={folder / 'run'}")
    return folder / "run"


def scores(*arguments):
    return pd.read_csv(io.StringIO(succeed("predict", *arguments)), keep_default_na=False)


def test_new_matrices_are_classified_in_order(run, nlap):
    items = labelled([24] * 60, seed=1)
    np.save("new.npy", [matrix for matrix, *_ in items])
    table = scores(run, "new.npy")
    assert list(table) == ["name", "logit", "probability", "eigenvalue"]
    assert table.name.tolist() == list(range(60))
    assert ((table.probability > 0.5) == [label for _, label, _ in items]).mean() > 0.85


def test_a_matrix_scores_the_same_in_every_format(run, nlap, tmp_path):
    ((matrix, *_),) = labelled([24], seed=1)
    (tmp_path / "new/deeper").mkdir(parents=True)
    np.save("new/a.npy", matrix)
    np.savetxt("new/b.tsv.gz", matrix, delimiter="\t")
    pd.DataFrame(matrix).add_prefix("v").add_prefix("v", axis=0).to_csv("new/c.csv")
    mmwrite("new/deeper/d.mtx", sparse.coo_array(matrix))
    Path("new/.hidden").write_text("not a matrix")
    np.savez("stack.npz", matrices=matrix[None], labels=[7])
    table = scores(run, "new")
    assert table.name.tolist() == ["a.npy", "b.tsv.gz", "c.csv", "deeper/d.mtx"]
    np.testing.assert_allclose(table.logit, scores(run, "stack.npz").logit[0], atol=1e-6)
    assert scores(run, "new/a.npy").name.tolist() == ["a.npy"]


def test_a_name_stays_text_and_earlier_scores_are_no_matrix(run, nlap):
    Path("new").mkdir()
    np.save("new/=1+1.npy", labelled([24])[0][0])
    for _ in range(2):
        succeed("predict", run, "new", "-o", "new/scores.csv")
        assert pd.read_csv("new/scores.csv").name.tolist() == ["'=1+1.npy"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda matrix: matrix + np.triu(matrix), "not symmetric"),
        (lambda matrix: matrix * np.nan, "missing"),
        (lambda matrix: matrix[:, :20], "24 × 20"),
    ],
)
def test_a_bad_file_is_named_and_nothing_is_written(spoil, message, run, refused, tmp_path):
    items = labelled([24] * 3)
    save_folder(tmp_path / "new", [items[0], (spoil(items[1][0]), 0), items[2]])
    error = refused("predict", run, "new", "-o", "scores.csv")
    assert "001.npy" in error
    assert message in error
    assert not Path("scores.csv").exists()


def test_a_bad_matrix_of_a_stack_is_named(run, refused):
    matrices = np.array([matrix for matrix, *_ in labelled([24] * 5)])
    matrices[3, 1, 2] = np.inf
    np.save("new.npy", matrices)
    assert "Matrix 3 of the data" in refused("predict", run, "new.npy")


def test_a_matrix_on_another_scale_is_named(run, nlap, tmp_path):
    items = labelled([24] * 4)
    save_folder(tmp_path / "new", [*items[:3], (10 * items[3][0], 0)])
    with pytest.warns(nl.NumericalWarning, match=r"003\.npy is on another scale"):
        succeed("predict", run, "new")


def test_the_data_is_not_written_over(run, refused, tmp_path):
    save_folder(tmp_path / "new", labelled([24] * 2))
    assert "another name" in refused("predict", run, "new", "-o", "new/000.csv")


def test_a_sigma_with_no_classifier_is_refused(refused):
    np.save("new.npy", np.zeros((2, 4, 4)))
    assert "init=paper_tanh" in refused("predict", "paper_tanh", "new.npy")


@pytest.mark.parametrize("part", ["", "checkpoints/last.ckpt"])
@pytest.mark.filterwarnings("ignore::nlap_torch.NumericalWarning")
def test_a_run_of_an_earlier_release_predicts_as_its_checkpoint(part, nlap):
    shutil.copytree(RELEASED / "cosine", "old")
    matrix = make.fixed_matrix(12, 12) / 2
    np.save("new.npy", matrix[None])
    with torch.no_grad():
        logit = nl.SigmaLearner.load_from_checkpoint("old/checkpoints/last.ckpt")(matrix)
    assert scores(Path("old", part), "new.npy").logit[0] == pytest.approx(logit.item(), abs=0.01)


@pytest.mark.slow
def test_a_folder_of_graphs_in_several_formats(nlap):
    Path("graphs").mkdir()
    writers = {"graphml": nx.write_graphml, "gml": nx.write_gml, "edges": nx.write_edgelist}
    rows = []
    for seed in range(60):
        suffix = list(writers)[seed % 3]
        n = 40 + seed % 7
        arcs = sparse_graph(n, n // 4, 14 * (seed % 2), seed).nonzero()
        graph = nx.Graph(np.transpose(arcs).tolist())
        options = {"data": False} if suffix == "edges" else {}
        writers[suffix](graph, f"graphs/g{seed}.{suffix}", **options)
        rows.append(f"{seed % 2}\tg{seed}.{suffix}")
    Path("truth.tsv").write_text("\n".join(["label\tfile", *rows]))
    out = succeed(
        "train", "data.path=graphs", "data.labels=truth.tsv", *BRIEFLY, "hydra.run.dir=run"
    )
    assert "read as GraphML (g0.graphml and 19 more)" in out
    assert result_of("run")["test_auc"] > 0.95


@pytest.mark.parametrize(
    ("table", "message"),
    quick_first(
        [
            ("file,label\n000.csv,0\nlost.npy,1", "lost.npy, which is not in"),
            ("000.csv,0\n001.npy,", "needs a file and a label"),
            ("000.csv,0\n001.npy,1\n001.npy,0", "both labels"),
            ("000.csv,1\n001.npy,1", "no varying matrix with label 0"),
        ]
    ),
)
def test_a_bad_table_of_labels(table, message, refused, tmp_path):
    save_folder(tmp_path / "data", labelled([9] * 2))
    Path("data/labels.csv").write_text(table)
    assert message in refused("train", "data.path=data")


@pytest.mark.parametrize(("on_disk", "in_table"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_an_accent_in_a_files_name_may_be_stored_either_way(on_disk, in_table, tmp_path):
    names = [f"sujet_é{index}.npy" for index in range(4)]
    for name, (matrix, *_) in zip(names, labelled([9] * 4), strict=True):
        np.save(tmp_path / normalize(on_disk, name), matrix)
    rows = [f"{normalize(in_table, name)},{index % 2}" for index, name in enumerate(names)]
    (tmp_path / "labels.csv").write_text("\n".join(rows), encoding="utf-8")
    listing = list_folder(tmp_path, Labelling(), {})
    assert [listing.labels[name].label for name in listing.paths] == list("0101")
    assert not listing.unlabelled


def test_a_folder_without_labels_cannot_train(refused, tmp_path):
    save_folder(tmp_path / "data", labelled([9] * 20))
    Path("data/labels.csv").unlink()
    assert "table of file and label" in refused("train", "data.path=data")


def test_only_paperwork_and_tables_of_files_are_passed_over(run, nlap):
    Path("new").mkdir()
    ((matrix, *_),) = labelled([24])
    np.savetxt("new/a.txt", matrix, header="b.txt")
    np.savetxt("new/b.txt", matrix, header="b.txt")
    Path("new/README.txt").write_text("two matrices\nof mine")
    assert scores(run, "new").name.tolist() == ["a.txt", "b.txt"]


def test_another_sigma_in_a_runs_folder_is_not_taken_for_the_run(run, refused):
    shutil.copytree(run, "copy")
    nl.save_sigma(nl.Zero(), "copy/zero.json")
    np.save("new.npy", np.zeros((2, 4, 4)))
    assert "no classifier" in refused("predict", "copy/zero.json", "new.npy")


@pytest.mark.parametrize("flags", quick_first([[], ["+data.reading.unweighted=true"]]))
def test_weights_are_read_in_prediction_as_in_training(flags, nlap):
    Path("graphs").mkdir()
    matrices = []
    for seed in range(20):
        graph = sparse_graph(12, 60 if seed % 4 else 8, 0, seed).toarray()
        weights = np.random.default_rng(seed).uniform(1, 2, graph.shape)
        matrices.append(graph * (weights + weights.T))
        nx.write_weighted_edgelist(nx.from_numpy_array(matrices[-1]), f"graphs/{seed:02}.txt")
    Path("graphs/labels.csv").write_text("\n".join(f"{i:02}.txt,{i % 2}" for i in range(20)))
    succeed("train", "data.path=graphs", *flags, *BRIEFLY, "hydra.run.dir=run")
    shutil.copy("run/sigma.json", "alone.json")
    np.save("stack.npy", np.sign(matrices) if flags else matrices)
    np.testing.assert_allclose(
        scores("alone.json", "graphs").logit, scores("run", "stack.npy").logit
    )


@pytest.mark.parametrize("changed", quick_first(["labels.csv", "001.npy"]))
def test_a_run_does_not_go_on_with_other_data(changed, refused, tmp_path, monkeypatch):
    save_folder(tmp_path / "data", labelled([9] * 20))
    succeed("train", "data.path=data", *BRIEFLY, "hydra.run.dir=run")
    succeed("predict", "run", "data", "-o", "data/scores.csv")
    succeed("train", "resume=run", "trainer.max_epochs=4")

    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("data")
        assert str(tmp_path) in refused("train", "resume=../run", "trainer.max_epochs=5")
    if changed == "labels.csv":
        labels = Path("data/labels.csv")
        labels.write_text(labels.read_text().replace("001.npy,1", "001.npy,0"))
    else:
        shutil.copy("data/002.npy", "data/001.npy")
    assert "have changed" in refused("train", "resume=run", "trainer.max_epochs=5")
