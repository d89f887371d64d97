"""Choosing a few orders or DAGs that between them allow all the sectors of a process."""

import itertools
from collections.abc import Iterator

import numpy as np

from qcd.support.arrays import Array

_MOST_BRANCHES = 3000


class Covers:
    """The search for covers, where `allowed[k]` marks the sectors that candidate k allows.

    The `weights` are their squared norms. Sectors whose weights sum to at most `spare` may be left uncovered.
    """

    def __init__(self, allowed: Array, weights: Array, spare: float) -> None:
        matters = (weights > 1e-6 * spare / len(weights)) & ~allowed.all(axis=0)
        self._allowed, self._weights, self._spare = allowed[:, matters], weights[matters], spare
        self._choices = self._allowed.sum(axis=0)
        self.is_exhaustive = True  # whether no search so far has been cut short

    def of_at_most(self, count: int) -> list[tuple[int, ...]]:
        """Covers by up to `count` candidates. Unless the search is cut short, every such cover contains one of them."""
        branches = itertools.count()

        def extend(chosen: tuple[int, ...], left: Array, unused: Array) -> Iterator[tuple[int, ...]]:
            if left.sum() <= self._spare:
                yield tuple(sorted(chosen))
                return
            if len(chosen) == count:
                return
            if next(branches) >= _MOST_BRANCHES:
                self.is_exhaustive = False
                return
            unused = unused.copy()
            for k in self._next_choices(left, unused, count - len(chosen)):
                unused[k] = False  # the later branches are those without k
                yield from extend((*chosen, k), left * ~self._allowed[k], unused)

        return list(extend((), self._weights, np.ones(len(self._allowed), dtype=bool)))

    def _next_choices(self, left: Array, unused: Array, room: int) -> list[int]:
        """Candidates of which any cover must have one, best first: those of the sector that the fewest allow."""
        gains = (self._allowed @ left) * unused
        if np.sort(gains)[-room:].sum() < left.sum() * (1 - 1e-12) - self._spare:
            return []
        useful = gains > 0
        required = np.flatnonzero(left > self._spare)
        if len(required):
            useful &= self._allowed[:, required[self._choices[required].argmin()]]
        return sorted(np.flatnonzero(useful).tolist(), key=lambda k: -gains[k])
