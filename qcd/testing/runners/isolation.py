"""Running a discovery algorithm in a child process, so that a crash or a hang does not take qcd down with it.

A *runner* is an object through which `check` and `score` call the algorithm under test. A *case* is one input for the
algorithm: a process matrix, a network or a table of shots, with its dimensions. A *network* is a process given as a
list of small channels in place of its matrix. A *table of shots* is data from an experiment with random settings, with
a row for each repetition: `prepared` says which state was sent into each output, and `measured` which basis and outcome
each input had.

Each case is written to a temporary file, and one line on the child's standard input names the file. The child answers
with one line on its standard output. After a crash or a hang, the next call starts a new child.
"""

import abc
import contextlib
import hashlib
import json
import math
import pickle
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cloudpickle
import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.records.systems import systems_table
from qcd.support.child import Child, ChildEndedError, decode, python_command_line
from qcd.support.command_lines import split_words
from qcd.support.errors import InputError
from qcd.testing.algorithms import Algorithm, name_of
from qcd.testing.judging.answers import Attempt
from qcd.testing.runners.running import AlgorithmCall, Command
from qcd.tomography.shots.table import Shots

# The seconds that one call may take by default. A call that takes longer counts as a hang.
DEFAULT_CALL_SECONDS = 60.0

# The seconds that a child may take to start, or to read a case. It is generous, since imports can be slow.
_START_SECONDS = 300


def check_time_limit(seconds: float) -> float:
    """Return the time limit for one call. It is an InputError unless it is a positive and finite number of seconds."""
    if not 0 < seconds < math.inf:
        raise InputError(f"The time limit must be a positive number of seconds; got {seconds!r}.")
    return seconds


class IsolatedRunner(abc.ABC):
    """A `Runner` whose algorithm is in a child process. A subclass says how to start the child and talk to it."""

    accepts_networks = False  # whether the algorithm takes a `Network` of channels in place of the whole matrix
    fingerprint = ""  # a hash of the algorithm's source, set by `start`; `score` reuses answers while it is unchanged

    def __init__(self, name: str, time_limit: float) -> None:
        """`name` is used in error messages, and `time_limit` is in seconds for each call. No child is started yet."""
        self.name = name
        self.time_limit = check_time_limit(time_limit)
        self._child: Child | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def start(self) -> None:
        """Start a new child in place of any old one, and wait up to 300 s until it is ready. Else raise InputError."""
        self.close()
        self._folder = tempfile.TemporaryDirectory(prefix="qcd-", ignore_cleanup_errors=True)
        try:
            self._child = Child(self._command_line(Path(self._folder.name)), self._folder.name)
            self._await_start(self._child, time.monotonic() + _START_SECONDS)
        except BaseException as error:
            self.close()
            if isinstance(error, TimeoutError):
                raise InputError(f"{self.name} did not say that it is ready within {_START_SECONDS} s.") from None
            if isinstance(error, (ChildEndedError, OSError)):
                raise InputError(f"{self.name} did not start: {error}.") from None
            raise

    def ask(self, algorithm_call: AlgorithmCall) -> Attempt:
        """Give the child one case, and wait for its answer. A child is started first if there is none.

        If the child crashes or passes the time limit, it is ended and the result says so.
        """
        if self._child is None:
            self.start()
        assert self._child is not None
        assert self._folder is not None
        path = Path(self._folder.name) / "case"
        with contextlib.suppress(OSError):
            path.unlink()  # to write over a file waits for the disk, which takes longer than most answers
        self._child.send(self._write_case(algorithm_call, path))
        try:
            return self._await_answer(self._child, algorithm_call.dims, time.monotonic() + self.time_limit)
        except TimeoutError:
            self.close()
            error = f"no answer within the time limit of {self.time_limit:g} s"
            return Attempt(None, error, self.time_limit, timed_out=True)
        except ChildEndedError as ending:
            self.close()
            return Attempt(None, f"a crash: {ending}", has_crashed=True)

    def close(self) -> None:
        """End the child, if there is one, and delete its temporary folder."""
        if self._child is not None:
            self._child.close()
        if self._folder is not None:
            self._folder.cleanup()
        self._child = self._folder = None

    @abc.abstractmethod
    def _command_line(self, folder: Path) -> list[str]:
        """The words of the command that starts the child. Files that it needs may be written into `folder`."""

    @abc.abstractmethod
    def _await_start(self, child: Child, deadline: float) -> None:
        """Wait until the child says that it is ready, and set `fingerprint`. `deadline` is a `time.monotonic()`."""

    @abc.abstractmethod
    def _write_case(self, algorithm_call: AlgorithmCall, path: Path) -> str:
        """Write the case to the file at `path`, and return the line that tells the child about it."""

    @abc.abstractmethod
    def _await_answer(self, child: Child, dims: Dims, deadline: float) -> Attempt:
        """Wait for the child's answer to the case that was just sent. Raises TimeoutError if none comes in time."""


