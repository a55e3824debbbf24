"""Which of a user's matrices are for training, for validation and for the test."""

from collections.abc import Sequence

import numpy as np

from nlap_torch.data.sources import Batching, RandomStream, Split
from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError

# By default the test has this share, and validation so many matrices, within these shares.
_TEST_SHARE = 0.2
_VALIDATION_MATRICES = 200
_VALIDATION_SHARES = (0.05, 0.2)
# Where a class is too rare for all three splits, the last ones go without.
_BY_NEED = (Split.TRAIN, Split.TEST, Split.VALIDATION)

Splits = dict[Split, np.ndarray]


def at_random(samples: int, batching: Batching) -> Splits:
    """With no regard to the labels, as release 3adf736 and earlier ones split every set."""
    sizes = batching.split_sizes(samples)
    boundaries = np.cumsum([sizes[Split.TRAIN], sizes[Split.VALIDATION]])
    return dict(zip(Split, np.split(_shuffled(samples, batching), boundaries), strict=True))


def stratified(
    labels: np.ndarray, groups: np.ndarray | None, batching: Batching, own_test: int = 0
) -> Splits:
    """Each split has its share of each class, and no group lies in two.

    Args:
        labels: 0 or 1, for each matrix.
        groups: The group of each, if they have groups.
        batching: The fractions, any folds, and the seed.
        own_test: How many matrices at the end are a test set of their own. A fold is then what
            validates, and otherwise it is the test.
    """
    samples = len(labels) - own_test
    groups = np.arange(samples) if groups is None else groups[:samples]
    rest = _shuffled(samples, batching)
    splits = {Split.TEST: np.arange(samples, len(labels))} if own_test else {}

    if batching.folds:
        _require_groups(groups, batching.folds, f"{batching.folds} folds")
        folds = _deal(labels[rest], groups[rest], np.ones(batching.folds))
        splits[Split.VALIDATION if own_test else Split.TEST] = rest[folds == batching.fold]
        rest = rest[folds != batching.fold]

    fractions = batching.split or _fractions_for(samples)
    open_splits = [split for split in _BY_NEED if split not in splits and fractions[split] > 0]
    if len(set(groups)) < samples:
        _require_groups(groups[rest], len(open_splits), "training, validation and test")
    if open_splits:
        shares = np.array([fractions[split] for split in open_splits])
        places = _deal(labels[rest], groups[rest], shares)
        splits |= {split: rest[places == place] for place, split in enumerate(open_splits)}
    return {split: splits.get(split, rest[:0]) for split in Split}


def _shuffled(samples: int, batching: Batching) -> np.ndarray:
    return generator((RandomStream.SPLIT, batching.seed)).permutation(samples)


def _fractions_for(samples: int) -> Sequence[float]:
    validation = float(np.clip(_VALIDATION_MATRICES / samples, *_VALIDATION_SHARES))
    return 1 - validation - _TEST_SHARE, validation, _TEST_SHARE


def _require_groups(groups: np.ndarray, parts: int, purpose: str) -> None:
    count = len(np.unique(groups))
    if count < parts:
        noun = "matrices" if count == len(groups) else "groups"
        raise NlapError(f"{count} {noun} are too few for {purpose}. Use more {noun}.")


def _deal(labels: np.ndarray, groups: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The part of each matrix. Group by group, each goes where its classes are most lacking."""
    _, firsts, group_of = np.unique(groups, return_index=True, return_inverse=True)
    counts = np.zeros((len(firsts), 2))
    np.add.at(counts, (group_of, labels.astype(int)), 1)
    wanted = _quotas(labels, shares)
    held = np.zeros_like(wanted)
    part_of = np.empty(len(firsts), int)
    for dealt, group in enumerate(firsts.argsort()):
        # By so much the χ² distance between what is wanted and what is held would fall.
        gain = ((wanted - held - counts[group] / 2) / np.maximum(wanted, 0.5)) @ counts[group]
        is_empty = ~held.any(1)
        if is_empty.sum() == len(firsts) - dealt:
            gain[~is_empty] = -np.inf
        part_of[group] = gain.argmax()
        held[part_of[group]] += counts[group]
    return part_of[group_of]


def _quotas(labels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """How many of each class each part should have, (parts, 2). Neither class is favoured."""
    first = int(labels[0])
    rare = min((first, 1 - first), key=lambda label: np.sum(labels == label))
    sizes = _apportion(len(labels), shares)
    if len(labels) < len(shares):  # Too few for every part, so the first has them all.
        sizes = np.eye(len(shares))[0] * len(labels)
    quotas = np.empty((len(shares), 2))
    quotas[:, rare] = _apportion(int(np.sum(labels == rare)), sizes)
    quotas[:, 1 - rare] = sizes - quotas[:, rare]
    return quotas


def _apportion(total: int, shares: np.ndarray) -> np.ndarray:
    """By largest remainders. Then each part that has none takes one, while another can spare it."""
    exact = total * shares / shares.sum()
    counts = np.floor(exact)
    counts[np.argsort(counts - exact, kind="stable")[: total - int(counts.sum())]] += 1
    for part in np.flatnonzero(counts == 0):
        if counts.max() > 1 and shares[part]:
            counts[counts.argmax()] -= 1
            counts[part] = 1
    return counts
