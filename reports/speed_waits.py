"""The longest waits: SDPs and noisy mixtures on four parties, and randomised shots on hundreds."""

import statistics
from functools import partial
from typing import Any

import loky
import numpy as np

import qcd
from qcd import generators
from qcd.support.threads import one_thread
from qcd.tomography import reconstruct, simulate_shots
from reports.common import medians, peak_megabytes, table, timed

DRAWS = range(10)
SHOTS = 40_000


def four_parties() -> str:
    qcd.decompose(generators.ocb().process)  # so that no timed run pays for imports
    runs = {
        "Robustness to 1e-6 ÷ one `eigh` (target 3,000)": [_robustness(seed, 1e-6) for seed in DRAWS],
        "Robustness to 1e-4 ÷ one `eigh`": [_robustness(seed, 1e-4) for seed in DRAWS[:3]],
        'Three noisy chains, `tol="auto"` ÷ stated uncertainty (target 3)': [_noisy_chains(seed) for seed in DRAWS],
    }
    rows = []
    for name, pairs in runs.items():
        seconds, ratios = [taken for taken, _ in pairs], [taken / unit for taken, unit in pairs]
        figures = [f"{ratio:,.{0 if ratio > 100 else 2}f}" for ratio in (statistics.median(ratios), max(ratios))]
        rows.append([name, len(pairs), statistics.median(seconds), max(seconds), *figures])
    return "\n\n".join(
        [
            "## Four qubit parties",
            "The robustness is that of `random_unordered(4)` with the first seeds. Its unit is NumPy's `eigh` of a "
            "complex 128×128 matrix on one core, of which the problem has 24. The chains are a `random_mixture`, "
            "full-rank and unitary in turn, with Gaussian noise of 1e-2, 1e-3 or 1e-4.",
            table(["Problem", "Draws", "Median, s", "Worst, s", "Median ratio", "Worst ratio"], rows),
        ]
    )


def _robustness(seed: int, accuracy: float) -> tuple[float, float]:
    process = generators.random_unordered(4, seed=seed).process
    with one_thread():
        (unit,) = medians(partial(np.linalg.eigh, process.matrix[:128, :128]), repeats=101)
    seconds, result = timed(partial(qcd.robustness, process, accuracy=accuracy))
    assert result.converged
    return seconds, unit


def _noisy_chains(seed: int) -> tuple[float, float]:
    case, level = (
        generators.random_mixture(4, 3, chains=True, rank=[None, 1][seed % 2], seed=seed),
        10 ** -(2 + seed % 3),
    )
    noisy = generators.perturb(case.process, level, seed=seed).matrix

    def run(tol: Any, stated: float | None) -> None:
        result = qcd.decompose(qcd.Process(noisy, case.dims, uncertainty=stated), tol)
        assert {t.discovery.arrows for t in result.terms} == {t.case.truth.arrows for t in case.truth.terms}

    auto, stated = medians(partial(run, "auto", None), partial(run, None, level), repeats=3)
    return auto, stated


def shots() -> str:
    rows = []
    for parties in (30, 100, 300, 1000):
        with loky.ProcessPoolExecutor(1) as fresh:
            rows.append(fresh.submit(_shots, parties).result())
    header = ["Parties", "Wires", "Seconds", "One product, s", "Ratio (target 10)", "Peak resident MB", "Wrong arrows"]
    return "\n\n".join(
        [
            "## Randomised shots",
            f"One run of `reconstruct` on {SHOTS:,} shots of a generic Markovian process on qubits, with up to two "
            "parents a party. The product is that of two matrices in single precision, on both cores, with a row for "
            "each shot: three signs for each input, and three for each wire. It would give only the statistics that "
            "are conditioned on no parent. The target for 1,000 parties is about two minutes and 4 GB.",
            table(header, rows),
        ]
    )


def _shots(parties: int) -> list[Any]:
    case = generators.random_model(parties, max_parents=2, seed=0)
    data = simulate_shots(case.process, SHOTS, seed=0)
    seconds, result = timed(partial(reconstruct, data))
    megabytes, wrong = peak_megabytes(), len(set(result.p_values) ^ set(case.truth.arrows or ()))
    inputs, wires = (np.ones((SHOTS, 3 * len(each)), np.float32) for each in (case.dims.inputs, case.dims.sizes))
    (product,) = medians(lambda: inputs.T @ wires, repeats=3)
    return [parties, len(case.dims.sizes), seconds, product, seconds / product, megabytes, wrong]
