"""Discovery from randomised shots: accuracy, false findings and time, beside the PC algorithm.

It needs the extra `reports`.
"""

import itertools
import statistics
import tempfile
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np

import qcd
from properties import shot_models
from qcd import Arrow, Wire, generators
from qcd.algebra.graph import edges_of, layers_of
from qcd.discovery.result import answer_dict
from qcd.formats.files.atomic import write_file
from qcd.render import charts
from qcd.render.figure import to_bytes
from qcd.tomography import Shots, simulate_shots
from reports.common import FOLDER, table, timed, write_page

ALPHA = 0.05


class Problem(NamedTuple):
    shots: Shots
    influences: set[Arrow]
    correlated: set[tuple[Wire, ...]]


class Found(NamedTuple):
    influences: set[Arrow]
    correlated: set[tuple[Wire, ...]]


def markovian(parties: int, count: int, kind: str, seed: int) -> Problem:
    case = generators.random_model(parties, max_parents=2, kind=kind, seed=seed)
    return Problem(simulate_shots(case.process, count, seed=seed), set(case.truth.arrows or ()), set())


def crosstalk(seed: int) -> Problem:
    qubits = np.random.default_rng(seed).permutation(20).tolist()
    network, influences = shot_models.crosstalk(20, list(zip(qubits[:8], qubits[8:16])), angle=0.1)
    return Problem(simulate_shots(network, 100_000, seed=seed), influences, set())


def coin(parties: int, kind: str, seed: int) -> Problem:
    network, arrows, pair = shot_models.shared_coin(parties, kind, seed)
    return Problem(simulate_shots(network, 40_000, seed=seed), arrows, {pair})


def ours(shots: Shots) -> Found:
    result = qcd.reconstruct(shots, ALPHA)
    return Found(set(result.p_values), set(result.correlations))


def pc(shots: Shots) -> Found:
    """The skeleton of PC on the columns of codes. Each pair gets an equal share of the level, as in our tests."""
    from causallearn.utils.cit import CIT
    from causallearn.utils.PCUtils.SkeletonDiscovery import skeleton_discovery

    wires, data = [*shots.dims.outputs, *shots.dims.inputs], np.hstack([shots.prepared, shots.measured]).astype(int)
    level = ALPHA / (len(wires) * (len(wires) - 1) / 2)
    graph = skeleton_discovery(data, level, CIT(data, "gsq"), show_progress=False).G.graph
    links = [(wires[j], wires[k]) for j, k in np.argwhere(np.triu(graph != 0)) if wires[k].is_input]
    return Found({a.to(b.party) for a, b in links if not a.is_input}, {(a, b) for a, b in links if a.is_input})


def pc_answer(shots: Mapping[str, Any], dims: Any) -> dict[str, Any]:
    """`pc` for `qcd score`, with the same rule for the verdict as ours."""
    given = Shots(dims, shots["prepared"], shots["measured"])
    found = pc(given)
    arrows = tuple(sorted(found.influences))
    layers = layers_of(given.dims.numbers, edges_of(arrows))
    if layers is None or found.correlated or len({arrow.wire for arrow in arrows}) < len(arrows):
        return answer_dict("ordered" if layers else "unordered", layers, None)
    return answer_dict("markovian", layers, arrows)


def judged(problem: Problem, found: Found) -> tuple[bool, bool]:
    """Whether all that was planted is found, and whether anything false is. The coin may show with a parent too."""
    if problem.correlated:
        (pair,) = problem.correlated
        near = {*pair, *(arrow.wire for arrow in problem.influences if Wire(arrow.target) in pair)}
        true = {wires for wires in found.correlated if set(pair) <= set(wires) <= near}
        return bool(true), bool(found.influences - problem.influences or found.correlated - true)
    return found.influences >= problem.influences, bool(
        found.influences - problem.influences or _unlinked(problem, found)
    )


