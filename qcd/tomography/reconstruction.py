"""From counts to a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

from qcd.algebra import sectors
from qcd.algebra.graph import Layers
from qcd.algebra.operator import Operator
from qcd.discovery.joint_signals import with_joint_influences
from qcd.discovery.judges.sector_tests import Test
from qcd.discovery.judges.statistical_judge import StatisticalJudge
from qcd.discovery.nearest_simpler import nearest_simpler
from qcd.discovery.non_markovian.memory import Memory, measure_memory
from qcd.discovery.non_markovian.memory_intervals import Interval, Resampling
from qcd.discovery.non_markovian.memory_measures import TimeOrder, check_time_order
from qcd.discovery.result import Discovery
from qcd.discovery.stages import run_stages
from qcd.processes.nearest import project
from qcd.processes.process import Process
from qcd.sdp.cones import Cone
from qcd.support.arrays import relative_distance
from qcd.support.errors import InputError, check_count, check_fraction
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import Rows, Summarised
from qcd.tomography.counts.estimate import Estimate, estimate
from qcd.tomography.counts.misfit import Assessment, assess
from qcd.tomography.counts.mixture import MixtureTest, against_cone
from qcd.tomography.counts.table import Counts, check_counts
from qcd.tomography.shots.reconstruction import ShotReconstruction, reconstruct_shots
from qcd.tomography.shots.table import Shots

_RESET = (
    "The instruments are taken to be as described. A reset that depends on the outcome before it looks the same as "
    "memory, and these counts cannot tell the two apart."
)


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Summarised):
    """What counts show: the `discovery`, the `tests` behind it, the amount of `memory`, and two estimates.

    Both estimates carry the uncertainty of the counts, so that any later analysis allows for it.
    """

    linear: Process  # unbiased, and often not positive
    process: Process  # the nearest physical process that has the layers which were found, or the order that was given
    discovery: Discovery  # decided by `tests`
    alpha: float
    tests: tuple[Test, ...]  # the Markov test comes first
    memory: Memory | None  # of the physical estimate; None if it is unordered
    intervals: dict[str, Interval] | None  # for the two amounts of `memory`, at level 1 - alpha
    warnings: tuple[str, ...]
    mixture: MixtureTest | None = None  # if it is unordered

    @property
    def notes(self) -> tuple[str, ...]:
        """What to keep in mind when reading the result. Unlike `warnings`, they find no fault with the counts."""
        return () if self.memory is None else self.memory.warnings

    def __repr__(self) -> str:
        return f"Reconstruction(verdict={self.discovery.verdict!r}, layers={self.discovery.layers})"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `qcd reconstruct --json`."""
        names = ("relative_entropy", "negativity")
        return {
            "discovery": self.discovery.to_dict(),
            **{name: self.memory and getattr(self.memory, name) for name in names},
            **{f"{name}_interval": self.intervals and list(self.intervals[name]) for name in names},
            "memory": self.memory and self.memory.to_dict(),
            "mixture": self.mixture and self.mixture.to_dict(),
            "alpha": self.alpha,
            "tests": [test.to_dict() for test in self.tests],
            "moved": self.discovery.moved,
            "uncertainty": self.discovery.uncertainty.to_dict(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        headline, rows = self.discovery.summary()
        rows = [row for row in rows if row[0] not in ("Markov test", "Meaning", "Note")]
        if self.memory is not None:
            rows += [
                ("Time steps", [self.memory.summary()[0]] if self.memory.order else []),
                *self.memory.amount_rows(),
            ]
        if self.mixture is not None:
            rows += [("Mixture", [self.mixture.gist]), self.mixture.summary()[1][0]]
        return f"{headline}, at significance level {self.alpha:g}", [
            *rows,
            ("Estimate", [f"the physical one is {self.discovery.moved:.2g} from the linear one"]),
            ("Hypotheses", [str(test) for test in self.tests]),
            ("Note", list(self.notes)),
            ("Warning", list(self.warnings)),
        ]


@overload
def reconstruct(
    counts: Counts, alpha: float = ..., *, order: TimeOrder | None = ..., resamples: int = ..., seed: Seed = ...
) -> Reconstruction: ...
@overload
def reconstruct(counts: Shots, alpha: float = ...) -> ShotReconstruction: ...
def reconstruct(
    counts: Counts | Shots, alpha: float = 0.05, *, order: TimeOrder | None = None, resamples: int = 200, seed: Seed = 0
) -> Reconstruction | ShotReconstruction:
    """Estimate a process from counts, and decide its order, arrows and Markovianity by statistical tests.

    The estimate is least squares on p = Tr[W (M_1 ⊗ … ⊗ M_n)]. Markovianity is tested first and the order only if that
    fails. An unordered process is then tested against the mixtures of orders. From randomised shots no process is
    formed: small groups of wires are tested, so that a thousand parties are within reach.

    Args:
        counts: `Counts` from informationally complete settings, or randomised `Shots`.
        alpha: The significance level: about the chance of too general a verdict, and that of any false arrow.
        order: As in `qcd.memory`. The memory is then tested and measured against the chain of those time steps.
        resamples: The number of splits of the data behind the intervals; 0 skips them.
        seed: For those splits.

    Returns:
        A `Reconstruction`, with the `discovery`, the physical `process`, the `tests` and the `intervals`. From
        shots, the `discovery` with the `correlations` and the `limits` of what could be seen.

    >>> from qcd.generators import causal_model
    >>> from qcd.tomography import simulate_counts
    >>> counts = simulate_counts(causal_model("1:2,2:1", [(1, 1, 2)], seed=0).process, 1000, seed=0)
    >>> reconstruct(counts).discovery.arrows
    (Arrow(source=1, subsystem=1, target=2),)
    """
    alpha = check_fraction("alpha", alpha)
    if isinstance(counts, Shots):
        if order is not None:
            raise InputError("An order of time steps applies to a table of counts, and not to randomised shots.")
        return reconstruct_shots(counts, alpha)
    check_counts(counts)
    rng = as_rng(seed)
    if 0 < check_count("resamples", resamples, 0) < 20:
        raise InputError(f"resamples must be 0 or at least 20; got {resamples}.")
    steps = None if order is None else check_time_order(counts.dims, order)
    return _from_counts(counts, steps, Resampling(alpha, resamples, rng))


def _from_counts(counts: Counts, steps: Layers | None, resampling: Resampling) -> Reconstruction:
    alpha, _, rng = resampling
    fit = _complete_estimate(counts)
    assessment = assess(fit, alpha)
    linear = Process(fit.matrix, counts.dims, uncertainty=assessment.uncertainty)
    judge = StatisticalJudge(linear, assessment.uncertainty)
    findings, warnings = run_stages(judge), assessment.uncertainty.warnings
    if steps is not None and judge.signal_against(steps) is not None:
        steps, warnings = None, (*warnings, "The counts contradict the order that was given, so it was not used.")

    # The tests are of the linear estimate. The channels and the amounts are those of the physical one.
    process = _physical_estimate(linear, steps or findings.layers, assessment)
    judge.process, judge.validity = process, process.validate()
    discovery = with_joint_influences(judge.discovery(findings), linear)
    discovery = replace(
        discovery,
        nearest_simpler=nearest_simpler(judge, discovery),
        tol=None,
        moved=relative_distance(process.matrix, linear.matrix),
    )
    memory = None
    if steps or findings.layers:
        state = Operator(process.matrix, process.dims.sizes).with_trace(1)
        memory = measure_memory(judge, discovery, [state], steps, judge.arrow_tests, resampling)
        memory = replace(memory, warnings=(*memory.warnings, _RESET)) if memory.detected else memory
    mixture = None if memory else against_cone(fit.noisy_estimate(assessment.uncertainty), Cone.of(counts.dims), rng)

    return Reconstruction(
        linear=linear,
        process=process,
        discovery=discovery,
        alpha=alpha,
        tests=(*_listed_tests(judge), *assessment.tests),
        memory=memory,
        intervals=dict(memory.intervals) if memory and memory.intervals else None,
        warnings=warnings,
        mixture=mixture,
    )


def _complete_estimate(counts: Counts) -> Estimate:
    fit = estimate(counts)
    if fit.design.seen is not None:
        raise InputError(
            f"{fit.design.what_is_missing()} They can still test for a mixture of orders: "
            "use --mixture (qcd.tomography.mixture_test)."
        )
    return fit


def _physical_estimate(linear: Process, layers: Layers | None, assessment: Assessment) -> Process:
    """The nearest positive process that has these layers."""
    dims = linear.dims
    if layers is not None:
        matrix = project(linear.matrix, dims, sectors.layered_sectors(dims, layers))
    else:
        assert assessment.physical is not None  # as the settings are complete
        matrix = assessment.physical
    return Process(matrix, dims, uncertainty=assessment.uncertainty)


def _listed_tests(judge: StatisticalJudge) -> tuple[Test, ...]:
    return (
        *_worth_listing(judge.markov_tests),
        *judge.order_tests.values(),
        *judge.arrow_tests.values(),
        *judge.given_order_tests,
        *_worth_listing(judge.chain_tests),
    )


def _worth_listing(tests: Sequence[Test]) -> Sequence[Test]:
    """The test of the whole, and a second look only if it found what that one missed."""
    if not tests or tests[0].rejected:
        return tests[:1]
    return [tests[0], *(test for test in tests[1:] if test.rejected)]
