"""The size and the power of the test for memory, and the coverage of the intervals. It takes about ten minutes."""

from typing import Any

import loky
import numpy as np
from matplotlib.figure import Figure

import qcd
from qcd import generators
from qcd.tomography import simulate_counts
from reports.common import table, write_figure, write_page

DIMS, ARROWS = "1:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)]
NULL_RUNS, POWER_RUNS, COVERAGE_RUNS = 400, 100, 100
SHOTS = (100, 1000, 8000)
STRENGTHS = (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1)
CHANNELS = {"Full rank": 1.0, "Near-unitary (1% noise)": 0.01, "Unitary": 0.0}


def _rejects(process: Any, shots: int, rng: np.random.Generator) -> bool:
    return qcd.reconstruct(simulate_counts(process, shots, seed=rng), resamples=0).discovery.verdict != "markovian"


def _comb(strength: float, rank: int | None, rng: np.random.Generator) -> Any:
    return generators.memory_chain(3, first_input=1, shuffle=False, strength=strength, rank=rank, seed=rng).process


def size(share: float, shots: int) -> float:
    rng, rejected = np.random.default_rng([1, round(100 * share), shots]), 0
    for _ in range(NULL_RUNS):
        pure, noisy = (
            generators.causal_model(DIMS, ARROWS, kind=kind, seed=rng).truth.mechanisms or {}
            for kind in ("unitary", "generic")
        )
        channels = [
            qcd.Channel((1 - share) * c.choi + share * noisy[p].choi, c.sources, c.targets) for p, c in pure.items()
        ]
        rejected += _rejects(qcd.Network(channels, DIMS), shots, rng)
    return rejected / NULL_RUNS


def power(strength: float, shots: int) -> float:
    rng = np.random.default_rng([2, round(100 * strength), shots])
    return sum(_rejects(_comb(strength, None, rng), shots, rng) for _ in range(POWER_RUNS)) / POWER_RUNS


def coverage(strength: float, rank: int | None, shots: int) -> list[str]:
    rng, inside = np.random.default_rng([3, round(100 * strength), shots]), np.zeros(2)
    for _ in range(COVERAGE_RUNS):
        true = qcd.memory(process := _comb(strength, rank, rng))
        intervals = qcd.reconstruct(simulate_counts(process, shots, seed=rng), seed=rng).intervals or {}
        inside += [low - 1e-9 <= getattr(true, name) <= high + 1e-9 for name, (low, high) in intervals.items()]
    return [f"{share:.0%}" for share in inside / COVERAGE_RUNS]


def main() -> None:
    settings = [(strength, rank, shots) for strength, rank in ((0.1, 1), (0.3, None), (1, None)) for shots in SHOTS[1:]]
    with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}) as pool:
        sizes = {name: [pool.submit(size, share, shots) for shots in SHOTS] for name, share in CHANNELS.items()}
        powers = {shots: [pool.submit(power, strength, shots) for strength in STRENGTHS] for shots in SHOTS}
        covered = [pool.submit(coverage, *setting) for setting in settings]
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.add_subplot()
    for shots, futures in powers.items():
        axes.plot(STRENGTHS, [future.result() for future in futures], "o-", label=f"{shots} shots a setting")
    axes.axhline(0.05, color="grey", linestyle=":", label="5% level")
    axes.set_xscale("symlog", linthresh=0.02, linscale=0.3)
    axes.set_xticks(STRENGTHS, [f"{strength:g}" for strength in STRENGTHS])
    axes.set(xlabel="memory strength", ylabel="share of runs found not Markovian", xlim=(-0.005, 1.15))
    axes.legend(frameon=False, loc="upper left")
    axes.minorticks_off()
    write_figure(figure, "power.png")
    write_page(
        "tomography",
        "Tests and intervals from counts",
        f"All runs are `qcd.reconstruct` at the 5% level on simulated counts of the 324 standard settings on `{DIMS}`, "
        "each with a newly drawn process.",
        "## False alarms",
        f"The share of {NULL_RUNS} Markovian processes found not Markovian. The target is 2% to 8%, and the standard "
        "error is 1.1%.",
        table(
            ["Channels", *(f"{n} shots" for n in SHOTS)],
            [[k, *(f"{f.result():.2%}" for f in v)] for k, v in sizes.items()],
        ),
        "## Power",
        f"{POWER_RUNS} runs a point, on `memory_chain` with the given `strength`.",
        "![Power against memory strength and shots](power.png)",
        "## Coverage of the 95% intervals",
        f"The share of {COVERAGE_RUNS} intervals that hold the true value.",
        table(
            ["Memory strength", "Channels", "Shots", "Relative entropy", "Negativity"],
            [[s, "unitary" if rank else "full rank", n, *f.result()] for (s, rank, n), f in zip(settings, covered)],
        ),
    )


if __name__ == "__main__":
    main()
