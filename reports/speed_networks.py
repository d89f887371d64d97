"""Speed and precision on networks."""

import time
from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes

import qcd
from properties.circuit_models import brickwork, circuit, shuffled
from qcd import generators
from qcd.generators import Case
from reports.common import exponent, table, timed


def _markovian(parties: int) -> Case:
    return generators.random_model(parties, 3 * parties - 30, max_parents=3, seed=0)


def _weak_memory(parties: int) -> Case:
    return generators.random_comb(parties, 3 * parties - 30, max_parents=3, strength=2e-4, margin=5e-6, seed=0)


SERIES: dict[str, tuple[Callable[[int], Case], tuple[int, ...]]] = {
    "Markovian": (_markovian, (125, 250, 500, 1000, 2000)),
    "Markovian, disguised": (lambda n: generators.disguise(_markovian(n), n, seed=0), (125, 250, 500, 1000, 2000)),
    "One weak memory": (_weak_memory, (125, 250, 500, 1000, 2000)),
    "Comb with qubit memory": (partial(generators.memory_chain, seed=0), (25, 50, 100, 200)),
}


def networks(axes: Axes) -> str:
    rows = []
    for name, (draw, sizes) in SERIES.items():
        seconds, shown = [], 100 if "Comb" in name else 1000
        for size in sizes:
            case = draw(size)
            elapsed, result = timed(partial(qcd.discover, case.process))
            assert (result.verdict, result.layers, result.arrows) == (
                case.truth.verdict,
                case.truth.layers,
                case.truth.arrows,
            )
            seconds.append(elapsed)
            if size == shown:
                row = [name, size, elapsed, result.verdict, result.markov_distance]
        rows.append([*row, f"{exponent(sizes, seconds):.2f} ({sizes[0]} to {sizes[-1]})"])
        axes.loglog(sizes, seconds, "o-", label=name)
    axes.set(xlabel="parties", ylabel="seconds", title="Networks")
    axes.set_ylim(bottom=0.004)  # room for the legend
    axes.legend(frameon=False, fontsize=8, loc="lower right")
    return "\n\n".join(
        [
            "## Networks",
            "One run of `qcd.discover` each, checked against the truth. The DAGs have up to three parents a party and "
            "nearly as many arrows as that allows. The disguised one has as many disguises as parties. The targets are "
            "about 10 s for 1,000 parties with an exponent of at most 2.2, and about a minute for a 100-step comb.",
            table(
                ["Process", "Parties", "Seconds", "Verdict", "Distance from the product", "Exponent (parties)"], rows
            ),
            "The distance of the Markovian networks from their product is the precision reached: it would be 0 in "
            "exact arithmetic.",
        ]
    )


def circuits() -> str:
    rows = []
    for name, layout, width, depth in [
        *(("Brickwork", brickwork, width, 3) for width in (14, 16, 100)),
        ("Brickwork", brickwork, 100, 5),
        ("Random pairs", shuffled, 100, 3),
        ("Random pairs", shuffled, 100, 4),
        ("Random pairs", shuffled, 100, 8),
    ]:
        network, start = circuit(width, layout(width, depth)), time.perf_counter()
        try:
            outcome = f"ordered, with {len(qcd.hidden_causes(network).groups)} hidden group"
        except qcd.TooLargeError:
            outcome = "refused"
        rows.append([name, width, depth, time.perf_counter() - start, outcome])
    return "\n\n".join(
        [
            "## Circuits",
            "One run of `qcd.hidden_causes`, which includes discovery, on layers of random two-qubit gates. Each qubit "
            "leads from one party to another, so there are twice as many parties as qubits.",
            table(["Layout", "Qubits", "Depth", "Seconds", "Outcome"], rows),
        ]
    )
