"""Discovery under an assumed noise, and whether another reading of the same entries would give another answer."""

from qcd.discovery import statistical_judge, threshold_judge
from qcd.discovery.result import Discovery
from qcd.discovery.sector_tests import MAX_SIDE, SectorTests
from qcd.processes.choose_uncertainty import is_exactly_valid
from qcd.processes.interface import ProcessLike
from qcd.processes.process import Process
from qcd.processes.uncertainty import EXACT, Uncertainty
from qcd.processes.validity import Validity

_PLAUSIBLE_ROUNDING = 0.1  # entries that look exact are not also read as rounded by more than this
_CLEAR_OF_NOISE = 30  # a finding that is this many times some noise is not due to it


def may_be_noise(found: Discovery) -> bool:
    """Whether some finding is not far above the violations, which passed as valid but show that there is noise."""
    if found.verdict == "markovian":
        return False
    return _weakest_finding(found) < _CLEAR_OF_NOISE * max(found.validity.linear, found.validity.hermitian)


def _weakest_finding(found: Discovery) -> float:
    return min((decision.value for decision in found.decisions if not decision.vanishes), default=1.0)


def allowing_for(process: ProcessLike, uncertainty: Uncertainty, validity: Validity, markov: str) -> Discovery:
    """Decide by tests where they apply: to the tensor product, and to a matrix of moderate size."""
    if uncertainty.is_sharp or markov != "tensor" or not isinstance(process, Process) or process.dims.side > MAX_SIDE:
        return threshold_judge.compare(process, uncertainty, markov, None, validity)
    evidence = SectorTests(process, uncertainty)
    return statistical_judge.report(process, evidence, statistical_judge.decide(evidence), validity)


def other_reading(process: ProcessLike, found: Discovery) -> tuple[str, ...]:
    """A note if the entries could be either exact or rounded, and the answer depends on which."""
    if found.uncertainty is not EXACT:
        rounding = None if found.uncertainty.is_sharp else process._entries.rounding
        if rounding is None or found.uncertainty.source != rounding.source:
            return ()
        note = f"The entries show {found.uncertainty.source}, and the answer allows for that."
        if not is_exactly_valid(process, found.validity):
            return (note,)
        other = threshold_judge.compare(process, EXACT, found.markov, False, found.validity)
        if _agree(found, other):
            return (note,)
        return (
            f"{note} They could also be exact, and then the answer is: {other.gist}. --uncertainty 0 reads them so.",
        )

    rounding = _rounding_that_could_matter(process, found)
    if rounding is None:
        return ()
    other = allowing_for(process, rounding, found.validity, found.markov)
    if _agree(found, other):
        return ()
    return (
        f"The entries are short decimals, and were taken as exact. If they come from {rounding.source}, the data "
        f"show no more than this: {other.gist}. --uncertainty {rounding.size:.2g} reads them so.",
    )


def _rounding_that_could_matter(process: ProcessLike, found: Discovery) -> Uncertainty | None:
    if process._entries.digits is None or not isinstance(process, Process):
        return None
    size = process._entries.digits.rough_size
    if size > _PLAUSIBLE_ROUNDING or _weakest_finding(found) > _CLEAR_OF_NOISE * size:
        return None
    return process._entries.rounding


def _agree(one: Discovery, other: Discovery) -> bool:
    return (one.verdict, one.layers, one.arrows) == (other.verdict, other.layers, other.arrows)
