"""A graph's most surprising blocks, from growth and from the searches by weight."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nlap_torch.inference import nulls, size
from nlap_torch.inference.growth import grow_blocks
from nlap_torch.inference.heaviest import ByWeight, Found
from nlap_torch.inference.search import Stage
from nlap_torch.inference.weights import pairs

# Two blocks are one if |A ∩ B|²/(|A|·|B|) reaches this, or if one is mostly inside the other.
_SAME, _INSIDE = 0.1, 0.5
# Above this many vertices a sparse graph is left to the growth from seeds alone.
_SPECTRAL_UP_TO = 20_000


class Finder(ByWeight):
    """Every way of searching one request."""

    @cached_property
    def grown(self) -> list[Found]:
        """A graph's blocks from every seed, most surprising first."""
        request = self.request
        self.progress("Growing blocks", 0, 1)
        blocks, tried = grow_blocks(request.degrees, self.rng)
        if tried < 1 and not self._even:
            self.notes.append(
                f"blocks were grown from {tried:.0%} of the vertices, to bound the time"
            )
        return self._ranked([[Stage("growth", block)] for block in blocks], True)

    def _ranked(self, candidates: list[list[Stage]], chosen: bool) -> list[Found]:
        score = self.request.degrees.surprise
        found = [Found(stages, 1, score(stages[-1].start, chosen)) for stages in candidates]
        return sorted(found, key=lambda one: -(one.surprise or 0))

    @cached_property
    def _even(self) -> bool:
        return not nulls.degrees_are_uneven(self.request.degrees.graph)

    def surprising(self, most: float) -> Iterator[Found]:
        """A graph's blocks by surprise. With even degrees the heaviest is the most surprising,
        and the spectral search finds fainter ones than growth does."""
        request, candidates = self.request, []
        values, wanted = request.values, request.size
        dense = values.matrix.nnz > values.pairs / 2
        if (self._even or dense) and (values.n <= _SPECTRAL_UP_TO or wanted):
            for found in self.heaviest():
                candidates.append(found)
                if len(candidates) >= most or ((found.surprise or 0) < 0 and not wanted):
                    break
        if wanted:
            blocks = grow_blocks(request.degrees, self.rng, sum(wanted))[0]
            blocks = [size.fitted(request.degrees, values, block, wanted) for block in blocks[:200]]
            candidates += self._ranked([[Stage("growth", block)] for block in blocks], False)
        else:
            candidates += self.grown
        candidates = [found for found in candidates if pairs(values.size_of(found.members))]
        candidates.sort(key=lambda found: -(found.surprise or 0))
        yield from _distinct(candidates or [next(self.heaviest())])


def _distinct(candidates: list[Found]) -> Iterator[Found]:
    """Each that overlaps little with those before it."""
    holders: dict[int, list[int]] = {}
    sizes: list[int] = []
    for found in candidates:
        members = found.members.tolist()
        others, shared = np.unique(
            [i for v in members for i in holders.get(v, ())], return_counts=True
        )
        known = np.array([sizes[i] for i in others])
        same = (shared**2 >= _SAME * len(members) * known) | (shared > _INSIDE * len(members))
        if not same.any():
            for vertex in members:
                holders.setdefault(vertex, []).append(len(sizes))
            sizes.append(len(members))
            yield found
