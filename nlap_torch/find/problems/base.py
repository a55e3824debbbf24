"""What every kind of input gives to the search, the test and the report."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.find.blocks import Direction, Size, fits
from nlap_torch.find.preparation.misfit import MISFIT_BELOW
from nlap_torch.find.preparation.transforms import EntryTransform
from nlap_torch.find.request import Request, SearchOptions
from nlap_torch.find.search import heaviest, with_features
from nlap_torch.find.search.candidates import Candidate, Context, Stage, most_surprising
from nlap_torch.find.search.refinement import TABU_CANDIDATES
from nlap_torch.find.search.sizing import BestPrefix, SizeRule
from nlap_torch.find.search.space import SearchSpace
from nlap_torch.find.search.starts import Starts
from nlap_torch.find.search.strategies import ByWeight
from nlap_torch.find.significance.estimates import MeanShift, gaussian_evidence
from nlap_torch.find.significance.nulls import Null
from nlap_torch.find.significance.statistic import TopEigenvalue
from nlap_torch.find.significance.surprise import NullLaw, Scorer
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import Weights, as_weights
from nlap_torch.readers.features import Features, read_features
from nlap_torch.readers.network import Network
from nlap_torch.readers.prior import read_prior
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.sides import by_side, joined
from nlap_torch.spectral.laplacian import unit_prior

# With no size given, the search goes on while so many vertices are left on each side.
_FEWEST_LEFT = 2


class Transforms(NamedTuple):
    """A transform for each direction in which blocks are sought, and what to tell the user."""

    by_direction: dict[Direction, EntryTransform]
    notes: list[str]


class Observed(NamedTuple):
    """A block's mean entry in the user's units, and in a graph its number of edges."""

    density: float
    edges: int | None = None


class Expected(NamedTuple):
    """What the null law expects of the same."""

    density: float
    edges: float | None = None


class Origin(NamedTuple):
    """The `whole` problem that a part was cut from, and the numbers there of its `vertices`."""

    whole: "Problem"
    vertices: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem(ABC):
    """An input that is ready to be searched and tested. `first_that_fits` makes one.

    A new kind of input is a subclass, and a line in `choice.kinds_of`. It must give `prepare`,
    `null_law`, `assumption` and `nulls`. The other methods suit a symmetric matrix whose blocks
    are high, and it overrides those that do not suit it.

    Attributes:
        request: What the user asked for.
        network: The input in the user's labels and units, in which blocks are reported.
        weights: The input as it is searched.
        notes: What was done to get from one to the other.
        transforms: The transform of the weights for each direction in which blocks are sought.
        prior: A weight for each vertex, of shape (1, n) and mean square 1.
        features: Each vertex's features, of shape (1, n, d).
        kept: The input's vertices that the weights have, in order, if some are left out.
        origin: Where the vertices came from, if an earlier block's have been removed.
        obstacle: Why no p-value would be valid, if none would. Any null law then only steers the
            search.
        p_value_of_fit: That of a check that the null fits the input, if this kind has one.
    """

    request: Request
    network: Network
    weights: Weights
    notes: list[str] = field(default_factory=list)
    transforms: dict[Direction, EntryTransform] = field(default_factory=dict)
    prior: Tensor | None = None
    features: Tensor | None = None
    kept: np.ndarray | None = None
    origin: Origin | None = None
    obstacle: str | None = None
    p_value_of_fit: float = 1.0
    _spaces: dict[Direction, SearchSpace] = field(default_factory=dict, init=False)

    # What messages call such an input.
    noun: ClassVar[str] = "this input"
    # Whether --normalize and --remove-factor act on it.
    can_normalise: ClassVar[bool] = False
    can_remove_factor: ClassVar[bool] = False
    # Whether a block is reported as high or low.
    has_directions: ClassVar[bool] = True
    # Whether its heaviest block of a given size is only where its heaviest lines cross.
    lines_have_levels: ClassVar[bool] = False
    # Whether a block of what earlier blocks have left is judged as one of the whole.
    parts_share_the_law: ClassVar[bool] = True
    # Where `blocks="all"` stops, if the blocks could go on without end.
    most_blocks: ClassVar[int | None] = None
    # It stops too after so many blocks in a row that could be chance.
    patience: ClassVar[int] = 1
    # Whether the rankings are computed in float32 at any size.
    single_precision: ClassVar[bool] = False
    # These two are explained in `SearchSpace`.
    tabu_candidates: ClassVar[int] = TABU_CANDIDATES
    stops_when_sure: ClassVar[bool] = False

    @property
    def size(self) -> Size | None:
        """The size of the block, or None if it is to be chosen."""
        return self.request.size

    # Preparing the input

    @classmethod
    @abstractmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        """The problem with its `network`, its `weights`, and any `notes` on how they were made."""

    def completed(self) -> Self:
        """Refuse what has no answer, fit the transforms, and read any prior and features."""
        self._check_request()
        notes = [*self.network.notes, *self.notes]
        if self.obstacle:
            notes.append(self.obstacle)
        if self.request.values.normalize == "none" and not self.can_normalise:
            notes.append("--normalize has no effect here: this input is not normalised")
        transforms = self.fit_transforms()
        features = self._read_features()
        return replace(
            self,
            notes=notes + transforms.notes + ([] if features is None else features.notes),
            features=None if features is None else self._of_kept(features.values),
            transforms=transforms.by_direction,
            prior=self._read_prior(),
        )

    def _check_request(self) -> None:
        options = self.request.values
        model = self.request.model
        if options.remove_factor and not self.can_remove_factor:
            raise NlapError("--remove-factor is for correlations. Add --correlate or --samples N.")
        if self.weights.is_flat():
            raise NlapError(self.why_flat())
        if self.size:
            self.check_size(self.size)
        if len(model.functions) > len(self.weights.sides):
            raise NlapError(
                "This σ is for two modes. Give two-mode data, and any -k as ROWSxCOLUMNS."
            )
        if model.transform is not None and options.transform == "none":
            raise NlapError("This σ was trained with its transform. Leave out --transform none.")

    def why_flat(self) -> str:
        """The error for an input whose pairs all have the same weight."""
        return "All entries are equal, so no block is denser than another. Check the input."

    def check_size(self, size: Size) -> None:
        """Refuse a size that no block of this input has."""
        sides = self.weights.sides
        if len(size) > len(sides):
            raise NlapError(
                "k has two sides, and the input one mode. Give one number, or leave out --one-mode."
            )
        if fits(size, sides):
            return
        if len(size) == 1:
            misfit = f"k = {size[0]} is more than the {sides[0]} vertices"
        else:
            misfit = f"k = {size[0]} × {size[1]} does not fit in {sides[0]} × {sides[1]}"
        raise NlapError(f"{misfit}. Choose a smaller k.")

    def fit_transforms(self) -> Transforms:
        """Unless this is overridden, blocks are high and the weights are used as they are."""
        if self.request.values.direction in ("low", "both"):
            raise NlapError(
                f"Low blocks are for real values, not {self.noun}. Leave out --direction."
            )
        notes = []
        if self.request.model.transform is not None:
            notes.append(f"σ's transform is not applied, since it cannot help on {self.noun}")
        return Transforms({Direction.HIGH: EntryTransform()}, notes)

    def _read_prior(self) -> Tensor | None:
        if self.request.prior is None:
            return None
        given = read_prior(self.request.prior, self.network.labels, self.request.reading)
        sides = []
        for side in by_side(self._of_kept(given), self.weights.sides):
            # A side that the prior says nothing of is weighted evenly.
            sides.append(unit_prior(side if side.any() else torch.ones_like(side)))
        return joined(sides)

    def _of_kept(self, of_input: np.ndarray) -> Tensor:
        """As a batch of one."""
        return torch.from_numpy(of_input if self.kept is None else of_input[self.kept])[None]

    def _read_features(self) -> Features | None:
        field = self.request.model.field
        if not isinstance(field, FeatureField):
            return None
        given = self.request.features
        features = read_features(given, self.network.labels, field.names, self.request.reading)
        field.warn_of_other_units(features.values)
        return features

    # The null

    @abstractmethod
    def null_law(self, summed: Weights) -> NullLaw | None:
        """What gives a block its surprise, or None where nothing valid can.

        Args:
            summed: The weights as a block sums them, after any change of sign and transform.
        """

    @property
    @abstractmethod
    def assumption(self) -> str:
        """That law, in the words of the report."""

    @abstractmethod
    def nulls(self) -> list[Null]:
        """The ways in which such an input can be simulated with no block."""

    def default_null(self) -> str:
        """The name of the one to use if the user names none."""
        return self.nulls()[0].name

    def null(self, name: str) -> Null:
        """The null of this name, or the default for "auto". Any obstacle is to the default."""
        known = {null.name: null for null in self.nulls()}
        default = self.default_null()
        if name in ("auto", default):
            return replace(known[default], obstacle=self.obstacle)
        if name not in known:
            choices = " or ".join(known)
            raise NlapError(f"The {name} null is not for {self.noun}. Use {choices}.")
        return known[name]

    def statistic(self) -> TopEigenvalue:
        """What the test computes, of the input and of each simulation."""
        return TopEigenvalue(
            transforms=self.transforms,
            sigma=self.request.model.without_transform(),
            size=self.size,
            prior=self.prior,
            features=self.features,
        )

    # The search

    @property
    def rank(self) -> str:
        """What blocks are ranked by."""
        return self.request.rank_or_default(self.lines_have_levels)

    def search(self, options: SearchOptions, context: Context) -> ByWeight:
        """The search that gives this problem's blocks. It does nothing until it is asked."""
        return ByWeight(self, context)

    def best_block(self, context: Context) -> Candidate:
        """The more surprising of a high and a low block. One beyond doubt ends the search."""
        candidates = []
        for direction in self.transforms:
            candidates.append(self.heaviest_block(direction, context, restarts=True))
            if candidates[-1].is_beyond_doubt:
                break
        return most_surprising(candidates)

    def heaviest_block(
        self, direction: Direction, context: Context, *, restarts: bool
    ) -> Candidate:
        space = self.space(direction)
        if self.request.bare:
            return space.candidate(heaviest.by_eigenvector(space, self.size, context))
        stages = heaviest.by_refinement(space, self.size, context, restarts=restarts)
        stages = self.reconsidered(stages, space, context)
        if self.features is not None:
            stages = with_features.likeliest(space, stages, self.size, context)
        return space.candidate(stages)

    def reconsidered(
        self, stages: list[Stage], space: SearchSpace, context: Context
    ) -> list[Stage]:
        """A last chance to improve on what refinement found."""
        return stages

    def size_rule(self, scorer: Scorer) -> SizeRule:
        return BestPrefix(MeanShift(gaussian_evidence))

    def space(self, direction: Direction) -> SearchSpace:
        """What the search for a block in this direction works with. It is made once."""
        if direction not in self._spaces:
            self._spaces[direction] = self._new_space(direction)
        return self._spaces[direction]

    def _new_space(self, direction: Direction) -> SearchSpace:
        transform = self.transforms[direction]
        signed = self.weights.mapped(direction.signed)
        ranked = Standardised(signed.mapped(transform.for_ranking), self.single_precision)
        if transform.for_summing is transform.for_ranking:
            objective = ranked
        else:
            objective = Standardised(signed.mapped(transform.for_summing))
        scorer = self._scorer(direction, objective.weights)
        return SearchSpace(
            direction=direction,
            starts=Starts(
                ranked,
                self.request.model.without_transform(),
                self.prior,
                transform.lift,
                self.features,
            ),
            objective=objective,
            scorer=scorer,
            size_rule=self.size_rule(scorer),
            tabu_candidates=self.tabu_candidates,
            stops_when_sure=self.stops_when_sure,
        )

    def _scorer(self, direction: Direction, summed: Weights) -> Scorer:
        if self.origin and self.parts_share_the_law:
            of_whole = self.origin.whole.space(direction).scorer
            return replace(of_whole, vertices=self.origin.vertices)
        return Scorer(
            law=self.null_law(summed),
            vertices=np.arange(self.weights.n),
            size_chosen=not self.size,
            directions=len(self.transforms),
        )

    def without(self, block: np.ndarray) -> Self | None:
        """What is left to search once a block's vertices are removed, if anything is."""
        kept = np.setdiff1d(np.arange(self.weights.n), block)
        smallest = self.size or (_FEWEST_LEFT,) * len(self.weights.sides)
        if not fits(smallest, self.weights.size_of(kept)):
            return None
        weights = self.weights.among(kept)
        if weights.is_flat():
            return None
        if self.origin:
            origin = Origin(self.origin.whole, self.origin.vertices[kept])
        else:
            origin = Origin(self, kept)
        features = None if self.features is None else self.features[:, kept]
        prior = self._prior_among(kept)
        return replace(self, weights=weights, prior=prior, features=features, origin=origin)

    def _prior_among(self, kept: np.ndarray) -> Tensor | None:
        if self.prior is None or not self.prior[:, kept].any():
            return None
        return unit_prior(self.prior[:, kept])

    # The report

    def as_reported(self, candidate: Candidate) -> Candidate:
        """One of this problem's blocks as the user is to see it, in the input's numbering."""
        if self.origin:
            candidate = candidate.renumbered(self.origin.vertices)
        return candidate if self.kept is None else candidate.renumbered(self.kept)

    def as_searched(self, block: np.ndarray) -> np.ndarray:
        """A reported block in the numbering of the weights."""
        return block if self.kept is None else self.kept.searchsorted(block)

    def eigenvector(self, direction: Direction, size: Size) -> np.ndarray:
        """The σ-Laplacian's top eigenvector, with 0 for a vertex that is left out."""
        eigenvector = self.space(direction).starts.eigenvector(size)
        if self.kept is None:
            return eigenvector
        scores = np.zeros(self.network.n, eigenvector.dtype)
        scores[self.kept] = eigenvector
        return scores

    @cached_property
    def given(self) -> Weights:
        """The weights in the user's units."""
        return as_weights(self.network.matrix, self.network.split)

    @property
    def rows_centred(self) -> bool:
        """Whether each row had its own level removed."""
        return False

    @cached_property
    def background_density(self) -> float:
        """The mean entry over all pairs, in the user's units."""
        return self.given.mean()

    def observed(self, block: np.ndarray) -> Observed:
        return Observed(self.given.among(np.sort(block)).mean())

    def expected(self, block: np.ndarray) -> Expected:
        return Expected(self.background_density)

    def inner_links(self, block: np.ndarray) -> np.ndarray:
        """What the members of a sorted block are listed by: each one's weight towards the rest."""
        return self.given.among(block).links(np.arange(len(block)))


def first_that_fits(kinds: Iterable[type[Problem]], network: Network, request: Request) -> Problem:
    """The input as the first of these kinds whose null fits it. The last one's always does."""
    problems = (kind.prepare(network, request) for kind in kinds)
    return next(one for one in problems if one.p_value_of_fit >= MISFIT_BELOW).completed()
