"""Classical or quantum memory: how often it is settled, how near the bounds come, and how long that takes."""

import statistics
from collections import Counter
from functools import partial

import loky

import qcd
from qcd import generators
from reports.common import table, timed, write_page


def bounds(kind: str, steps: int, seed: int) -> tuple[str | None, float, float, float]:
    """The answer, the two bounds and the seconds."""
    order = range(1, steps + 2)
    if kind == "classical":
        dims, chain = [(1, 2), *[(2, 2)] * (steps - 1), (2, 1)], [(party, 1, party + 1) for party in order[:-1]]
        case = generators.hidden_model(dims, chain, memory=kind, hidden=1 + seed % 2, order=order, seed=seed)
    else:
        strength = 1.0 if kind == "quantum bath" else 0.3
        case = generators.memory_chain(steps + 1, strength=strength, first_input=1, shuffle=False, seed=seed)
    seconds, result = timed(partial(qcd.robustness, case.dense, cone="classical", orders=[order]))
    return result.memory, result.lower, result.upper, seconds


def main() -> None:
    rows = []
    for steps, draws in ((2, 16), (3, 4)):
        for kind in ("classical", "quantum bath", "weak quantum bath"):
            results = loky.get_reusable_executor().map(partial(bounds, kind, steps), range(draws))
            answers, lower, upper, seconds = zip(*results)
            counts, gap = Counter(answers), max(high - low for low, high in zip(lower, upper))
            tally = [counts[answer] for answer in ("classical", "quantum", "not settled")]
            rows.append([steps, kind, *tally, statistics.median(lower), gap, statistics.median(seconds), max(seconds)])
    header = ["Steps", "Drawn", "Classical", "Quantum", "Not settled", "Median lower bound", "Widest gap"]
    write_page(
        "memory",
        "Classical and quantum memory",
        "Each draw is a qubit that is prepared, probed between the steps, and measured. A classical draw has one or "
        "two hidden nodes that measure. A bath is `memory_chain`, with a qubit as the environment, at strength 1 or "
        "0.3. Its memory may happen to be classical. The bounds are on the white robustness, and the times are on one "
        "core.",
        table([*header, "Median seconds", "Most seconds"], rows),
    )


if __name__ == "__main__":
    main()
