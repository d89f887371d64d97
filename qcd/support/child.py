"""Another process that we talk to line by line, and that ends together with all that it has started."""

import base64
import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import psutil

_POLL_SECONDS = 0.02


class ChildEndedError(Exception):
    """The process ended while we waited for a line. The message says how."""


class Child:
    def __init__(self, words: Sequence[str], folder: str = "") -> None:
        """If we are killed, a third process ends the child and removes its `folder`."""
        self._process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        watching = [*python_words(__name__, "watch"), str(os.getpid()), str(self._process.pid), folder]
        unheard = subprocess.DEVNULL
        self._watcher = subprocess.Popen(
            watching, stdin=unheard, stdout=unheard, stderr=unheard, start_new_session=True
        )
        self._lines: queue.Queue[bytes] = queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def send(self, line: str) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # if it has ended, `receive` says so
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()

    def receive(self, deadline: float) -> str:
        """The next line. Raises TimeoutError once time.monotonic() passes the deadline, or ChildEndedError."""
        while time.monotonic() < deadline:
            has_ended = self._process.poll() is not None  # asked first, so that its last lines are still read
            try:
                return self._lines.get(timeout=_POLL_SECONDS).decode(errors="replace").strip()
            except queue.Empty:
                if has_ended:
                    raise ChildEndedError(_ending(self._process.returncode)) from None
        raise TimeoutError

    def memory(self) -> int:
        """Its resident bytes, or 0 if it has ended."""
        if self._process.poll() is None:
            with contextlib.suppress(psutil.Error):
                return int(psutil.Process(self._process.pid).memory_info().rss)
        return 0

    def close(self) -> None:
        _kill_family(self._process.pid, is_alive=self._process.poll() is None)
        for process in (self._process, self._watcher):
            process.kill()
            process.wait()
        if self._process.stdin is not None:
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                self._lines.put(line)


def _ending(status: int) -> str:
    if status >= 0:
        return f"the process ended with status {status}"
    return f"the process ended on signal {-status} ({signal.strsignal(-status)})"


def python_words(module: str, function: str) -> list[str]:
    """The command line of a Python that calls one of our functions, with our own search path and the same qcd."""
    home = str(Path(__file__).parents[2])
    path = [str(Path(entry).resolve()) for entry in sys.path]
    if not Path(home).name.endswith("-packages"):
        path.insert(0, home)
    start = f"import sys; sys.path[:] = {path!r}; from {module} import {function}; {function}()"
    return [sys.executable, "-P", "-B", "-c", start]  # -P keeps the current folder from shadowing qcd or NumPy


def encode(value: object) -> str:
    """One line, for the other end of a pipe between two of our own processes."""
    return base64.b64encode(pickle.dumps(value)).decode()


def decode(line: str) -> Any:  # noqa: ANN401
    return pickle.loads(base64.b64decode(line))


def serve_parent() -> tuple[TextIO, TextIO]:
    """In the child: take over the pipes from and to the parent.

    Other code then reads nothing from standard input, and all that it prints goes to standard error.
    """
    requests, replies = os.fdopen(os.dup(0), "r"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def wait_for_end_of(pid: int) -> None:
    """Return once that process has ended, however it does."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)


def watch() -> None:
    """The third process. A thread of the child would not do: compiled code can hold it up, and a program has none."""
    parent, child, folder = sys.argv[1:]
    wait_for_end_of(int(parent))
    _kill_family(int(child), is_alive=True)
    if folder:
        shutil.rmtree(folder, ignore_errors=True)


def _kill_family(pid: int, *, is_alive: bool) -> None:
    """Its descendants may have left its group, and its group may have lost its leader."""
    family = []
    with contextlib.suppress(psutil.Error):
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)] if is_alive else []
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
