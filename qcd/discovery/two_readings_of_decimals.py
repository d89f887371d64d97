"""Short decimals may be exact or rounded. One reading is taken, and a note gives the answer under the other."""

from qcd.discovery.result import Discovery
from qcd.discovery.settle import CLEAR_OF_NOISE, judge_for, weakest_finding
from qcd.discovery.stages import run_stages
from qcd.processes.choose_uncertainty import is_exactly_valid
from qcd.processes.interface import ProcessLike
from qcd.processes.uncertainty import EXACT, Uncertainty

_PLAUSIBLE_ROUNDING = 0.1  # entries that look exact are not also read as rounded by more than this


def notes_on_decimals(process: ProcessLike, found: Discovery) -> tuple[str, ...]:
    if process._entries.stated is not None:
        return ()
    return _if_rounded(process, found) if found.uncertainty is EXACT else _if_exact(process, found)


def _if_exact(process: ProcessLike, found: Discovery) -> tuple[str, ...]:
    rounding = None if found.uncertainty.is_sharp else process._entries.rounding
    if rounding is None or found.uncertainty.source != rounding.source:
        return ()
    note = f"The entries show {rounding.source}, and the answer allows for that."
    if is_exactly_valid(process, found.validity) and (other := _other_answer(process, found, EXACT)):
        note += f" They could also be exact, and then the answer is: {other}. --uncertainty 0 reads them so."
    return (note,)


def _if_rounded(process: ProcessLike, found: Discovery) -> tuple[str, ...]:
    digits = process._entries.digits
    if digits is None or not weakest_finding(found) / CLEAR_OF_NOISE <= digits.rough_size <= _PLAUSIBLE_ROUNDING:
        return ()
    if (rounding := process._entries.rounding) is None or not (other := _other_answer(process, found, rounding)):
        return ()
    return (
        f"The entries are short decimals, and were taken as exact. If they come from {rounding.source}, the data "
        f"show no more than this: {other}. --uncertainty {rounding.size:.2g} reads them so.",
    )


def _other_answer(process: ProcessLike, found: Discovery, uncertainty: Uncertainty) -> str | None:
    """The answer under this uncertainty in one line, or None if it is the same."""
    judge = judge_for(process, uncertainty, found.markov)
    judge.validity = found.validity
    other = judge.discovery(run_stages(judge))
    return None if (other.layers, other.arrows) == (found.layers, found.arrows) else other.gist
