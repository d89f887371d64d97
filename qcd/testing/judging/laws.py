"""The conformance laws: the requirements that `check` puts on the answers of a discovery algorithm.

A *case* is a process together with its true causal structure. Each law looks at one thing, so that the laws which an
algorithm breaks point to its mistake. Most laws compare one part of an answer with the truth. A law with a *change*
says that something makes no difference, such as a change of basis: it judges the answer to the changed case.

The *scope* holds the limits of the algorithm under test: its tolerance, the dimensions and sizes that it handles, and
whether it takes real matrices only. The tolerance "auto" means that the algorithm estimates the noise itself. A case's
*weakest effect* is the relative norm of the weakest signal or correlation that the right answer rests on.

*Layers* are groups of parties in causal order. The *minimal DAG* has only the arrows along which a signal really
passes. An output subsystem is *open* if it influences nothing. A *false finding* is an arrow, a memory or a lack of
order that an answer claims and the process does not have.

Everything that is particular to a law is in its entry of `LAWS`, so a new law is one more entry.
"""

import enum
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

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
from qcd.testing.judging.wording import describe_answer, describe_outputs
from qcd.testing.runners.running import AlgorithmCall

# The law under which a failure of any law is reported if earlier calls turn out to have caused it.
EARLIER_CALLS = "earlier-calls"

# An algorithm must bear noise whose relative norm is this fraction of its tolerance.
_NOISE_PER_TOLERANCE = 0.2
# An algorithm that measures the noise itself (tol="auto") has no fixed tolerance. Its noise is this fraction of the
# case's weakest effect, so that the effect stays clear, and has at most the relative norm below.
_AUTO_NOISE_PER_WEAKEST_EFFECT = 0.01
_MAX_AUTO_NOISE = 1e-5
# Such an algorithm is given noise only if validity forces at least this many real parameters of W to be zero.
_MIN_FORBIDDEN_COORDINATES = 12
# The relative error that a claimed channel may have. It is below the weakest term that a case has.
_MAX_CHANNEL_ERROR = 1e-6


class Trial(NamedTuple):
    """A case as it is given to the algorithm: with one of the `LAYOUTS`, which says how the array is held in memory."""

    case: Case
    layout: str = PLAIN

    @property
    def algorithm_call(self) -> AlgorithmCall:
        """What the algorithm gets to know of the case: the matrix and the dimensions, without the truth."""
        return AlgorithmCall(self.case.matrix, self.case.dims, self.layout)


# It takes an answer, its case and the algorithm's tolerance. It gives a short phrase for what is wrong, or None.
FaultFinder: TypeAlias = Callable[[Answer, Case, float], str | None]
# It makes changed versions of a case, each with its own truth. It may make none, if none fits the scope.
CaseChange: TypeAlias = Callable[[Case, np.random.Generator, Scope], Iterator[Trial]]


class JudgedBy(enum.Enum):
    """What `check` has to look at to tell whether a law is broken."""

    ANSWER = enum.auto()  # one answer, which the law's `fault` compares with the truth
    ARGUMENTS = enum.auto()  # the matrix and the list of dimensions after the call
    NEW_PROCESS = enum.auto()  # whether an answer with a `fault` becomes right in a freshly started program
    ERROR_RATE = enum.auto()  # how often answers to noisy cases have a `fault`, against the rate `alpha` they state


def _has_verdict(answer: Answer, case: Case) -> bool:
    """Whether the answer says Markovian, ordered or unordered. An answer about mixtures alone need not."""
    return answer.verdict is not None


def _true_answer_text(case: Case) -> str:
    """The true verdict, layers and arrows of a case, in one line."""
    return _answer_text(Answer.of(case.truth), case)


def _answer_text(answer: Answer, case: Case) -> str:
    """The verdict, layers and arrows of an answer to a case, in one line."""
    return describe_answer(answer, case.dims)


