"""Solving the standard form: by our own splitting, or through cvxpy with any solver that it has."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from qcd.sdp import splitting
from qcd.sdp.clock import Clock
from qcd.sdp.model import Iterate, Model, Problem
from qcd.support.errors import InputError, TooLargeError

DEFAULT_SOLVER = "splitting"
_MAX_VARIABLES = 2**19
_MAX_INTERIOR_POINT_ENTRIES = 2**25  # these solvers keep a dense matrix over each block's entries
_NO_SDP = {"SCIPY", "HIGHS", "OSQP", "ECOS", "ECOS_BB", "GLPK", "GLPK_MI", "GUROBI", "CPLEX"}


def check_solver(name: str) -> str:
    if str(name).lower() == DEFAULT_SOLVER:
        return DEFAULT_SOLVER
    import cvxpy

    able = [solver for solver in cvxpy.installed_solvers() if solver not in _NO_SDP]
    if str(name).upper() not in able:
        raise InputError(
            f"{name!r} is not an installed SDP solver. Choose one of {', '.join([DEFAULT_SOLVER, *able])}."
        )
    return name.upper()


def solve(problem: Problem, solver: str, clock: Clock, max_steps: int = splitting.MAX_STEPS) -> Iterator[Iterate]:
    """Yield better and better iterates. The caller checks each, and stops when one is good enough."""
    if solver == DEFAULT_SOLVER:
        return splitting.iterate(problem, clock, max_steps)
    _require_size(problem.model, solver)
    return _through_cvxpy(problem, solver, clock)


def fallbacks(model: Model, solver: str) -> list[str]:
    """Splitting crawls on nearly singular processes. An interior-point method finishes those, if they are small."""
    return ["CLARABEL"] if solver == DEFAULT_SOLVER and _fits(model, "CLARABEL") else []


def _through_cvxpy(problem: Problem, solver: str, clock: Clock) -> Iterator[Iterate]:
    import cvxpy as cp

    model = problem.model
    blocks = [cp.Variable((side, side), symmetric=not model.is_complex) for side in model.sides]
    point = cp.hstack([cp.vec(block, order="C") for block in blocks])
    cones = [(_real_form(block) if model.is_complex else block) >> 0 for block in blocks]
    exact = np.flatnonzero((problem.softness == 0) & (model.counts > 0) & model.independent)
    soft = np.flatnonzero((problem.softness > 0) & (problem.softness < np.inf))
    chosen = sp.eye_array(len(problem.target), format="csr")[exact]  # the combinations of rows that must hold
    if problem.seen is not None:
        combined = np.zeros((problem.seen.shape[1], len(problem.target)))
        combined[:, 1 : len(problem.seen) + 1] = np.where(np.abs(problem.seen.T) > 1e-15, problem.seen.T, 0)
        chosen = sp.vstack([chosen[(exact == 0) | (exact > len(problem.seen))], sp.csr_array(combined)], format="csr")
    equations = (chosen @ model.matrix) @ point == chosen @ problem.target
    objective = problem.objective @ point
    constraints = [*cones, equations]
    if len(soft):  # the norm has the same minimiser as its square, and is solved to twice the digits
        misfit = cp.Variable(len(soft))
        constraints.append(model.matrix[soft] @ point - problem.target[soft] == misfit)
        objective = cp.norm(misfit)
    program = cp.Problem(cp.Minimize(objective), constraints)
    for accuracy in (1e-5, 1e-7, 1e-9) if solver == "SCS" else (None,):
        if clock.expired:
            return
        clock.report(f"solving with {solver}")
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(solver=solver, warm_start=True, **_options(solver, accuracy, clock.remaining))
        except cp.SolverError:
            return
        if point.value is None or equations.dual_value is None:
            return
        multipliers = chosen.T @ equations.dual_value
        multipliers[soft] = constraints[-1].dual_value if len(soft) else 0
        yield Iterate(point.value, multipliers)


def _real_form(block: Any) -> Any:
    """[[Re, -Im], [Im, Re]] of the Hermitian matrix whose Re + Im is `block`, as one sparse map."""
    import cvxpy as cp

    side = block.shape[0]
    own = np.arange(side * side).reshape(side, side)
    columns = np.stack([np.tile(own, (2, 2)).ravel(), np.tile(own.T, (2, 2)).ravel()], axis=1)
    signs = np.stack(
        [np.kron(pattern, np.ones((side, side))).ravel() for pattern in ([[1, -1], [1, 1]], [[1, 1], [-1, 1]])], 1
    )
    embedding = sp.csr_array((signs.ravel() / 2, (np.repeat(np.arange(len(columns)), 2), columns.ravel())))
    return cp.reshape(embedding @ cp.vec(block, order="C"), (2 * side, 2 * side), order="C")


def _options(solver: str, accuracy: float | None, seconds: float) -> dict[str, Any]:
    options: dict[str, Any] = {} if accuracy is None else {"eps_abs": accuracy, "eps_rel": accuracy}
    if solver == "CLARABEL":  # at its default of 1e-8 it stops with a numerical error on these problems
        options["static_regularization_constant"] = 1e-7
    if seconds < math.inf:
        limits = {"SCS": {"time_limit_secs": seconds}, "CLARABEL": {"time_limit": seconds}}
        options |= limits.get(solver, {})
    return options


def _fits(model: Model, solver: str) -> bool:
    dense = sum(((side * (1 + model.is_complex)) ** 2 // 2) ** 2 for side in model.sides)
    return model.offsets[-1] <= _MAX_VARIABLES and (solver == "SCS" or dense <= _MAX_INTERIOR_POINT_ENTRIES)


def _require_size(model: Model, solver: str) -> None:
    if not _fits(model, solver):
        raise TooLargeError(
            f"The problem is too large for {solver}: {len(model.sides)} blocks of side up to {max(model.sides)} "
            f"make {model.offsets[-1]} variables. Use --solver {DEFAULT_SOLVER}, or name fewer orders with --orders."
        )
