"""The arguments of `find` and `detect`, checked before any input is read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.find.blocks import Size
from nlap_torch.find.preparation.correlations import FEWEST_SAMPLES
from nlap_torch.find.significance.nulls import DESCRIPTIONS
from nlap_torch.readers.options import ReadOptions
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.model import SigmaModel, as_model
from nlap_torch.sigma.storage import SigmaSource, load_sigma

# The user's k: a number of vertices, or (rows, columns).
BlockSize = int | tuple[int, int]
# After the random streams of the search and of the test.
_PREPARATION_STREAM = 2


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """How the whole input is to be tested."""

    null: str = "auto"
    simulations: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("null", self.null, ("auto", *DESCRIPTIONS))
        _require_count("simulations", self.simulations, 0)
        _require_count("seed", self.seed, 0)


@dataclass(frozen=True)
class SearchOptions:
    """How many blocks are wanted, and what they are ranked by.

    A `count` of None asks for every significant block.
    """

    count: int | None = 1
    rank: str = "density"


def block_count(blocks: int | str) -> int | None:
    """`find`'s argument as a `SearchOptions.count`."""
    if blocks == "all":
        return None
    _require_count("blocks, unless it is 'all',", blocks, 1)
    return int(blocks)


@dataclass(frozen=True, kw_only=True)
class ValueOptions:
    """How the input's values are to be taken. Each field is a flag and a keyword."""

    transform: str = "auto"
    normalize: str = "auto"
    direction: str = "auto"
    correlate: bool = False
    samples: int | None = None
    remove_factor: bool = False

    def __post_init__(self) -> None:
        require_choice("transform", self.transform, ("auto", "none"))
        require_choice("normalize", self.normalize, ("auto", "none"))
        require_choice("direction", self.direction, ("auto", "high", "low", "both"))
        _require_count("samples", self.samples, FEWEST_SAMPLES)
        if self.correlate and self.samples:
            raise NlapError("--correlate counts the samples itself. Leave out --samples.")


@dataclass(frozen=True, kw_only=True)
class Request:
    """All that decides how an input is read and prepared.

    Attributes:
        size: The size of the block, or None if it is to be chosen.
        model: σ, with any transform and layers.
        prior: The user's weights for the vertices, in any form that `read_prior` takes.
        features: Their features, in any form that `read_features` takes.
        bare: Whether the eigenvector alone is to be used.
        rank: What blocks are to be ranked by, or None to leave that to the input.
        values: How the values are to be taken.
        reading: How the input is to be read.
        seed: Seeds whatever is random in preparing it.
    """

    size: Size | None
    model: SigmaModel
    prior: object
    features: object
    bare: bool
    rank: str | None = None
    values: ValueOptions
    reading: ReadOptions
    seed: int = 0

    def rng(self) -> np.random.Generator:
        """For what is random in preparing the input."""
        return generator((self.seed, _PREPARATION_STREAM))

    @property
    def steers_the_eigenvector(self) -> bool:
        """Whether it asks for something that only the search for the densest block does."""
        return self.bare or self.prior is not None or self.features is not None

    def rank_or_default(self, lines_have_levels: bool = False) -> str:
        """Where `lines_have_levels`, the heaviest block of a size is not what a user is after."""
        if self.rank:
            return self.rank
        seeks_the_heaviest = self.size and not lines_have_levels
        return "density" if seeks_the_heaviest or self.steers_the_eigenvector else "surprise"

    @classmethod
    def of(
        cls,
        k: BlockSize | None,
        sigma: SigmaSource,
        keywords: Mapping[str, Any],
        *,
        prior: object = None,
        features: object = None,
        bare: bool = False,
        rank: str | None = None,
        seed: int = 0,
    ) -> "Request":
        """σ is loaded here, so that a mistyped name fails before a large file is read."""
        _check_rank(rank, bare)
        value_names = {each.name for each in fields(ValueOptions)}
        reading_names = {each.name for each in fields(ReadOptions) if each.repr}
        for name in keywords:
            if name not in value_names | reading_names:
                raise TypeError(f"unexpected keyword argument {name!r}")
        values = ValueOptions(**{name: keywords[name] for name in keywords.keys() & value_names})
        size = _as_size(k)
        reading = ReadOptions(**{name: keywords[name] for name in keywords.keys() - value_names})
        model = as_model(load_sigma(sigma))
        _check_features(model, features, prior)
        return cls(
            size=size,
            model=model,
            prior=prior,
            features=features,
            bare=bare,
            rank=rank,
            values=values,
            reading=_with_implied_flags(reading, values, size),
            seed=seed,
        )


def _check_rank(rank: str | None, bare: bool) -> None:
    if bare and rank == "surprise":
        raise NlapError("--bare is the eigenvector alone, and ranks nothing. Leave out --rank.")
    if rank:
        require_choice("rank", rank, ("surprise", "density"))


def _check_features(model: SigmaModel, features: object, prior: object) -> None:
    if model.has_network:
        raise NlapError(
            "find cannot use a NetworkField, which classifies whole graphs. Use nlap predict, "
            "with --rows for the vertices that matter."
        )
    if not isinstance(model.field, FeatureField):
        if features is not None:
            raise NlapError(
                "This σ uses no features. Leave out --features, or give as --sigma a run that was "
                "trained with field=features."
            )
    elif features is None:
        raise NlapError(
            f"This σ needs each vertex's features: {', '.join(model.field.names)}. "
            "Give them as --features TABLE."
        )
    elif prior is not None:
        raise NlapError("This σ takes its direction from the features. Leave out --prior.")


def _with_implied_flags(
    reading: ReadOptions, values: ValueOptions, size: Size | None
) -> ReadOptions:
    if values.correlate:
        if reading.two_mode is False:
            raise NlapError("--correlate reads samples by variables, which are two modes.")
        return replace(reading, two_mode=True, raw=True, weighted=not reading.unweighted)
    if size and len(size) == 2 and reading.two_mode is None:
        return replace(reading, two_mode=True)
    return reading


def _as_size(k: BlockSize | None) -> Size | None:
    if k is None:
        return None
    if not isinstance(k, tuple | list):
        _require_count("k", k, 2)
        return (int(k),)
    if len(k) != 2:
        raise NlapError(f"k is one number, or the rows and the columns; got {k!r}.")
    for side in k:
        _require_count("each side of k", side, 1)
    return tuple(int(side) for side in k)


def _require_count(name: str, value: object, least: int) -> None:
    """Refuse anything but None or a whole number from `least` up."""
    if value is None:
        return
    if not isinstance(value, Integral) or int(value) < least:
        raise NlapError(f"{name} must be a whole number, {least} or more; got {value!r}.")
