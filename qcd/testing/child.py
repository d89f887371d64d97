"""Another process that we talk to line by line, and that ends together with all that it has started."""

import contextlib
import os
import queue
import signal
import subprocess
import threading
import time
from collections.abc import Sequence

import psutil

_POLL_SECONDS = 0.05


class ChildEndedError(Exception):
    """The process ended while we waited for a line. The message says how."""


class Child:
    def __init__(self, words: Sequence[str]) -> None:
        self._process = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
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

    def close(self) -> None:
        """Kill its descendants, which may have left its group, and its group, which may have lost its leader."""
        family = []
        if self._process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = psutil.Process(self._process.pid).children(recursive=True)
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        for member in (self._process, *family):
            with contextlib.suppress(psutil.Error, OSError):
                member.kill()
        self._process.wait()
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
