"""The conformance laws. Each looks at one thing, so that a fault is named by the laws it breaks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcd.algebra.sectors import valid_sectors
from qcd.generators.case import Case, Truth
from qcd.generators.noise import add_noise
from qcd.processes.coordinates import coordinate_counts
from qcd.support.arrays import relative_distance
from qcd.testing import transforms
from qcd.testing.answers import Answer, Attempt
from qcd.testing.layouts import PLAIN, layouts_for
from qcd.testing.running import Question
from qcd.testing.scope import Scope
from qcd.testing.strategies import FAMILIES

NOISE_SHARE = 0.2  # of the tolerance
EARLIER_CALLS = "earlier-calls"

_AUTO_SHARE = 0.01  # of the weakest effect, for a function that measures the noise
_AUTO_NOISE = 1e-5  # at most
_AUTO_COORDINATES = 12  # the least on which it can be asked to measure it
_MECHANISM_ERROR = 1e-6  # relative; below the weakest term that a fixed case has


class Trial(NamedTuple):
    """A case, and how its matrix is held in memory."""

    case: Case
    layout: str = PLAIN

    @property
    def question(self) -> Question:
        return Question(self.case.matrix, self.case.dims, self.layout)


@dataclass(frozen=True)
class Law:
    """`holds` judges the answer on a case. With a `change`, it is judged on the changed case, if right before."""

    statement: str
    families: tuple[str, ...]
    holds: Callable[[Answer, Truth], bool]
    change: Callable[[Case, np.random.Generator, Scope], Trial] | None = None
    needs: str | None = None  # the optional part of an answer that it is about
    is_about_python: bool = False  # it concerns the array itself, which a program in another language does not get

    def objection(self, attempt: Attempt, truth: Truth) -> Answer | str | None:
        """What breaks the law: the answer, or what went wrong instead. None if it holds."""
        if attempt.answer is None:
            return None if self.needs else attempt.error
        return None if self.holds(attempt.answer, truth) else attempt.answer


class _ArgumentLaw(Law):
    def objection(self, attempt: Attempt, truth: Truth) -> Answer | str | None:
        return None if attempt.changed is None else f"it changed {attempt.changed}"


def _verdict(answer: Answer, truth: Truth) -> bool:
    return answer.verdict == truth.verdict


def _arrows(answer: Answer, truth: Truth) -> bool:
    return answer.arrows is None or answer.arrows == truth.arrows


def _layers(answer: Answer, truth: Truth) -> bool:
    return answer.layers is None or truth.layers is None or answer.has_right_order(truth)


def _open(answer: Answer, truth: Truth) -> bool:
    return answer.open is None or answer.open == truth.open


def _mechanisms(answer: Answer, truth: Truth) -> bool:
    """They are compared only where the arrows are right. A party without an input need not have one."""
    if answer.mechanisms is None or truth.mechanisms is None or answer.arrows != truth.arrows:
        return True
    for party, channel in truth.mechanisms.items():
        if channel.targets:
            true = channel.operator.on(dict(sorted(channel.sources.items())) | dict(channel.targets)).matrix
            found = answer.mechanisms.get(party)
            if found is None or found.shape != true.shape or not relative_distance(found, true) <= _MECHANISM_ERROR:
                return False
    return True


def _relabelled(case: Case, rng: np.random.Generator, scope: Scope) -> Trial:
    return Trial(transforms.relabel(case, rng))


def _rotated(case: Case, rng: np.random.Generator, scope: Scope) -> Trial:
    return Trial(transforms.rotate(case, rng, scope.real))


def _widened(case: Case, rng: np.random.Generator, scope: Scope) -> Trial:
    widened = transforms.add_open_subsystem(case, rng)
    fits = scope.admits(widened.dims) and widened.dims.side <= scope.side_for_draws
    return Trial(widened if fits else case)


def _noisy(case: Case, rng: np.random.Generator, scope: Scope) -> Trial:
    if scope.tol != "auto":
        return Trial(add_noise(case, NOISE_SHARE * scope.tol, seed=rng))
    forbidden = coordinate_counts(case.dims, real=not np.iscomplexobj(case.matrix))[~valid_sectors(case.dims)]
    if forbidden.sum() < _AUTO_COORDINATES:
        return Trial(case)
    return Trial(add_noise(case, min(_AUTO_NOISE, _AUTO_SHARE * case.truth.margin), seed=rng))


def _held_otherwise(case: Case, rng: np.random.Generator, scope: Scope) -> Trial:
    layouts = layouts_for(case.matrix, scope.real, scope.threshold)
    return Trial(case, layouts[rng.integers(len(layouts))])


_ALL = tuple(FAMILIES)
LAWS = {
    "markovian-verdict": Law("a Markovian process is found Markovian", ("markovian",), _verdict),
    "minimal-dag": Law("the arrows are exactly those of the minimal DAG", ("markovian",), _arrows),
    "layers": Law("no party signals to its own layer or an earlier one", ("markovian", "comb", "mixture"), _layers),
    "comb-verdict": Law("a comb with memory is ordered and not Markovian", ("comb",), _verdict),
    "mixture-verdict": Law(
        "a mixture is unordered if its terms signal in a cycle, else ordered", ("mixture",), _verdict
    ),
    "unordered-verdict": Law("a process with no definite order is unordered", ("unordered",), _verdict),
    "open-outputs": Law("the open subsystems are those that influence nothing", _ALL, _open, needs="open"),
    "mechanisms": Law("each party's channel is the true one", ("markovian",), _mechanisms, needs="mechanisms"),
    "relabelling": Law(
        "the answer follows a renumbering of parties and subsystems", _ALL, Answer.is_right, _relabelled
    ),
    "local-unitaries": Law("a change of basis on each system changes nothing", _ALL, Answer.is_right, _rotated),
    "open-subsystems": Law("an added open subsystem changes nothing", _ALL, Answer.is_right, _widened),
    "noise": Law("noise of a fifth of the tolerance changes nothing", _ALL, Answer.is_right, _noisy),
    "array-layout": Law(
        "the array's memory layout and number type change nothing",
        _ALL,
        Answer.is_right,
        _held_otherwise,
        is_about_python=True,
    ),
    "arguments-unchanged": _ArgumentLaw(
        "the function leaves its arguments as they were", _ALL, Answer.is_right, is_about_python=True
    ),
    # A wrong answer breaks this one only if a new process gives the right one; see `history.py`.
    EARLIER_CALLS: Law("the answer does not depend on earlier calls", _ALL, Answer.is_right),
}
BASIC_LAWS = tuple(name for name, law in LAWS.items() if law.holds in (_verdict, _arrows, _layers))
