"""Keeping BLAS to one thread. On cache-sized blocks more threads gain nothing, and at times double the time."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_THREADED_SIDE = 512  # below it, BLAS does not start threads on our blocks

_lock = threading.Lock()
_limits: list[Any] = []  # the first was set by the first caller to enter, and is lifted by the last to leave


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


def blocked_pass(side: int) -> contextlib.AbstractContextManager[None]:
    """The context for one pass, block by block, over a matrix of this side."""
    return one_thread() if side >= _THREADED_SIDE else contextlib.nullcontext()
