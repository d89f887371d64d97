"""Statistical tests on the linear estimate.

The tests never see the physical estimate, so the bias of projecting onto positive matrices cannot enter. Each
statistic is the squared norm of coordinates that vanish under the hypothesis. With Gaussian errors it is a weighted
sum of χ² variables, whose weights are the eigenvalues of those coordinates' covariance.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize
import scipy.special

from qcd.core import sectors
from qcd.core.dims import Arrow
from qcd.core.graph import Layers, edges_of, layers_of
from qcd.core.sectors import Array
from qcd.tomography.estimate import Estimate


@dataclass(frozen=True)
class Test:
    """A hypothesis that some part of the process vanishes. It is rejected if p is at most `level`."""

    __test__ = False

    hypothesis: str
    p: float
    excess: float  # the statistic over its mean under shot noise alone
    level: float = 0.0

    @property
    def rejected(self) -> bool:
        return self.p <= self.level

    def __str__(self) -> str:
        p = f"p = {self.p:.2g}" if self.p > 1e-12 else "p < 1e-12"
        return f"{'rejected' if self.rejected else 'kept':8}  {p:11}  {self.hypothesis}"


def tail(statistic: float, weights: Array) -> float:
    """P(Σ wᵢ χ²₁ ≥ statistic), by the saddlepoint approximation (Kuonen, Biometrika 86, 929).

    >>> round(tail(18.307, np.ones(10)), 3)
    0.05
    """
    if weights.max(initial=0) <= 1e-24 or statistic <= 1e-24:
        return float(statistic <= 1e-20)
    scaled, value = weights[weights > 1e-12 * weights.max()] / weights.max(), statistic / weights.max()
    if value > 1e12:
        return 0.0
    point = scipy.optimize.brentq(
        lambda t: np.sum(scaled / (1 - 2 * t * scaled)) - value, -len(scaled) / value, 0.5 - 0.25 / value
    )
    if abs(point) < 1e-4:  # the formula is 0/0 at the mean
        return 0.5 - 8 * float(np.sum(scaled**3)) / (6 * math.sqrt(2 * math.pi) * (2 * float(np.sum(scaled**2))) ** 1.5)
    w = math.copysign(math.sqrt(2 * point * value + np.sum(np.log1p(-2 * point * scaled))), point)
    v = point * math.sqrt(2 * np.sum((scaled / (1 - 2 * point * scaled)) ** 2))
    return float(scipy.special.ndtr(-(w + math.log(v / w) / w)))


def arrow_tests(estimate: Estimate, alpha: float) -> dict[Arrow, Test]:
    """Each possible arrow, clearest first, with Holm's correction."""
    dims, tests = estimate.dims, {}
    for wire in dims.outputs:
        for end in (end for end in dims.inputs if end.party != wire.party):
            alone = estimate.sectors & sectors.bits(dims, dims.inputs) == sectors.bits(dims, [end])
            chosen = alone & (estimate.sectors & sectors.bits(dims, [wire]) != 0)
            hypothesis = f"subsystem {wire.subsystem} of party {wire.party} does not influence party {end.party}"
            tests[wire.to(end.party)] = _vanishing(hypothesis, estimate, chosen)
    ranked, going = sorted(tests, key=lambda arrow: (tests[arrow].p, -tests[arrow].excess)), True
    for k, arrow in enumerate(ranked):
        tests[arrow] = replace(tests[arrow], level=alpha / (len(ranked) - k) if going else 0.0)
        going = tests[arrow].rejected
    return {arrow: tests[arrow] for arrow in ranked}


def fullest_dag(estimate: Estimate, ranked: Sequence[Arrow]) -> list[Arrow]:
    """Take arrows in turn, significant or not, so that one too weak to detect is never mistaken for memory."""
    chosen: list[Arrow] = []
    for arrow in ranked:
        edges = edges_of([*chosen, arrow])
        if all(each.wire != arrow.wire for each in chosen) and layers_of(estimate.dims.numbers, edges):
            chosen.append(arrow)
    return sorted(chosen)


