"""The conformance laws. Each looks at one thing, so that a fault is named by the laws it breaks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from qcd.algebra.sectors import valid_sectors
from qcd.generators.case import Case
from qcd.generators.noise import add_noise
from qcd.processes.coordinates import coordinate_counts
from qcd.support.arrays import relative_distance
from qcd.testing.drawing import transforms
from qcd.testing.drawing.layouts import PLAIN, layouts_for
from qcd.testing.drawing.scope import Scope
from qcd.testing.drawing.strategies import FAMILIES
from qcd.testing.judging import mixture_laws
from qcd.testing.judging.answers import Answer
from qcd.testing.runners.running import AlgorithmCall

NOISE_SHARE = 0.2  # of the tolerance
EARLIER_CALLS, ARGUMENTS, FALSE_FINDINGS = "earlier-calls", "arguments-unchanged", "false-findings"

_AUTO_SHARE = 0.01  # of the weakest effect, for a function that measures the noise
_AUTO_NOISE = 1e-5  # at most
_AUTO_COORDINATES = 12  # the least on which it can be asked to measure it
_MECHANISM_ERROR = 1e-6  # relative; below the weakest term that a case has


class Trial(NamedTuple):
    """A case, and how its matrix is held in memory."""

    case: Case
    layout: str = PLAIN

    @property
    def question(self) -> AlgorithmCall:
        return AlgorithmCall(self.case.matrix, self.case.dims, self.layout)


Fault: TypeAlias = Callable[[Answer, Case, float], str | None]  # it gets the tolerance, and gives the cause in words


def _has_verdict(answer: Answer, case: Case) -> bool:
    return answer.verdict is not None


@dataclass(frozen=True)
class Law:
    """It judges the answers to which it `applies`. With a `change`, those on changed cases that were right before."""

    statement: str
    families: tuple[str, ...]
    fault: Fault
    applies: Callable[[Answer, Case], bool] = _has_verdict
    change: Callable[[Case, np.random.Generator, Scope], Iterator[Trial]] | None = None
    needs: str | None = None  # the optional key of an answer that it is about
    is_about_python: bool = False  # it concerns the array itself, which a program in another language does not get


def family_of(case: Case) -> str:
    """One of FAMILIES, for a case from any generator."""
    if case.truth.terms:
        return "mixture"
    return "comb" if case.truth.verdict == "ordered" else case.truth.verdict


def verdict_law(case: Case) -> str:
    return f"{family_of(case)}-verdict"


def _verdict(answer: Answer, case: Case, tol: float) -> str | None:
    return None if answer.verdict == case.truth.verdict else f"it is called {answer.verdict}"


def _arrows(answer: Answer, case: Case, tol: float) -> str | None:
    if answer.arrows == case.truth.arrows:
        return None
    return "an arrow is false" if answer.invents(case.truth) else "an arrow is missing"


def _layers(answer: Answer, case: Case, tol: float) -> str | None:
    return None if answer.has_right_order(case.truth) else "the layers are wrong"


def _open(answer: Answer, case: Case, tol: float) -> str | None:
    return None if answer.open == case.truth.open else "other subsystems are called open"


def _mechanisms(answer: Answer, case: Case, tol: float) -> str | None:
    """A party without an input need not have one."""
    for party, channel in (case.truth.mechanisms or {}).items():
        if channel.targets:
            true = channel.operator.on(dict(sorted(channel.sources.items())) | dict(channel.targets)).matrix
            found = (answer.mechanisms or {}).get(party)
            if found is None or found.shape != true.shape or not relative_distance(found, true) <= _MECHANISM_ERROR:
                return "a channel is wrong"
    return None


def _wrong(answer: Answer, case: Case, tol: float) -> str | None:
    return None if answer.is_right(case.truth) else "the answer is wrong"


def _false_finding(answer: Answer, case: Case, tol: float) -> str | None:
    return "a finding is false" if answer.invents(case.truth) else None


def _relabelled(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    yield Trial(transforms.relabel(case, rng))


def _rotated(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    yield Trial(transforms.rotate(case, rng, scope.real))


def _widened(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    if sizes := [size for size in scope.dimensions if size > 1 and size * case.dims.side <= scope.side_for_draws]:
        yield Trial(transforms.add_open_subsystem(case, rng, int(rng.choice([*sizes, *sizes[:1] * len(sizes)]))))


def _noisy(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    if scope.tol != "auto":
        yield Trial(add_noise(case, NOISE_SHARE * scope.tol, seed=rng))
    elif shows_its_noise(case):
        yield Trial(add_noise(case, min(_AUTO_NOISE, _AUTO_SHARE * case.truth.margin), seed=rng))


def shows_its_noise(case: Case) -> bool:
    forbidden = coordinate_counts(case.dims, real=not np.iscomplexobj(case.matrix))[~valid_sectors(case.dims)]
    return bool(forbidden.sum() >= _AUTO_COORDINATES)


def _held_otherwise(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    """Few matrices fit the narrow types, so those get every layout."""
    layouts = layouts_for(case.matrix, scope.real, scope.threshold, scope.exotic_arrays)
    if not np.array_equal(case.matrix, case.matrix.round()):
        layouts = rng.permutation(layouts)[:2].tolist()
    return (Trial(case, layout) for layout in layouts)


def _changes_nothing(statement: str, change: Callable[..., Iterator[Trial]], is_about_python: bool = False) -> Law:
    """A function that states a rate of false findings is held to that rate instead."""

    def applies(answer: Answer, case: Case) -> bool:
        return not (case.noise and answer.alpha and answer.invents(case.truth))

    return Law(statement, _ALL, _wrong, applies, change, is_about_python=is_about_python)


def _is_known(case: Case) -> bool:
    return not case.noise and mixture_laws.known_robustness(case.truth) is not None


_ALL = tuple(FAMILIES)
LAWS = {
    "markovian-verdict": Law("a Markovian process is found Markovian", ("markovian",), _verdict),
    "minimal-dag": Law(
        "the arrows are exactly those of the minimal DAG",
        ("markovian",),
        _arrows,
        lambda answer, case: answer.arrows is not None,
    ),
    "layers": Law(
        "no party signals to its own layer or an earlier one",
        ("markovian", "comb", "mixture"),
        _layers,
        lambda answer, case: answer.layers is not None and case.truth.layers is not None,
    ),
    "comb-verdict": Law("a comb with memory is ordered and not Markovian", ("comb",), _verdict),
    "mixture-verdict": Law(
        "a mixture is unordered if its terms signal in a cycle, else ordered", ("mixture",), _verdict
    ),
    "unordered-verdict": Law("a process with no definite order is unordered", ("unordered",), _verdict),
    "open-outputs": Law(
        "the open subsystems are those that influence nothing",
        _ALL,
        _open,
        lambda answer, case: answer.open is not None and not case.noise,
        needs="open",
    ),
    "mechanisms": Law(
        "each party's channel is the true one",
        ("markovian",),
        _mechanisms,
        lambda answer, case: bool(
            answer.mechanisms is not None
            and case.truth.mechanisms
            and answer.arrows == case.truth.arrows
            and not case.noise
        ),
        needs="mechanisms",
    ),
    "relabelling": _changes_nothing("the answer follows a renumbering of parties and subsystems", _relabelled),
    "local-unitaries": _changes_nothing("a change of basis on each system changes nothing", _rotated),
    "open-subsystems": _changes_nothing("an added open subsystem changes nothing", _widened),
    "noise": _changes_nothing("noise of a fifth of the tolerance changes nothing", _noisy),
    "array-layout": _changes_nothing("the array's memory layout and number type change nothing", _held_otherwise, True),
    # The examiner judges these two by more than the answer: by the arguments afterwards, and by asking afresh.
    ARGUMENTS: Law(
        "the function leaves its arguments as they were", _ALL, lambda *_: None, lambda *_: True, is_about_python=True
    ),
    EARLIER_CALLS: Law("the answer does not depend on earlier calls", _ALL, _wrong),
    "terms": Law(
        "the terms are weighted combs that add up to the process",
        _ALL,
        mixture_laws.fault_in_terms,
        lambda answer, case: any(term.weight is not None for term in answer.terms or ()),
        needs="terms",
    ),
    "mixture-claim": Law(
        "a process is called a mixture of fixed orders exactly if it is one",
        _ALL,
        mixture_laws.fault_in_claim,
        lambda answer, case: answer.mixture is not None and _is_known(case),
        needs="mixture",
    ),
    "robustness": Law(
        "the white robustness against fixed orders is the true one",
        _ALL,
        mixture_laws.fault_in_robustness,
        lambda answer, case: answer.robustness is not None and _is_known(case),
        needs="robustness",
    ),
    FALSE_FINDINGS: Law(  # the examiner counts its faults over many noisy draws
        "under noise, findings are false no more often than the answers' alpha says",
        ("markovian", "comb"),
        _false_finding,
        lambda answer, case: answer.alpha is not None,
        needs="alpha",
    ),
}
CHANGES = tuple(name for name, law in LAWS.items() if law.change is not None)
