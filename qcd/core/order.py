"""The causal order of any process, by peeling off its last parties."""

from qcd.core.graph import Layers
from qcd.core.interface import ProcessLike


def peel(process: ProcessLike, tol: float) -> tuple[Layers | None, list[dict[int, float]]]:
    """Trace out the parties on whose outputs the process is idle, and repeat.

    Gives the layers, earliest first, or None if some party gets none; and each round's dependence on each party.
    """
    done: set[int] = set()
    layers, rounds = [], []
    while len(done) < len(process.dims):
        values = {party: 0.0 for party in process.dims.numbers if party not in done}
        for wire, value in process.dependence(done).items():
            values[wire.party] = max(values[wire.party], value)
        rounds.append(values)
        last = tuple(party for party, value in values.items() if value <= tol)
        if not last:
            return None, rounds
        layers.append(last)
        done.update(last)
    return tuple(reversed(layers)), rounds