def markov_test(estimate: Estimate, arrows: Sequence[Arrow], alpha: float) -> Test:
    """W minus the product of its marginal channels, with its error propagated to first order."""
    dims, whole = estimate.dims, estimate.coordinates(estimate.values)
    grid = np.arange(len(whole)).reshape([size * size for size in estimate.sizes])
    position = np.full(len(whole), len(estimate.free))  # the fixed coordinates share one spare row and column
    position[estimate.free] = np.arange(len(estimate.free))
    tables = []
    for end in dims.inputs:
        family = {end, *(arrow.wire for arrow in arrows if arrow.target == end.party)}
        offsets = grid[tuple(slice(None) if wire in family else 0 for wire in dims.sizes)].ravel()
        tables.append(offsets[(offsets == 0) | (position[offsets] < len(estimate.free))])
    parts = [part.ravel() for part in np.meshgrid(*tables, indexing="ij")]
    support, jacobian, difference = sum(parts), np.eye(len(estimate.free) + 1), whole.copy()
    difference[support] -= np.prod([whole[part] for part in parts], axis=0)
    for k, part in enumerate(parts):
        others = functools.reduce(
            np.multiply, [whole[other] for other in parts[:k] + parts[k + 1 :]], np.ones(len(part))
        )
        jacobian[position[support], position[part]] -= others
    covariance = jacobian[:-1, :-1] @ estimate.covariance @ jacobian[:-1, :-1].T
    return replace(_test("the process is Markovian", difference, covariance), level=alpha)


def order_tests(estimate: Estimate, alpha: float) -> tuple[Layers | None, list[Test]]:
    """Peel off the parties that are not shown to signal. A wrong rejection can happen once per party: Bonferroni."""
    dims, done, tests = estimate.dims, set[int](), []
    layers: list[tuple[int, ...]] = []
    level = alpha / max(1, len({wire.party for wire in dims.outputs}))
    while len(done) < len(dims):
        left, last = estimate.sectors & sectors.party_bits(dims, done) == 0, []
        for party in sorted(set(dims.numbers) - done):
            chosen = left & (estimate.sectors & sectors.bits(dims, dims.outputs_of(party)) != 0)
            if chosen.any():
                hypothesis = f"party {party} is in layer {len(layers) + 1} from the end"
                tests.append(replace(_vanishing(hypothesis, estimate, chosen), level=level))
            last += [] if chosen.any() and tests[-1].rejected else [party]
        if not last:
            return None, tests
        layers.append(tuple(last))
        done.update(last)
    return tuple(reversed(layers)), tests


def fit_tests(estimate: Estimate, physical: Array, level: float) -> list[Test]:
    """Whether any process explains the counts: a linear one, and a positive one."""
    tests, mean, variance = [], estimate.misfit_mean, estimate.misfit_variance
    if mean > 1e-6 and variance > 1e-6:  # with no more settings than parameters, the linear fit is always exact
        p = float(scipy.special.chdtrc(2 * mean**2 / variance, max(estimate.misfit, 0) * 2 * mean / variance))
        tests.append(Test("the counts fit a linear process", p, float(estimate.misfit / mean), level))
    # The truth is positive, so it is at least as far from the estimate as the nearest positive process is.
    moved = estimate.values - estimate.to_values(physical)
    return [*tests, replace(_test("the counts fit a positive process", moved, estimate.covariance), level=level)]


def _vanishing(hypothesis: str, estimate: Estimate, chosen: Array) -> Test:
    return _test(hypothesis, estimate.values[chosen], estimate.covariance[np.ix_(chosen, chosen)])


def _test(hypothesis: str, values: Array, covariance: Array) -> Test:
    statistic, weights = float(values @ values), np.linalg.eigvalsh(covariance)
    return Test(hypothesis, tail(statistic, weights), statistic / max(float(weights.sum()), 1e-24))
