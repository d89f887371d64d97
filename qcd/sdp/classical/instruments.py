"""Explicit classical memories, which bound the robustness from above.

A *time step* leads from one party's output to the next party's input. A comb has *classical memory* if its environment
applies an instrument at each step, and keeps only the outcomes. The *robustness* is the least r ≥ 0 for which W + r·Ω
has classical memory. The noise Ω has the trace of W, and is a multiple of the identity (*white*) or any positive matrix
(*general*).

Each instrument may depend on the earlier outcomes a, b, …, so the comb is

    M = Σ E(a) ⊗ E(b | a) ⊗ … ⊗ T(a, b, …),

where E(b | a) is the Choi matrix of the outcome b after the outcome a, and T is the channel of the last step.

Each instrument is made from an isometry, so it is physical whatever the search does. The search is for the least r with
(1 + r) M = W + r·Ω. It is not convex, and uses the method of multipliers (an augmented Lagrangian) around L-BFGS.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import scipy.optimize

from qcd.algebra.basis import paired_axes, unpaired
from qcd.sdp.classical.steps import TimeStep
from qcd.support.arrays import Array, positive_part

Instruments: TypeAlias = tuple[Array, ...]  # for each step, Choi matrices by [earlier outcomes, outcome, row, column]

_LBFGS_OPTIONS = {"maxiter": 300, "ftol": 0, "gtol": 0}  # a round has up to 300 steps, and no tolerance ends it early
_FIRST_PENALTY = 100  # the weight of the squared misfit relative to r, per dimension. It doubles with every round


def search_instruments(
    matrix: Array, steps: Sequence[TimeStep], outcomes: int, noise: str, r_range: tuple[float, float], seed: int
) -> Iterator[tuple[float, Instruments]]:
    """Yield ever better pairs (r, instruments) with (1 + r) M ≈ W + r·Ω, one after each round of L-BFGS, without end.

    The matrix W must be scaled so that white noise is the identity. Each step but the last has an instrument with
    `outcomes` outcomes, and the last has a channel. The value r stays within `r_range`, and `seed` fixes the start.
    """
    outcome_counts = [outcomes] * (len(steps) - 1) + [1]
    shapes = [(outcomes**k, outcome_counts[k] * step.side * step.target, step.source) for k, step in enumerate(steps)]
    ends = np.cumsum(list(map(math.prod, shapes)))
    white = np.eye(len(matrix)) if noise == "white" else np.zeros(matrix.shape)
    scale = math.prod(step.target for step in steps)  # it gives M the trace of the identity
    shift, weight_of_r = np.zeros_like(matrix), len(matrix) / _FIRST_PENALTY

    def chain_at(point: Array) -> _InstrumentChain:
        """The instruments at a point of the search. A point holds r, and then the entries of the factors F."""
        return _InstrumentChain(steps, list(map(np.reshape, np.split(point[1:].view(complex), ends[:-1]), shapes)))

    def misfit(r: float, chain: _InstrumentChain) -> Array:
        """(1 + r) M - W - r·Ω plus the multipliers' shift. For general noise, only the negative part is a misfit."""
        difference = (1 + r) * scale * chain.matrix - matrix - r * white + shift
        return difference if noise == "white" else -positive_part(-difference)

    def cost(point: Array) -> tuple[float, Array]:
        """The function to minimise, weight_of_r · (r - least r) + ‖misfit‖²/2, and its gradient."""
        missed = misfit(r := point[0], chain := chain_at(point))
        slope = weight_of_r + np.vdot(missed, scale * chain.matrix - white).real
        value = weight_of_r * (r - r_range[0]) + np.vdot(missed, missed).real / 2
        return value, np.concatenate([[slope], chain.gradient((1 + r) * scale * missed)])

    point = np.concatenate([r_range[:1], np.random.default_rng(seed).standard_normal(2 * ends[-1])])
    bounds = scipy.optimize.Bounds(*np.vstack([r_range, np.full((len(point) - 1, 2), [-np.inf, np.inf])]).T)
    while True:
        balanced = [each.ravel() / math.sqrt(len(each)) for each in chain_at(point).isometries]
        point[1:] = np.concatenate(balanced).view(float)
        point = scipy.optimize.minimize(
            cost, point, jac=True, method="L-BFGS-B", bounds=bounds, options=_LBFGS_OPTIONS
        ).x
        yield float(point[0]), chain_at(point).instruments
        shift, weight_of_r = misfit(point[0], chain_at(point)) / 2, weight_of_r / 2