@dataclass(frozen=True)
class Law:
    """One requirement on an algorithm: which answers it judges, how it judges them, and how a failure is shown.

    Attributes:
        statement: The requirement in words, as a failure prints it.
        families: The families of processes on which it is tried: some of "markovian", "comb", "mixture", "unordered".
        fault: Says what is wrong with an answer, or gives None if the law holds.
        applies: Says whether the law can judge an answer to a case. By default it can if the answer has a verdict.
        change: If given, the law judges the answers to the changed cases that this makes. A case is changed only if
            the algorithm got it right before the change.
        needs: The optional key of an answer that the law is about, such as "open". If no answer has that key, the
            report says so.
        is_about_python: Whether it concerns the NumPy array itself, which a program in another language does not get.
        judged_by: What has to be looked at. For most laws that is one answer.
        is_verdict_law: Whether it is a law such as "comb-verdict", which asks only for the right verdict on one family.
            A call that gives no answer to a case of that family is reported under this law alone.
        changes_fixed_cases: Whether `change` is tried on some small fixed cases too, and not only on random ones.
        expected_text: Writes a failure's line "expected:" from the case. With None there is no such line.
        actual_text: Writes a failure's line "actual:" from the algorithm's answer and the case.
        answer_json: Writes the expected or the actual answer for a failure's JSON.
    """

    statement: str
    families: tuple[str, ...]
    fault: FaultFinder
    applies: Callable[[Answer, Case], bool] = _has_verdict
    change: CaseChange | None = None
    needs: str | None = None
    is_about_python: bool = False
    judged_by: JudgedBy = JudgedBy.ANSWER
    is_verdict_law: bool = False
    changes_fixed_cases: bool = False
    expected_text: Callable[[Case], str] | None = _true_answer_text
    actual_text: Callable[[Answer, Case], str] = _answer_text
    answer_json: Callable[[Answer], dict[str, Any]] = Answer.to_dict


def family_of(case: Case) -> str:
    """Which of "markovian", "comb", "mixture" and "unordered" a case counts as, whichever generator made it.

    A case that was built as a mixture counts as a mixture, whatever its verdict. "comb" means a non-Markovian comb.
    """
    if case.truth.terms:
        return "mixture"
    return "comb" if case.truth.verdict == "ordered" else case.truth.verdict


def verdict_law(case: Case) -> str:
    """The name of the law on the verdict of this case's family, such as "comb-verdict"."""
    return next(name for name, law in LAWS.items() if law.is_verdict_law and family_of(case) in law.families)


def laws_with_a_change() -> tuple[str, ...]:
    """The names of the laws which say that some change of a case makes no difference, in the order of `LAWS`."""
    return tuple(name for name, law in LAWS.items() if law.change is not None)


def has_measurable_noise(case: Case) -> bool:
    """Whether an algorithm could estimate the size of noise on this case from the matrix alone.

    Validity forces some of the real parameters of W to be zero, so in a noisy matrix they hold pure noise. At least 12
    such parameters are required.
    """
    counts = coordinate_counts(case.dims, real=not np.iscomplexobj(case.matrix))
    return bool(counts[~valid_sectors(case.dims)].sum() >= _MIN_FORBIDDEN_COORDINATES)


def _fault_in_verdict(answer: Answer, case: Case, tol: float) -> str | None:
    """Names the answer's verdict (Markovian, ordered or unordered) if it is not the true one, and else gives None."""
    return None if answer.verdict == case.truth.verdict else f"it is called {answer.verdict}"


def _fault_in_arrows(answer: Answer, case: Case, tol: float) -> str | None:
    """Says that an arrow is false or, failing that, missing. None if the arrows are those of the minimal DAG."""
    if answer.arrows == case.truth.arrows:
        return None
    return "an arrow is false" if answer.has_false_finding(case.truth) else "an arrow is missing"


def _fault_in_layers(answer: Answer, case: Case, tol: float) -> str | None:
    """Says that the layers are wrong if some party signals to its own layer or an earlier one, and else gives None."""
    return None if answer.has_right_order(case.truth) else "the process signals against the order that is given"


def _fault_in_open_subsystems(answer: Answer, case: Case, tol: float) -> str | None:
    """Says so if the answer's open subsystems are not exactly the outputs that influence nothing. Else gives None."""
    return None if answer.open == case.truth.open else "other subsystems are called open"


def _fault_in_channels(answer: Answer, case: Case, tol: float) -> str | None:
    """Says so if the channel into some party is missing, or is off by a relative norm above 1e-6. Else gives None.

    The Choi matrix is on the party's parents in their order, and then on its input. A party whose input has dimension 1
    needs no channel.
    """
    for party, channel in (case.truth.mechanisms or {}).items():
        if channel.targets:
            true = channel.operator.on(dict(sorted(channel.sources.items())) | dict(channel.targets)).matrix
            found = (answer.mechanisms or {}).get(party)
            if found is None or found.shape != true.shape or not relative_distance(found, true) <= _MAX_CHANNEL_ERROR:
                return "a channel is wrong"
    return None


def _fault_in_whole_answer(answer: Answer, case: Case, tol: float) -> str | None:
    """Says that the answer is wrong if its verdict, its layers or its arrows are, and else gives None."""
    return None if answer.is_right(case.truth) else "the answer is wrong"


