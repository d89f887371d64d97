"""Intervals for the relative entropy and the negativity of a process, which hold even if W has zero eigenvalues.

Both amounts are taken on the state ρ = W / Tr W. The relative entropy is Σ S(ρ_k) - S(ρ) plus a constant, where the ρ_k
are the marginals on the channels of a Markovian `model`. The negativity is the largest over the model's *cuts*, each of
which divides the earlier channels from the later ones. ρ^Γ is ρ with the systems of the later channels transposed.

The negativity and the *negentropy* -S(ρ) are convex functions f of the state. So for an unbiased estimate X of W:

- f(X) is too large on average, by Jensen's inequality. That gives an upper estimate.
- Any tangent of f lies below it. A tangent that is chosen on one estimate and evaluated on an independent one is
  therefore too small on average. That gives a lower estimate.

The two independent estimates, `choosing` and `testing`, come from a *split*: X + Z and X - Z, where Z is drawn like the
error of X. They behave like the estimates from two halves of the shots.

Each end of an interval is an upper or lower estimate, moved outwards by a multiple of its standard error. Nothing is
projected, and no smoothness is assumed. The price is a wide interval where the noise hides small eigenvalues,
since the upper and the lower estimate then lie far apart.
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

Interval: TypeAlias = tuple[float, float]  # the lower end and the upper end


class _LinearisedValue(NamedTuple):
    """The value of a function of the estimated state, with its gradient, from which its standard error follows."""

    value: float
    slope: Array  # an error E of the state changes the value by Tr[slope E], to first order


class Resampling(NamedTuple):
    """How confidence intervals are made: their level, the number of random splits, and the source of the splits."""

    alpha: float  # the chance that an interval misses the true value
    splits: int  # how often the estimate is split into two independent halves. With 0 no intervals are made
    rng: np.random.Generator


def random_intervals(noisy: NoisyEstimate, model: MarkovModel, resampling: Resampling) -> dict[str, Interval]:
    """Confidence intervals for the relative entropy and the negativity, by name, under random noise.

    Each of the four ends may miss with probability alpha/4, so both intervals hold together at level 1 - alpha.
    """
    dims, (alpha, resamples, rng) = noisy.dims, resampling

    def state(matrix: Array) -> Operator:
        """An estimate of W divided by the trace of a valid process, as an operator on its systems."""
        return Operator(matrix / dims.trace, dims.sizes)

    def error_of(estimates: Sequence[_LinearisedValue]) -> float:
        """The standard error of one split, on half of the data. An average over splits cannot vary more."""
        return math.sqrt(2 * np.mean([noisy.standard_error(each.slope) ** 2 for each in estimates])) / dims.trace

    errors = [noisy.draw(rng) for _ in range(resamples // 2)]
    splits = [noisy.split(sign * error) for error in errors for sign in (1, -1)]
    whole, everything = state(noisy.matrix), tuple(dims.sizes)
    floors = {wires: _noise_floor(state(errors[0]), wires) for wires in (everything, *model.channel_systems)}
    above = {wires: _upper_negentropy(whole, wires, floor) for wires, floor in floors.items()}
    ends: dict[str, list[_LinearisedValue]] = {"low": [], "high": [], "negativity": []}
    for choosing, testing in ((state(one), state(other)) for one, other in splits):
        below = {wires: _lower_negentropy(choosing, testing, wires, floor) for wires, floor in floors.items()}
        # The relative entropy is -S(W) + Σ S(channel) + a constant, so the channels enter with the other bound.
        ends["low"].append(_difference(below[everything], [above[wires] for wires in model.channel_systems]))
        ends["high"].append(_difference(above[everything], [below[wires] for wires in model.channel_systems]))
        ends["negativity"].append(_lower_negativity(choosing, testing, model))
    means = {name: float(np.mean([each.value for each in estimates])) for name, estimates in ends.items()}
    margins = {name: noisy.score(alpha / 4) * error_of(estimates) for name, estimates in ends.items()}
    constant = model.idle_entropy
    return {
        "relative_entropy": (constant + means["low"] - margins["low"], constant + means["high"] + margins["high"]),
        "negativity": (means["negativity"] - margins["negativity"], model.negativity(whole) + margins["negativity"]),
    }


def bounded_intervals(state: Operator, model: MarkovModel, error_bound: float) -> dict[str, Interval]:
    """Intervals that surely hold both amounts, for an n×n state whose relative error is at most `error_bound`.

    The state is positive and has trace 1. Its trace distance from the truth is at most T = √n ‖error‖ / 2. The
    negativity changes by no more than T, and an entropy in dimension d by no more than T ln d plus the binary entropy
    of T (Fannes and Audenaert).
    """
    distance = math.sqrt(state.side) * error_bound * float(np.linalg.norm(state.matrix)) / 2
    binary = float(scipy.special.entr([distance, 1 - distance]).sum()) if distance < 0.5 else math.log(2)
    dimensions = [state.side, *(math.prod(state.systems[wire] for wire in wires) for wires in model.channel_systems)]
    change = sum(min(distance * math.log(d) + binary, math.log(d)) for d in dimensions)
    entropy, negativity = model.relative_entropy(state), model.negativity(state)
    return {
        "relative_entropy": (entropy - change, entropy + change),
        "negativity": (negativity - distance, negativity + distance),
    }


def _noise_floor(error: Operator, wires: tuple[Wire, ...]) -> float:
    """The size below which noise hides an eigenvalue of the marginal on these systems.

    `error` is one random sample of the noise. The size is the root mean square of the eigenvalues of its marginal.
    """
    marginal = error.keep(wires)
    return max(float(np.linalg.norm(marginal.matrix)) / math.sqrt(marginal.side), 1e-15)


def _upper_negentropy(state: Operator, wires: tuple[Wire, ...], floor: float) -> _LinearisedValue:
    """An upper estimate of -S for the marginal on these systems: Σ λ ln max(λ, floor) over its eigenvalues λ.

    For a state the sum is at least -S, and it stays convex if eigenvalues are negative.
    """
    marginal = state.keep(wires)
    values, vectors = np.linalg.eigh(marginal.matrix)
    logs = np.log(np.maximum(values, floor))
    slope = Operator((vectors * (logs + (values > floor))) @ vectors.conj().T, marginal.systems)
    return _LinearisedValue(float(values @ logs), slope.on(state.systems).matrix)


def _lower_negentropy(choosing: Operator, testing: Operator, wires: tuple[Wire, ...], floor: float) -> _LinearisedValue:
    """A lower estimate of -S for the marginal on these systems: Tr[ρ ln σ], which is at most -S(ρ) for any state σ.

    Here ρ is the marginal of `testing`, and σ is a state of full rank near the marginal of `choosing`.
    """
    marginal = choosing.keep(wires)
    values, vectors = np.linalg.eigh(marginal.matrix)
    weights = np.maximum(values - floor, floor / 2)
    slope = Operator((vectors * np.log(weights / weights.sum())) @ vectors.conj().T, marginal.systems)
    matrix = slope.on(choosing.systems).matrix
    return _LinearisedValue(float(np.vdot(matrix, testing.matrix).real), matrix)


def _lower_negativity(choosing: Operator, testing: Operator, model: MarkovModel) -> _LinearisedValue:
    """A lower estimate of the negativity: -Tr[P ρ^Γ], which is at most the negativity for any projector P and cut.

    Here ρ is `testing`. The cut is that on which `choosing` is most negative, and P projects on its negative
    eigenvectors.
    """
    best, slope = 0.0, np.zeros_like(choosing.matrix)
    for later in model.cuts:
        values, vectors = np.linalg.eigh(choosing.transposed(later).matrix)
        if -values[values < 0].sum() > best:
            best, negative = -values[values < 0].sum(), vectors[:, values < 0]
            slope = -Operator(negative @ negative.conj().T, choosing.systems).transposed(later).matrix
    return _LinearisedValue(float(np.vdot(slope, testing.matrix).real), slope)


def _difference(first: _LinearisedValue, others: Sequence[_LinearisedValue]) -> _LinearisedValue:
    """`first` minus the sum of the `others`, in both the value and the gradient."""
    return _LinearisedValue(
        first.value - sum(each.value for each in others), first.slope - sum(each.slope for each in others)
    )
