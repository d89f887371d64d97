"""The start of every analysis: check the process, settle what noise to allow for, and appoint the judge."""

import functools
from typing import TypeAlias

from qcd.discovery.result import Discovery
from qcd.discovery.stages import run_stages
from qcd.discovery.statistical_judge import StatisticalJudge
from qcd.discovery.threshold_judge import ThresholdJudge
from qcd.processes.choose_uncertainty import choose_uncertainty
from qcd.processes.interface import ProcessLike
from qcd.processes.marginal_channels import Product
from qcd.processes.uncertainty import Tolerance, Uncertainty, check_tolerance

CLEAR_OF_NOISE = 30  # a finding that is this many times some noise is not due to it

ProcessJudge: TypeAlias = ThresholdJudge | StatisticalJudge


def settle(
    process: ProcessLike, tol: Tolerance, markov: str = "tensor", positivity: bool | None = None
) -> ProcessJudge:
    """The judge for this process and `tol`. An unphysical process is refused."""
    tol = check_tolerance(tol)
    judge_under = functools.cache(functools.partial(judge_for, process, markov=markov))  # so that no work is lost

    def markov_test(uncertainty: Uncertainty) -> Product | None:
        judge = judge_under(uncertainty)
        return judge.product if judge.equals_product() else None

    uncertainty, validity = choose_uncertainty(process, tol, positivity, markov_test)
    judge = judge_under(uncertainty)
    judge.validity = validity
    if not isinstance(tol, float) and _may_have_found_noise(judge):
        validity = process._entries.violations(uncertainty.radius, positivity)
        judge = judge_under(process._entries.measure_noise(validity))
        judge.validity = validity
    return judge


def judge_for(process: ProcessLike, uncertainty: Uncertainty, markov: str = "tensor") -> ProcessJudge:
    """Tests decide where they apply: under noise, to the tensor product, and on a matrix of moderate size."""
    if uncertainty.is_sharp or markov != "tensor" or not process._can_be_tested:
        return ThresholdJudge(process, uncertainty, markov)
    return StatisticalJudge(process, uncertainty)


def weakest_finding(found: Discovery) -> float:
    return min((decision.value for decision in found.decisions if not decision.vanishes), default=1.0)


def _may_have_found_noise(judge: ProcessJudge) -> bool:
    """Whether a process that passed as exact is not Markovian by little more than the noise in its violations."""
    doubtful = CLEAR_OF_NOISE * judge.process._entries.faint_noise(judge.validity)
    if not judge.uncertainty.is_sharp or doubtful <= judge.uncertainty.tolerance or judge.equals_product():
        return False
    return weakest_finding(judge.discovery(run_stages(judge))) < doubtful
