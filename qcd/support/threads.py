"""Threads. BLAS is kept to one, since on cache-sized blocks more gain nothing, and at times double the time.

Independent blocks are shared out among threads of our own instead.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_THREADED_SIDE = 512  # below it, BLAS does not start threads on our blocks
_MOST_THREADS = 8

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class _Limit:
    """The limit is set by the first caller to enter and lifted by the last to leave, in whatever order they do."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.undo: list[Callable[[], None]] = []
        self.controller: ThreadpoolController | None = None
        self.modules = 0

    def enter(self) -> None:
        # Finding the BLAS libraries takes milliseconds, so it is repeated only if an import may have loaded another.
        is_stale = self.modules != len(sys.modules)
        if self.controller is None or is_stale:
            self.controller = ThreadpoolController()
            self.modules = len(sys.modules)
        if self.callers == 0 or is_stale:
            self.undo.append(self.controller.limit(limits=1).restore_original_limits)
        self.callers += 1

    def leave(self) -> None:
        self.callers -= 1
        while self.callers == 0 and self.undo:
            self.undo.pop()()


_limit = _Limit()


@contextlib.contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """Inside this block every BLAS library that is loaded uses one thread, if that is `wanted`."""
    if not wanted:
        yield
        return
    with _limit.lock:
        _limit.enter()
    try:
        yield
    finally:
        with _limit.lock:
            _limit.leave()


def blocked_pass(side: int) -> contextlib.AbstractContextManager[None]:
    """The context for one pass, block by block, over a matrix of this side."""
    return one_thread(side >= _THREADED_SIDE)


def in_parallel(function: Callable[[Task], Outcome], tasks: Sequence[Task], wanted: bool = True) -> list[Outcome]:
    """Map a function that spends its time in NumPy, which lets other threads run. OMP_NUM_THREADS caps the threads."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        count = min(count, int(setting))
    if count < 2 or len(tasks) < 2 or not wanted:
        return [function(task) for task in tasks]
    with one_thread():
        return list(_pool(min(count, _MOST_THREADS), os.getpid()).map(function, tasks))


@functools.cache
def _pool(count: int, owner: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(count, thread_name_prefix=f"qcd-{owner}")
