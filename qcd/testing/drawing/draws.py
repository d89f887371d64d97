"""The cases of a run of `check`, in the order in which the algorithm gets them.

A *case* is a process together with its true causal structure. The built-in cases have three sources:

- The *fixed* cases of `fixed_cases.py`, which every run tries.
- The *free-form* cases of `qcd.generators.free_form`, which vary the sign, phase, strength, purity and basis at random.
- Draws from Hypothesis strategies. Only these can be *shrunk*, that is, replaced by smaller cases that fail too.

A *law* is one requirement on the algorithm's answers. Some laws have a *change*: they alter a case, for example by
renumbering its parties, and require the right answer to the altered case too. One such change is another *memory
layout* of the same array, such as Fortran order.

The *families* of cases are "markovian", "comb", "mixture" and "unordered". The `scope` holds the user's limits on the
cases, such as the largest matrix, and `examples` is the number of Hypothesis's draws for each family.
"""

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
from qcd.generators.free_form import FreeFormSampler
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import format_square
from qcd.testing.drawing import strategies
from qcd.testing.drawing.fixed_cases import fixed_cases
from qcd.testing.drawing.scope import Scope
from qcd.testing.drawing.structured import structured_cases
from qcd.testing.drawing.transforms import add_idle_party, relabel
from qcd.testing.judging.laws import LAWS, family_of, laws_with_a_change

OwnCases: TypeAlias = st.SearchStrategy[Case] | Iterable[object]  # cases, or the entries of a dataset

# For each verdict, the number of free-form cases for each of `examples`. They make eight in all.
_FREE_FORM_PER_EXAMPLE = {"markovian": 4, "ordered": 3, "unordered": 1}
# Each other memory layout costs a call, so a fixed case is given in them only if it has at most this many rows.
_MAX_ROWS_FOR_LAYOUTS = 32
# Of those small fixed cases, one in this many is chosen, besides all whose entries are whole numbers.
_LAYOUT_EVERY = 8
# The time for which one counterexample is shrunk. Then the smallest so far is reported.
_SHRINK_SECONDS = 5.0
# The laws work on whole matrices, so a user's own case may have at most this many rows (268 MB if it is complex).
_MAX_ROWS_OF_OWN_CASES = 4096


class Draw(NamedTuple):
    """A case that a run will try, with instructions on how to change it and how to shrink it."""

    case: Case
    changes: Sequence[str] = ()  # the names of the laws whose changes (such as a relabelling) are tried on the case
    seed: int = 0  # together with the run's seed, it fixes the random choices in those changes
    strategy: st.SearchStrategy[Case] | None = None  # the strategy that drew it, which can offer smaller cases


def built_in(scope: Scope, families: Sequence[str], examples: int, seed: int) -> Iterator[Draw]:
    """Yields the built-in cases of these families.

    The fixed and the free-form cases come first, with the smallest matrices first. Then come up to `examples` draws by
    Hypothesis for each family, whose sizes go up and down.
    """
    yield from (draw for draw in _fixed_and_free_form_draws(scope, examples, seed) if family_of(draw.case) in families)
    for family in families:
        yield from _hypothesis_draws(scope, family, examples, seed)


def own(cases: OwnCases, examples: int, seed: int) -> Iterator[Draw]:
    """Yields the user's own cases: the items of a list or a dataset, or up to `examples` draws from a strategy.

    Every law's change is tried on each case that has no noise. A matrix larger than 4096×4096 is an error.
    """
    strategy = cases if isinstance(cases, st.SearchStrategy) else None
    if strategy is None and (isinstance(cases, str) or not isinstance(cases, Iterable)):
        raise InputError(f"cases takes a strategy, a list of cases or a qcd.datasets.Dataset; got {cases!r}.")
    for number, item in enumerate(cases if strategy is None else _sample(strategy, examples, seed)):  # type: ignore[arg-type]
        if not isinstance(case := getattr(item, "case", item), Case):
            raise InputError(f"Each case needs its truth, as a qcd.generators.Case has; got a {type(item).__name__}.")
        if case.dims.side > _MAX_ROWS_OF_OWN_CASES:
            size = format_square(case.dims.side)
            raise TooLargeError(
                f"The laws take matrices of up to {_MAX_ROWS_OF_OWN_CASES} rows, and one case is {size}."
            )
        yield Draw(case, () if case.noise else laws_with_a_change(), seed + number, strategy)


def shrink(strategy: st.SearchStrategy[Case], fails: Callable[[Case], bool], examples: int, seed: int) -> None:
    """Call `fails` on ever smaller cases from a strategy. Nothing is returned: `fails` must keep what it finds.

    With the run's `examples` and `seed`, Hypothesis draws as before until a case fails. It then offers smaller cases
    for up to 5 seconds.
    """
    deadline = None

    def test(case: Case) -> None:
        """Raise an error if the case fails. The first failure starts the clock."""
        nonlocal deadline
        if deadline is not None and time.monotonic() > deadline:
            raise _ShrinkingTimeIsUp
        if fails(case):
            deadline = deadline or time.monotonic() + _SHRINK_SECONDS
            raise _CaseFailsError

    with contextlib.suppress(_CaseFailsError, _ShrinkingTimeIsUp, hypothesis.errors.Flaky):
        _run_hypothesis(strategy, test, examples, seed)


