"""Solving the standard form: which solver runs when. Our own splitting is first, and cvxpy offers any other."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcd.sdp.model import Goal, Iterate, Model, Problem
from qcd.sdp.solving import barrier, splitting
from qcd.sdp.solving.clock import Clock
from qcd.sdp.solving.supervision import supervised
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import require_memory

DEFAULT_SOLVER = "splitting"
_RESCUE = "CLARABEL"
_BARRIER_SIDE = 64  # from blocks of this side on, eigendecompositions take most of the time
_BARRIER_VARIABLES = 2**15
_MAX_VARIABLES = 2**19
_MAX_INTERIOR_POINT_ENTRIES = 2**25  # these solvers keep a dense matrix over each block's entries
_BYTES_PER_DENSE_ENTRY = 65
_NO_SDP = {"SCIPY", "HIGHS", "OSQP", "ECOS", "ECOS_BB", "GLPK", "GLPK_MI", "GUROBI", "CPLEX"}


class Stage(NamedTuple):
    guesses: Iterator[Iterate]
    is_exact: bool  # whether it asks for no misfit at all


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


def solve(
    problem: Problem, solver: str, clock: Clock, trial_steps: int | None = None, goal: Goal | None = None
) -> Iterator[Iterate]:
    """Yield better and better iterates. The caller checks each, and stops when one is good enough.

    With `trial_steps`, the splitting stops after so many steps and no other solver takes over.
    """
    yield from _run(problem, solver, clock, trial_steps, goal)
    if _has_rescue(problem.model, solver, trial_steps, clock):
        yield from _run(problem, _RESCUE, clock, trial_steps)


def least_squares_stages(
    problem: Problem, solver: str, clock: Clock, trial_steps: int | None, is_outside: Callable[[], bool]
) -> Iterator[Stage]:
    """The stages of a least-squares problem whose misfit may well be 0. The caller can stop after any of them.

    1. The splitting first asks for no misfit at all, which converges faster where that is possible. It gives this up
       once `is_outside` says that a witness has ruled it out.
    2. Least squares follows. If stage 1 crawled with no sign of a witness, this would crawl too, and is left out.
    3. An interior-point method finishes what is left.
    """

    def exactly() -> Iterator[Iterate]:
        for guess in _run(replace(problem, softness=np.zeros_like(problem.softness)), solver, clock, trial_steps):
            yield guess
            if is_outside():
                return

    if solver == DEFAULT_SOLVER:
        yield Stage(exactly(), is_exact=True)
    has_rescue = _has_rescue(problem.model, solver, trial_steps, clock)
    if is_outside() or not has_rescue:
        yield Stage(_run(problem, solver, clock, trial_steps), is_exact=False)
    if has_rescue:
        yield Stage(_run(problem, _RESCUE, clock, trial_steps), is_exact=False)


def _run(
    problem: Problem, solver: str, clock: Clock, trial_steps: int | None, goal: Goal | None = None
) -> Iterator[Iterate]:
    blocks, steps = problem.model.blocks, trial_steps or splitting.MAX_STEPS
    try:
        if solver != DEFAULT_SOLVER:
            _require_size(problem.model, solver)
            yield from supervised(problem, solver, clock)
        elif goal is not None and max(blocks.sides) >= _BARRIER_SIDE and blocks.length >= _BARRIER_VARIABLES:
            yield from barrier.iterate(problem, goal, clock, steps)
        else:
            yield from splitting.iterate(problem, clock, steps)
    except MemoryError:
        clock.setbacks.append(f"The solver {solver} ran out of memory.")


def _has_rescue(model: Model, solver: str, trial_steps: int | None, clock: Clock) -> bool:
    """Splitting crawls on nearly singular processes. An interior-point method finishes those, if they are small."""
    if solver != DEFAULT_SOLVER or trial_steps is not None or not _fits(model, _RESCUE):
        return False
    try:
        _require_size(model, _RESCUE)
    except TooLargeError as error:
        clock.setbacks.append(str(error))
        return False
    return True


def _dense_entries(model: Model, solver: str) -> int:
    real_sides = [2 * side if model.is_complex else side for side in model.blocks.sides]
    return 0 if solver == "SCS" else sum((side**2 // 2) ** 2 for side in real_sides)


def _fits(model: Model, solver: str) -> bool:
    return model.blocks.length <= _MAX_VARIABLES and _dense_entries(model, solver) <= _MAX_INTERIOR_POINT_ENTRIES


def _require_size(model: Model, solver: str) -> None:
    blocks = model.blocks
    if not _fits(model, solver):
        raise TooLargeError(
            f"The problem is too large for {solver}: {len(blocks.sides)} blocks of side up to {max(blocks.sides)} "
            f"make {blocks.length} variables. Use --solver {DEFAULT_SOLVER}, or name fewer orders with --orders."
        )
    require_memory(_BYTES_PER_DENSE_ENTRY * _dense_entries(model, solver), f"The problem in the form of {solver}")
