"""Short decimals may be exact or rounded. One reading is taken, and a note gives the answer under the other."""

from collections.abc import Callable

from qcd.discovery.judges.judge import Judge
from qcd.discovery.result import Discovery
from qcd.discovery.stages import run_stages
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.choose_uncertainty import is_exactly_valid
from qcd.processes.noise.uncertainty import EXACT, Uncertainty

CLEAR_OF_NOISE = 30  # a finding that is this many times some noise is not due to it

_PLAUSIBLE_ROUNDING = 0.1  # entries that look exact are not also read as rounded by more than this


def note_on_decimals(process: ProcessLike, judge: Judge, judge_under: Callable[[Uncertainty], Judge]) -> str | None:
    entries = process._entries

    def other_answer(uncertainty: Uncertainty) -> str | None:
        """The answer under this uncertainty in one line, or None if it is the same."""
        second = judge_under(uncertainty)
        second.validity = judge.validity
        found, other = _discovery(judge), _discovery(second)
        return None if (other.layers, other.arrows) == (found.layers, found.arrows) else other.gist

    if not judge.uncertainty.is_treated_as_exact and is_read_as_rounded(process, judge.uncertainty):
        note = f"The entries show {judge.uncertainty.source}, and the answer allows for that."
        if is_exactly_valid(process, judge.validity) and (answer := other_answer(EXACT)):
            note += f" They could also be exact, and then the answer is: {answer}. --uncertainty 0 reads them so."
        return note
    if judge.uncertainty is EXACT and entries.stated is None and entries.digits:
        size = entries.digits.rough_size
        could_matter = size <= _PLAUSIBLE_ROUNDING and weakest_finding(judge) <= CLEAR_OF_NOISE * size
        if could_matter and (rounding := entries.rounding) and (answer := other_answer(rounding)):
            return (
                f"The entries are short decimals, and were taken as exact. If they come from {rounding.source}, the "
                f"data show no more than this: {answer}. --uncertainty {rounding.size:.2g} reads them so."
            )
    return None


def is_read_as_rounded(process: ProcessLike, uncertainty: Uncertainty) -> bool:
    return uncertainty.is_from_digits and process._entries.stated is None


def weakest_finding(judge: Judge) -> float:
    return min((decision.value for decision in _discovery(judge).decisions if not decision.vanishes), default=1.0)


def _discovery(judge: Judge) -> Discovery:
    return judge.discovery(run_stages(judge))
