"""What a real matrix and a table share: transformed entries, and a null that shuffles them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nlap_torch.find.blocks import Direction
from nlap_torch.find.preparation import transforms
from nlap_torch.find.preparation.transforms import Density, Obstacle
from nlap_torch.find.problems.base import Problem, Transforms
from nlap_torch.find.significance.laws import ShuffledEntries
from nlap_torch.find.significance.surprise import NullLaw
from nlap_torch.find.weights import Weights


@dataclass(frozen=True, kw_only=True, eq=False)
class RealValuedProblem(Problem):
    """Its blocks may be high or low, and are judged against the same entries in random order."""

    fits_a_transform: ClassVar[bool] = True

    def default_directions(self) -> list[Direction]:
        return [Direction.HIGH]

    def _directions(self) -> list[Direction]:
        asked = self.request.values.direction
        if asked == "auto":
            return self.default_directions()
        if asked == "both":
            return list(Direction)
        return [Direction(asked)]

    def fit_transforms(self) -> Transforms:
        """A fitted likelihood ratio where one can be had, and else clipping.

        If σ has a transform of its own, that takes over the rankings.
        """
        model = self.request.model
        entries = self.weights.entries()
        wants_fit = self.fits_a_transform and self.request.values.transform == "auto"
        if self.request.bare and model.transform is None:
            wants_fit = False
        obstacle = transforms.obstacle_to_fitting(entries) if wants_fit else None

        by_direction = {}
        for direction in self._directions():
            signed = direction.signed(entries)
            if wants_fit and obstacle is None:
                transform = transforms.fitted(signed, self.weights.scale)
            else:
                transform = transforms.clipping(signed, sum(self.size or ()))
            if model.transform is not None and obstacle is not Obstacle.TWO_VALUES:
                transform = transforms.trained(signed, model.transform, model.assumed, transform)
                obstacle = None  # It is not reported, and does not stop the next direction's fit.
            by_direction[direction] = transform

        notes = [obstacle.value] if obstacle else []
        if transform.note:
            notes.append(transform.note)
        return Transforms(by_direction, notes)

    def null_law(self, summed: Weights) -> NullLaw:
        return ShuffledEntries(summed)

    @property
    def assumption(self) -> str:
        return "the entries in random order"


def more_likely(
    first: np.ndarray, second: np.ndarray, signed: Weights, density: Density
) -> np.ndarray:
    """The block that is the more likely at its own shift. Of equals, the first.

    A fitted transform is for one shift, and a block that is raised much further is better found
    by its weight. This decides between the blocks that the two find.
    """

    def evidence(block: np.ndarray) -> float:
        inside = signed.among(np.sort(block)).entries()
        return density.evidence(inside) if len(inside) else -np.inf

    return max(first, second, key=evidence)
