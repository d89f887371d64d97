"""Asking an algorithm one question after another. `check` and `score` both go through a `Runner`."""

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
    accepts_networks: bool

    def start(self) -> None:
        """Load the algorithm, which is not timed. Raises InputError if it cannot be loaded."""

    def ask(self, question: AlgorithmCall) -> Attempt:
        """Whatever the algorithm does wrong is in the result, and is not raised."""

    def close(self) -> None:
        """End all that was started. A later question starts the algorithm again."""


class InProcess:
    """Calls the function itself, so that closures and debuggers work. A hang or a crash is then the caller's too."""

    def __init__(self, algorithm: Algorithm | str) -> None:
        self.function = load_algorithm(algorithm)
        self.accepts_networks = bool(getattr(self.function, "accepts_networks", False))

    def start(self) -> None:
        pass

    def ask(self, question: AlgorithmCall) -> Attempt:
        return call(self.function, question, stop_on=(KeyboardInterrupt, bdb.BdbQuit))

    def close(self) -> None:
        pass


def call(function: Algorithm, question: AlgorithmCall, stop_on: tuple[type[BaseException], ...] = ()) -> Attempt:
    """Call the function on copies of its arguments, time it, and see whether it changed them."""
    process, dims, layout = question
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
    """Its message as text that UTF-8 can hold, even if the message is broken."""
    try:
        return str(problem).encode(errors="backslashreplace").decode()
    except Exception:
        return "(its message cannot be shown)"
