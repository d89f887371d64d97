"""The tests for memory and for a mixture, and the coverage of the intervals. It takes about fifteen minutes."""

from collections.abc import Callable
from typing import Any, TypeAlias

import loky
import numpy as np
from matplotlib.figure import Figure

import qcd
from qcd import generators
from qcd.tomography import Counts, mixture_test, simulate_counts
from reports.common import table, write_figure, write_page

Draw: TypeAlias = Callable[[np.random.Generator], Any]

DIMS, ARROWS = "1:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)]
NULL_RUNS, POWER_RUNS, COVERAGE_RUNS = 400, 100, 200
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


def _coin(*gates: np.ndarray) -> qcd.Process:
    """One fair coin picks the gate of both steps."""
    branches = [[qcd.Channel.from_kraus(gate, {f"{k}o": 2}, {f"{k + 1}i": 2}) for k in (1, 2)] for gate in gates]
    return qcd.Process(np.mean([qcd.Network(channels, DIMS).matrix for channels in branches], axis=0), DIMS)


def _rotation(angle: float) -> np.ndarray:
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


COMBS: dict[str, Draw] = {
    "A coin picks 1 or Z": lambda rng: _coin(np.eye(2), np.diag([1.0, -1])),
    "A coin picks a rotation by ±0.3; 3% white noise": lambda rng: generators.white_noise(
        _coin(_rotation(0.3), _rotation(-0.3)), 0.03
    ),
    "Memory strength 0.1, unitary": lambda rng: _comb(0.1, 1, rng),
    "Memory strength 0.3, full rank": lambda rng: _comb(0.3, None, rng),
    "Memory strength 1, full rank": lambda rng: _comb(1, None, rng),
}
ORDERS: dict[str, Draw] = {
    "Mixture of full-rank chains": lambda rng: generators.random_mixture(2, chains=True, seed=rng).process,
    "Mixture of unitary chains": lambda rng: generators.random_mixture(2, chains=True, rank=1, seed=rng).process,
    "OCB with just enough white noise to be a mixture": lambda rng: generators.white_noise(
        generators.ocb().process, 1 - 0.5**0.5
    ),
    "OCB, no mixture": lambda rng: generators.ocb().process,
}


def coverage(name: str, shots: int) -> list[str]:
    rng, inside = np.random.default_rng([3, list(COMBS).index(name), shots]), np.zeros(3)
    for _ in range(COVERAGE_RUNS):
        true = qcd.memory(process := COMBS[name](rng))
        intervals = qcd.reconstruct(simulate_counts(process, shots, seed=rng), seed=rng).intervals or {}
        if intervals:
            held = [low - 1e-9 <= getattr(true, key) <= high + 1e-9 for key, (low, high) in intervals.items()]
            inside += [*held, np.ptp(intervals["relative_entropy"])]
    entropy, negativity, width = inside / COVERAGE_RUNS
    return [f"{entropy:.1%}", f"{negativity:.1%}", f"{width:.2g}"]


def mixture_rejections(name: str, shots: int, complete: bool) -> str:
    rng, rejected = np.random.default_rng([4, list(ORDERS).index(name), shots, complete]), 0
    for _ in range(NULL_RUNS):
        counts = simulate_counts(ORDERS[name](rng), shots, seed=rng)
        kept = {key: clicks for key, clicks in counts.table.items() if complete or "y" not in "".join(key)}
        rejected += mixture_test(Counts(counts.dims, kept), seed=rng).rejected
    return f"{rejected / NULL_RUNS:.2%}"


def main() -> None:
    settings = [(name, shots) for name in COMBS for shots in SHOTS[1:]]
    designs = {"100 shots": (100, True), "1000 shots": (1000, True), "1000 shots, without Y": (1000, False)}
    with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}) as pool:
        sizes = {name: [pool.submit(size, share, shots) for shots in SHOTS] for name, share in CHANNELS.items()}
        powers = {shots: [pool.submit(power, strength, shots) for strength in STRENGTHS] for shots in SHOTS}
        covered = [pool.submit(coverage, *setting) for setting in settings]
        mixed = {name: [pool.submit(mixture_rejections, name, *each) for each in designs.values()] for name in ORDERS}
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
        "The runs on memory are `qcd.reconstruct` at the 5% level on simulated counts of the 324 standard settings on "
        f"`{DIMS}`, each with a newly drawn process.",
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
        f"The share of {COVERAGE_RUNS} intervals that hold the true value. The target is at least 92%. The coins act "
        "at both steps, and put the process on or near the boundary of positivity.",
        table(
            ["Process", "Shots", "Relative entropy", "Negativity", "Mean width for the entropy"],
            [[*setting, *future.result()] for setting, future in zip(settings, covered)],
        ),
        "## The test for a mixture",
        f"The share of {NULL_RUNS} runs of `mixture_test` on `2:2,2:2` that reject a mixture at the 5% level. The "
        "target is at most 8% for a mixture. Without Y, 64 of the 324 settings are left, which are not complete.",
        table(["Process", *designs], [[name, *(each.result() for each in futures)] for name, futures in mixed.items()]),
    )


if __name__ == "__main__":
    main()
