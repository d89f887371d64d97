"""The Markovian model that memory is measured against, and the two measures."""

import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers, depths
from qcd.algebra.operator import Operator, Systems
from qcd.algebra.product import squared_distance
from qcd.algebra.weights import sector_weights
from qcd.processes.marginal_channels import ChannelWires
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.support.arrays import Array, low_rank_root, squared_norm
from qcd.support.errors import InputError
from qcd.support.summary import shortened

TimeOrder: TypeAlias = Iterable[int | str | Iterable[int | str]]


class Cut(NamedTuple):
    """A division of the wires. The negativity is that of the partial transpose on one side."""

    rest: tuple[Wire, ...]
    transposed: tuple[Wire, ...]  # those of the later channels

    def __str__(self) -> str:
        return " | ".join(" ".join(shortened(list(map(str, side)))) for side in self)


@dataclass(frozen=True)
class MarkovModel:
    """Channels in the order of time. The outputs that none of them reads are idle."""

    dims: Dims
    families: tuple[ChannelWires, ...]
    block: frozenset[Wire] | None = None  # the wires of one tensor factor, if only that is meant

    @classmethod
    def of_chain(cls, dims: Dims, order: Layers) -> "MarkovModel":
        """Each time step's inputs depend on the outputs of the step before, and on nothing else."""
        families = []
        for before, now in itertools.pairwise([(), *order]):
            sources = tuple(wire for wire in dims.outputs if wire.party in before)
            targets = tuple(wire for wire in dims.inputs if wire.party in now)
            if targets:
                families.append(ChannelWires(sources, targets))
        return cls(dims, tuple(families))

    @classmethod
    def of_best_dag(
        cls, states: Iterable[Operator], dims: Dims, layers: Layers, candidates: Iterable[Arrow]
    ) -> "MarkovModel":
        """Of the DAGs that the layers allow among the candidate arrows, the one with the least relative entropy.

        The `states` are tensor factors of the process, so each can choose its own arrows.
        """
        depth = depths(layers)
        allowed = [arrow for arrow in candidates if depth[arrow.source] < depth[arrow.target]]
        families = [family for state in states for family in _best_families(state, allowed)]
        return cls(dims, tuple(sorted(families, key=lambda each: (depth[each.targets[0].party], each.targets))))

    def within(self, state: Operator) -> "MarkovModel":
        """The same moments, for one tensor factor. Some of its channels are then empty."""
        block = frozenset(state.systems)
        families = [
            ChannelWires(*(tuple(wire for wire in wires if wire in block) for wires in each)) for each in self.families
        ]
        return MarkovModel(self.dims, tuple(families), block)

    @property
    def channels(self) -> list[tuple[Wire, ...]]:
        return [family.wires for family in self.families]

    @property
    def idle(self) -> list[Wire]:
        read = {wire for family in self.families for wire in family.sources}
        return [wire for wire in self.dims.outputs if wire not in read and wire in (self.block or self.dims.sizes)]

    @property
    def idle_entropy(self) -> float:
        return sum(math.log(self.dims.sizes[wire]) for wire in self.idle)

    @property
    def cuts(self) -> list[set[Wire]]:
        """For each moment between two channels, the wires of the later ones."""
        from_the_end = [set(wires) for wires in self.channels[:0:-1]]
        return list(itertools.accumulate(from_the_end, operator.or_))[::-1]

    def amounts(self, states: Iterable[Operator]) -> tuple[dict[str, float], Cut | None]:
        """Both measures, and the cut that has the largest negativity.

        Over tensor factors, relative entropies add up, and the trace norms 1 + 2·negativity multiply, cut by cut.
        """
        entropy, log_norms = 0.0, np.zeros(max(len(self.families) - 1, 0))
        for state in states:
            own = self.within(state)
            entropy += own.relative_entropy(state)
            log_norms += np.log1p(2 * np.array(own.negativities(state)))
        amounts = {"relative_entropy": entropy, "negativity": math.expm1(min(log_norms.max(initial=0), 700)) / 2}
        if not len(log_norms):
            return amounts, None
        later = self.cuts[int(log_norms.round(12).argmax())]
        return amounts, Cut(tuple(wire for wire in self.dims.sizes if wire not in later), tuple(sorted(later)))

    def distance(self, state: Operator) -> float:
        """‖ρ - ⊗ ρ_channel‖ / ‖ρ‖, with the maximally mixed state on the idle outputs."""
        product = [state.keep(wires) for wires in self.channels if wires]
        product.append(Operator(np.array([[math.exp(-self.idle_entropy)]]), {}))
        return math.sqrt(squared_distance(state, product) / squared_norm(state.matrix))

    def relative_entropy(self, state: Operator) -> float:
        """S(ρ ‖ ⊗ ρ_channel) = Σ S(ρ_channel) + Σ ln d_idle - S(ρ), in nats."""
        product = sum(_entropy(state.keep(wires)) for wires in self.channels if wires) + self.idle_entropy
        return max(0.0, product - _entropy(state))

    def negativity(self, state: Operator) -> float:
        """The largest, over the cuts, of minus the sum of the negative eigenvalues of the partial transpose."""
        return max(self.negativities(state), default=0.0)

    def negativities(self, state: Operator) -> list[float]:
        """One for each cut."""

        root = low_rank_root(state.matrix)

        @functools.cache
        def across(later: frozenset[Wire]) -> float:
            if not later or later == state.systems.keys():
                return 0.0
            if root is not None and root.shape[1] == 1:
                return _negativity_of_vector(root, state.systems, later)
            return abs(float(np.minimum(np.linalg.eigvalsh(state.transposed(later).matrix), 0).sum()))

        return [across(frozenset(later)) for later in self.cuts]


