"""Discovery from repeated circuits on simulated devices, beside the PC algorithm as pyGSTi uses it.

It needs the extra `reports`.
"""

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np

import qcd
from properties.device_models import idle_qubits, one_qubit
from qcd.tomography import Shots
from reports.common import table, timed, write_page

ALPHA = 0.05
COUPLING = {(1, 2), (2, 1)}  # of qubits, as `idle_qubits` plants them
SHARED = {(3, 4)}


class Crosstalk(NamedTuple):
    influences: set[tuple[int, int]]  # the first qubit's settings change the second's outcome
    correlated: set[tuple[int, ...]]


def ours(shots: Shots) -> Crosstalk:
    width, result = len(shots.dims.inputs), qcd.reconstruct(shots, ALPHA)
    influences = {(arrow.source, arrow.target - width) for arrow in result.p_values}
    correlated = {tuple(wire.party - width for wire in wires) for wires in result.correlations}
    return Crosstalk({(source, target) for source, target in influences if source != target}, correlated)


def pc(shots: Shots, level: float) -> Crosstalk:
    """A row for each shot. Each qubit has a column of outcomes, and one of settings that links to no other such."""
    from causallearn.utils.cit import CIT
    from causallearn.utils.PCUtils.SkeletonDiscovery import skeleton_discovery

    width = len(shots.dims.inputs)
    data = np.hstack([3 * shots.prepared + shots.measured // 2, shots.measured % 2]).astype(int)
    g_squared = CIT(data, "gsq")

    def test(one: int, other: int, given: Sequence[int]) -> float:
        return 1.0 if max(one, other) < width else float(g_squared(one, other, given))

    test.method = "gsq"  # type: ignore[attr-defined]
    links = np.argwhere(np.triu(skeleton_discovery(data, level, test, show_progress=False).G.graph != 0)) + 1
    influences = {(j, k - width) for j, k in links.tolist() if j <= width != k - j}
    return Crosstalk(influences, {(j - width, k - width) for j, k in links.tolist() if j > width})


def scored(method: Callable[[Shots], Crosstalk], options: dict[str, Any], seed: int) -> tuple[bool, bool, int, float]:
    """Whether the coupling and the shared error are found, how many findings are false, and the seconds."""
    seconds, found = timed(partial(method, idle_qubits(seed, **options)))
    coupling, shared = COUPLING if options.get("angle") else set(), SHARED if options.get("shared") else set()
    false = len(found.influences - coupling) + len(found.correlated - coupling - shared)
    return found.influences >= COUPLING, found.correlated >= SHARED, false, seconds


def in_parallel(function: Callable[[int], Any], runs: int) -> list[Any]:
    return list(loky.get_reusable_executor().map(function, range(runs)))


def accuracy() -> str:
    planted = [(0, 0, 200), (0.1, 0.01, 200), (0.07, 0.005, 50), (0.15, 0.02, 50)]
    rows = []
    for angle, shared, runs in planted:
        options = {"angle": angle, "shared": shared}
        coupling, error, false, seconds = zip(*in_parallel(partial(scored, ours, options), runs))
        counts = [sum(coupling), sum(error), np.count_nonzero(false)]
        rows.append([angle, f"{shared:.1%}", runs, *counts, statistics.median(seconds), max(seconds)])
    header = ["Coupling, rad", "Shared error", "Runs", "Coupling found", "Shared error found", "Any false finding"]
    return table([*header, "Median seconds", "Most seconds"], rows)


def beside_pc(width: int = 10, runs: int = 20) -> str:
    options, links = {"width": width, "angle": 0.1, "shared": 0.01}, 3 * width * (width - 1) // 2
    methods: dict[str, Callable[[Shots], Crosstalk]] = {
        "qcd": ours,
        "PC, as in pyGSTi": partial(pc, level=ALPHA),
        "PC, level shared": partial(pc, level=ALPHA / links),
    }
    rows = []
    for name, method in methods.items():
        coupling, error, false, seconds = zip(*in_parallel(partial(scored, method, options), runs))
        counts = [sum(coupling), sum(error), np.count_nonzero(false), max(false)]
        rows.append([name, runs, *counts, statistics.median(seconds)])
    header = ["Method", "Runs", "Coupling found", "Shared error found", "Any false finding", "Most false findings"]
    return table([*header, "Median seconds"], rows)


def across_a_reset(options: dict[str, float], seed: int) -> tuple[bool, bool]:
    result = qcd.reconstruct(one_qubit(seed, **options), ALPHA)
    return result.discovery.verdict != "markovian", any("reset" in warning for warning in result.warnings)


def resets(runs: int = 200) -> str:
    cases: dict[str, dict[str, float]] = {
        "Nothing": {},
        "A reset that flips the qubit if 1 was read": {"feedback": True},
        **{f"A reset that fails {share:.0%} of the time after 1": {"failure": share} for share in (0.03, 0.1, 0.4)},
        "An X in both steps, 1% of the time": {"shared": 0.01},
        "The same, with a reset that fails 3% of the time": {"shared": 0.01, "failure": 0.03},
        **{f"A turn of {turn} rad after the outcome 1": {"turn": turn} for turn in (0.2, 0.5)},
    }
    rows = [
        [name, runs, *map(sum, zip(*in_parallel(partial(across_a_reset, options), runs)))]
        for name, options in cases.items()
    ]
    return table(["Planted", "Runs", "Memory found", "Warned of the reset"], rows)


def main() -> None:
    write_page(
        "devices",
        "Discovery on simulated devices",
        "No hardware was used. Twenty idle qubits are prepared and measured in 300 circuits of 200 shots. A readout "
        "errs 1% of the time on 0 and 3% on 1. Each qubit's phase drifts by ±0.1 rad, and all readout errors drift "
        f"together by ±50%. The level is {ALPHA:.0%}, and the times are on one core.",
        "The coupling is exp(-iθ ZZ/2) on two qubits, and counts as found if both of its influences are. The shared "
        "error is an X on two others at once, and counts as found if that pair is named as correlated.",
        accuracy(),
        "## Beside the PC algorithm",
        "pyGSTi's crosstalk detector (Sarovar et al., arXiv:1908.09855) takes every shot as a sample, and runs PC with "
        "the G² test at 5% for each test. Here causal-learn's PC does the same, with 0.1 rad and 1% planted. There are "
        "ten qubits, since twenty take it over three minutes a run. The last row shares the level among the "
        "links that could be crosstalk. pyGSTi designs circuits of its own, which this comparison does not use.",
        beside_pc(),
        "## Resets and memory",
        "One qubit passes three slots, in 300 circuits of 200 shots with the same readout errors. A failed reset is a "
        "fault of the instrument, and should not be found as memory. The last four rows are true memories.",
        resets(),
    )


if __name__ == "__main__":
    main()
