"""The Markovian model that memory is measured against, and the two measures."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers, edges_of, respects
from qcd.algebra.operator import Operator
from qcd.discovery.markov import Family
from qcd.processes.uncertainty import DEFAULT_TOL
from qcd.support.errors import InputError

TimeOrder: TypeAlias = Iterable[int | Iterable[int]]


@dataclass(frozen=True)
class Steps:
    """Channels in the order of time. The outputs that none of them reads are idle."""

    dims: Dims
    families: tuple[Family, ...]

    @classmethod
    def of_chain(cls, dims: Dims, order: Layers) -> "Steps":
        """Each time step's inputs depend on the outputs of the step before, and on nothing else."""
        families = []
        for before, now in itertools.pairwise([(), *order]):
            sources = tuple(wire for wire in dims.outputs if wire.party in before)
            targets = tuple(wire for wire in dims.inputs if wire.party in now)
            if targets:
                families.append(Family(sources, targets))
        return cls(dims, tuple(families))

    @classmethod
    def of_best_dag(cls, state: Operator, dims: Dims, layers: Layers, candidates: Iterable[Arrow]) -> "Steps":
        """Of the DAGs that the layers allow among the candidate arrows, the one with the least relative entropy."""
        ends = [Wire(party) for layer in layers for party in layer if Wire(party) in dims.sizes]
        allowed = [arrow for arrow in candidates if respects(layers, edges_of([arrow]))]
        choices = [[arrow for arrow in allowed if arrow.wire == wire] for wire in dims.outputs]

        def families(arrows: Sequence[Arrow]) -> tuple[Family, ...]:
            return tuple(Family(tuple(a.wire for a in arrows if a.target == end.party), (end,)) for end in ends)

        @functools.cache
        def entropy_of(family: Family) -> float:
            return _entropy(state.keep(family.wires))

        models = (families(arrows) for arrows in itertools.product(*filter(None, choices)))
        return cls(dims, min(models, key=lambda model: sum(map(entropy_of, model))))

    @property
    def channels(self) -> list[tuple[Wire, ...]]:
        return [family.wires for family in self.families]

    @property
    def idle(self) -> list[Wire]:
        return [wire for wire in self.dims.outputs if all(wire not in family.sources for family in self.families)]

    @property
    def idle_entropy(self) -> float:
        return sum(math.log(self.dims.sizes[wire]) for wire in self.idle)

    @property
    def cuts(self) -> list[set[Wire]]:
        """For each moment between two channels, the wires of the later ones."""
        return [set(itertools.chain(*self.channels[k:])) for k in range(1, len(self.families))]

    def amounts(self, state: Operator) -> dict[str, float]:
        return {"relative_entropy": self.relative_entropy(state), "negativity": self.negativity(state)}

    def relative_entropy(self, state: Operator) -> float:
        """S(ρ ‖ ⊗ ρ_channel) = Σ S(ρ_channel) + Σ ln d_idle - S(ρ), in nats."""
        product = sum(_entropy(state.keep(wires)) for wires in self.channels) + self.idle_entropy
        return max(0.0, product - _entropy(state))

    def negativity(self, state: Operator) -> float:
        """The largest, over the cuts, of minus the sum of the negative eigenvalues of the partial transpose."""
        spectra = (np.linalg.eigvalsh(state.transposed(later).matrix) for later in self.cuts)
        return max((abs(float(np.minimum(values, 0).sum())) for values in spectra), default=0.0)


def check_time_order(dims: Dims, order: TimeOrder) -> Layers:
    """The parties of each time step. A step is one party's number, or a list of parties that act together."""
    if isinstance(order, str) or not isinstance(order, Iterable):
        raise InputError(f"order lists the time steps, as in [1, 2, 3] or [[1, 2], [3, 4]]; got {order!r}.")
    steps = [list(step) if isinstance(step, Iterable) else [step] for step in order]
    dims.check_order(itertools.chain(*steps))
    return tuple(tuple(sorted(map(int, step))) for step in steps if step)


def _entropy(state: Operator) -> float:
    values = np.linalg.eigvalsh(state.matrix)
    if values[0] < -DEFAULT_TOL:
        raise InputError(
            f"Entropies need a positive matrix, and this has the eigenvalue {values[0]:.2g} at trace 1. "
            "Replace it by the nearest process first (--nearest), or use --tol auto."
        )
    return float(-values[values > 0] @ np.log(values[values > 0]))
