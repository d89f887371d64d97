"""The note for a matrix of short decimals, such as 0.25 or 0.1768, which may be exact or may have been rounded.

`choose_uncertainty` takes the entries in one of the two ways. If the other way changes the answer, the note says how.

A *judge* is the rule that decides whether an effect in W is real or is noise. The *answer* is the causal order and the
arrows that discovery finds with a given judge.
"""

from collections.abc import Callable

from qcd.discovery.judges.judge import Judge
from qcd.discovery.result import Discovery
from qcd.discovery.stages import run_stages
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.choose_uncertainty import is_exactly_valid
from qcd.processes.noise.uncertainty import EXACT, Uncertainty, uncertainty_option
from qcd.processes.validity import Validity
from qcd.support.summary import Detail

CLEAR_OF_NOISE = 30  # an effect of more than this many times the size of some noise is not due to that noise

# If rounding to so few digits would mean a relative error above this, entries that look exact are simply exact.
_PLAUSIBLE_ROUNDING = 0.1


def note_on_decimals(
    process: ProcessLike, judge: Judge, validity: Validity, judge_under: Callable[[Uncertainty], Judge]
) -> str | None:
    """The note on whether the entries were taken as exact or as rounded, or None if the user needs none.

    Entries that were taken as rounded always get a note. It adds the answer for exact entries, if the matrix is exactly
    valid and that answer differs. Entries that were taken as exact get a note only if rounding would change the answer.
    `judge_under` gives the judge of the same process under another uncertainty.
    """
    entries = process._entries

    def other_answer(uncertainty: Uncertainty) -> str | None:
        """The answer under this uncertainty in one line, or None if its layers and arrows are unchanged."""
        found, other = _discovery(judge, validity), _discovery(judge_under(uncertainty), validity)
        return None if (other.layers, other.arrows) == (found.layers, found.arrows) else other.gist

    if not judge.uncertainty.is_treated_as_exact and is_taken_as_rounded(process, judge.uncertainty):
        note = f"The entries show {judge.uncertainty.source}, and the answer allows for that."
        if is_exactly_valid(process, validity) and (answer := other_answer(EXACT)):
            return f"{note} They could also be exact, and then the answer is: {answer}. {_advice_to_state(0)}"
        return Detail(note)  # the row on the noise says as much
    if judge.uncertainty is EXACT and entries.stated is None and entries.digits:
        size = entries.digits.sample_error
        could_matter = size <= _PLAUSIBLE_ROUNDING and weakest_finding(judge, validity) <= CLEAR_OF_NOISE * size
        if could_matter and (rounding := entries.rounding) and (answer := other_answer(rounding)):
            return (
                f"The entries are short decimals, and were taken as exact. If they come from {rounding.source}, the "
                f"data show no more than this: {answer}. {_advice_to_state(float(f'{rounding.size:.2g}'))}"
            )
    return None


def _advice_to_state(size: float) -> str:
    """The sentence that tells how to have the entries taken as exact (size 0), or as off by this relative size."""
    return f"To have them taken so, give {uncertainty_option(size)}."


def is_taken_as_rounded(process: ProcessLike, uncertainty: Uncertainty) -> bool:
    """Whether this uncertainty was inferred from the digits of the entries, with none stated for the process."""
    return uncertainty._is_from_digits and process._entries.stated is None


def weakest_finding(judge: Judge, validity: Validity) -> float:
    """The smallest relative norm that the judge counts as a real effect, or 1 if it finds no effect."""
    decisions = _discovery(judge, validity).decisions
    return min((decision.value for decision in decisions if not decision.vanishes), default=1.0)


def _discovery(judge: Judge, validity: Validity) -> Discovery:
    """The result of the discovery algorithm when this judge makes its decisions."""
    return judge.discovery(run_stages(judge), validity)
