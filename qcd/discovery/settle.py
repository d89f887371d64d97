"""The start of every analysis: check the process, settle what noise to allow for, and appoint the judge."""

import functools
from typing import TypeAlias

from qcd.algebra.graph import edges_of, layers_of
from qcd.discovery.judges.exact_or_rounded import CLEAR_OF_NOISE, is_read_as_rounded, note_on_decimals, weakest_finding
from qcd.discovery.judges.statistical_judge import StatisticalJudge
from qcd.discovery.judges.threshold_judge import ThresholdJudge
from qcd.processes.interface import ProcessLike
from qcd.processes.marginal_channels import Product
from qcd.processes.noise.choose_uncertainty import choose_uncertainty
from qcd.processes.noise.uncertainty import AUTO, EXACT, Tolerance, Uncertainty, check_tolerance

ProcessJudge: TypeAlias = ThresholdJudge | StatisticalJudge


def settle(
    process: ProcessLike, tol: Tolerance, markov: str = "tensor", positivity: bool | None = None
) -> ProcessJudge:
    """The judge for this process and `tol`. An unphysical process is refused.

    The warnings of the judge's uncertainty say all that a user should know about the choice.
    """
    tol, entries = check_tolerance(tol), process._entries
    judge_under = functools.cache(functools.partial(judge_for, process, markov=markov))  # so that no work is lost

    def markov_test(uncertainty: Uncertainty) -> Product | None:
        """A product of physical channels is a valid process, if they form no cycle."""
        judge = judge_under(uncertainty)
        is_ordered = markov != "cyclic" or layers_of(judge.dims.numbers, edges_of(judge.candidate_dag))
        return judge.product if is_ordered and judge.equals_product() else None

    uncertainty, validity = choose_uncertainty(process, tol, positivity, markov_test)
    judge = judge_under(uncertainty)
    judge.validity = validity
    if not isinstance(tol, float) and _may_have_found_noise(judge):
        validity = entries.violations(uncertainty.error_bound, positivity)
        judge = judge_under(uncertainty := entries.measure_noise(validity))
        judge.validity = validity

    if note := note_on_decimals(process, judge, judge_under):
        judge.uncertainty = uncertainty.with_warning(note)
    if tol == AUTO and (uncertainty is EXACT or is_read_as_rounded(process, uncertainty)):
        judge.uncertainty = judge.uncertainty.as_unknown(
            "the matrix is valid, as a physical estimate is, and shows none"
        )
    return judge


def judge_for(process: ProcessLike, uncertainty: Uncertainty, markov: str = "tensor") -> ProcessJudge:
    """Tests decide where they apply: under noise, to the tensor product, and on a matrix of moderate size."""
    if uncertainty.is_treated_as_exact or markov != "tensor" or not process._can_be_tested:
        return ThresholdJudge(process, uncertainty, markov)
    return StatisticalJudge(process, uncertainty)


def _may_have_found_noise(judge: ProcessJudge) -> bool:
    """Whether a process that passed as exact is not Markovian by little more than the noise in its violations."""
    doubtful = CLEAR_OF_NOISE * judge.process._entries.faint_noise(judge.validity)
    if not judge.uncertainty.is_treated_as_exact or doubtful <= judge.uncertainty.tolerance or judge.equals_product():
        return False
    return weakest_finding(judge) < doubtful
