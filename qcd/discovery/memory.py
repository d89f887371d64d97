"""How much memory a process has."""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qcd.core.dims import Arrow, Dims, Wire
from qcd.core.errors import InputError, TooLargeError
from qcd.core.graph import Layers, edges_of, respects
from qcd.core.interface import ProcessLike
from qcd.core.operator import Operator
from qcd.core.process import check_process, dense
from qcd.core.sectors import Array
from qcd.core.summary import Rows, Summarised
from qcd.core.validity import DEFAULT_TOL, POSITIVITY_SIDE, hermitian_part
from qcd.discovery.algorithm import discover


@dataclass(frozen=True)
class Memory(Summarised):
    """Both measures are taken on W scaled to trace 1, and both vanish if it is Markovian."""

    relative_entropy: float  # in nats, to the product of the marginal channels
    negativity: float  # the largest across a cut between the earlier channels and the later ones

    def summary(self) -> tuple[str, Rows]:
        entropy, negativity = f"{self.relative_entropy:.5g} nats", f"{self.negativity:.5g}"
        return "Memory", [("Relative entropy", [entropy]), ("Negativity", [negativity])]


def memory(process: ProcessLike, tol: float = DEFAULT_TOL) -> Memory:
    """The memory of an ordered process, measured against the nearest Markovian process with the same layers.

    Entropies need a positive matrix whatever `tol` is, so take a noisy one through `qcd.nearest` first.
    """
    check_process(process)
    if process.dims.side > POSITIVITY_SIDE:
        raise TooLargeError(f"The memory needs all eigenvalues, which are computed up to side {POSITIVITY_SIDE}.")
    whole = dense(process)
    discovery = discover(whole, tol)
    if discovery.layers is None:
        raise InputError("The process is not causally ordered, so it has no Markovian product to be compared with.")
    return measure(whole.matrix, whole.dims, discovery.layers, discovery.influences)


def measure(matrix: Array, dims: Dims, layers: Layers, candidates: Iterable[Arrow]) -> Memory:
    """Of the DAGs that the layers allow among the candidate arrows, take the one with the least relative entropy."""
    state = Operator(hermitian_part(matrix), dims.sizes).with_trace(1)
    parties = [party for layer in layers for party in layer if Wire(party) in dims.sizes]
    allowed = [arrow for arrow in candidates if respects(layers, edges_of([arrow]))]
    choices = [options for wire in dims.outputs if (options := [arrow for arrow in allowed if arrow.wire == wire])]
    unused = set(dims.outputs) - {arrow.wire for arrow in allowed}

    @functools.cache
    def entropy(wires: tuple[Wire, ...]) -> float:
        return _entropy(state.keep(wires))

    models = (
        [(Wire(party), *(arrow.wire for arrow in arrows if arrow.target == party)) for party in parties]
        for arrows in itertools.product(*choices)
    )
    steps = min(models, key=lambda model: sum(map(entropy, model)))
    product = sum(map(entropy, steps)) + sum(math.log(dims.sizes[wire]) for wire in unused)
    cuts = ([wire for step in steps[k:] for wire in step] for k in range(1, len(steps)))
    negativity = max((_negativity(state, later) for later in cuts), default=0.0)
    return Memory(max(0.0, product - _entropy(state)), negativity)


def _entropy(state: Operator) -> float:
    values = np.linalg.eigvalsh(state.matrix)
    if values[0] < -DEFAULT_TOL:
        raise InputError(
            f"Entropies need a positive matrix, and this has the eigenvalue {values[0]:.2g} at trace 1. "
            "Replace it by the nearest process first (--nearest)."
        )
    return float(-values[values > 0] @ np.log(values[values > 0]))


def _negativity(state: Operator, wires: Iterable[Wire]) -> float:
    return abs(float(np.minimum(np.linalg.eigvalsh(state.transposed(set(wires)).matrix), 0).sum()))
