"""Running a user's function in another process, so that a crash or a hang costs one case only."""

import contextlib
import hashlib
import inspect
import time
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qcd.datasets.attempts import Attempt
from qcd.datasets.workers import start_processes
from qcd.formats.dispatch import load
from qcd.processes.network import Network
from qcd.support.errors import InputError
from qcd.testing.algorithms import Algorithm, load_algorithm, name_of
from qcd.testing.answers import Answer
from qcd.testing.laws import ask

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

MAX_DENSE_SIDE = 4096  # up to which a network is written down for a function that takes matrices
_IMPORT_SECONDS = 300
_worker: dict[str, Any] = {}  # the state of the other process


class Sandbox:
    def __init__(self, algorithm: Algorithm | str, time_limit: float) -> None:
        self.algorithm, self.time_limit = algorithm, time_limit
        self._executor: ProcessPoolExecutor | None = None

    def start(self) -> str:
        """Import the function, which is not timed. Gives a fingerprint of its source."""
        self._executor = start_processes(1)
        try:
            return str(self._executor.submit(_import, self.algorithm).result(_IMPORT_SECONDS))
        except (BrokenExecutor, TimeoutError):
            raise InputError(f"Importing {name_of(self.algorithm)} crashed or did not finish.") from None

    def attempt(self, path: Path) -> Attempt:
        if self._executor is None:
            self.start()
        assert self._executor is not None
        try:
            if refusal := self._executor.submit(_prepare, path.resolve()).result():
                return Attempt(None, refusal)
            attempt: Attempt = self._executor.submit(_answer).result(self.time_limit)
        except TimeoutError:
            self.close()
            return Attempt(None, f"no answer within the time limit of {self.time_limit:g} s", self.time_limit)
        except BrokenExecutor:
            self.close()
            return Attempt(None, "a crash: the process ended")
        return attempt

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


def _import(algorithm: Algorithm | str) -> str:
    _worker["function"] = function = load_algorithm(algorithm)
    digest = hashlib.sha256()
    with contextlib.suppress(TypeError, OSError):
        digest.update(Path(inspect.getfile(inspect.unwrap(getattr(function, "func", function)))).read_bytes())
    if not isinstance(algorithm, str):
        import cloudpickle

        digest.update(cloudpickle.dumps(function))
    return digest.hexdigest()


def _prepare(path: Path) -> str | None:
    process = load(path)
    if isinstance(process, Network) and getattr(_worker["function"], "accepts_networks", False):
        _worker["case"] = process, process.dims
    elif isinstance(process, Network) and process.dims.side > MAX_DENSE_SIDE:
        return "a network too large to be given as a matrix"
    else:
        _worker["case"] = np.array(process.matrix), process.dims
    return None


def _answer() -> Attempt:
    start = time.perf_counter()
    answer = ask(_worker["function"], *_worker.pop("case"))
    seconds = time.perf_counter() - start
    return Attempt(answer, None, seconds) if isinstance(answer, Answer) else Attempt(None, answer, seconds)
