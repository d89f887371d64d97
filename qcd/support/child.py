"""Run another program as a child, and exchange lines of text with it. Solvers and users' algorithms run so.

In this module a process is a process of the operating system. When a child is closed, or qcd itself is killed, the
child ends together with every process that it has started.
"""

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

_POLL_SECONDS = 0.02  # how often a wait for a line checks that the child still runs


class ChildEndedError(Exception):
    """The child ended while we waited for a line from it. The message gives its exit status or signal."""


class Child:
    """A running program whose standard input we write to and whose standard output we read, line by line."""

    def __init__(self, words: Sequence[str], folder: str = "") -> None:
        """Start the command line `words`, and a watcher that ends it and removes its `folder` if qcd is killed."""
        self._process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        watching = [*python_command_line(__name__, "watch"), str(os.getpid()), str(self._process.pid), folder]
        nowhere = subprocess.DEVNULL
        self._watcher = subprocess.Popen(
            watching, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True
        )
        self._lines: queue.Queue[bytes] = queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def send(self, line: str) -> None:
        """Write one line to the child's standard input."""
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # if it has ended, `receive` says so
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()

    def receive(self, deadline: float) -> str:
        """Wait for the next line that the child prints, and return it.

        Raises TimeoutError once time.monotonic() passes the deadline, and ChildEndedError if the child ends first.
        """
        while time.monotonic() < deadline:
            has_ended = self._process.poll() is not None  # asked first, so that its last lines are still read
            try:
                return self._lines.get(timeout=_POLL_SECONDS).decode(errors="replace").strip()
            except queue.Empty:
                if has_ended:
                    raise ChildEndedError(_describe_exit(self._process.returncode)) from None
        raise TimeoutError

    def memory(self) -> int:
        """The memory that the child holds (its resident set) in bytes, or 0 if it has ended."""
        if self._process.poll() is None:
            with contextlib.suppress(psutil.Error):
                return int(psutil.Process(self._process.pid).memory_info().rss)
        return 0

    def close(self) -> None:
        """Kill the child, every process that it started, and the watcher."""
        _kill_with_descendants(self._process.pid, is_alive=self._process.poll() is None)
        for process in (self._process, self._watcher):
            process.kill()
            process.wait()
        if self._process.stdin is not None:
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def _read(self) -> None:
        """Copy the child's output into the queue of lines. This runs in a thread until the child ends."""
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                self._lines.put(line)


def _describe_exit(status: int) -> str:
    """An exit status in words. A negative status is the number of the signal that ended the process."""
    if status >= 0:
        return f"the process ended with status {status}"
    return f"the process ended on signal {-status} ({signal.strsignal(-status)})"


def python_command_line(module: str, function: str) -> list[str]:
    """The command line, as a list, that calls `module.function()` in a new Python with our search path and this qcd."""
    home = str(Path(__file__).parents[2])
    path = [str(Path(entry).resolve()) for entry in sys.path]
    if not Path(home).name.endswith("-packages"):
        path.insert(0, home)
    start = f"import sys; sys.path[:] = {path!r}; from {module} import {function}; {function}()"
    return [sys.executable, "-P", "-B", "-c", start]  # -P keeps the current folder from shadowing qcd or NumPy


def encode(value: object) -> str:
    """Pickle a value into one line of text. Use it for pipes between qcd's own processes, never for a file."""
    return base64.b64encode(pickle.dumps(value)).decode()


def decode(line: str) -> Any:  # noqa: ANN401
    """The value that `encode` turned into this line. Never call this on a user's data, since it unpickles."""
    return pickle.loads(base64.b64decode(line))


def serve_parent() -> tuple[TextIO, TextIO]:
    """Called in the child: return private handles for the parent's requests and for our replies.

    From then on other code reads nothing from standard input, and whatever it prints goes to standard error. So a print
    statement in a user's algorithm cannot be taken for a reply.
    """
    requests, replies = os.fdopen(os.dup(0), "r"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def wait_for_end_of(pid: int) -> None:
    """Return once the process with this id has ended, however it ends."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)


def watch() -> None:
    """The watcher's program: wait until the parent has ended, then kill the child and remove its folder.

    The watcher is a third process. A thread inside the child would not do, since compiled code can hold up a thread,
    and a child that is not Python has no thread of ours.
    """
    parent, child, folder = sys.argv[1:]
    wait_for_end_of(int(parent))
    _kill_with_descendants(int(child), is_alive=True)
    if folder:
        shutil.rmtree(folder, ignore_errors=True)


def _kill_with_descendants(pid: int, *, is_alive: bool) -> None:
    """Kill a process and all that it has started.

    Both its process group and its tree of descendants are killed. A descendant may have left the group, and the tree
    cannot be listed once the process itself has ended, which `is_alive` tells.
    """
    processes = []
    if is_alive:
        with contextlib.suppress(psutil.Error):
            processes = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
