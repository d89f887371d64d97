"""Where tasks run: in this process, on local cores, or on a Dask cluster."""

import contextlib
import functools
import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from qcd.support.advice import option
from qcd.support.child import wait_for_end_of
from qcd.support.errors import InputError

if TYPE_CHECKING:
    from distributed import Client
    from loky import ProcessPoolExecutor

Task = TypeVar("Task")  # the argument of a function that is mapped over the workers
Result = TypeVar("Result")  # what that function returns

_CONNECT_SECONDS = 10  # the wait for a connection to a Dask scheduler
_FIRST_WORKER_SECONDS = 60  # the wait for a cluster's first worker to start, and for any reply of its scheduler
_NEXT_WORKER_SECONDS = 20  # the wait for a cluster to replace its workers, once all have died
_POLL_SECONDS = 1  # how often a wait for a result pauses to check that workers are left
# The advice that ends each error about a failing cluster.
_RESUME = "What was finished is kept. Run the same command again to resume."


class _WorkerPool(NamedTuple):
    """What `ordered_map` needs from local processes or from a Dask cluster alike."""

    submit: Callable[..., Future]  # it takes a function and its argument
    workers: int  # how many tasks can run at once
    result: Callable[[Future], Any] = Future.result  # it waits for a task's result


def available_cores() -> int:
    """The number of cores that this process may use, allowing for the limits of a container."""
    import loky

    return int(loky.cpu_count())


def start_processes(count: int) -> "ProcessPoolExecutor":
    """An executor whose workers print to standard error, and end when this process does, however it ends."""
    import loky

    return loky.ProcessPoolExecutor(count, initializer=_prepare_worker, initargs=(os.getpid(),))


def ordered_map(
    function: Callable[[Task], Result], tasks: Iterable[Task], jobs: int, scheduler: str | None
) -> Generator[Result, None, None]:
    """`function(task)` for each task, in order, from `jobs` local processes or the Dask cluster at `scheduler`.

    Only about two tasks for each worker are submitted ahead, so that memory stays flat. With one job, or where this
    process may not have children, the tasks run in this process.
    """
    may_not_have_children = multiprocessing.current_process().daemon  # as in a multiprocessing.Pool
    if (jobs == 1 or may_not_have_children) and scheduler is None:
        yield from map(function, tasks)
        return
    with _local(jobs) if scheduler is None else _cluster(scheduler) as (submit, workers, result_of):
        pending: deque[Future[Result]] = deque()
        for task in tasks:
            pending.append(submit(function, task))
            if len(pending) > 2 * workers:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())


@contextlib.contextmanager
def _local(jobs: int) -> Iterator[_WorkerPool]:
    """A pool of `jobs` local processes, which are killed on leaving. A worker's death becomes an `InputError`."""
    executor = start_processes(jobs)
    try:
        yield _WorkerPool(executor.submit, jobs)
    except BrokenExecutor:
        raise InputError(
            f"A worker was killed, perhaps for lack of memory. Run again to resume, with {option('jobs', jobs // 2)}."
        ) from None
    finally:
        executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[_WorkerPool]:
    """A pool on the Dask cluster at this address, once it has a worker. A lost cluster becomes an `InputError`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install this package with its extra: pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client, _lost_cluster_explained(client, address):
        _await_workers(client, address, _FIRST_WORKER_SECONDS)

        def result(future: Future) -> object:
            """Wait for a task's result, and check every second that the cluster still has workers."""
            while True:
                with contextlib.suppress(TimeoutError):
                    return future.result(timeout=_POLL_SECONDS)
                _await_workers(client, address, _NEXT_WORKER_SECONDS)

        yield _WorkerPool(functools.partial(client.submit, pure=False), sum(client.nthreads().values()), result)


def _await_workers(client: "Client", address: str, seconds: float) -> None:
    """Wait until the cluster has a worker, and raise `InputError` if it has none after `seconds`.

    A scheduler that hangs does not answer at all, so each request to it has a time limit too.
    """
    deadline = time.monotonic() + seconds
    while True:
        if client.status != "running":
            raise ConnectionError("the connection was closed")
        if client.sync(client.scheduler.ncores, callback_timeout=_FIRST_WORKER_SECONDS):
            return
        if time.monotonic() > deadline:
            raise InputError(
                f"The Dask scheduler at {address} has no workers, after {seconds:g} s of waiting. {_RESUME}"
            )
        time.sleep(_POLL_SECONDS / 4)


@contextlib.contextmanager
def _lost_cluster_explained(client: "Client", address: str) -> Iterator[None]:
    """Turn Dask's errors about dead workers or a lost scheduler into an `InputError` that says how to resume."""
    from distributed import CancelledError, KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker:
        raise InputError(
            f"Dask workers died on one task again and again, perhaps for lack of memory. {_RESUME}"
        ) from None
    except Exception as error:
        # In Dask 2025.1 a closed client raises a plain Exception, so it is told by its status.
        disconnected = isinstance(error, (CancelledError, CommClosedError, ConnectionError, TimeoutError))
        if client.status == "running" and not disconnected:
            raise
        raise InputError(f"The Dask scheduler at {address} was lost. {_RESUME}") from None


def _prepare_worker(parent: int) -> None:
    """In a new worker: send its standard output to standard error, and make it exit when the process `parent` ends."""

    def watch() -> None:
        """Wait for the parent to end, and then end this worker at once."""
        wait_for_end_of(parent)
        os._exit(1)

    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()
