"""From counts to a verdict."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Arrow
from qcd.algebra.graph import Layers
from qcd.algebra.operator import Operator
from qcd.discovery import by_tests
from qcd.discovery.hypotheses import Evidence, Test
from qcd.discovery.intervals import Interval, random_intervals
from qcd.discovery.memory import CHAIN, Memory, around, order_test, unplaced_outputs
from qcd.discovery.result import Discovery
from qcd.discovery.steps import Steps, TimeOrder, check_time_order
from qcd.processes.nearest import project
from qcd.processes.process import Process
from qcd.processes.uncertainty import RARE
from qcd.sdp.cones import Cone
from qcd.support.errors import InputError, check_count, check_fraction
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import Rows, Summarised
from qcd.tomography.counts import Counts, check_counts
from qcd.tomography.estimate import Estimate, estimate
from qcd.tomography.misfit import assess
from qcd.tomography.mixture import MixtureTest, against_cone

_RESET = (
    "The instruments are taken to be as described. A reset that depends on the outcome before it looks the same as "
    "memory, and these counts cannot tell the two apart."
)


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Summarised):
    """Both estimates carry the uncertainty of the counts, so that any later analysis allows for it."""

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


def reconstruct(
    counts: Counts, alpha: float = 0.05, *, order: TimeOrder | None = None, resamples: int = 200, seed: Seed = 0
) -> Reconstruction:
    """Estimate the process, and decide its order, arrows and Markovianity at significance level `alpha`.

    Markovianity is tested first and the order only if that fails, so a process is put in too general a class with
    probability about `alpha`. Any false arrow has that probability too. An unordered process is then tested against
    the mixtures of orders.

    With `order`, as in `qcd.memory`, the memory is tested and measured against the chain of those time steps.
    `resamples` is the number of splits of the data behind the intervals; 0 skips them.
    """
    check_counts(counts)
    alpha, rng, dims = check_fraction("alpha", alpha), as_rng(seed), counts.dims
    if 0 < check_count("resamples", resamples, 0) < 20:
        raise InputError(f"resamples must be 0 or at least 20; got {resamples}.")
    chain = None if order is None else check_time_order(dims, order)
    fit = _complete_estimate(counts)
    uncertainty, fit_tests, physical = assess(fit, alpha)
    linear = Process(fit.matrix, dims, uncertainty=uncertainty)
    evidence = Evidence(linear, uncertainty)
    findings = by_tests.decide(evidence)
    tests = [*_worth_listing(findings.markov_tests), *findings.order_tests, *findings.arrow_tests.values()]

    warnings, chain_tests = uncertainty.warnings, []
    if chain is not None:
        tests.append(order_test(evidence, chain, min(alpha, RARE)))
        if tests[-1].rejected:
            warnings += ("The counts contradict the order that was given, so it was not used.",)
            chain = None
        else:
            chain_tests = evidence.product_tests(CHAIN, Steps.of_chain(dims, chain).families, alpha)
            tests += _worth_listing(chain_tests)
    layers = chain or findings.layers
    if layers is not None or physical is None:
        allowed = sectors.valid_sectors(dims) if layers is None else sectors.layered_sectors(dims, layers)
        physical = project(fit.matrix, dims, allowed)
    process = Process(physical, dims, uncertainty=uncertainty)
    moved = float(np.linalg.norm(physical - fit.matrix) / np.linalg.norm(fit.matrix))
    discovery = by_tests.report(process, evidence, findings, process.validate())
    discovery = replace(discovery, tol=None, moved=moved)

    memory = mixture = None
    if layers is not None:
        memory = _memory(fit, process, discovery, layers, findings.arrow_tests, chain_tests, resamples, rng)
    else:
        mixture = against_cone(fit.scatter(uncertainty), Cone.of(dims), rng)
    intervals = dict(memory.intervals) if memory is not None and memory.intervals else None
    return Reconstruction(linear, process, discovery, alpha, (*tests, *fit_tests), memory, intervals, warnings, mixture)


def _complete_estimate(counts: Counts) -> Estimate:
    fit = estimate(counts)
    if fit.design.seen is not None:
        raise InputError(
            f"{fit.design.what_is_missing()} They can still test for a mixture of orders: "
            "use --mixture (qcd.tomography.mixture_test)."
        )
    return fit


def _worth_listing(tests: Iterable[Test]) -> list[Test]:
    """The test of the whole, and a second look only if it found what that one missed."""
    whole, *others = tests
    return [whole] if whole.rejected else [whole, *(test for test in others if test.rejected)]


def _memory(
    fit: Estimate,
    process: Process,
    discovery: Discovery,
    layers: Layers,
    arrows: Iterable[Arrow],
    chain_tests: list[Test],
    resamples: int,
    rng: np.random.Generator,
) -> Memory:
    """Against the chain of the layers if it was tested, and otherwise against the best DAG within them."""
    dims, uncertainty = process.dims, discovery.uncertainty
    state = Operator(process.matrix, dims.sizes).with_trace(1)
    notes: tuple[str, ...] = ()
    weakest = discovery.weakest_memory
    if chain_tests:
        steps = Steps.of_chain(dims, layers)
        detected, weakest = any(test.rejected for test in chain_tests), chain_tests[0].visible
    else:
        steps = Steps.of_best_dag(state, dims, layers, arrows)
        detected, notes = discovery.verdict != "markovian", unplaced_outputs(steps, discovery)
    amounts = {"relative_entropy": steps.relative_entropy(state), "negativity": steps.negativity(state)}
    intervals = None
    if resamples:
        intervals = random_intervals(fit.scatter(uncertainty), steps, uncertainty.alpha, resamples, rng)
        intervals = around(amounts, intervals, detected)
    return Memory(
        relative_entropy=amounts["relative_entropy"],
        negativity=amounts["negativity"],
        detected=detected,
        order=layers if chain_tests else None,
        intervals=intervals,
        level=1 - uncertainty.alpha,
        uncertainty=uncertainty,
        weakest_memory=weakest,
        warnings=(*notes, _RESET) if detected else notes,
    )