def check_time_order(dims: Dims, order: TimeOrder) -> Layers:
    """The parties of each time step. A step is one party, or a list of parties that act together."""
    if isinstance(order, str) or not isinstance(order, Iterable):
        raise InputError(f"order lists the time steps, as in [1, 2, 3] or [[1, 2], [3, 4]]; got {order!r}.")
    steps = [list(step) if isinstance(step, Iterable) and not isinstance(step, str) else [step] for step in order]
    dims.check_order(itertools.chain(*steps))
    return tuple(tuple(sorted(map(dims.number, step))) for step in steps if step)


def backward_share(state: Operator, order: Layers) -> float:
    """The relative norm of the sectors that break this order: those whose latest time step is touched on an output."""
    weights, depth = sector_weights(state.matrix, tuple(state.systems.values())), depths(order)
    every, backward = np.arange(len(weights)), np.zeros(len(weights), bool)
    for k, wire in enumerate(state.systems):
        if not wire.is_input:
            later = sum(1 << j for j, other in enumerate(state.systems) if depth[other.party] > depth[wire.party])
            backward |= (every & 1 << k != 0) & (every & later == 0)
    return math.sqrt(weights[backward].sum() / weights.sum())


def _best_families(state: Operator, arrows: Iterable[Arrow]) -> list[ChannelWires]:
    """Try each way in which every output of this factor can keep one of its arrows."""
    choices = defaultdict(list)
    for arrow in arrows:
        if arrow.wire in state.systems:
            choices[arrow.wire].append(arrow)
    ends = [wire for wire in state.systems if wire.is_input]

    @functools.cache
    def entropy_of(family: ChannelWires) -> float:
        return _entropy(state.keep(family.wires))

    dags = itertools.product(*choices.values())
    models = (
        [ChannelWires(tuple(a.wire for a in dag if a.target == end.party), (end,)) for end in ends] for dag in dags
    )
    return min(models, key=lambda model: sum(map(entropy_of, model)))


def _negativity_of_vector(vector: Array, systems: Systems, later: frozenset[Wire]) -> float:
    """((Σ s)² - 1)/2, where s are its Schmidt coefficients."""
    axes = [k for k, wire in enumerate(systems) if wire in later]
    tensor = np.moveaxis(vector.reshape(tuple(systems.values())), axes, range(len(axes)))
    schmidt = np.linalg.svd(tensor.reshape(math.prod(systems[wire] for wire in later), -1), compute_uv=False)
    return max(0.0, float(schmidt.sum() ** 2 - schmidt @ schmidt) / 2)


def _entropy(state: Operator) -> float:
    root = low_rank_root(state.matrix)
    values = np.linalg.eigvalsh(state.matrix if root is None else root.conj().T @ root)
    if values[0] < -DEFAULT_TOL:
        raise InputError(
            f"Entropies need a positive matrix, and this has the eigenvalue {values[0]:.2g} at trace 1. "
            "Replace it by the nearest process first (--nearest), or use --tol auto."
        )
    return float(-values[values > 0] @ np.log(values[values > 0]))
