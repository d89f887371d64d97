"""The standard form as a cvxpy problem. cvxpy takes a second to import, so that waits until it is needed."""

import math
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from qcd.sdp.clock import Clock
from qcd.sdp.model import Iterate, Problem

if TYPE_CHECKING:
    import cvxpy


def through_cvxpy(problem: Problem, solver: str, clock: Clock) -> Iterator[Iterate]:
    """Yield the solver's answer. SCS gives three, each more accurate than the one before."""
    import cvxpy as cp

    model = problem.model
    blocks = [cp.Variable((side, side), symmetric=not model.is_complex) for side in model.sides]
    point = cp.hstack([cp.vec(block, order="C") for block in blocks])
    constraints = [(_real_form(block) if model.is_complex else block) >> 0 for block in blocks]
    exact = _exact_rows(problem)
    equations = (exact @ model.matrix) @ point == exact @ problem.target
    constraints.append(equations)
    objective = problem.objective @ point
    soft = np.flatnonzero((problem.softness > 0) & (problem.softness < np.inf))
    if len(soft):  # the norm has the same minimiser as its square, and is solved to twice the digits
        misfit = cp.Variable(len(soft))
        constraints.append(model.matrix[soft] @ point - problem.target[soft] == misfit)
        objective = cp.norm(misfit)
    program = cp.Problem(cp.Minimize(objective), constraints)

    accuracies = (1e-5, 1e-7, 1e-9) if solver == "SCS" else (None,)
    for accuracy in accuracies:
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
        multipliers = exact.T @ equations.dual_value
        if len(soft):
            multipliers[soft] = constraints[-1].dual_value
        yield Iterate(point.value, multipliers)


def _exact_rows(problem: Problem) -> sp.csr_array:
    """The combinations of the rows of M that must hold exactly, without those that are empty or repeats."""
    model, count = problem.model, len(problem.target)
    numbers = np.flatnonzero((problem.softness == 0) & (model.counts > 0) & model.independent)
    rows = sp.eye_array(count, format="csr")[numbers]
    if problem.seen is None:
        return rows
    replaced = (numbers >= 1) & (numbers <= len(problem.seen))
    combinations = np.zeros((problem.seen.shape[1], count))
    combinations[:, 1 : len(problem.seen) + 1] = np.where(np.abs(problem.seen.T) > 1e-15, problem.seen.T, 0)
    return sp.vstack([rows[~replaced], sp.csr_array(combinations)], format="csr")


def _real_form(block: "cvxpy.Variable") -> "cvxpy.Expression":
    """[[Re, -Im], [Im, Re]] of the Hermitian matrix whose Re + Im is the block B, as one sparse map.

    Re is symmetric and Im antisymmetric, so Re = (B + Bᵀ)/2 and Im = (B - Bᵀ)/2. Each entry of the result is thus half
    of an entry of B plus half of an entry of Bᵀ, with a sign for each that depends on the quarter in which it lies.
    """
    import cvxpy as cp

    side = block.shape[0]
    numbers = np.arange(side * side).reshape(side, side)
    rows = np.arange(4 * side * side)
    embedding = sp.csr_array((len(rows), side * side))
    for entries, signs in ((numbers, [[1, -1], [1, 1]]), (numbers.T, [[1, 1], [-1, 1]])):
        values = np.kron(signs, np.ones((side, side))).ravel() / 2
        embedding += sp.csr_array((values, (rows, np.tile(entries, (2, 2)).ravel())), shape=embedding.shape)
    return cp.reshape(embedding @ cp.vec(block, order="C"), (2 * side, 2 * side), order="C")


def _options(solver: str, accuracy: float | None, seconds: float) -> dict[str, float]:
    options = {}
    if accuracy is not None:
        options["eps_abs"] = options["eps_rel"] = accuracy
    if solver == "CLARABEL":  # at its default of 1e-8 it stops with a numerical error on these problems
        options["static_regularization_constant"] = 1e-7
    time_option = {"SCS": "time_limit_secs", "CLARABEL": "time_limit"}.get(solver)
    if time_option is not None and seconds < math.inf:
        options[time_option] = seconds
    return options
