"""What can stop a long computation early, and its progress reports."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from qcd.support.errors import InputError

Progress: TypeAlias = Callable[[str], None]

DEFAULT_TIME_LIMIT = 600.0


@dataclass(frozen=True)
class Clock:
    deadline: float
    progress: Progress | None = None
    interrupted: threading.Event = field(default_factory=threading.Event)
    setbacks: list[str] = field(default_factory=list)  # why a solver gave up, in sentences

    @classmethod
    def start(cls, seconds: float | None, progress: Progress | None = None) -> "Clock":
        if seconds is not None and not seconds > 0:
            raise InputError(f"The time limit must be a positive number of seconds; got {seconds!r}.")
        return cls(math.inf if seconds is None else time.monotonic() + seconds, progress)

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted.is_set() else self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def reason(self) -> str:
        """Why the work ended without an answer."""
        if self.interrupted.is_set():
            ending = "The search was interrupted."
        elif self.expired:
            ending = "The time limit was reached."
        else:
            ending = "The solver stopped short."
        return " ".join([ending, *dict.fromkeys(self.setbacks)])

    def share(self, fraction: float) -> "Clock":
        """A clock for a step that may use only part of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.remaining)

    def report(self, message: str) -> None:
        if self.progress is not None:
            self.progress(message)

    @contextlib.contextmanager
    def stopping_on_ctrl_c(self) -> Iterator[None]:
        """Inside this block Ctrl-C ends the time, so that what is known can be returned. A second one is raised."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield  # the signal goes elsewhere
            return

        def stop(*_: object) -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self.interrupted.set()

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
