"""Calling a discovery algorithm on one case after another. `check` and `score` both do so through a `Runner`.

A *case* is one input for the algorithm: a process matrix, a network or a table of shots, with its dimensions. A
*network* is a process given as a list of small channels in place of its matrix. A *table of shots* is data from an
experiment with random settings, with a row for each repetition: `prepared` says which state was sent into each output,
and `measured` which basis and outcome each input had.

This module has the runner that calls a Python function directly. `isolation.py` has the runners that use another
process.
"""

import bdb
import time
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from qcd.algebra.dims import Dims
from qcd.processes.networks.network import Network
from qcd.support.arrays import Array
from qcd.testing.algorithms import Algorithm, load_algorithm
from qcd.testing.drawing.layouts import PLAIN, held_as
from qcd.testing.judging.answers import Answer, Attempt, MalformedAnswerError
from qcd.tomography.shots.table import Shots


class AlgorithmCall(NamedTuple):
    """The arguments of one call of an algorithm: a matrix, a network or a table of shots, and the dimensions."""

    process: Array | Network | Shots
    dims: Dims
    layout: str = PLAIN  # how the matrix is held in memory


@dataclass(frozen=True)
class Command:
    """An algorithm in any language: a program that is started once, and answers case after case.

    Give it to `check`, `replay` or `score` in place of a function. The manual's page on testing has the protocol.

    Args:
        text: The command line. It is split into words as a shell would, but no shell runs it.

    >>> str(Command("octave -q discover.m"))
    'octave -q discover.m'
    """

    text: str

    def __str__(self) -> str:
        return self.text


class Runner(Protocol):
    """A way to call an algorithm many times, whether it is a Python function or a program in another language."""

    accepts_networks: bool  # whether the algorithm takes a `Network` of channels in place of the whole matrix

    def start(self) -> None:
        """Load the algorithm, which is not timed. Raises InputError if it cannot be loaded."""

    def ask(self, algorithm_call: AlgorithmCall) -> Attempt:
        """Call the algorithm once. An exception or a malformed answer is described in the result, and is not raised."""

    def close(self) -> None:
        """End any process that was started. A later `ask` starts the algorithm again."""


class InProcess:
    """A `Runner` that calls the function in this Python process, so that closures and debuggers work.

    If the function hangs or crashes, so does the caller.
    """

    def __init__(self, algorithm: Algorithm | str) -> None:
        """Load the algorithm, which is a function or a name such as "module:function"."""
        self.function = load_algorithm(algorithm)
        self.accepts_networks = bool(getattr(self.function, "accepts_networks", False))

    def start(self) -> None:
        """Do nothing, since the function is loaded already."""

    def ask(self, algorithm_call: AlgorithmCall) -> Attempt:
        """Call the function once. Only Ctrl-C and quitting a debugger are raised, so that they end the run."""
        return call(self.function, algorithm_call, stop_on=(KeyboardInterrupt, bdb.BdbQuit))

    def close(self) -> None:
        """Do nothing, since no process was started."""


def call(function: Algorithm, algorithm_call: AlgorithmCall, stop_on: tuple[type[BaseException], ...] = ()) -> Attempt:
    """Call the function once as `function(matrix, dims)`, and return its answer or its error.

    The matrix and the dimensions are copies, and a table of shots is passed as {"prepared": …, "measured": …}. The
    result also has the time taken, and says whether the function changed the matrix or the list of dimensions.
    Exceptions of the types in `stop_on` are raised, and all others become the result's `error`.
    """
    process, dims, layout = algorithm_call
    argument: object
    if isinstance(process, Shots):
        argument = {"prepared": process.prepared.astype(int), "measured": process.measured.astype(int)}
    else:
        argument = process if isinstance(process, Network) else held_as(layout, process)
    party_dims = dims.to_list()
    start = time.perf_counter()
    try:
        attempt = Attempt(Answer.read(function(argument, party_dims), dims))
    except stop_on:
        raise
    except MalformedAnswerError as problem:
        attempt = Attempt.malformed(problem)
    except BaseException as problem:
        attempt = Attempt(None, f"an exception: {type(problem).__name__}: {_printable(problem)}")
    seconds = time.perf_counter() - start
    changed = None
    if party_dims != dims.to_list():
        changed = "the list of dimensions"
    if isinstance(argument, np.ndarray) and isinstance(process, np.ndarray):
        if not np.array_equal(argument, process if layout == PLAIN else held_as(layout, process)):
            changed = "the matrix"
    return replace(attempt, seconds=seconds, changed=changed)


def _printable(problem: BaseException) -> str:
    """The message of an exception as text that UTF-8 can hold, or a placeholder if asking for the message fails."""
    try:
        return str(problem).encode(errors="backslashreplace").decode()
    except Exception:
        return "(its message cannot be shown)"
