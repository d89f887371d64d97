"""Search for the fewest Markovian terms that sum to a process, perhaps with white noise.

Lists of DAGs that could fit are tried, shortest first, from a few random starts each. A fit is then stripped of the
arrows and terms that it can do without.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from qcd.algebra.dims import Wire
from qcd.mixtures.candidates import Candidates, least_terms
from qcd.mixtures.markov_fit import Fit, misfit_of, random_term, refine
from qcd.mixtures.term_coordinates import Dag, FittedTerm, Target
from qcd.sdp.conditions import Order
from qcd.sdp.solving.clock import Clock
from qcd.support.arrays import Array

_EXTRA_TERMS = 2  # tried beyond the first number that could do
_FEW_LISTS = 2
_MOST_FAR_FITS = 10  # with many equations, a true list nearly always fits at the first start
_FITS_BEFORE_DOUBT = 3
_MOST_COORDINATES = 2**16  # of one term, in a fit
_LEAST_DEPTH = 3
_NEAR = 0.01  # a misfit that is worth more effort
_FAR = 0.05
_FEW_EQUATIONS = 3  # for each unknown. With fewer, as for classical channels, the fit has many local minima
_WALKS, _AGREEING_WALKS = 30, 5
_WALK_PATIENCE = 3  # failures for each term
NEAR_START, FAR_START = 0.05, 0.4


class Search:
    def __init__(
        self, target: Target, orders: Sequence[Order] | None, tol: float, rng: np.random.Generator, clock: Clock
    ) -> None:
        self.target, self.dims = target, target.dims
        self.orders, self.tol, self.rng, self.clock = orders, tol, rng, clock
        self.candidates = Candidates(target, orders, tol)
        self._is_partial = False  # whether combs are to make up the rest
        self._sample = _small_marginals(target)

    def within(self, sectors: Array) -> "Search":
        """The same search, with only these sectors to be fitted."""
        return Search(self.target.within(sectors), self.orders, self.tol, self.rng, self.clock)

    def run(self, max_terms: int, hopeless: Callable[[], bool]) -> list[FittedTerm] | None:
        """The terms, or None if none were found, which proves nothing. `hopeless` is asked after a few failures."""
        far = 0
        for tried, fit in enumerate(self._fits(max_terms), 1):
            self.clock.report(f"fitting {len(fit.terms)} Markovian terms: misfit {fit.misfit:.2g}")
            if fit.misfit <= self.tol:
                return self._stripped(fit).terms
            far += fit.misfit > _NEAR and fit.equations_per_unknown >= _FEW_EQUATIONS
            if self.clock.expired or far == _MOST_FAR_FITS or (tried == _FITS_BEFORE_DOUBT and hopeless()):
                break
        return None

    def below(self, max_terms: int, combs: int) -> Iterator[list[FittedTerm]]:
        """Terms that fit the considered sectors and leave a positive rest: stripped, and then as they were found."""
        self._is_partial = True
        lists = next(filter(None, map(self.candidates.typical, range(1, max_terms + 1))), [])
        for dags in lists[:_FEW_LISTS]:
            share = len(dags) / (len(dags) + combs)
            near = [replace(term, weight=share * term.weight) for term in self._first_start(dags)]
            for start in (near, [self._random_term(dag, share / len(dags)) for dag in dags]):
                if (fit := self._fit(start, False)).misfit <= self.tol:
                    if (stripped := self._stripped(fit)) is not fit:
                        yield stripped.terms
                    yield fit.terms
                    break

    def _fits(self, max_terms: int) -> Iterator[Fit]:
        """Each list gets one start. The best of each length gets more, if it beats the shorter ones."""
        record = math.inf
        for lists in self._lists(max_terms):
            fits = []
            for dags in lists:
                fits.append(self._fit(self._first_start((*dags, None)), self.target.is_real))
                yield fits[-1]
            best = min(fits, key=lambda fit: fit.misfit)
            if best.misfit < record / 2:
                for fit in self._walks([term.dag for term in best.terms]):
                    record = min(record, fit.misfit)
                    yield fit
            record = min(record, best.misfit)

    def _lists(self, max_terms: int) -> Iterator[list[tuple[Dag, ...]]]:
        """Lists of DAGs, a few lengths in turn."""
        counts = range(least_terms(self.target, self.tol, noise=True), max_terms + 1)
        tried: set[tuple[Dag, ...]] = set()
        for lists in itertools.islice(filter(None, map(self.candidates.typical, counts)), _EXTRA_TERMS + 1):
            tried.update(lists)
            yield lists
        if fresh := [dags for dags in self.candidates.forced(counts) if dags not in tried]:
            yield fresh

    def _walks(self, dags: Sequence[Dag | None]) -> Iterator[Fit]:
        """Leave a local minimum by drawing one or two terms anew, and keep the result if it is better.

        A walk that no longer gains is followed by a fresh one, until several have ended in the same best minimum.
        """
        ends: list[float] = []
        count = sum(dag is not None for dag in dags)
        for walk in range(_WALKS):
            real = self.target.is_real and walk % 2 == 1  # a real process need not have real terms
            best, failures = self._fit([self._random_term(dag, 1 / len(dags)) for dag in dags], real), 0
            yield best
            is_rugged = best.equations_per_unknown < _FEW_EQUATIONS
            patience = _WALK_PATIENCE * (count - 1) if is_rugged else count // 2 if best.misfit < _FAR else 0
            while failures < patience:
                start = [replace(term, weight=max(term.weight, 0.2 / count)) for term in best.terms]
                for k in self.rng.integers(count, size=self.rng.integers(1, 3)):
                    start[k] = self._random_term(dags[k], 1 / count)
                yield (fit := self._fit(start, real))
                failures = 0 if fit.misfit < 0.9 * best.misfit else failures + 1
                best = min(best, fit, key=lambda each: each.misfit)
            ends.append(best.misfit)
            if sum(end < 1.1 * min(ends) for end in ends) >= (_AGREEING_WALKS if min(ends) < _NEAR else 2):
                return
            if not is_rugged and walk >= 2:
                return

    def _first_start(self, dags: Sequence[Dag | None]) -> list[FittedTerm]:
        """Near the marginals, with weights as unequal as the parts of the process that each DAG alone allows."""
        weights = np.array([0 if dag is None else self.candidates.own_part(dag, dags) or 0.1 for dag in dags])
        shares = weights / weights.sum()
        return [random_term(self.target, dag, share, NEAR_START, self.rng) for dag, share in zip(dags, shares)]

    def _random_term(self, dag: Dag | None, weight: float) -> FittedTerm:
        return random_term(self.target, dag, weight, FAR_START, self.rng)

    def _fit(self, start: Sequence[FittedTerm], real: bool) -> Fit:
        fit = refine(self._sample, start, real, self.clock)
        if 1e-13 < fit.misfit < max(self.tol, _NEAR / 100):  # once more, each term on the scale of its fitted weight
            fit = min(fit, refine(self._sample, fit.terms, real, self.clock), key=lambda each: each.misfit)
        if fit.misfit <= self.tol and self._is_partial:
            return refine(self.target, fit.terms, real, self.clock, below=True)
        if fit.misfit <= self.tol and self._sample is not self.target:
            return replace(fit, misfit=misfit_of(self.target, fit.terms, real))
        return fit

    def _stripped(self, fit: Fit) -> Fit:
        """Remove arrows and terms one at a time, for as long as the rest still fits."""
        failed: set[tuple[tuple[Dag, ...], int]] = set()
        while not self.clock.expired and (simpler := self._simpler_fit(fit, failed)) is not None:
            fit = simpler
        return fit

    def _simpler_fit(self, fit: Fit, failed: set[tuple[tuple[Dag, ...], int]]) -> Fit | None:
        """A fit with one arrow or one term less. The lists that do not fit are added to `failed`."""
        for terms in self._simpler(fit.terms):
            dags = tuple(sorted(term.dag for term in terms if term.dag is not None))
            if (dags, len(terms)) in failed or not dags or not self.candidates.could_fit(dags):
                continue
            if not self._is_partial and len(dags) < least_terms(self.target, self.tol, noise=len(dags) < len(terms)):
                continue
            for trial in self._retries(terms, fit, lost_noise=_has_noise(fit.terms) and not _has_noise(terms)):
                if trial.misfit <= self.tol:
                    return trial
            failed.add((dags, len(terms)))
        return None

    def _retries(self, terms: list[FittedTerm], fit: Fit, lost_noise: bool) -> Iterator[Fit]:
        """Where equations are few, white noise is a spare unknown that lets wrong terms fit. So try hard without it."""
        dags = [term.dag for term in terms]
        yield self._fit(terms, fit.real)
        if self._is_partial:
            return
        yield self._fit(self._first_start(dags), fit.real)
        if lost_noise and fit.equations_per_unknown < _FEW_EQUATIONS:
            yield from itertools.takewhile(lambda _: not self.clock.expired, self._walks(dags))
        else:
            yield self._fit([self._random_term(dag, 1 / len(dags)) for dag in dags], fit.real)

    def _simpler(self, terms: list[FittedTerm]) -> Iterator[list[FittedTerm]]:
        """The terms without one arrow or one term, the faintest first."""
        options = [(term.weight, terms[:k] + terms[k + 1 :]) for k, term in enumerate(terms)]
        for k, term in enumerate(terms):
            for arrow in term.dag or ():
                axis = list(self.dims.sizes).index(arrow.wire)
                table = term.entries[self.dims.inputs.index(Wire(arrow.target))]
                touched = np.unravel_index(list(table), self.target.shape)[axis] > 0
                size = term.weight * math.hypot(*itertools.compress(table.values(), touched))
                fewer = replace(term, dag=tuple(each for each in term.dag or () if each != arrow))
                options.append((size, [*terms[:k], fewer, *terms[k + 1 :]]))
        return (option for _, option in sorted(options, key=lambda pair: pair[0]))


def _has_noise(terms: Sequence[FittedTerm]) -> bool:
    return any(term.dag is None for term in terms)


def _small_marginals(target: Target) -> Target:
    """The sectors that touch only a few inputs, where there are many. They fix the terms, and the rest is a check."""
    count = len(target.dims.inputs)
    depth = count
    while depth > _LEAST_DEPTH and math.comb(count, depth) * 12**depth > _MOST_COORDINATES:  # 12 for a qubit channel
        depth -= 1
    return target if depth == count else target.within(target.inputs_touched <= depth)
