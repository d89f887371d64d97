"""Running cvxpy in another process, which can be stopped on time, on memory and on Ctrl-C.

The solvers behind cvxpy are compiled code. They ignore signals, look at the time only now and then, and abort the whole
process when memory runs out. Starting the other process takes a second, so one that has finished is kept for reuse.
"""

import atexit
import contextlib
import os
import time
from collections.abc import Iterator

from qcd.sdp.model import Iterate, Problem
from qcd.sdp.solving.clock import Clock
from qcd.support.child import Child, ChildEndedError, decode, encode, python_words, serve_parent
from qcd.support.limits import format_bytes, memory_limit

_WATCH_SECONDS = 0.02
_OWN_SHARE = 0.8  # of the time goes to the solver's own limit, at which it still hands over what it has

_idle: dict[int, list[Child]] = {}  # by the process that started them, since a fork must not share them


class _StoppedError(Exception):
    pass


def supervised(problem: Problem, solver: str, clock: Clock) -> Iterator[Iterate]:
    """Yield the solver's answers. SCS gives three, each more accurate than the one before and starting from it."""
    if clock.expired:
        return
    child, is_busy = _take_child(), False
    try:
        for round_, accuracy in enumerate((1e-5, 1e-7, 1e-9) if solver == "SCS" else (None,)):
            if clock.expired:
                return
            clock.report(f"solving with {solver}")
            is_busy = True
            child.send(encode((None if round_ else problem, solver, accuracy, _OWN_SHARE * clock.remaining)))
            answer = decode(_await_line(child, solver, clock))
            is_busy = False
            if isinstance(answer, str):
                clock.setbacks.append(answer)
                return
            yield answer
    except _StoppedError:
        return
    finally:
        if is_busy:
            child.close()
        else:
            _idle.setdefault(os.getpid(), []).append(child)


def _take_child() -> Child:
    """One that is idle and has not kept much memory from its last problem, or else a new one."""
    while True:
        try:
            child = _idle.get(os.getpid(), []).pop()
        except IndexError:
            return Child(python_words("qcd.sdp.solving.supervision", "serve"))
        if 0 < child.memory() < memory_limit() / 2:
            return child
        child.close()


def _await_line(child: Child, solver: str, clock: Clock) -> str:
    while not clock.expired:
        try:
            with contextlib.suppress(TimeoutError):
                return child.receive(time.monotonic() + _WATCH_SECONDS)
        except ChildEndedError as ending:
            clock.setbacks.append(f"{solver} crashed, perhaps for lack of memory: {ending}.")
            break
        if child.memory() > (limit := memory_limit()):
            clock.setbacks.append(f"{solver} was stopped at the memory limit of {format_bytes(limit)}.")
            break
    raise _StoppedError


@atexit.register
def _close_idle() -> None:
    for child in _idle.pop(os.getpid(), []):
        child.close()


def serve() -> None:
    """The other process. It answers each request with an iterate, or with a sentence that says why there is none."""
    requests, replies = serve_parent()
    from qcd.sdp.solving.with_cvxpy import CvxpyProgram

    for line in requests:
        problem, solver, accuracy, seconds = decode(line)
        try:
            if problem is not None:
                program = CvxpyProgram(problem)
            answer: Iterate | str = program.solve(solver, accuracy, seconds) or f"{solver} found no solution."
        except MemoryError:
            answer = f"{solver} ran out of memory."
        except Exception as error:
            answer = f"{solver} failed: {error}"
        print(encode(answer), file=replies, flush=True)
