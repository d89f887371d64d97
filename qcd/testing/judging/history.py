"""Telling a wrong answer from one that earlier calls have spoilt, by asking again in a new process."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from qcd.support.errors import InputError
from qcd.testing.judging.answers import Attempt
from qcd.testing.runners.running import AlgorithmCall, Runner

_RECENT = 200  # calls that are kept, besides the first on each dimensions
_KEPT_SIDE = 256  # larger matrices are not kept


class History:
    """The earlier calls that are most likely to matter. `new_runner` starts the algorithm afresh."""

    def __init__(self, new_runner: Runner | None) -> None:
        self._runner = new_runner
        self._first: dict[str, AlgorithmCall] = {}
        self._recent: deque[AlgorithmCall] = deque(maxlen=_RECENT)
        self._calls = 0

    def record(self, question: AlgorithmCall) -> None:
        self._calls += 1
        if question.dims.side <= _KEPT_SIDE:
            self._first.setdefault(str(question.dims), question)
            self._recent.append(question)

    def spoilers(self, question: AlgorithmCall, is_wrong: Callable[[Attempt], bool]) -> Sequence[AlgorithmCall] | None:
        """Earlier calls after which the answer to this question is wrong, if it is right as a first call.

        None if it is wrong as a first call too, or if no earlier calls bring the fault back.
        """
        if self._runner is None:
            return None
        runner = self._runner

        def is_wrong_after(earlier: Sequence[AlgorithmCall]) -> bool:
            with contextlib.closing(runner):
                for each in earlier:
                    runner.ask(each)
                return is_wrong(runner.ask(question))

        try:
            if is_wrong_after([]):
                return None
            return next(filter(is_wrong_after, self._suspects(question)), None)
        except InputError:  # the function cannot be loaded in another process
            return None

    def _suspects(self, question: AlgorithmCall) -> Iterator[list[AlgorithmCall]]:
        """Single calls that a cache would confuse with this one, then all that are kept, then their mere number."""
        recent = {id(each) for each in self._recent}
        kept = [each for each in self._first.values() if id(each) not in recent] + list(self._recent)
        earlier = [each for each in kept if each is not question]
        same_dims = [each for each in earlier if each.dims == question.dims]
        same_side = [each for each in earlier if each.dims.side == question.dims.side]
        singles = [each for group in (same_dims, same_side, earlier) for each in (*group[:1], *group[-1:])]
        yield from ([each] for each in {id(each): each for each in singles}.values())
        yield earlier
        yield [question] * (self._calls - 1)
