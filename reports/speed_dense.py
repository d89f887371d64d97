"""Speed and memory on dense matrices."""

import itertools
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import qcd
from qcd import generators
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.processes.validity import positive_defect
from qcd.testing import literal
from reports.common import exponent, medians, table, timed


def discover(matrix: np.ndarray, dims: qcd.Dims, positivity: bool | None = None) -> qcd.Discovery:
    return qcd.discover(qcd.Process(matrix, dims), positivity=positivity)


def build(network: Any) -> np.ndarray:
    return qcd.Network(network.channels, network.dims).matrix


def heap(function: Callable[[], Any]) -> int:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def paper_example() -> str:
    markovian, others = [], []
    for entries in ("real", "complex"):
        case = generators.paper_example(real=entries == "real")
        run = partial(discover, case.matrix, case.dims)
        assert run().arrows == case.truth.arrows
        copy, found, built = medians(case.matrix.copy, run, partial(build, case.process))
        slow, _ = timed(partial(literal, case.matrix, case.dims.to_list()))
        markovian.append(
            [entries, copy, found, found / copy, heap(run) / case.matrix.nbytes, built / copy, slow / copy]
        )
        options: dict[str, Any] = {"real": entries == "real", "seed": 1}
        for other in (
            generators.hidden_model(case.dims, case.truth.arrows or (), **options),
            generators.random_mixture(dims=case.dims, cyclic=True, **options),
        ):
            run = partial(discover, other.matrix, other.dims, positivity=False)
            assert run().verdict == other.truth.verdict
            check = partial(positive_defect, other.matrix, float(np.linalg.norm(other.matrix)), DEFAULT_TOL)
            copy, found = medians(other.matrix.copy, run)
            others.append([f"{other.family}, {entries}", copy, found, found / copy, medians(check, repeats=3)[0]])
    header = ["Entries", "`W.copy()`, s", "Discovery, s", "÷ copy (target ≤ 10)", "Extra heap ÷ W (< 0.5)"]
    return "\n\n".join(
        [
            "## The paper's 4096×4096 example",
            "Discovery is `qcd.discover(qcd.Process(W, dims))`. Times are medians of 7 runs taken in turn with the "
            "copy, and the literal algorithm runs once. Heap is the peak under `tracemalloc`.",
            table([*header, "Building W ÷ copy (≤ 4)", "Literal algorithm ÷ copy"], markovian),
            "Other processes on the same dimensions need the general tests. Their positivity check, a Cholesky "
            "factorisation, runs by default up to this size and is timed apart.",
            table(["Process", "`W.copy()`, s", "Discovery, s", "÷ copy (target ≤ 30)", "Positivity, s"], others),
        ]
    )


def growth(axes: Axes) -> str:
    rows = []
    for qubits in range(10, 15):
        case = generators.random_model(5, qubits - 5, seed=0)
        run = partial(discover, case.matrix, case.dims)
        assert run().arrows == case.truth.arrows
        copy, found = medians(case.matrix.copy, run, repeats=3)
        slow = timed(partial(literal, case.matrix, case.dims.to_list()))[0] if qubits <= 13 else "not run"
        rows.append([2**qubits, copy, found, 1e9 * found / 4**qubits, slow])
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "W.npy", case.matrix)
        seconds, peak = timed(lambda: heap(lambda: qcd.discover(qcd.load(path, case.dims))))
    columns: list[Any] = list(zip(*rows))
    for label, column in (("literal algorithm", 4), ("qcd.discover", 2), ("W.copy()", 1)):
        points = [(side, value) for side, value in zip(columns[0], columns[column]) if isinstance(value, float)]
        axes.loglog(*zip(*points), "o-", label=label)
    axes.set_xscale("log", base=2)
    axes.set(xlabel="side", ylabel="seconds", title="Dense, complex, Markovian")
    axes.legend(frameon=False)
    slope = exponent([side**2 for side in columns[0]], columns[2])
    return "\n\n".join(
        [
            "## Growth with the side",
            "Complex Markovian processes on five parties with 5 to 9 arrows; medians of 3 runs.",
            table(["Side", "`W.copy()`, s", "Discovery, s", "ns an entry", "Literal algorithm, s"], rows),
            f"Time grows as the number of entries to the power {slope:.2f} (target ≤ 1). From a memory-mapped `.npy`, "
            f"side 16,384 (4.3 GB) takes {seconds:.2g} s and {peak / 1e6:.0f} MB of heap (target < 1 GB).",
        ]
    )


def small_cases() -> str:
    seeds = itertools.count()

    def one(algorithm: Callable[..., Any], **layout: Any) -> None:
        case = generators.random_model(3, seed=next(seeds), **layout)
        algorithm(case.matrix, case.dims)

    layouts: dict[str, Any] = {"the paper's scheme (side 16 to 64)": {}, "`2:2,2:2,2:2`": {"dims": "2:2,2:2,2:2"}}
    rows = []
    for name, layout in layouts.items():
        times = medians(partial(one, discover, **layout), partial(one, literal, **layout), repeats=500)
        rows.append([name, *(1e3 * seconds for seconds in times)])
    commands = ([sys.executable, *words] for words in (["-m", "qcd", "--help"], ["-c", "pass"]))
    helped, bare = medians(*(partial(subprocess.run, command, capture_output=True, check=True) for command in commands))
    return "\n\n".join(
        [
            "## Small cases",
            "Generating three qubit parties, building the matrix and discovering it; medians of 500 draws.",
            table(["Layout", "With qcd.discover, ms (target about 2)", "With the literal algorithm, ms"], rows),
            f"`qcd --help` answers in {helped:.2f} s (target about 0.3), where Python alone starts in {bare:.2f} s.",
        ]
    )