def branches(instruments: Instruments) -> Array:
    """The terms of the comb M that the instruments make up, one for each outcome of the first step."""
    later = _combs(instruments)[1]
    sides = [chois.shape[-1] for chois in instruments]
    return np.array(
        [
            unpaired(np.outer(first, rest), sides)
            for first, rest in zip(instruments[0][0], later.reshape(instruments[0].shape[1], -1))
        ]
    )


class _InstrumentChain:
    """The `instruments` and their comb `matrix` M, made from one unconstrained matrix F for each instrument.

    The F are called the *factors*, and are what the search varies. Each gives the isometry F (F†F)^(-1/2), whose blocks
    are the Kraus operators of the instrument.
    """

    def __init__(self, steps: Sequence[TimeStep], factors: Sequence[Array]) -> None:
        self._steps, self._sides = steps, [step.side for step in steps]
        self._svds = [np.linalg.svd(each, full_matrices=False) for each in factors]
        self.isometries = [u @ vh for u, _, vh in self._svds]
        self._kraus = [  # [earlier outcomes, outcome, Kraus operator, source and target]
            each.reshape(-1, step.target, step.source).swapaxes(1, 2).reshape(len(each), -1, step.side, step.side)
            for each, step in zip(self.isometries, steps)
        ]
        self.instruments = tuple(each.swapaxes(2, 3) @ each.conj() for each in self._kraus)
        self._combs = _combs(self.instruments)
        self.matrix = unpaired(self._combs[0], self._sides)

    def gradient(self, on_matrix: Array) -> Array:
        """The gradient of a function with respect to all the factors, as a real vector, from its gradient on M."""
        on_comb, parts = on_matrix.reshape(2 * self._sides).transpose(paired_axes(len(self._sides))), []
        for k, (step, chois) in enumerate(zip(self._steps, self.instruments)):
            on_comb, by_outcome = on_comb.reshape(len(chois), step.side**2, -1), (*chois.shape[:2], -1)
            on_chois = self._combs[k + 1].reshape(by_outcome).conj() @ on_comb.swapaxes(1, 2)
            on_comb = chois.reshape(by_outcome).conj() @ on_comb
            on_kraus = 2 * self._kraus[k] @ on_chois.reshape(chois.shape).swapaxes(2, 3)
            on_isometry = on_kraus.reshape(-1, step.source, step.target).swapaxes(1, 2)
            parts.append(_gradient_on_factor(on_isometry.reshape(self.isometries[k].shape), *self._svds[k]).ravel())
        return np.concatenate(parts).view(float)


def _gradient_on_factor(on_isometry: Array, u: Array, values: Array, vh: Array) -> Array:
    """The gradient with respect to F = U diag(values) V†, from the gradient with respect to its isometry U V†."""
    rotated = on_isometry @ vh.conj().swapaxes(1, 2)
    within = u.conj().swapaxes(1, 2) @ rotated
    antisymmetric = (within - within.conj().swapaxes(1, 2)) / (values[:, :, None] + values[:, None, :])
    return ((rotated - u @ within) / values[:, None, :] + u @ antisymmetric) @ vh


def _combs(instruments: Instruments) -> list[Array]:
    """For each step and each list of earlier outcomes, the comb from that step on. The first entry is all of M.

    Each comb is flattened with its (row, column) indices in pairs, step by step. The last entry is the empty comb, 1.
    """
    combs = [np.ones(instruments[-1].shape[:2])]
    for chois in reversed(instruments):
        by_outcome = (*chois.shape[:2], -1)
        combs.insert(0, chois.reshape(by_outcome).swapaxes(1, 2) @ combs[0].reshape(by_outcome))
    return combs
