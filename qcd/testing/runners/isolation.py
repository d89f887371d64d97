"""Running an algorithm in another process, so that a crash or a hang costs one case only."""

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
from qcd.support.child import Child, ChildEndedError, decode, python_words
from qcd.support.command_lines import split_words
from qcd.support.errors import InputError
from qcd.testing.algorithms import Algorithm, name_of
from qcd.testing.judging.answers import Attempt
from qcd.testing.runners.running import AlgorithmCall, Command
from qcd.tomography.shots.table import Shots

DEFAULT_TIME_LIMIT = 60.0

_START_SECONDS = 300


def check_time_limit(seconds: float) -> float:
    if not 0 < seconds < math.inf:
        raise InputError(f"The time limit must be a positive number of seconds; got {seconds!r}.")
    return seconds


class Isolated(abc.ABC):
    """A `Runner` whose algorithm is in a child process. Each case goes there as a file, and is announced by a line."""

    accepts_networks = False
    fingerprint = ""  # it changes with the algorithm's source; known once it has started

    def __init__(self, name: str, time_limit: float) -> None:
        self.name = name
        self.time_limit = check_time_limit(time_limit)
        self._child: Child | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def start(self) -> None:
        self.close()
        self._folder = tempfile.TemporaryDirectory(prefix="qcd-", ignore_cleanup_errors=True)
        try:
            self._child = Child(self._words(Path(self._folder.name)), self._folder.name)
            self._await_start(self._child, time.monotonic() + _START_SECONDS)
        except BaseException as error:
            self.close()
            if isinstance(error, TimeoutError):
                raise InputError(f"{self.name} did not say that it is ready within {_START_SECONDS} s.") from None
            if isinstance(error, (ChildEndedError, OSError)):
                raise InputError(f"{self.name} did not start: {error}.") from None
            raise

    def ask(self, question: AlgorithmCall) -> Attempt:
        if self._child is None:
            self.start()
        assert self._child is not None
        assert self._folder is not None
        path = Path(self._folder.name) / "case"
        with contextlib.suppress(OSError):
            path.unlink()  # to write over a file waits for the disk, which takes longer than most answers
        self._child.send(self._announce(question, path))
        try:
            return self._await_answer(self._child, question.dims, time.monotonic() + self.time_limit)
        except TimeoutError:
            self.close()
            error = f"no answer within the time limit of {self.time_limit:g} s"
            return Attempt(None, error, self.time_limit, timed_out=True)
        except ChildEndedError as ending:
            self.close()
            return Attempt(None, f"a crash: {ending}", has_died=True)

    def close(self) -> None:
        if self._child is not None:
            self._child.close()
        if self._folder is not None:
            self._folder.cleanup()
        self._child = self._folder = None

    @abc.abstractmethod
    def _words(self, folder: Path) -> list[str]:
        """The command line of the child."""

    @abc.abstractmethod
    def _await_start(self, child: Child, deadline: float) -> None: ...

    @abc.abstractmethod
    def _announce(self, question: AlgorithmCall, path: Path) -> str:
        """Write the case to this file. Gives the line that tells the child."""

    @abc.abstractmethod
    def _await_answer(self, child: Child, dims: Dims, deadline: float) -> Attempt: ...


class IsolatedFunction(Isolated):
    """A Python function, in our own `worker`. A callable is sent as it is now, with the state of its closure."""

    def __init__(self, algorithm: Algorithm | str, time_limit: float) -> None:
        super().__init__(name_of(algorithm), time_limit)
        try:
            self._pickled = cloudpickle.dumps(algorithm)
        except Exception as error:
            raise InputError(f"{self.name} cannot be sent to another process: {error}") from None

    def _words(self, folder: Path) -> list[str]:
        (folder / "algorithm").write_bytes(self._pickled)
        return [*python_words("qcd.testing.runners.worker", "serve"), str(folder / "algorithm")]

    def _await_start(self, child: Child, deadline: float) -> None:
        greeting = json.loads(child.receive(deadline))
        if "error" in greeting:
            raise InputError(greeting["error"])
        self.accepts_networks = greeting["accepts_networks"]
        self.fingerprint = hashlib.sha256(self._pickled + greeting["sources"].encode()).hexdigest()

    def _announce(self, question: AlgorithmCall, path: Path) -> str:
        with path.open("wb") as file:
            pickle.dump(question, file, protocol=pickle.HIGHEST_PROTOCOL)
        return json.dumps(str(path))

    def _await_answer(self, child: Child, dims: Dims, deadline: float) -> Attempt:
        child.receive(time.monotonic() + _START_SECONDS)  # it has read the case, and the function's time starts
        attempt: Attempt = decode(child.receive(time.monotonic() + self.time_limit))
        return attempt


class IsolatedCommand(Isolated):
    """A program in any language. Lines of its output that are not part of the protocol go to standard error."""

    def __init__(self, command: Command, time_limit: float) -> None:
        super().__init__(command.text, time_limit)
        try:
            self._command = split_words(command.text)
        except ValueError as error:
            raise InputError(f"Cannot read the command {command.text!r}: {error}.") from None
        if not self._command:
            raise InputError("The command is empty.")

    def _words(self, folder: Path) -> list[str]:
        return self._command

    def _await_start(self, child: Child, deadline: float) -> None:
        while (line := child.receive(deadline)) != "ready":
            _pass_on(line)
        # The program's own files are those that it names, and their neighbours in the same language.
        named = [Path(word) for word in self._command if len(word) < 255 and Path(word).is_file()]
        files = {*named, *(each for path in named if path.suffix for each in path.parent.glob(f"*{path.suffix}"))}
        digest = hashlib.sha256(self.name.encode())
        for path in sorted(filter(Path.is_file, files)):
            digest.update(path.read_bytes())
        self.fingerprint = digest.hexdigest()

    def _announce(self, question: AlgorithmCall, path: Path) -> str:
        systems = systems_table(question.dims).tolist()
        if isinstance(shots := question.process, Shots):
            path.write_bytes(shots.prepared.tobytes(order="F") + shots.measured.tobytes(order="F"))
            return json.dumps({"file": str(path), "shots": len(shots), "systems": systems})
        matrix = np.asarray(question.process)
        is_complex = np.iscomplexobj(matrix)
        with path.open("wb") as file:
            for part in (matrix.real, matrix.imag) if is_complex else (matrix,):
                file.write(part.astype("<f8").tobytes(order="F"))
        return json.dumps({"file": str(path), "side": len(matrix), "complex": is_complex, "systems": systems})

    def _await_answer(self, child: Child, dims: Dims, deadline: float) -> Attempt:
        start = time.perf_counter()
        while not (line := child.receive(deadline)).startswith("{"):
            _pass_on(line)
        seconds = time.perf_counter() - start
        try:
            attempt = Attempt.read(json.loads(line), dims)
        except (ValueError, RecursionError) as error:
            return Attempt(None, f"a malformed answer: it is not one line of JSON ({error})", seconds)
        return attempt if attempt.seconds is not None else replace(attempt, seconds=seconds)


def isolated(algorithm: Algorithm | str | Command, time_limit: float) -> Isolated:
    if isinstance(algorithm, Command):
        return IsolatedCommand(algorithm, time_limit)
    return IsolatedFunction(algorithm, time_limit)


def _pass_on(line: str) -> None:
    if line:
        print(line, file=sys.stderr)
