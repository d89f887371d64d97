"""Choosing a few orders or DAGs that between them allow all the sectors of a process.

A *sector* is the part of W that is traceless on a given set of systems and the identity on the rest, and its *weight*
is its squared Frobenius norm. Each *candidate*, an order or a DAG, allows only some sectors. W can be a mixture of some
candidates only if each sector of W is allowed by at least one of them. Such a set of candidates is a *cover*.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from qcd.support.arrays import Array

_MOST_BRANCHES = 3000  # one search extends at most so many partial covers, since their number can grow exponentially


class CoverSearch:
    """A branch-and-bound search for small covers.

    Args:
        allowed: Booleans, where `allowed[k, s]` says whether candidate k allows sector s.
        weights: The weight of each sector in W.
        tolerated_weight: Sectors whose weights sum to at most this much may be left uncovered.
    """

    def __init__(self, allowed: Array, weights: Array, tolerated_weight: float) -> None:
        """Store the problem, without the sectors that every candidate allows and those of negligible weight."""
        # Sectors are ignored if every candidate allows them, or if together they are below 1e-6 of what is tolerated.
        is_significant = weights > 1e-6 * tolerated_weight / len(weights)
        matters = is_significant & ~allowed.all(axis=0)
        self._allowed, self._weights, self._tolerated_weight = allowed[:, matters], weights[matters], tolerated_weight
        self._candidate_counts = self._allowed.sum(axis=0)  # for each sector, how many candidates allow it
        self.is_exhaustive = True  # whether no search so far has been cut short

    def of_at_most(self, count: int) -> list[tuple[int, ...]]:
        """Covers by up to `count` candidates, each as a sorted tuple of the candidates' indices.

        Not every cover is listed: if (0, 2) is, then (0, 1, 2) may not be. But every cover by up to `count` candidates
        has a listed cover as a subset, unless the search gave up after extending 3000 partial covers. In that case the
        attribute `is_exhaustive`, which starts as True, becomes False.
        """
        branches = itertools.count()

        def extend(chosen: tuple[int, ...], uncovered: Array, unused: Array) -> Iterator[tuple[int, ...]]:
            """Yield the covers that add `unused` candidates to `chosen`, which leaves the weights `uncovered`."""
            if uncovered.sum() <= self._tolerated_weight:
                yield tuple(sorted(chosen))
                return
            if len(chosen) == count:
                return
            if next(branches) >= _MOST_BRANCHES:
                self.is_exhaustive = False
                return
            unused = unused.copy()
            for k in self._next_choices(uncovered, unused, count - len(chosen)):
                unused[k] = False  # this branch finds all covers with k, so the later branches leave k out
                yield from extend((*chosen, k), np.where(self._allowed[k], 0.0, uncovered), unused)

        return list(extend((), self._weights, np.ones(len(self._allowed), dtype=bool)))

    def _next_choices(self, uncovered: Array, unused: Array, places_left: int) -> list[int]:
        """Unused candidates of which any completed cover must have one, sorted by the weight they cover, most first.

        If some sector is too heavy to be left uncovered, the list holds the candidates that allow it; among such
        sectors the one with the fewest candidates is taken. The list is empty if even the best `places_left` candidates
        cannot cover enough weight.
        """
        gains = np.where(unused, self._allowed @ uncovered, 0.0)  # the weight that each candidate would cover
        if np.sort(gains)[-places_left:].sum() < uncovered.sum() * (1 - 1e-12) - self._tolerated_weight:
            return []
        useful = gains > 0
        required = np.flatnonzero(uncovered > self._tolerated_weight)
        if len(required):
            rarest = required[self._candidate_counts[required].argmin()]
            useful &= self._allowed[:, rarest]
        return sorted(np.flatnonzero(useful).tolist(), key=lambda k: -gains[k])
