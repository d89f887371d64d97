"""The Markov test: read a candidate DAG from small marginals, then compare the process with its product."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcd.algebra.contraction import QUICK_WORK
from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import overlapping
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel
from qcd.processes.interface import ProcessLike
from qcd.processes.network import Network
from qcd.processes.wiring import distance_between
from qcd.support.arrays import squared_norm
from qcd.support.limits import require_matrix


@dataclass(frozen=True)
class Candidate:
    """The one model that a process can equal, and how far it is from it."""

    mechanisms: dict[int, Channel]  # each party's channel from its parents
    factors: list[Channel]  # the same, multiplied out where they share a source
    distance: float
    commutator: float


class Family(NamedTuple):
    """The wires of one channel: the outputs that it reads, and the inputs that it writes."""

    sources: tuple[Wire, ...]
    targets: tuple[Wire, ...]

    @property
    def wires(self) -> tuple[Wire, ...]:
        return (*self.sources, *self.targets)


def families_of(dims: Dims, arrows: Sequence[Arrow]) -> list[Family]:
    """Each input with its parents."""
    return [Family(tuple(a.wire for a in arrows if a.target == end.party), (end,)) for end in dims.inputs]


def strongest(strengths: Mapping[Arrow, float]) -> list[Arrow]:
    """For each subsystem, the arrow to the party that it influences most."""
    return sorted({arrow.wire: arrow for arrow in sorted(strengths, key=strengths.__getitem__)}.values())


def mechanisms(process: ProcessLike, arrows: Iterable[Arrow]) -> dict[int, Channel]:
    """Each party's channel: the normalised marginal on its parents and its input."""
    wires = defaultdict(list)
    for arrow in arrows:
        wires[arrow.target].append(arrow.wire)
    return {
        party: Channel.from_operator(process.marginal([*wires[party], Wire(party)]), [Wire(party)])
        for party in process.dims.numbers
    }


def fit(process: ProcessLike, arrows: Iterable[Arrow], quick: bool = False) -> Candidate:
    """With `quick`, a network that would take long to compare raises TooLargeError."""
    channels = mechanisms(process, arrows)
    written = [channel for channel in channels.values() if channel.targets]
    groups = [[written[k] for k in group] for group in overlapping([channel.sources for channel in written])]
    factors = [group[0] if len(group) == 1 else _multiply(group) for group in groups]
    pairs = (pair for group in groups for pair in itertools.combinations(group, 2))
    commutator = max((_commutator(*pair) for pair in pairs), default=0.0)
    if quick and isinstance(process, Network):
        distance = distance_between(list(itertools.chain(*process.parts)), factors, QUICK_WORK)
    else:
        distance = process.distance(factors)
    return Candidate(channels, factors, distance, commutator)


def _on_common_systems(channels: Sequence[Channel]) -> list[Operator]:
    systems = {label: size for channel in channels for label, size in channel.operator.systems.items()}
    require_matrix(math.prod(systems.values()), 16 * (len(channels) + 2), "The product of the commuting channels")
    return [channel.operator.on(systems) for channel in channels]


def _multiply(channels: Sequence[Channel]) -> Channel:
    operators = _on_common_systems(channels)
    product = Operator(functools.reduce(np.matmul, (operator.matrix for operator in operators)), operators[0].systems)
    return Channel.from_operator(product, {label for channel in channels for label in channel.targets})


def _commutator(first: Channel, second: Channel) -> float:
    if first.sources.keys().isdisjoint(second.sources):
        return 0.0
    one, other = (operator.matrix for operator in _on_common_systems([first, second]))
    return math.sqrt(squared_norm(one @ other - other @ one) / squared_norm(one @ other))
