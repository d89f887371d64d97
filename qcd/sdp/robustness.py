"""How much noise turns a process into a mixture of orders."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcd.core.basis import keep_sectors
from qcd.core.errors import InputError, check_choice, check_fraction
from qcd.core.interface import ProcessLike
from qcd.core.process import check_process, dense
from qcd.core.sectors import Array
from qcd.core.summary import Rows, Summarised
from qcd.core.validity import DEFAULT_TOL
from qcd.sdp.certificates import lifted, relative_distance, valid_part
from qcd.sdp.clock import DEFAULT_TIME_LIMIT, Clock, Progress
from qcd.sdp.cones import Cone
from qcd.sdp.model import Iterate, Model, Problem
from qcd.sdp.solvers import DEFAULT_SOLVER, check_solver, fallbacks, solve
from qcd.sdp.witness import ROUNDING, Witness

NOISES = ("white", "general")


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Summarised):
    """Verified bounds. The witness has the value -lower on the process, and `terms` sum to it plus `upper` of noise."""

    lower: float
    upper: float
    converged: bool  # whether the bounds are within the accuracy that was asked for
    noise: str
    cone: Cone
    witness: Witness
    terms: Array  # one for each of cone.orders
    warnings: tuple[str, ...]

    @property
    def robustness(self) -> float:
        return (self.lower + self.upper) / 2

    def __float__(self) -> float:
        return self.robustness

    def __repr__(self) -> str:
        return (
            f"Robustness(lower={self.lower:.7g}, upper={self.upper:.7g}, noise={self.noise!r}, cone={self.cone.kind!r})"
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "robustness": self.robustness,
            "lower": self.lower,
            "upper": self.upper,
            "status": "converged" if self.converged else "inconclusive",
            "noise": self.noise,
            "cone": self.cone.kind,
            "orders": None if self.cone.complete else [list(order) for order in self.cone.orders],
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        value = f"{self.robustness:.5f}" if self.converged else "inconclusive"
        meaning = []
        if self.lower > DEFAULT_TOL:
            meaning = [f"not in the cone of {self.cone.description}; the witness proves it"]
        elif self.converged:
            meaning = [f"in the cone of {self.cone.description} to this accuracy, so causally separable"]
        return f"{self.noise.capitalize()} robustness against {self.cone.description}: {value}", [
            (
                "Verified bounds",
                [f"{math.floor(self.lower * 1e7) / 1e7:.7f} to {math.ceil(self.upper * 1e7) / 1e7:.7f}"],
            ),
            ("The process is", meaning),
            ("Note", list(self.warnings)),
        ]


def robustness(
    process: ProcessLike,
    noise: str = "white",
    *,
    cone: str = "fixed",
    orders: Iterable[Iterable[int]] | None = None,
    tol: float = DEFAULT_TOL,
    accuracy: float = 1e-6,
    solver: str = DEFAULT_SOLVER,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: Progress | None = None,
) -> Robustness:
    """The least r for which W + r·Ω is in the cone: Ω is white noise, or any positive operator with W's trace.

    `cone` is "fixed" or "dynamical". The process must be valid within `tol`, and the bounds are those of its part in
    the valid subspace. The search stops once they are within `accuracy` of each other, or at the time limit.

    >>> from qcd.generators import ocb
    >>> round(robustness(ocb().process).robustness, 5)
    0.41421
    """
    check_process(process)
    check_choice("noise", noise, NOISES)
    check_fraction("accuracy", accuracy)
    clock, solver, region = Clock.start(time_limit, progress), check_solver(solver), Cone.of(process.dims, orders, cone)
    process = dense(process)
    process.validate(tol)
    matrix = valid_part(process)
    if noise == "white" and not region.complete:
        reachable = keep_sectors(matrix, region.sizes, region.groups.min(axis=0) < 0)
        if relative_distance(reachable, matrix) > tol:
            raise InputError(
                "The white robustness is infinite: the process signals in a way that no named order allows."
            )
        matrix = reachable

    model, scale = Model(region, np.iscomplexobj(matrix), slack=noise == "general"), np.linalg.norm(matrix)
    softness = np.zeros(len(model.counts))
    softness[0] = np.inf if noise == "white" else 0  # white noise is the first coordinate, left free
    problem = Problem(model, model.trace_objective(range(len(region.orders))), model.target(matrix / scale), softness)

    def bounds(guess: Iterate) -> tuple[tuple[float, Witness], tuple[float, Array]]:
        multipliers = guess.multipliers.copy()
        multipliers[0] += 1  # the objective is the first row
        witness = Witness.certify(*model.dual(multipliers), region)
        return _lower(witness, matrix, noise), _upper(scale * model.terms(guess.point), region, matrix, noise)

    low, high = bounds(Iterate(np.zeros(len(problem.objective)), np.zeros(len(softness))))
    for guess in (guess for name in (solver, *fallbacks(model, solver)) for guess in solve(problem, name, clock)):
        below, above = bounds(guess)
        low, high = max(below, low, key=lambda bound: bound[0]), min(above, high, key=lambda bound: bound[0])
        clock.report(f"robustness between {low[0]:.7f} and {high[0]:.7f}")
        if high[0] - low[0] <= accuracy:
            break
    converged = high[0] - low[0] <= accuracy
    stopped = f"The search stopped {'at the time limit' if clock.expired else 'short'}; only the bounds are known."
    notes = process.notes if converged else (*process.notes, stopped)
    return Robustness(min(low[0], high[0]), high[0], converged, noise, region, low[1], high[1], notes)


def _lower(witness: Witness, matrix: Array, noise: str) -> tuple[float, Witness]:
    """0 ≤ Tr[S (W + r·Ω)], so r ≥ -Tr[S W] / max Tr[S Ω]."""
    values = np.linalg.eigvalsh(witness.matrix)
    most = matrix.trace().real * (values.mean() if noise == "white" else values[-1])
    witness = witness.scaled(1 / most if most > 0 else 0)
    return max(0.0, -float(np.vdot(witness.matrix, matrix).real)), witness


def _upper(guess: Array, cone: Cone, matrix: Array, noise: str) -> tuple[float, Array]:
    """Repair the terms with multiples of the identity, and read the noise off their trace."""
    terms = lifted(cone.project(guess, matrix), tight=True) if noise == "white" else lifted(cone.project(guess))
    terms[0] -= min(0, np.linalg.eigvalsh(terms.sum(axis=0) - matrix)[0]) * np.eye(len(matrix))
    return max(0.0, float(terms.sum(axis=0).trace().real / matrix.trace().real) - 1 + ROUNDING), terms
