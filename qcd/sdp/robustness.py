"""How much noise turns a process into a mixture of orders, or into one with classical memory."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from qcd.algebra.basis import keep_sectors
from qcd.algebra.dims import Dims, check_same_systems
from qcd.discovery.settle import settle
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.noisy_estimate import NoisyEstimate
from qcd.processes.noise.uncertainty import DEFAULT_TOL, EXACT, RARE, Tolerance, Uncertainty
from qcd.processes.process import Process, check_process, dense
from qcd.sdp.bounds import NEGLIGIBLE, Question, normalisation, verified_bounds
from qcd.sdp.certificates import valid_part
from qcd.sdp.classical.bounds import NOT_ON_SETTINGS, classical_bounds
from qcd.sdp.cones import Cone, conditions_of
from qcd.sdp.readout import reach
from qcd.sdp.separation import separate
from qcd.sdp.solving.clock import DEFAULT_TIME_LIMIT, Clock, Progress
from qcd.sdp.solving.solvers import DEFAULT_SOLVER, check_solver
from qcd.sdp.witness import Witness
from qcd.support.arrays import Array, relative_distance
from qcd.support.errors import InputError, check_choice, check_fraction
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import Rows, Summarised
from qcd.support.threads import one_thread

NOISES = ("white", "general")

_ON_SETTINGS = "This is the robustness on the given settings. That of the whole process may be larger."
_NEED_NOT_MEET = "For classical memory the bounds need not meet."


class Settings(Protocol):
    """The settings of an experiment, as a table of counts has them."""

    dims: Dims

    def seen_operators(self) -> Array | None:
        """Orthonormal traceless operators whose values on a valid process they fix; None if they fix all of it."""


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Summarised):
    """Verified bounds. The witness has the value -lower on the process, and `terms` sum to it plus `upper` of noise.

    For an inexact process `lower` and `upper` also allow for its uncertainty, and the two certificates belong to
    `matrix_bounds`, the bounds of the matrix as it stands.
    """

    lower: float
    upper: float
    converged: bool  # whether the bounds are within the accuracy that was asked for
    noise: str
    cone: Cone
    witness: Witness
    terms: Array  # one for each of cone.orders; or under quantum control of cone.steps, whose final ones add up
    warnings: tuple[str, ...]
    matrix_bounds: tuple[float, float] = (0.0, math.inf)
    uncertainty: Uncertainty = EXACT
    detected: bool = False  # whether the process is shown to be outside the cone
    weakest_robustness: float = 0.0  # about the least that would have been detected
    instruments: tuple[Array, ...] | None = None  # of a classical memory, by [step][earlier outcomes, outcome]

    @property
    def memory(self) -> str | None:
        """Against classical memory: "quantum", "classical" or "not settled"."""
        if self.cone.kind != "classical":
            return None
        if self.uncertainty.reliability == "unknown":
            return "not settled"
        return "quantum" if self.detected else "classical" if self.upper <= NEGLIGIBLE else "not settled"

    @property
    def robustness(self) -> float:
        """That of the matrix as it stands. Noise tends to raise it."""
        return sum(self.matrix_bounds) / 2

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
            "detected": self.detected,
            "memory": self.memory,
            "uncertainty": self.uncertainty.to_dict(),
            "weakest_robustness": self.weakest_robustness,
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        bounds = f"{math.floor(self.lower * 1e7) / 1e7:.7f} to {math.ceil(self.upper * 1e7) / 1e7:.7f}"
        unmet = "{:.5f} to {:.5f}".format(*self.matrix_bounds) if self.memory else "inconclusive"
        value = f"{self.robustness:.5f}" if self.converged else unmet
        return f"{self.noise.capitalize()} robustness against {self.cone.description}: {value}", [
            ("Verified bounds" if self.uncertainty.is_treated_as_exact else "With the noise", [bounds]),
            ("The memory is", [self._on_the_memory()]) if self.memory else ("The process is", self._on_the_order()),
            *self.uncertainty.rows(f"a robustness from about {self.weakest_robustness:.2g}"),
            ("Note", list(self.warnings)),
        ]

    def _on_the_memory(self) -> str:
        if self.memory == "quantum":
            return f"quantum{self._why_detected()}"
        if self.memory == "classical":
            return (
                f"classical{self.uncertainty.noise_caveat}; a model of instruments gives the process to this accuracy"
            )
        if self.uncertainty.reliability == "unknown" or self.matrix_bounds[0] > DEFAULT_TOL:
            return "not settled: noise could explain the distance"
        if self.matrix_bounds[1] <= NEGLIGIBLE:
            return "not settled: a model of instruments gives the matrix, but its noise could hide a difference"
        return "not settled: neither a witness nor a model of instruments was found"

    def _why_detected(self) -> str:
        proof = "proves it" if self.uncertainty.is_treated_as_exact else "clears the noise"
        return self.uncertainty.noise_caveat or f"; the witness {proof}"

    def _on_the_order(self) -> list[str]:
        cone = f"the cone of {self.cone.description}"
        if self.detected:
            return [f"not in {cone}{self._why_detected()}"]
        if self.lower > DEFAULT_TOL or not self.uncertainty.is_treated_as_exact:
            return [f"not shown to be outside {cone}: noise could explain the distance"]
        if _ON_SETTINGS in self.warnings or self.upper > NEGLIGIBLE:
            return [f"not shown to be outside {cone}, nor to be in it"]
        so = "a quantum circuit can realise it" if self.cone.kind == "quantum" else "causally separable"
        return [f"in {cone} to this accuracy, so {so}"]


def robustness(
    process: ProcessLike,
    noise: str = "white",
    *,
    cone: str = "fixed",
    orders: Iterable[Iterable[int]] | None = None,
    tol: Tolerance = None,
    accuracy: float = 1e-6,
    solver: str = DEFAULT_SOLVER,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: Progress | None = None,
    settings: Settings | None = None,
    seed: Seed = 0,
) -> Robustness:
    """Bound the least r ≥ 0 for which W + r·Ω is a mixture of orders.

    The robustness is that of the matrix's part in the valid subspace, and the bounds allow for its uncertainty.

    Args:
        process: A `Process` or a `Network`.
        noise: "white" for Ω = 1 · Tr W / side, or "general" for the best positive Ω with the trace of W.
        cone: "fixed" orders, "dynamical" ones that may depend on earlier parties, or "quantum"-controlled ones.
            Or "classical" memory, which needs one order. The result's `memory` then says of which kind it is.
        orders: The orders that are allowed. By default all.
        tol: As in `qcd.discover`.
        accuracy: The search stops once the matrix's own bounds are this near each other.
        solver: "splitting", or a solver of cvxpy such as "SCS" or "CLARABEL".
        time_limit: Seconds after which to stop with what is known, as Ctrl-C also does. None sets no limit.
        progress: A function that is called with a line of text now and then.
        settings: A table of counts. W + r·Ω then need only give a mixture's probabilities in its settings, and the
            witness can be measured with them.
        seed: For the test of a process with random noise.

    Returns:
        The `robustness`, with the bounds `lower` and `upper` and their certificates, `witness` and `terms`.

    >>> from qcd.generators import ocb
    >>> round(robustness(ocb().process).robustness, 5)
    0.41421
    """
    check_process(process)
    check_choice("noise", noise, NOISES)
    check_fraction("accuracy", accuracy)
    clock = Clock.start(time_limit, progress)
    solver = check_solver(solver)
    region = Cone.of(process.dims, orders, cone)
    rng = as_rng(seed)
    whole = dense(process)
    uncertainty = settle(whole, tol).uncertainty
    seen = None if settings is None else _seen_by(settings, whole.dims, noise)
    if cone == "classical" and seen is not None:
        raise InputError(NOT_ON_SETTINGS)
    if cone == "classical" and solver != DEFAULT_SOLVER:
        raise InputError(f"Classical memory has its own search, so the solver {solver} does not apply.")

    asked = Question(region, noise, seen, accuracy, solver, clock)
    with clock.stopping_on_ctrl_c(), one_thread():
        result = _of_matrix(whole, uncertainty, asked)
    if uncertainty.is_treated_as_exact:
        return result
    error = uncertainty.error_bound * float(np.linalg.norm(whole.matrix))
    lower = max(0.0, result.lower - error * reach(result.witness.matrix, whole.dims))
    if uncertainty.is_random and seen is None:
        lower = max(lower, _lower_by_splitting(whole, uncertainty, asked, rng))
    return replace(result, lower=lower, detected=lower > 0)


def _of_matrix(process: Process, uncertainty: Uncertainty, asked: Question) -> Robustness:
    """The bounds of the matrix as it stands. Only `upper` allows for its error."""
    cone, noise, seen, accuracy, _, clock = asked
    matrix, error = valid_part(process), uncertainty.error_bound * float(np.linalg.norm(process.matrix))
    if (noise == "white" and not cone.complete and seen is None) or cone.kind == "classical":
        matrix = reachable_part(matrix, cone, uncertainty.error_bound)
    if cone.kind == "classical":
        low, high = classical_bounds(matrix, asked, 0 if uncertainty.is_treated_as_exact else error)
    else:
        low, high = verified_bounds(matrix, asked)
        high = high._replace(
            with_error=high.value + (0 if uncertainty.is_treated_as_exact else _most_robustness(error, cone))
        )
    lower = min(low.value, high.value)
    converged = high.value - low.value <= accuracy
    notes = [*process.notes, *uncertainty.warnings]
    if not converged:
        is_as_expected = cone.kind == "classical" and not clock.expired
        notes.append(_NEED_NOT_MEET if is_as_expected else f"{clock.reason} Only the bounds are known.")
    if seen is not None:
        notes.append(_ON_SETTINGS)
    allowance = error * reach(low.witness.matrix, process.dims)  # the most that the error can change the witness
    return Robustness(
        lower=lower,
        upper=high.with_error,
        converged=converged,
        noise=noise,
        cone=cone,
        witness=replace(low.witness, fitted=uncertainty.is_random or not process.uncertainty.is_treated_as_exact),
        terms=high.terms,
        warnings=tuple(notes),
        matrix_bounds=(lower, high.value),
        uncertainty=uncertainty,
        detected=lower > max(DEFAULT_TOL, allowance),
        weakest_robustness=max(DEFAULT_TOL, allowance or _most_robustness(error, cone)),
        instruments=high.instruments,
    )


def _seen_by(settings: Settings, dims: Dims, noise: str) -> Array | None:
    if not hasattr(settings, "seen_operators"):
        raise InputError(f"settings takes counts, as qcd.tomography.load_counts gives; got {type(settings).__name__}.")
    check_same_systems("The settings are", settings.dims, dims)
    if noise != "white":
        raise InputError("On given settings, only the white robustness is computed.")
    return settings.seen_operators()


def reachable_part(matrix: Array, cone: Cone, tol: float) -> Array:
    """The sectors that the named orders allow. White noise cannot make up for any others."""
    reachable = keep_sectors(matrix, cone.sizes, conditions_of(cone).reachable_sectors)
    if relative_distance(reachable, matrix) > tol:
        what = (
            "The process is no comb in this order" if cone.kind == "classical" else "The white robustness is infinite"
        )
        raise InputError(f"{what}: the process signals in a way that no named order allows.")
    return reachable


def _most_robustness(error: float, cone: Cone) -> float:
    """The most that an error of this Frobenius norm can add to a robustness.

    Share its sectors out among the n orders. Each part E needs ‖E‖ of the identity to be positive, which is
    ‖E‖ side / trace of white noise, and the parts' norms add up to at most √n times the whole.
    """
    return error * math.sqrt(len(cone.orders)) * cone.dims.side / cone.dims.trace


def _lower_by_splitting(process: Process, uncertainty: Uncertainty, asked: Question, rng: np.random.Generator) -> float:
    """A witness that was chosen independently need only clear the noise in its own direction."""
    noisy = NoisyEstimate.of(process, uncertainty)
    found = separate(noisy, asked.cone, rng, asked.clock)
    if found is None:
        return 0.0
    bound = -found.readout.value - found.readout.systematic - noisy.score(RARE) * found.readout.error
    return float(bound * normalisation(found.witness, process.dims.trace, asked.noise))
