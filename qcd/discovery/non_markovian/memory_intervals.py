"""Intervals for the amount of memory, which hold on the boundary of the positive matrices too.

The negativity and minus an entropy are convex functions f of the state. So for an unbiased estimate X of W:

- f(X) is too large on average, by Jensen's inequality. That gives an upper estimate.
- Any tangent of f lies below it. A tangent that is chosen on one estimate and evaluated on an independent one is
  therefore too small on average. That gives a lower estimate.

Each end of the interval is such an estimate, moved outwards by a multiple of its standard error. Nothing is projected,
and no smoothness is assumed. The price is width: the two estimates part where the noise hides small eigenvalues.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from qcd.algebra.dims import Wire
from qcd.algebra.operator import Operator
from qcd.discovery.non_markovian.memory_measures import MarkovModel
from qcd.processes.noise.noisy_estimate import NoisyEstimate
from qcd.support.arrays import Array

Interval: TypeAlias = tuple[float, float]


class _Linear(NamedTuple):
    """An estimate, and the operator whose product with an error of the state changes it to first order."""

    value: float
    slope: Array


class Resampling(NamedTuple):
    alpha: float
    splits: int  # of the estimate
    rng: np.random.Generator


def random_intervals(noisy: NoisyEstimate, model: MarkovModel, resampling: Resampling) -> dict[str, Interval]:
    """Two intervals that hold together at level 1 - alpha."""
    dims, (alpha, resamples, rng) = noisy.dims, resampling

    def state(matrix: Array) -> Operator:
        return Operator(matrix / dims.trace, dims.sizes)

    def error_of(estimates: Sequence[_Linear]) -> float:
        """The standard error of one split, on half of the data. An average over splits cannot vary more."""
        return math.sqrt(2 * np.mean([noisy.deviation(each.slope) ** 2 for each in estimates])) / dims.trace

    errors = [noisy.draw(rng) for _ in range(resamples // 2)]
    splits = [noisy.split(sign * error) for error in errors for sign in (1, -1)]
    whole, everything = state(noisy.matrix), tuple(dims.sizes)
    floors = {wires: _noise_floor(state(errors[0]), wires) for wires in (everything, *model.channels)}
    above = {wires: _above_negentropy(whole, wires, floor) for wires, floor in floors.items()}
    ends: dict[str, list[_Linear]] = {"low": [], "high": [], "negativity": []}
    for choosing, testing in ((state(one), state(other)) for one, other in splits):
        below = {wires: _below_negentropy(choosing, testing, wires, floor) for wires, floor in floors.items()}
        # The relative entropy is -S(W) + Σ S(channel) + a constant, so the channels enter with the other bound.
        ends["low"].append(_difference(below[everything], [above[wires] for wires in model.channels]))
        ends["high"].append(_difference(above[everything], [below[wires] for wires in model.channels]))
        ends["negativity"].append(_below_negativity(choosing, testing, model))
    means = {name: float(np.mean([each.value for each in estimates])) for name, estimates in ends.items()}
    margins = {name: noisy.score(alpha / 4) * error_of(estimates) for name, estimates in ends.items()}
    constant = model.idle_entropy
    return {
        "relative_entropy": (constant + means["low"] - margins["low"], constant + means["high"] + margins["high"]),
        "negativity": (means["negativity"] - margins["negativity"], model.negativity(whole) + margins["negativity"]),
    }


def bounded_intervals(state: Operator, model: MarkovModel, error_bound: float) -> dict[str, Interval]:
    """Sure intervals, for a positive state of trace 1 whose relative error is at most `error_bound`.

    Its trace distance from the truth is then at most T = √side ‖error‖ / 2. The negativity changes by no more than
    that, and an entropy in dimension d by no more than T ln d plus the binary entropy of T (Fannes and Audenaert).
    """
    distance = math.sqrt(state.side) * error_bound * float(np.linalg.norm(state.matrix)) / 2
    binary = float(scipy.special.entr([distance, 1 - distance]).sum()) if distance < 0.5 else math.log(2)
    sides = [state.side, *(math.prod(state.systems[wire] for wire in wires) for wires in model.channels)]
    change = sum(min(distance * math.log(side) + binary, math.log(side)) for side in sides)
    entropy, negativity = model.relative_entropy(state), model.negativity(state)
    return {
        "relative_entropy": (entropy - change, entropy + change),
        "negativity": (negativity - distance, negativity + distance),
    }


def _noise_floor(error: Operator, wires: tuple[Wire, ...]) -> float:
    """About the size below which noise hides an eigenvalue of this marginal."""
    marginal = error.keep(wires)
    return max(float(np.linalg.norm(marginal.matrix)) / math.sqrt(marginal.side), 1e-15)


def _above_negentropy(state: Operator, wires: tuple[Wire, ...], floor: float) -> _Linear:
    """Σ λ ln max(λ, floor). It is at least -S, and it is convex for negative eigenvalues too."""
    marginal = state.keep(wires)
    values, vectors = np.linalg.eigh(marginal.matrix)
    logs = np.log(np.maximum(values, floor))
    slope = Operator((vectors * (logs + (values > floor))) @ vectors.conj().T, marginal.systems)
    return _Linear(float(values @ logs), slope.on(state.systems).matrix)


def _below_negentropy(choosing: Operator, testing: Operator, wires: tuple[Wire, ...], floor: float) -> _Linear:
    """Tr[ρ ln σ], which is at most -S(ρ) for any state σ. Here σ is near one estimate, and ρ is the other."""
    marginal = choosing.keep(wires)
    values, vectors = np.linalg.eigh(marginal.matrix)
    weights = np.maximum(values - floor, floor / 2)
    slope = Operator((vectors * np.log(weights / weights.sum())) @ vectors.conj().T, marginal.systems)
    matrix = slope.on(choosing.systems).matrix
    return _Linear(float(np.vdot(matrix, testing.matrix).real), matrix)


def _below_negativity(choosing: Operator, testing: Operator, model: MarkovModel) -> _Linear:
    """-Tr[P ρ^Γ], which is at most the negativity for any projector P and any cut. One estimate chooses both."""
    best, slope = 0.0, np.zeros_like(choosing.matrix)
    for later in model.cuts:
        values, vectors = np.linalg.eigh(choosing.transposed(later).matrix)
        if -values[values < 0].sum() > best:
            best, negative = -values[values < 0].sum(), vectors[:, values < 0]
            slope = -Operator(negative @ negative.conj().T, choosing.systems).transposed(later).matrix
    return _Linear(float(np.vdot(slope, testing.matrix).real), slope)


def _difference(first: _Linear, others: Sequence[_Linear]) -> _Linear:
    return _Linear(first.value - sum(each.value for each in others), first.slope - sum(each.slope for each in others))
