"""Search for the fewest Markovian terms that sum to a process.

A DAG allows only certain sectors. Candidates are the largest DAGs whose own sectors are present; sets of them that
cover the process are fitted, smallest first; and a fit is then stripped of the arrows and terms it can do without.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.basis import coordinate_sectors
from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import edges_of, layers_of, respects
from qcd.mixtures.markov_fit import Dag, Fit, FittedTerm, Target, parameter_count, random_term, refine
from qcd.processes.process import Process
from qcd.sdp.clock import Clock
from qcd.sdp.cones import Order
from qcd.support.arrays import Array

_MAX_PARAMETERS = 1200  # of one term
_MAX_COVERS = 12  # tried for each number of terms
_MAX_BRANCHES = 5000
_RESTARTS = 3
_EXTRA_TERMS = 2  # tried beyond the first number that could do


class Search:
    def __init__(
        self, process: Process, orders: Sequence[Order] | None, tol: float, rng: np.random.Generator, clock: Clock
    ) -> None:
        self.target, self.dims = Target(process), process.dims
        self.orders, self.tol, self.rng, self.clock = orders, tol, rng, clock
        owners = coordinate_sectors(tuple(self.dims.sizes.values()))
        self.weights = np.bincount(owners, self.target.coordinates**2) / self.target.norm**2
        self.present = self._above_noise(np.bincount(owners))

    def run(self, max_terms: int, hopeless: Callable[[], bool]) -> list[FittedTerm] | None:
        """The terms, or None if none were found, which proves nothing. `hopeless` is asked after a few failures."""
        for tried, (dags, real) in enumerate(self._attempts(max_terms), 1):
            if self.clock.expired:
                return None
            fit = refine(self.target, self._random_start(dags), real, self.clock)
            self.clock.report(f"fitting {len(dags)} Markovian terms: misfit {fit.misfit:.2g}")
            if fit.misfit <= self.tol:
                return self._strip(fit, real).terms
            if tried == _RESTARTS and hopeless():
                return None
        return None

    def _attempts(self, max_terms: int) -> Iterator[tuple[tuple[Dag, ...], bool]]:
        """The DAGs to fit, fewest terms first, and whether to keep their channels real."""
        typical, possible = self._candidates()
        rounds = [(typical, _EXTRA_TERMS + 1)]
        if possible != typical:
            rounds.append((possible, 1))
        for candidates, sizes_to_try in rounds:
            by_size = (self._covers(candidates, count) for count in range(self._least_terms(), max_terms + 1))
            for covers in itertools.islice(filter(None, by_size), sizes_to_try):
                for restart in range(_RESTARTS):
                    real = (
                        self.target.is_real and restart < _RESTARTS - 1
                    )  # real terms need not exist, so also try complex
                    yield from ((dags, real) for dags in covers)

    def _random_start(self, dags: Sequence[Dag]) -> list[FittedTerm]:
        return [random_term(self.target, dag, 1 / len(dags), self.rng) for dag in dags]

    def _above_noise(self, sizes: Array) -> Array:
        """The sectors that the tolerance cannot explain, or that stand out from the noise among those it can."""
        density = self.weights / sizes
        ranked = np.argsort(density)
        faint = ranked[np.cumsum(self.weights[ranked]) <= self.tol**2]
        valid = faint[sectors.valid_sectors(self.dims)[faint]]
        noise = 0.0
        if len(valid):  # the median density, over the coordinates of the faint sectors
            noise = density[valid[np.searchsorted(np.cumsum(sizes[valid]), sizes[valid].sum() / 2)]]
        present = np.ones(len(sizes), dtype=bool)
        present[faint] = density[faint] > max(10 * noise, 1e-26)
        return present

    def _candidates(self) -> tuple[list[Dag], list[Dag]]:
        """The largest DAGs that have the sectors generic channels would give; and the largest that could occur."""
        dims, every = self.dims, sectors.all_sectors(self.dims)
        inputs = sectors.bits(dims, dims.inputs)
        choices: list[list[Arrow | None]] = []
        for wire in dims.outputs:
            touched = every[self.present & (every & sectors.bits(dims, [wire]) != 0)] & inputs
            ends = [end for end in dims.inputs if end.party != wire.party and sectors.bits(dims, [end]) in touched]
            choices.append([None, *(wire.to(end.party) for end in ends)])
        dags = [tuple(arrow for arrow in choice if arrow) for choice in itertools.product(*choices)]
        dags = [dag for dag in dags if self._admissible(dag)]
        return _largest([dag for dag in dags if self._typical(dag)]), _largest(dags)

    def _admissible(self, dag: Dag) -> bool:
        return (
            first_order(self.dims, dag, self.orders) is not None and parameter_count(self.dims, dag) <= _MAX_PARAMETERS
        )

    def _typical(self, dag: Dag) -> bool:
        """Generic channels give the sector of each whole family, and that of all the families together."""
        families = [end | parents for end, parents in _family_bits(self.dims, dag)]
        return all(self.present[sector] for sector in (*families, sum(families)))

    def _least_terms(self) -> int:
        """With the outputs traced out each term is a product state, so it adds at most 1 to the rank across a cut."""
        grid = self.target.grid[tuple(slice(None) if wire.is_input else 0 for wire in self.dims.sizes)]
        table, least = self.target.coordinates[grid] / self.target.norm, 2
        for axis in range(table.ndim):
            singular = np.linalg.svd(np.moveaxis(table, axis, 0).reshape(table.shape[axis], -1), compute_uv=False)
            least = max(least, int(np.sum(np.cumsum(singular[::-1] ** 2) > self.tol**2)))
        return least

    def _covers(self, candidates: list[Dag], count: int) -> list[tuple[Dag, ...]]:
        """Lists of `count` DAGs that between them allow all but `tol` of the process."""
        allowed = np.array([_allowed_sectors(self.dims, dag) for dag in candidates])
        branches = itertools.count()

        def extend(chosen: tuple[int, ...], left: Array) -> Iterator[tuple[int, ...]]:
            if left.sum() <= self.tol**2:
                rest = itertools.combinations_with_replacement(range(len(candidates)), count - len(chosen))
                yield from (tuple(sorted(chosen + extra)) for extra in itertools.islice(rest, _MAX_COVERS))
            elif len(chosen) < count and next(branches) < _MAX_BRANCHES:
                for k in np.flatnonzero(allowed[:, np.argmax(left * allowed.any(axis=0))]).tolist():
                    yield from extend((*chosen, k), left * ~allowed[k])

        def rank(cover: tuple[int, ...]) -> tuple[float, int]:
            reached = allowed[list(cover)].any(axis=0)
            return self.weights[self.present & ~reached].sum(), int(np.sum(reached & ~self.present))

        found = sorted(dict.fromkeys(extend((), self.weights)), key=rank)
        return [tuple(candidates[k] for k in cover) for cover in found[:_MAX_COVERS]]

    def _strip(self, fit: Fit, real: bool) -> Fit:
        """Remove arrows and terms one at a time, for as long as the rest still fits."""
        failed: set[tuple[Dag, ...]] = set()
        while not self.clock.expired and (simpler := self._simpler_fit(fit, real, failed)) is not None:
            fit = simpler
        return fit

    def _simpler_fit(self, fit: Fit, real: bool, failed: set[tuple[Dag, ...]]) -> Fit | None:
        """A fit with one arrow or one term less. The lists of DAGs that do not fit are added to `failed`."""
        for terms in self._simpler(fit.terms):
            dags = tuple(sorted(term.dag for term in terms))
            if dags in failed or len(terms) < self._least_terms() or not self._covered(dags):
                continue
            for start in [terms, *(self._random_start(dags) for _ in range(_RESTARTS - 1))]:
                trial = refine(self.target, start, real, self.clock)
                if trial.misfit <= self.tol:
                    return trial
            failed.add(dags)
        return None

    def _covered(self, dags: Sequence[Dag]) -> bool:
        allowed = np.any([_allowed_sectors(self.dims, dag) for dag in dags], axis=0)
        return bool(self.weights[~allowed].sum() <= self.tol**2)

    def _simpler(self, terms: list[FittedTerm]) -> Iterator[list[FittedTerm]]:
        """The terms without one arrow or one term, the faintest first."""
        options = [(term.weight, terms[:k] + terms[k + 1 :]) for k, term in enumerate(terms)]
        for k, term in enumerate(terms):
            for arrow in term.dag:
                axis = list(self.dims.sizes).index(arrow.wire)
                table = term.entries[self.dims.inputs.index(Wire(arrow.target))]
                touched = np.unravel_index(list(table), self.target.grid.shape)[axis] > 0
                size = term.weight * math.hypot(*itertools.compress(table.values(), touched))
                fewer = replace(term, dag=tuple(each for each in term.dag if each != arrow))
                options.append((size, [*terms[:k], fewer, *terms[k + 1 :]]))
        return (option for _, option in sorted(options, key=lambda pair: pair[0]))


def first_order(dims: Dims, dag: Sequence[Arrow], orders: Sequence[Order] | None) -> Order | None:
    """An order that the arrows respect: the first of `orders`, or any if there is no such list."""
    edges = edges_of(dag)
    if orders is not None:
        return next((order for order in orders if respects([[party] for party in order], edges)), None)
    layers = layers_of(dims.numbers, edges)
    return None if layers is None else tuple(party for layer in layers for party in layer)


def _family_bits(dims: Dims, dag: Dag) -> list[tuple[int, int]]:
    """For each party that has parents: the sector of its input, and that of its parents."""
    return [
        (sectors.bits(dims, [Wire(party)]), sectors.bits(dims, [arrow.wire for arrow in dag if arrow.target == party]))
        for party in {arrow.target for arrow in dag}
    ]


def _allowed_sectors(dims: Dims, dag: Dag) -> Array:
    """A Markovian process touches an output only together with the input that it feeds."""
    every = sectors.all_sectors(dims)
    stray = every & sectors.bits(dims, dims.outputs)
    for end, parents in _family_bits(dims, dag):
        stray = np.where(every & end, stray & ~parents, stray)
    return stray == 0


def _largest(dags: list[Dag]) -> list[Dag]:
    largest: list[Dag] = []
    for dag in sorted(dags, key=len, reverse=True):
        if not any(set(dag) <= set(other) for other in largest):
            largest.append(dag)
    return largest