class IsolatedFunction(IsolatedRunner):
    """A runner for a Python function, which `worker.py` loads and calls in the child."""

    def __init__(self, algorithm: Algorithm | str, time_limit: float) -> None:
        """Pickle the function as it is now, with the state of its closure. It is an InputError if that fails."""
        super().__init__(name_of(algorithm), time_limit)
        try:
            self._pickled = cloudpickle.dumps(algorithm)
        except Exception as error:
            raise InputError(f"{self.name} cannot be sent to another process: {error}") from None

    def _command_line(self, folder: Path) -> list[str]:
        """Write the pickled function into the folder, and return the command that starts the worker on it."""
        (folder / "algorithm").write_bytes(self._pickled)
        return [*python_command_line("qcd.testing.runners.worker", "serve"), str(folder / "algorithm")]

    def _await_start(self, child: Child, deadline: float) -> None:
        """Read the worker's first line. It describes the loaded function, or has an error to raise as InputError."""
        greeting = json.loads(child.receive(deadline))
        if "error" in greeting:
            raise InputError(greeting["error"])
        self.accepts_networks = greeting["accepts_networks"]
        self.fingerprint = hashlib.sha256(self._pickled + greeting["sources"].encode()).hexdigest()

    def _write_case(self, algorithm_call: AlgorithmCall, path: Path) -> str:
        """Pickle the call's arguments into the file, and return the file's path as a JSON string."""
        with path.open("wb") as file:
            pickle.dump(algorithm_call, file, protocol=pickle.HIGHEST_PROTOCOL)
        return json.dumps(str(path))

    def _await_answer(self, child: Child, dims: Dims, deadline: float) -> Attempt:
        """The worker's result. The time limit starts once the worker has read the case, so `deadline` is not used."""
        child.receive(time.monotonic() + _START_SECONDS)  # it has read the case, and the function's time starts
        attempt: Attempt = decode(child.receive(time.monotonic() + self.time_limit))
        return attempt


class IsolatedCommand(IsolatedRunner):
    """A runner for a program in any language, which follows the protocol in the manual's page on testing.

    Lines of its output that are not part of the protocol go to standard error.
    """

    def __init__(self, command: Command, time_limit: float) -> None:
        """Split the command into words as a shell would. An empty or unreadable command is an InputError."""
        super().__init__(command.text, time_limit)
        try:
            self._command = split_words(command.text)
        except ValueError as error:
            raise InputError(f"Cannot read the command {command.text!r}: {error}.") from None
        if not self._command:
            raise InputError("The command is empty.")

    def _command_line(self, folder: Path) -> list[str]:
        """The words of the user's command."""
        return self._command

    def _await_start(self, child: Child, deadline: float) -> None:
        """Wait for the line "ready", and set `fingerprint` to a hash of the command and of the program's files."""
        while (line := child.receive(deadline)) != "ready":
            _print_to_stderr(line)
        # The program's own files are those that it names, and their neighbours in the same language.
        named = [Path(word) for word in self._command if len(word) < 255 and Path(word).is_file()]
        files = {*named, *(each for path in named if path.suffix for each in path.parent.glob(f"*{path.suffix}"))}
        digest = hashlib.sha256(self.name.encode())
        for path in sorted(filter(Path.is_file, files)):
            digest.update(path.read_bytes())
        self.fingerprint = digest.hexdigest()

    def _write_case(self, algorithm_call: AlgorithmCall, path: Path) -> str:
        """Write the case as raw bytes, and return one line of JSON with the file's path, its size and the dimensions.

        A matrix is written column after column as little-endian doubles: the real parts, and then any imaginary parts.
        Shots are written as the table `prepared` and then the table `measured`, also column after column.
        """
        systems = systems_table(algorithm_call.dims).tolist()
        if isinstance(shots := algorithm_call.process, Shots):
            path.write_bytes(shots.prepared.tobytes(order="F") + shots.measured.tobytes(order="F"))
            return json.dumps({"file": str(path), "shots": len(shots), "systems": systems})
        matrix = np.asarray(algorithm_call.process)
        is_complex = np.iscomplexobj(matrix)
        with path.open("wb") as file:
            for part in (matrix.real, matrix.imag) if is_complex else (matrix,):
                file.write(part.astype("<f8").tobytes(order="F"))
        return json.dumps({"file": str(path), "side": len(matrix), "complex": is_complex, "systems": systems})

    def _await_answer(self, child: Child, dims: Dims, deadline: float) -> Attempt:
        """Read the first line that starts with "{" as the answer in JSON.

        The time that the program reports is kept. If it reports none, the time spent waiting is used.
        """
        start = time.perf_counter()
        while not (line := child.receive(deadline)).startswith("{"):
            _print_to_stderr(line)
        seconds = time.perf_counter() - start
        try:
            attempt = Attempt.read(json.loads(line), dims)
        except (ValueError, RecursionError) as error:
            return Attempt(None, f"a malformed answer: it is not one line of JSON ({error})", seconds)
        return attempt if attempt.seconds is not None else replace(attempt, seconds=seconds)


def isolated(algorithm: Algorithm | str | Command, time_limit: float) -> IsolatedRunner:
    """A runner, not yet started, that runs this function or command in a child with `time_limit` seconds a call."""
    if isinstance(algorithm, Command):
        return IsolatedCommand(algorithm, time_limit)
    return IsolatedFunction(algorithm, time_limit)


def _print_to_stderr(line: str) -> None:
    """Show the user a line that the program printed outside the protocol, unless the line is empty."""
    if line:
        print(line, file=sys.stderr)
