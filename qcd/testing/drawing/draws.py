"""The cases of a run, in the order in which they are asked: the built-in ones, or the user's own."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import hypothesis
import numpy as np
from hypothesis import HealthCheck, Phase
from hypothesis import strategies as st

from qcd.generators.case import Case
from qcd.generators.free_form import FreeForm
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import format_count
from qcd.testing.drawing import strategies
from qcd.testing.drawing.fixed_cases import fixed_cases
from qcd.testing.drawing.scope import Scope
from qcd.testing.drawing.structured import structured_cases
from qcd.testing.drawing.transforms import add_idle_party, relabel
from qcd.testing.judging.laws import LAWS, family_of, laws_with_a_change

OwnCases: TypeAlias = st.SearchStrategy[Case] | Iterable[object]  # cases, or the entries of a dataset

_FREE_FORM = {"markovian": 4, "ordered": 3, "unordered": 1}  # draws for each of `examples`
_LAYOUT_SIDE = 32  # up to which fixed cases are given in other layouts
_LAYOUT_EVERY = 8  # and of those, one in so many, besides all whose entries are whole numbers
_SHRINK_SECONDS = 5.0  # then the smallest counterexample so far is reported
_MAX_OWN_SIDE = 4096


class Draw(NamedTuple):
    case: Case
    changes: Sequence[str] = ()  # the laws whose changes are tried on it
    seed: int = 0  # of those changes
    strategy: st.SearchStrategy[Case] | None = None  # that it came from, and can be shrunk in


def built_in(scope: Scope, families: Sequence[str], examples: int, seed: int) -> Iterator[Draw]:
    """First the fixed and the free-form cases, smallest first. Then Hypothesis's draws, whose sizes go up and down."""
    yield from (draw for draw in _smallest_first(scope, examples, seed) if family_of(draw.case) in families)
    for family in families:
        yield from _of_family(scope, family, examples, seed)


def own(cases: OwnCases, examples: int, seed: int) -> Iterator[Draw]:
    """Every change is tried on each of them."""
    strategy = cases if isinstance(cases, st.SearchStrategy) else None
    if strategy is None and (isinstance(cases, str) or not isinstance(cases, Iterable)):
        raise InputError(f"cases takes a strategy, a list of cases or a qcd.datasets.Dataset; got {cases!r}.")
    for number, item in enumerate(cases if strategy is None else _drawn(strategy, examples, seed)):  # type: ignore[arg-type]
        if not isinstance(case := getattr(item, "case", item), Case):
            raise InputError(f"Each case needs its truth, as a qcd.generators.Case has; got a {type(item).__name__}.")
        if case.dims.side > _MAX_OWN_SIDE:
            side = format_count(case.dims.side)
            raise TooLargeError(f"The laws take cases up to side {_MAX_OWN_SIDE}, and one has side {side}.")
        yield Draw(case, () if case.noise else laws_with_a_change(), seed + number, strategy)


def shrink(strategy: st.SearchStrategy[Case], fails: Callable[[Case], bool], examples: int, seed: int) -> None:
    """Draw as before until a case fails, and then for a while let Hypothesis offer smaller ones."""
    deadline = None

    def test(case: Case) -> None:
        nonlocal deadline
        if deadline is not None and time.monotonic() > deadline:
            raise _ShrunkEnough
        if fails(case):
            deadline = deadline or time.monotonic() + _SHRINK_SECONDS
            raise _ViolatedError

    with contextlib.suppress(_ViolatedError, _ShrunkEnough, hypothesis.errors.Flaky):
        _run(strategy, test, examples, seed)


@functools.lru_cache(maxsize=2)
def _smallest_first(scope: Scope, examples: int, seed: int) -> list[Draw]:
    """Some draws come in runs that a cache could confuse: the same matrix again, or nearly, with another answer."""
    changes = [name for name, law in LAWS.items() if law.changes_fixed_cases]
    runs = [
        [Draw(case, changes if _is_for_layouts(case, number) else (), number)]
        for number, case in enumerate(fixed_cases(scope, seed))
    ]
    rng = np.random.default_rng([seed, 1])
    parties = range(scope.min_parties, (scope.max_parties or scope.max_parties_of_draws + 1) + 1)
    maker = FreeForm(rng, scope.dimensions, scope.max_rows_of_draws, parties, scope.weakest, scope.real)
    for verdict, count in _FREE_FORM.items():
        with contextlib.suppress(InputError):  # no process with this verdict fits the limits
            for number in range(count * examples):
                *twin, case = maker.twins(verdict)
                others = [twin, twin, [case], [relabel(case, rng)], _with_an_idle_party(case, scope, rng), [], [], []]
                run = [_with_a_change(case, number), *map(Draw, others[rng.integers(len(others))])]
                runs.append([draw for draw in run[:: rng.choice([1, -1])] if scope.is_clear(draw.case)])
    return [draw for run in sorted(filter(None, runs), key=lambda run: run[0].case.dims.side) for draw in run]


@functools.lru_cache(maxsize=8)
def _of_family(scope: Scope, family: str, examples: int, seed: int) -> list[Draw]:
    """Generic and structured cases in equal parts."""
    limits = strategies.Limits(
        max_side=scope.max_rows_of_draws, max_parties=scope.max_parties_of_draws, dimensions=scope.dimensions
    )
    if scope.real:
        limits["real"] = True
    strategy = (strategies.cases([family], **limits) | structured_cases([family], **limits)).filter(scope.is_clear)
    drawn = _drawn(strategy, examples, seed)
    return [_with_a_change(case, number)._replace(strategy=strategy) for number, case in enumerate(drawn)]


def _with_a_change(case: Case, number: int) -> Draw:
    changes = laws_with_a_change()
    return Draw(case, [changes[number % len(changes)]], number)


def _with_an_idle_party(case: Case, scope: Scope, rng: np.random.Generator) -> list[Case]:
    return [add_idle_party(case, rng)] if 1 in scope.dimensions else []


def _is_for_layouts(case: Case, number: int) -> bool:
    if case.dims.side > _LAYOUT_SIDE:
        return False
    return number % _LAYOUT_EVERY == 0 or np.array_equal(case.matrix, case.matrix.round())


def _drawn(strategy: st.SearchStrategy[Case], examples: int, seed: int) -> list[Case]:
    cases: list[Case] = []
    _run(strategy, cases.append, examples, seed)
    return cases


def _run(strategy: st.SearchStrategy[Case], test: Callable[[Case], None], examples: int, seed: int) -> None:
    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def run(case: Case) -> None:
        test(case)

    with contextlib.suppress(hypothesis.errors.Unsatisfiable):
        run()


class _ViolatedError(Exception):
    pass


class _ShrunkEnough(BaseException):
    """Not an Exception, so that it passes through Hypothesis."""
