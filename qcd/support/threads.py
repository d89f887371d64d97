"""Control of threads: keep NumPy's linear algebra library (BLAS) to one, and run independent tasks on our own.

We pass over a large matrix in blocks that fit the processor's cache. On such blocks BLAS gains nothing from more
threads, and at times takes twice as long.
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

_THREADED_DIMENSION = 512  # rows; on the blocks of a smaller matrix BLAS starts no threads
_MOST_THREADS = 8  # of our own, however many cores there are

Task = TypeVar("Task")
Returned = TypeVar("Returned")


class _BlasThreadLimit:
    """Keeps BLAS to one thread while any caller is inside `one_thread`.

    The first caller to enter sets the limit, and the last to leave restores the user's setting, in whatever order they
    leave.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.undo: list[Callable[[], None]] = []
        self.controller: ThreadpoolController | None = None
        self.modules = 0

    def enter(self) -> None:
        """Count one more caller, and limit every BLAS library that is loaded and not yet limited."""
        # Finding the BLAS libraries takes milliseconds, so it is repeated only if an import may have loaded another.
        is_stale = self.modules != len(sys.modules)
        if self.controller is None or is_stale:
            self.controller = ThreadpoolController()
            self.modules = len(sys.modules)
        if self.callers == 0 or is_stale:
            self.undo.append(self.controller.limit(limits=1).restore_original_limits)
        self.callers += 1

    def leave(self) -> None:
        """Count one caller fewer, and restore the earlier numbers of threads if none is left."""
        self.callers -= 1
        while self.callers == 0 and self.undo:
            self.undo.pop()()


_blas_limit = _BlasThreadLimit()


@contextlib.contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """Inside this block every BLAS library that is loaded uses one thread, if that is `wanted`."""
    if not wanted:
        yield
        return
    with _blas_limit.lock:
        _blas_limit.enter()
    try:
        yield
    finally:
        with _blas_limit.lock:
            _blas_limit.leave()


def blocked_pass(side: int) -> contextlib.AbstractContextManager[None]:
    """A context for working block by block on a side × side matrix: BLAS has one thread if side ≥ 512."""
    return one_thread(side >= _THREADED_DIMENSION)


def in_parallel(function: Callable[[Task], Returned], tasks: Sequence[Task], wanted: bool = True) -> list[Returned]:
    """[function(task) for task in tasks], computed on up to 8 threads if that is `wanted`.

    This helps if the function spends its time in NumPy, which lets other threads run. OMP_NUM_THREADS caps the threads.
    """
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (setting := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        count = min(count, int(setting))
    if count < 2 or len(tasks) < 2 or not wanted:
        return [function(task) for task in tasks]
    with one_thread():
        return list(_pool(min(count, _MOST_THREADS), os.getpid()).map(function, tasks))


@functools.cache
def _pool(count: int, owner: int) -> ThreadPoolExecutor:
    """A pool of `count` threads for the process with the id `owner`. A forked process needs its own pool."""
    return ThreadPoolExecutor(count, thread_name_prefix=f"qcd-{owner}")