def _false_finding(answer: Answer, case: Case, tol: float) -> str | None:
    """Says so if the answer claims an arrow, a memory or a lack of order that is not there, and else gives None."""
    return "a finding is false" if answer.has_false_finding(case.truth) else None


def _relabelled(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    """Yields the case with its parties, and the output subsystems of each party, renumbered at random."""
    yield Trial(transforms.relabel(case, rng))


def _in_random_local_bases(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    """Yields the case after a random unitary on each system. They are real if the algorithm needs that."""
    yield Trial(transforms.rotate(case, rng, scope.real))


def _with_an_open_subsystem(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    """Yields the case with one more output subsystem, which influences nothing, unless the matrix would be too large.

    Half of the time the new subsystem has the scope's first dimension that fits, which by default is 2. Otherwise it
    has a random one of those that fit.
    """
    sizes = [size for size in scope.dimensions if size > 1 and size * case.dims.side <= scope.max_rows_of_draws]
    if sizes:
        favouring_the_first = sizes + [sizes[0]] * len(sizes)
        yield Trial(transforms.add_open_subsystem(case, rng, int(rng.choice(favouring_the_first))))


def _with_noise(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    """Yields the case plus Gaussian noise whose relative norm is a fifth of the algorithm's tolerance.

    With tol="auto" the norm is a hundredth of the case's weakest effect, and at most 1e-5. Nothing is yielded then if
    the noise could not be measured on this case.
    """
    if scope.tol != "auto":
        yield Trial(add_noise(case, _NOISE_PER_TOLERANCE * scope.tol, seed=rng))
    elif has_measurable_noise(case):
        level = min(_MAX_AUTO_NOISE, _AUTO_NOISE_PER_WEAKEST_EFFECT * case.truth.margin)
        yield Trial(add_noise(case, level, seed=rng))


def _in_other_layouts(case: Case, rng: np.random.Generator, scope: Scope) -> Iterator[Trial]:
    """Yields the case in other memory layouts and number types, such as columns first or in single precision.

    A matrix of whole numbers gets every layout that can hold it, since few matrices fit the integer types. Any other
    matrix gets two layouts, chosen at random.
    """
    layouts = layouts_for(case.matrix, scope.real, scope.threshold, scope.exotic_arrays)
    if not np.array_equal(case.matrix, case.matrix.round()):
        layouts = rng.permutation(layouts)[:2].tolist()
    return (Trial(case, layout) for layout in layouts)


def _is_not_excused_by_alpha(answer: Answer, case: Case) -> bool:
    """Whether a law with a change should judge this answer. It should, with one exception.

    An algorithm that states a false-positive rate `alpha` is allowed some false findings on noisy cases. For such a
    finding the result is False, and it is left to the law "false-findings" to hold the algorithm to its rate.
    """
    return not (case.noise and answer.alpha and answer.has_false_finding(case.truth))


def _invariance_law(statement: str, change: CaseChange) -> Law:
    """The law that an answer which was right is still right after `change`, for every family of processes."""
    return Law(statement, _ALL_FAMILIES, _fault_in_whole_answer, _is_not_excused_by_alpha, change)


def _verdict_law_for(family: str, statement: str) -> Law:
    """The law that every process of this family gets its true verdict: Markovian, ordered or unordered."""
    return Law(statement, (family,), _fault_in_verdict, is_verdict_law=True)


def _can_compare_channels(answer: Answer, case: Case) -> bool:
    """Whether both the answer and the truth have channels, with the same arrows, on a case without noise."""
    both_have_channels = answer.mechanisms is not None and bool(case.truth.mechanisms)
    return both_have_channels and answer.arrows == case.truth.arrows and not case.noise


def _has_known_robustness(case: Case) -> bool:
    """Whether the case has no noise, and its robustness is known from the way it was built.

    The robustness is the least r ≥ 0 for which (W + r N)/(1 + r) is a mixture of fixed causal orders, where N is the
    white-noise process.
    """
    return not case.noise and mixture_laws.known_robustness(case.truth) is not None


def _open_subsystems_text(answer: Answer, case: Case) -> str:
    """The answer's open subsystems in one line, such as "open (influencing nothing): A's output"."""
    return f"open (influencing nothing): {describe_outputs(answer.open or (), case.dims)}"


def _json_with_open_subsystems(answer: Answer) -> dict[str, Any]:
    """The answer as JSON, with its open subsystems added under the key "open"."""
    return answer.to_dict() | {"open": [wire._asdict() for wire in answer.open or ()]}


# The `families` of a law that holds for every process.
_ALL_FAMILIES = tuple(FAMILIES)

# Every law, under the name by which users ask for it. They are run and reported in this order.
LAWS = {
    "markovian-verdict": _verdict_law_for("markovian", "a Markovian process is found Markovian"),
    "minimal-dag": Law(
        "the arrows are exactly those of the minimal DAG",
        ("markovian",),
        _fault_in_arrows,
        applies=lambda answer, case: answer.arrows is not None,
    ),
    "layers": Law(
        "no party signals against the causal order that is given",
        ("markovian", "comb", "mixture"),
        _fault_in_layers,
        applies=lambda answer, case: answer.layers is not None and case.truth.layers is not None,
    ),
    "comb-verdict": _verdict_law_for("comb", "a non-Markovian comb is found ordered and not Markovian"),
    "mixture-verdict": _verdict_law_for(
        "mixture", "a mixture is found ordered exactly if one order fits all its terms"
    ),
    "unordered-verdict": _verdict_law_for("unordered", "a process with no definite causal order is found unordered"),
    "open-outputs": Law(
        "the outputs that are called open are those that influence nothing",
        _ALL_FAMILIES,
        _fault_in_open_subsystems,
        applies=lambda answer, case: answer.open is not None and not case.noise,
        needs="open",
        expected_text=lambda case: _open_subsystems_text(Answer.of(case.truth), case),
        actual_text=_open_subsystems_text,
        answer_json=_json_with_open_subsystems,
    ),
    "mechanisms": Law(
        "each party's channel is the true one",
        ("markovian",),
        _fault_in_channels,
        applies=_can_compare_channels,
        needs="mechanisms",
        expected_text=lambda case: f"{_true_answer_text(case)}; the true channels",
        actual_text=lambda answer, case: f"{_answer_text(answer, case)}; other channels",
    ),
    "relabelling": _invariance_law("the answer follows a renumbering of parties and subsystems", _relabelled),
    "local-unitaries": _invariance_law(
        "a change of basis on each system keeps the answer right", _in_random_local_bases
    ),
    "open-subsystems": _invariance_law(
        "adding an output that influences nothing keeps the answer right", _with_an_open_subsystem
    ),
    "noise": _invariance_law("noise of a fifth of the tolerance keeps the answer right", _with_noise),
    "array-layout": replace(
        _invariance_law("another array layout or number type keeps the answer right", _in_other_layouts),
        is_about_python=True,
        changes_fixed_cases=True,  # they include matrices of whole numbers, which the integer types need
    ),
    "arguments-unchanged": Law(
        "the function leaves its arguments as they were",
        _ALL_FAMILIES,
        fault=lambda answer, case, tol: None,  # no answer breaks it
        applies=lambda answer, case: True,
        is_about_python=True,
        judged_by=JudgedBy.ARGUMENTS,
        expected_text=None,
    ),
    EARLIER_CALLS: Law(
        "the answer does not depend on earlier calls",
        _ALL_FAMILIES,
        _fault_in_whole_answer,
        judged_by=JudgedBy.NEW_PROCESS,
    ),
    "terms": Law(
        "the terms are weighted combs that add up to the process",
        _ALL_FAMILIES,
        mixture_laws.fault_in_terms,
        applies=lambda answer, case: any(term.weight is not None for term in answer.terms or ()),
        needs="terms",
        expected_text=lambda case: "combs that add up to the process",
        actual_text=mixture_laws.claimed_weights_text,
    ),
    "mixture-claim": Law(
        "a process is called a mixture of fixed orders exactly if it is one",
        _ALL_FAMILIES,
        mixture_laws.fault_in_claim,
        applies=lambda answer, case: answer.mixture is not None and _has_known_robustness(case),
        needs="mixture",
        expected_text=mixture_laws.true_robustness_text,
        actual_text=mixture_laws.claimed_robustness_text,
    ),
    "robustness": Law(
        "the random robustness against fixed orders is the true one",
        _ALL_FAMILIES,
        mixture_laws.fault_in_robustness,
        applies=lambda answer, case: answer.robustness is not None and _has_known_robustness(case),
        needs="robustness",
        expected_text=mixture_laws.true_robustness_text,
        actual_text=mixture_laws.claimed_robustness_text,
    ),
    "false-findings": Law(
        "under noise, false findings are as rare as the stated rate alpha",
        ("markovian", "comb"),
        _false_finding,
        applies=lambda answer, case: answer.alpha is not None,
        needs="alpha",
        judged_by=JudgedBy.ERROR_RATE,
    ),
}
