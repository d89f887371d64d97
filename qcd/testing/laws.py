"""The conformance laws. Each looks at one thing, so that a fault is named by the laws it breaks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qcd.algebra.dims import Dims
from qcd.algebra.sectors import valid_sectors
from qcd.generators.case import Case, Truth
from qcd.generators.noise import add_noise
from qcd.processes.network import Network
from qcd.processes.noise_level import coordinate_counts
from qcd.support.arrays import Array
from qcd.testing import transforms
from qcd.testing.algorithms import Algorithm
from qcd.testing.answers import Answer, MalformedAnswerError
from qcd.testing.strategies import FAMILIES

NOISE_SHARE = 0.2  # of the tolerance
_AUTO_SHARE = 0.01  # of the weakest effect, for a function that measures the noise
_AUTO_NOISE = 1e-5  # at most
_AUTO_COORDINATES = 12  # the least on which it can be asked to measure it


class Scope(NamedTuple):
    """What the algorithm claims to handle."""

    tol: float | Literal["auto"]
    real: bool
    max_side: int
    dimensions: tuple[int, ...]
    max_parties: int

    def admits(self, dims: Dims) -> bool:
        sizes = {size for party in dims for size in (party.input, *(() if party.outputs == (1,) else party.outputs))}
        return dims.side <= self.max_side and len(dims) <= self.max_parties and sizes <= set(self.dimensions)


class Violation(NamedTuple):
    case: Case
    actual: Answer | str  # the answer, or what went wrong instead


@dataclass(frozen=True)
class Law:
    """`holds` judges the answer on a case. With a `change`, it is judged on the changed case, if right before."""

    statement: str
    families: tuple[str, ...]
    holds: Callable[[Answer, Truth], bool]
    change: Callable[[Case, np.random.Generator, Scope], Case] | None = None

    def violation(self, function: Algorithm, case: Case, seed: int, scope: Scope) -> Violation | None:
        if self.change is None:
            return self.judge(function, case)
        if self.judge(function, case) is not None:
            return None  # a simpler law reports it
        return self.judge(function, self.change(case, np.random.default_rng(seed), scope))

    def judge(self, function: Algorithm, case: Case) -> Violation | None:
        answer = ask(function, case.matrix.copy(), case.dims)
        return None if isinstance(answer, Answer) and self.holds(answer, case.truth) else Violation(case, answer)


def ask(function: Algorithm, argument: Array | Network, dims: Dims) -> Answer | str:
    try:
        return Answer.read(function(argument, dims.to_list()), dims)
    except MalformedAnswerError as error:
        return f"a malformed answer: {error}"
    except (Exception, SystemExit) as error:
        return f"an exception: {type(error).__name__}: {error}"


def _verdict(answer: Answer, truth: Truth) -> bool:
    return answer.verdict == truth.verdict


def _arrows(answer: Answer, truth: Truth) -> bool:
    return answer.arrows is None or answer.arrows == truth.arrows


def _layers(answer: Answer, truth: Truth) -> bool:
    return answer.layers is None or truth.layers is None or answer.has_right_order(truth)


def _widened(case: Case, rng: np.random.Generator, scope: Scope) -> Case:
    widened = transforms.add_open_subsystem(case, rng)
    return widened if scope.admits(widened.dims) else case


def _noisy(case: Case, rng: np.random.Generator, scope: Scope) -> Case:
    if scope.tol != "auto":
        return add_noise(case, NOISE_SHARE * scope.tol, seed=rng)
    forbidden = coordinate_counts(case.dims, real=not np.iscomplexobj(case.matrix))[~valid_sectors(case.dims)]
    if forbidden.sum() < _AUTO_COORDINATES:
        return case
    return add_noise(case, min(_AUTO_NOISE, _AUTO_SHARE * case.truth.margin), seed=rng)


_ALL = tuple(FAMILIES)
LAWS = {
    "markovian-verdict": Law("a Markovian process is found Markovian", ("markovian",), _verdict),
    "minimal-dag": Law("the arrows are exactly those of the minimal DAG", ("markovian",), _arrows),
    "layers": Law("no party signals to its own layer or an earlier one", ("markovian", "comb"), _layers),
    "comb-verdict": Law("a comb with memory is ordered and not Markovian", ("comb",), _verdict),
    "mixture-verdict": Law(
        "a mixture is unordered if its terms signal in a cycle, else ordered", ("mixture",), _verdict
    ),
    "unordered-verdict": Law("a process with no definite order is unordered", ("unordered",), _verdict),
    "relabelling": Law(
        "the answer follows a renumbering of parties and subsystems",
        _ALL,
        Answer.is_right,
        lambda case, rng, scope: transforms.relabel(case, rng),
    ),
    "local-unitaries": Law(
        "a change of basis on each system changes nothing",
        _ALL,
        Answer.is_right,
        lambda case, rng, scope: transforms.rotate(case, rng, scope.real),
    ),
    "open-subsystems": Law("an added open subsystem changes nothing", _ALL, Answer.is_right, _widened),
    "noise": Law(
        "noise of a fifth of the tolerance changes nothing",
        _ALL,
        Answer.is_right,
        _noisy,
    ),
}
