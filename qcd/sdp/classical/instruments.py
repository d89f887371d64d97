"""Explicit classical memories, which bound the robustness from above.

At each time step the environment applies an instrument that depends on its earlier outcomes:

    M = Σ E(a) ⊗ E(b | a) ⊗ … ⊗ T(a, b, …).

Each instrument is made from an isometry, so it is physical whatever the search does. The search is for the least r with
(1 + r) M = W + r·Ω. It is not convex, and uses the method of multipliers around L-BFGS.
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

_ROUND = {"maxiter": 300, "ftol": 0, "gtol": 0}
_FIRST_STIFFNESS = 100  # of the penalty on the misfit. It doubles with every round


def search(
    matrix: Array, steps: Sequence[TimeStep], outcomes: int, noise: str, span: tuple[float, float], seed: int
) -> Iterator[tuple[float, Instruments]]:
    """Guesses of an r within the `span`, with instruments of so many outcomes. White noise is the identity."""
    widths = [outcomes] * (len(steps) - 1) + [1]
    shapes = [(outcomes**k, widths[k] * step.side * step.target, step.source) for k, step in enumerate(steps)]
    ends = np.cumsum(list(map(math.prod, shapes)))
    white, scale = np.eye(len(matrix)) * (noise == "white"), math.prod(step.target for step in steps)
    shift, pull = np.zeros_like(matrix), len(matrix) / _FIRST_STIFFNESS

    def chain_at(point: Array) -> _Chain:
        """A point is r, and then the factors."""
        return _Chain(steps, list(map(np.reshape, np.split(point[1:].view(complex), ends[:-1]), shapes)))

    def misfit(r: float, chain: _Chain) -> Array:
        """General noise makes up for any positive difference."""
        difference = (1 + r) * scale * chain.matrix - matrix - r * white + shift
        return difference if noise == "white" else -positive_part(-difference)

    def cost(point: Array) -> tuple[float, Array]:
        missed = misfit(r := point[0], chain := chain_at(point))
        slope = pull + np.vdot(missed, scale * chain.matrix - white).real
        value = pull * (r - span[0]) + np.vdot(missed, missed).real / 2
        return value, np.concatenate([[slope], chain.gradient((1 + r) * scale * missed)])

    point = np.concatenate([span[:1], np.random.default_rng(seed).standard_normal(2 * ends[-1])])
    bounds = scipy.optimize.Bounds(*np.vstack([span, np.full((len(point) - 1, 2), [-np.inf, np.inf])]).T)
    while True:
        balanced = [each.ravel() / math.sqrt(len(each)) for each in chain_at(point).isometries]
        point[1:] = np.concatenate(balanced).view(float)
        point = scipy.optimize.minimize(cost, point, jac=True, method="L-BFGS-B", bounds=bounds, options=_ROUND).x
        yield float(point[0]), chain_at(point).instruments
        shift, pull = misfit(point[0], chain_at(point)) / 2, pull / 2


def branches(instruments: Instruments) -> Array:
    """The terms of M, one for each outcome of the first step."""
    later = _combs(instruments)[1]
    sides = [chois.shape[-1] for chois in instruments]
    return np.array(
        [
            unpaired(np.outer(first, rest), sides)
            for first, rest in zip(instruments[0][0], later.reshape(instruments[0].shape[1], -1))
        ]
    )


class _Chain:
    """From factors F to isometries F (F†F)^(-1/2), to instruments, to M; and a gradient on M all the way back."""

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
        on_comb, parts = on_matrix.reshape(2 * self._sides).transpose(paired_axes(len(self._sides))), []
        for k, (step, chois) in enumerate(zip(self._steps, self.instruments)):
            on_comb, by_outcome = on_comb.reshape(len(chois), step.side**2, -1), (*chois.shape[:2], -1)
            on_chois = self._combs[k + 1].reshape(by_outcome).conj() @ on_comb.swapaxes(1, 2)
            on_comb = chois.reshape(by_outcome).conj() @ on_comb
            on_kraus = 2 * self._kraus[k] @ on_chois.reshape(chois.shape).swapaxes(2, 3)
            on_isometry = on_kraus.reshape(-1, step.source, step.target).swapaxes(1, 2)
            parts.append(_on_factor(on_isometry.reshape(self.isometries[k].shape), *self._svds[k]).ravel())
        return np.concatenate(parts).view(float)


def _on_factor(on_isometry: Array, u: Array, values: Array, vh: Array) -> Array:
    """From a gradient on U V† to that on F = U diag(values) V†."""
    turned = on_isometry @ vh.conj().swapaxes(1, 2)
    within = u.conj().swapaxes(1, 2) @ turned
    twist = (within - within.conj().swapaxes(1, 2)) / (values[:, :, None] + values[:, None, :])
    return ((turned - u @ within) / values[:, None, :] + u @ twist) @ vh


def _combs(instruments: Instruments) -> list[Array]:
    """For each step and each list of earlier outcomes, the comb from there on, with its indices in pairs."""
    combs = [np.ones(instruments[-1].shape[:2])]
    for chois in reversed(instruments):
        by_outcome = (*chois.shape[:2], -1)
        combs.insert(0, chois.reshape(by_outcome).swapaxes(1, 2) @ combs[0].reshape(by_outcome))
    return combs
