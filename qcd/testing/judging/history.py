"""Finding out whether an answer is wrong only because of earlier calls, as happens with a faulty cache.

A *call* is one use of the discovery algorithm under test, and a *run* is all the calls that one `check` makes. The
failed call is repeated in a new Python process: first alone, and then after various earlier calls of the run. In this
module a "new process" is always one of the operating system, and never a process matrix.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from qcd.support.errors import InputError
from qcd.testing.judging.answers import Attempt
from qcd.testing.runners.running import AlgorithmCall, Runner

# To bound the memory, only this many of the latest calls are kept, besides the first call on each list of dimensions.
_RECENT_CALLS = 200
# For the same reason, a call is not kept if its matrix has more rows than this.
_MAX_ROWS_KEPT = 256


class CallHistory:
    """The calls of a run that are most likely to have affected a later answer, and a way to repeat them."""

    def __init__(self, new_runner: Runner | None) -> None:
        """`new_runner` runs the algorithm in a new process. It is None if the algorithm cannot be sent to one."""
        self._runner = new_runner
        self._first_by_dims: dict[str, AlgorithmCall] = {}
        self._recent: deque[AlgorithmCall] = deque(maxlen=_RECENT_CALLS)
        self._call_count = 0

    def record(self, call: AlgorithmCall) -> None:
        """Count a call, and keep its arguments unless the matrix is larger than 256×256."""
        self._call_count += 1
        if call.dims.side <= _MAX_ROWS_KEPT:
            self._first_by_dims.setdefault(str(call.dims), call)
            self._recent.append(call)

    def calls_that_cause_failure(
        self, call: AlgorithmCall, is_wrong: Callable[[Attempt], bool]
    ) -> Sequence[AlgorithmCall] | None:
        """Earlier calls after which the answer to `call` is wrong, although it is right as a new process's first call.

        The result is None if the answer is wrong as a first call too, if none of the sequences that are tried brings
        the failure back, or if the algorithm cannot be run in another process.
        """
        if self._runner is None:
            return None
        runner = self._runner

        def is_wrong_after(earlier: Sequence[AlgorithmCall]) -> bool:
            """Whether the answer is wrong in a new process that has made just these calls before."""
            with contextlib.closing(runner):
                for each in earlier:
                    runner.ask(each)
                return is_wrong(runner.ask(call))

        try:
            if is_wrong_after([]):
                return None
            return next(filter(is_wrong_after, self._sequences_to_try(call)), None)
        except InputError:  # the function cannot be loaded in another process
            return None

    def _sequences_to_try(self, call: AlgorithmCall) -> Iterator[list[AlgorithmCall]]:
        """Sequences of earlier calls that might have made `call` fail, with the shortest first.

        1. Single calls that a cache might confuse with it: the first and the last with the same dimensions, the first
           and the last with the same size of matrix, and the first and the last of all that were kept.
        2. All the calls that were kept, in their order.
        3. `call` itself, once for each earlier call of the run, in case only the number of calls matters.
        """
        recent = {id(each) for each in self._recent}
        kept = [each for each in self._first_by_dims.values() if id(each) not in recent] + list(self._recent)
        earlier = [each for each in kept if each is not call]
        same_dims = [each for each in earlier if each.dims == call.dims]
        same_size = [each for each in earlier if each.dims.side == call.dims.side]
        singles = [each for group in (same_dims, same_size, earlier) for each in (*group[:1], *group[-1:])]
        distinct_singles = {id(each): each for each in singles}.values()
        yield from ([each] for each in distinct_singles)
        yield earlier
        yield [call] * (self._call_count - 1)
