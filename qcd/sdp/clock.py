"""The time limit and the progress reports of a long computation."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from qcd.support.errors import InputError

Progress: TypeAlias = Callable[[str], None]

DEFAULT_TIME_LIMIT = 600.0


@dataclass(frozen=True)
class Clock:
    deadline: float
    progress: Progress | None = None

    @classmethod
    def start(cls, seconds: float | None, progress: Progress | None = None) -> "Clock":
        if seconds is not None and not seconds > 0:
            raise InputError(f"The time limit must be a positive number of seconds; got {seconds!r}.")
        return cls(math.inf if seconds is None else time.monotonic() + seconds, progress)

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def share(self, fraction: float) -> "Clock":
        """A clock for a step that may use only part of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.remaining)

    def report(self, message: str) -> None:
        if self.progress is not None:
            self.progress(message)