@functools.lru_cache(maxsize=2)
def _fixed_and_free_form_draws(scope: Scope, examples: int, seed: int) -> list[Draw]:
    """The fixed cases and 8 × `examples` free-form cases, with the smallest matrices first.

    To catch a faulty cache, a free-form case may come directly before or after a companion that resembles it. The
    companion is the Markovian process that it was made from, or the same case again, or the case with its parties
    renumbered, or the same matrix with an idle party added.
    """
    changes = [name for name, law in LAWS.items() if law.changes_fixed_cases]
    groups = [
        [Draw(case, changes if _suits_other_layouts(case, number) else (), number)]
        for number, case in enumerate(fixed_cases(scope, seed))
    ]
    rng = np.random.default_rng([seed, 1])
    parties = range(scope.min_parties, (scope.max_parties or scope.max_parties_of_draws + 1) + 1)
    maker = FreeFormSampler(rng, scope.dimensions, scope.max_rows_of_draws, parties, scope.weakest_effect, scope.real)
    for verdict, count in _FREE_FORM_PER_EXAMPLE.items():
        with contextlib.suppress(InputError):  # no process with this verdict fits the limits
            for number in range(count * examples):
                *twin, case = maker.draw_with_markovian_twin(verdict)
                relabelled = relabel(case, rng)
                with_idle_party = _with_an_idle_party(case, scope, rng)
                choices = [twin, twin, [case], [relabelled], with_idle_party, [], [], []]
                companions = choices[rng.integers(len(choices))]
                group = [_with_a_change(case, number), *map(Draw, companions)]
                direction = rng.choice([1, -1])
                groups.append([draw for draw in group[::direction] if scope.is_unambiguous(draw.case)])
    smallest_first = sorted(filter(None, groups), key=lambda group: group[0].case.dims.side)
    return [draw for group in smallest_first for draw in group]


@functools.lru_cache(maxsize=8)
def _hypothesis_draws(scope: Scope, family: str, examples: int, seed: int) -> list[Draw]:
    """Up to `examples` cases of one family from Hypothesis.

    About half are generic random processes. The others come from `structured.py`: textbook examples, and processes
    whose answer rests on a single term of W.
    """
    limits = strategies.CaseOptions(
        max_side=scope.max_rows_of_draws, max_parties=scope.max_parties_of_draws, dimensions=scope.dimensions
    )
    if scope.real:
        limits["real"] = True
    strategy = (strategies.cases([family], **limits) | structured_cases([family], **limits)).filter(
        scope.is_unambiguous
    )
    drawn = _sample(strategy, examples, seed)
    return [_with_a_change(case, number)._replace(strategy=strategy) for number, case in enumerate(drawn)]


def _with_a_change(case: Case, number: int) -> Draw:
    """The case as a `Draw` on which one law's change is tried. As `number` counts up, those laws take turns."""
    changes = laws_with_a_change()
    return Draw(case, [changes[number % len(changes)]], number)


def _with_an_idle_party(case: Case, scope: Scope, rng: np.random.Generator) -> list[Case]:
    """A list that holds the case with an added party that has no systems. It is empty if dimension 1 is not allowed."""
    return [add_idle_party(case, rng)] if 1 in scope.dimensions else []


def _suits_other_layouts(case: Case, number: int) -> bool:
    """Whether the fixed case at position `number` is also given in other memory layouts and number types.

    Its matrix must be at most 32×32. Every eighth case is chosen, and so is every case whose entries are whole numbers.
    """
    if case.dims.side > _MAX_ROWS_FOR_LAYOUTS:
        return False
    return number % _LAYOUT_EVERY == 0 or np.array_equal(case.matrix, case.matrix.round())


def _sample(strategy: st.SearchStrategy[Case], examples: int, seed: int) -> list[Case]:
    """A list of up to `examples` cases that Hypothesis draws from the strategy with this seed."""
    cases: list[Case] = []
    _run_hypothesis(strategy, cases.append, examples, seed)
    return cases


def _run_hypothesis(strategy: st.SearchStrategy[Case], test: Callable[[Case], None], examples: int, seed: int) -> None:
    """Let Hypothesis call `test` on up to `examples` cases from the strategy, and shrink any on which `test` raises.

    It prints nothing and keeps no database of examples. If the strategy has no case at all, `test` is never called.
    """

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


class _CaseFailsError(Exception):
    """Tells Hypothesis that a case breaks the law, so that it goes on to offer smaller ones."""


class _ShrinkingTimeIsUp(BaseException):
    """Ends the search for smaller cases. It is no Exception, so Hypothesis does not take it for a failure."""