def _unlinked(problem: Problem, found: Found) -> list[tuple[Wire, ...]]:
    """The correlations that are false. Inputs with a common parent are truly correlated."""
    families: dict[Wire, set[Wire]] = {}
    for arrow in problem.influences:
        families.setdefault(Wire(arrow.target), set()).add(arrow.wire)

    def is_true(wires: tuple[Wire, ...]) -> bool:
        own = [families.get(wire, set()) for wire in wires if wire.is_input]
        return bool(set.intersection(*own)) and all(wire.is_input or wire in own[0] for wire in wires)

    return [wires for wires in found.correlated if not is_true(wires)]


def run(draw: partial[Problem], seed: int) -> tuple[bool, bool]:
    problem = draw(seed)
    return judged(problem, ours(problem.shots))


def accuracy() -> str:
    settings = [
        ("100 parties, generic", 40_000, partial(markovian, 100, 40_000, "generic"), 50),
        ("20 parties, generic", 40_000, partial(markovian, 20, 40_000, "generic"), 200),
        ("20 parties, Clifford", 2000, partial(markovian, 20, 2000, "clifford"), 200),
        ("100 parties, XOR", 40_000, partial(markovian, 100, 40_000, "xor"), 10),
        ("20 qubits, 8 ZZ couplings", 100_000, partial(crosstalk), 40),
        ("100 parties, unitary, with a coin", 40_000, partial(coin, 100, "unitary"), 10),
        ("100 parties, generic, with a coin", 40_000, partial(coin, 100, "generic"), 6),
    ]
    rows, everything = [], []
    for name, count, draw, runs in settings:
        results = list(loky.get_reusable_executor().map(run, itertools.repeat(draw), range(runs)))
        whole, false = map(sum, zip(*results))
        rows.append([name, count, runs, whole, false, sum(found and not wrong for found, wrong in results)])
        everything += results
    share = statistics.fmean(wrong for _, wrong in everything)
    header = ["Process", "Shots", "Runs", "All planted effects found", "Any false finding", "Exactly right"]
    return f"{table(header, rows)}\n\nOf all {len(everything)} runs, {share:.1%} had a false finding."


def beside_pc() -> str:
    problems = {
        "20 parties, generic": markovian(20, 40_000, "generic", 0),
        "40 parties, generic": markovian(40, 40_000, "generic", 0),
        "20 parties, XOR": markovian(20, 40_000, "xor", 0),
        "20 qubits, 8 ZZ couplings": crosstalk(0),
    }
    rows = []
    for name, problem in problems.items():
        rows.append([name, len(problem.influences)])
        for method in (ours, pc):
            seconds, found = timed(partial(method, problem.shots))
            false = len(found.influences - problem.influences) + len(_unlinked(problem, found))
            rows[-1] += [f"{len(found.influences & problem.influences)} and {false}", seconds]
    return table(["Process", "Influences", "Ours: true and false", "Seconds", "PC: true and false", "Seconds"], rows)


def against_shots() -> None:
    with tempfile.TemporaryDirectory() as folder:
        algorithms = {"qcd.reconstruct": "qcd:reconstruct", "PC": "reports.shots:pc_answer"}
        dataset = qcd.datasets.generate(qcd.datasets.Recipe.of("shots").shrunk(10), folder)
        figure = charts.accuracy_against_shots(qcd.datasets.score(dataset, algorithms))
    assert figure is not None
    write_file(FOLDER / "shots.png", to_bytes(figure, "png"))


def main() -> None:
    against_shots()
    write_page(
        "shots",
        "Discovery from randomised shots",
        f"All systems are qubits, each party has up to two parents, and the level is {ALPHA:.0%}. A coupling is "
        "exp(-0.05i ZZ), and counts as found if both of its influences are. The coin flips two inputs after their "
        "channels, and the planted effect is their correlation. Behind generic channels those inputs are so mixed that "
        "a flip hardly changes them.",
        accuracy(),
        "## Beside the PC algorithm",
        "PC is causal-learn's, with the G² test, on the same shots: one run for each process. It is the method of "
        "pyGSTi's crosstalk detector. It only removes links between pairs, so it cannot see what no pair shows.",
        beside_pc(),
        "![Share of right answers against the number of shots](shots.png)",
        "This is `qcd score` on the recipe `shots`, with 20 cases at each number of shots.",
    )


if __name__ == "__main__":
    main()
