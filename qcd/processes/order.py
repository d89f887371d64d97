"""Who influences whom in any process, and its causal order."""

from collections.abc import Mapping

from qcd.algebra.dims import Arrow
from qcd.algebra.graph import Layers
from qcd.processes.interface import ProcessLike


def all_influences(process: ProcessLike) -> dict[Arrow, float]:
    """How strongly each output subsystem bears on each other party's input."""
    return {
        wire.to(party): strength
        for party in process.dims.numbers
        for wire, strength in process.influences(party).items()
    }


def peel(
    process: ProcessLike, tol: float, signals: Mapping[Arrow, float]
) -> tuple[Layers | None, list[dict[int, float]]]:
    """Trace out the parties on whose outputs the process is idle, and repeat.

    `signals` are the influences already seen in marginals. They count too: among many parties, a strong one can
    have an exponentially small share of the whole norm.

    Gives the layers, earliest first, or None if some party gets none; and each round's dependence on each party.
    """
    done: set[int] = set()
    layers, rounds = [], []
    while len(done) < len(process.dims):
        values = {party: 0.0 for party in process.dims.numbers if party not in done}
        for wire, value in process.dependence(done, enough=tol).items():
            values[wire.party] = max(values[wire.party], value)
        for arrow, value in signals.items():
            if arrow.target not in done:
                values[arrow.source] = max(values[arrow.source], value)
        rounds.append(values)
        last = tuple(party for party, value in values.items() if value <= tol)
        if not last:
            return None, rounds
        layers.append(last)
        done.update(last)
    return tuple(reversed(layers)), rounds
