"""From counts to a verdict."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import numpy as np

from qcd.core import sectors
from qcd.core.dims import Arrow
from qcd.core.errors import InputError, check_count, check_fraction
from qcd.core.graph import Layers, edges_of, layers_of
from qcd.core.nearest import project
from qcd.core.network import Network
from qcd.core.order import all_influences
from qcd.core.process import Process
from qcd.core.sectors import Array
from qcd.core.seeds import Seed, as_rng
from qcd.core.summary import Rows, Summarised
from qcd.discovery import markov
from qcd.discovery.memory import Memory, measure
from qcd.discovery.result import Discovery
from qcd.tomography import significance
from qcd.tomography.counts import Counts
from qcd.tomography.estimate import Estimate, estimate
from qcd.tomography.significance import Test

Interval: TypeAlias = tuple[float, float]

_FIT_LEVEL = 0.001  # a warning should be rare
_FEW_SHOTS = 20
_RESAMPLE_ACCURACY = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Summarised):
    linear: Process  # unbiased, and often not positive
    process: Process  # the nearest physical process that has the layers which were found
    discovery: Discovery  # decided by `tests`
    alpha: float
    tests: tuple[Test, ...]  # the Markov test comes first
    memory: Memory | None  # of the physical estimate; None if it is unordered
    intervals: dict[str, Interval] | None  # for the fields of `memory`, at level 1 - alpha
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Reconstruction(verdict={self.discovery.verdict!r}, layers={self.discovery.layers})"

    def to_dict(self) -> dict[str, Any]:
        names = ("relative_entropy", "negativity")
        return {
            "discovery": self.discovery.to_dict(),
            **{name: self.memory and getattr(self.memory, name) for name in names},
            **{f"{name}_interval": self.intervals and list(self.intervals[name]) for name in names},
            "alpha": self.alpha,
            "tests": [asdict(test) | {"rejected": test.rejected} for test in self.tests],
            "moved": self.discovery.moved,
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        headline, rows = self.discovery.summary()
        rows = [row for row in rows if row[0] != "Markov test"]
        tests = [str(test) for test in self.tests]
        for label, lines in self.memory.summary()[1] if self.memory else ():
            if self.intervals:
                low, high = self.intervals[label.lower().replace(" ", "_")]
                lines = [f"{lines[0]}; approximate {100 * (1 - self.alpha):g}% interval: {low:.3g} to {high:.3g}"]
            rows.append((label, lines))
        rows.append(("Estimate", [f"the physical one is {self.discovery.moved:.2g} from the linear one"]))
        rows += [("Hypotheses", tests), ("Warning", list(self.warnings))]
        return f"{headline}, at significance level {self.alpha:g}", rows


def reconstruct(counts: Counts, alpha: float = 0.05, *, resamples: int = 200, seed: Seed = 0) -> Reconstruction:
    """Estimate the process, and decide its order, arrows and Markovianity at significance level `alpha`.

    Markovianity is tested first and the order only if that fails, so a process is put in too general a class with
    probability about `alpha`. Any false arrow has that probability too. `resamples` sets the size of the bootstrap
    for the intervals; 0 skips them.
    """
    if not isinstance(counts, Counts):
        raise InputError(f"Expected counts, as qcd.tomography.load_counts gives them; got {type(counts).__name__}.")
    alpha, rng = check_fraction("alpha", alpha), as_rng(seed)
    if 0 < check_count("resamples", resamples, 0) < 20:
        raise InputError(f"resamples must be 0 or at least 20; got {resamples}.")
    fit, dims = estimate(counts), counts.dims
    arrow_tests = significance.arrow_tests(fit, alpha)
    fullest = significance.fullest_dag(fit, list(arrow_tests))
    tests = [significance.markov_test(fit, fullest, alpha)]
    markovian, shown = not tests[0].rejected, sorted(arrow for arrow, test in arrow_tests.items() if test.rejected)
    arrows = [arrow for arrow in fullest if arrow in shown]
    if markovian:
        layers = layers_of(dims.numbers, edges_of(arrows))
    else:
        layers, order_tests = significance.order_tests(fit, alpha)
        tests += order_tests

    linear = fit.to_matrix(fit.values)
    valid = project(linear, dims, sectors.valid_sectors(dims))
    physical = valid if layers is None else project(linear, dims, sectors.layered_sectors(dims, layers))
    fit_tests = significance.fit_tests(fit, valid, min(alpha, _FIT_LEVEL))
    process = Process(physical, dims)
    moved = float(np.linalg.norm(physical - linear) / np.linalg.norm(linear))
    memory = None if layers is None else measure(physical, dims, layers, arrow_tests)
    intervals = None
    if layers is not None and resamples:
        intervals = _intervals(fit, physical, list(arrow_tests), layers, alpha, resamples, rng)
        if markovian:
            intervals = {name: (0.0, high) for name, (_, high) in intervals.items()}
    return Reconstruction(
        linear=Process(linear, dims),
        process=process,
        discovery=_discovery(process, layers, arrows if markovian else None, shown, moved),
        alpha=alpha,
        tests=(*tests, *arrow_tests.values(), *fit_tests),
        memory=memory,
        intervals=intervals,
        warnings=_warnings(counts, fit_tests),
    )


def _discovery(
    process: Process, layers: Layers | None, arrows: list[Arrow] | None, shown: list[Arrow], moved: float
) -> Discovery:
    strengths, candidate = all_influences(process), None if arrows is None else markov.fit(process, arrows)
    used = {arrow.wire for arrow in arrows or ()}
    return Discovery(
        verdict="markovian" if candidate else "ordered" if layers else "unordered",
        dims=process.dims,
        layers=layers,
        arrows=None if arrows is None else tuple(arrows),
        open=tuple(
            w for w in process.dims.outputs if (w not in used if candidate else layers and w.party in layers[-1])
        ),
        influences={arrow: strengths[arrow] for arrow in (shown if arrows is None else arrows)},
        mechanisms=None if candidate is None else candidate.mechanisms,
        model=None if candidate is None else Network(candidate.factors, process.dims),
        markov="tensor",
        markov_distance=None if candidate is None else candidate.distance,
        tol=None,
        decisions=(),
        validity=process.validate(),
        moved=moved,
        warnings=(),
    )


def _intervals(
    fit: Estimate,
    physical: Array,
    arrows: Sequence[Arrow],
    layers: Layers,
    alpha: float,
    resamples: int,
    rng: np.random.Generator,
) -> dict[str, Interval]:
    """A parametric bootstrap around the physical estimate, each resample projected as the data were."""
    dims, allowed = fit.dims, sectors.layered_sectors(fit.dims, layers)
    levels, vectors = np.linalg.eigh(fit.covariance)
    errors = (rng.standard_normal((resamples, len(levels))) * np.sqrt(np.maximum(levels, 0))) @ vectors.T
    centre = fit.to_values(physical)
    matrices = (project(fit.to_matrix(centre + error), dims, allowed, _RESAMPLE_ACCURACY) for error in errors)
    samples = [asdict(measure(matrix, dims, layers, arrows)) for matrix in matrices]
    intervals = {}
    for name, value in asdict(measure(physical, dims, layers, arrows)).items():
        draws = np.array([sample[name] for sample in samples])
        low, high = np.quantile(draws - draws.mean(), [alpha / 2, 1 - alpha / 2])
        bias = draws.mean() - value
        # Near the boundary of positivity the bootstrap sees only part of the bias, so allow from none to twice it.
        ends = value - high - max(0, 2 * bias), value - low - min(0, 2 * bias)
        intervals[name] = (max(0.0, float(ends[0])), max(0.0, float(ends[1])))
    return intervals


def _warnings(counts: Counts, fit_tests: list[Test]) -> tuple[str, ...]:
    warnings = []
    if failed := [test for test in fit_tests if test.rejected]:
        sizes = " and ".join(
            f"{test.excess:.3g} times for {test.hypothesis.removeprefix('the counts fit ')}" for test in failed
        )
        warnings.append(
            f"The counts fit no process within shot noise: the squared misfit exceeds what is expected by {sizes}. "
            "Drift or errors in the instruments can cause this and can mimic memory, so the p-values and intervals "
            "overstate the certainty."
        )
    if (least := min(int(table.sum()) for table in counts.table.values() if table.any())) < _FEW_SHOTS:
        warnings.append(f"A setting has only {least} shots. Below {_FEW_SHOTS}, the p-values are rough.")
    return tuple(warnings)
