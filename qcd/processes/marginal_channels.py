"""Each party's channel as a marginal of the process, and the product of those channels."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import overlapping
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel
from qcd.support.arrays import squared_norm
from qcd.support.limits import require_matrix


@dataclass(frozen=True)
class Product:
    """The one process that is Markovian on some DAG and has the marginals of W, and its distance from W."""

    mechanisms: dict[int, Channel]  # each party's channel from its parents
    factors: list[Channel]  # the same, multiplied out where they share a source
    distance: float
    commutator: float  # the largest, between two channels that share a source


class ChannelWires(NamedTuple):
    """The wires of one channel: the outputs that it reads, and the inputs that it writes."""

    sources: tuple[Wire, ...]
    targets: tuple[Wire, ...]

    @property
    def wires(self) -> tuple[Wire, ...]:
        return (*self.sources, *self.targets)


def families_of(dims: Dims, arrows: Sequence[Arrow]) -> list[ChannelWires]:
    """Each input with its parents."""
    return [ChannelWires(tuple(a.wire for a in arrows if a.target == end.party), (end,)) for end in dims.inputs]


def product_of(
    arrows: Iterable[Arrow],
    dims: Dims,
    marginal: Callable[[list[Wire]], Operator],
    distance: Callable[[list[Channel]], float],
) -> Product:
    """Each party's channel is the normalised marginal on its parents and its input."""
    parents = defaultdict(list)
    for arrow in arrows:
        parents[arrow.target].append(arrow.wire)
    channels = {p: Channel.from_operator(marginal([*parents[p], Wire(p)]), [Wire(p)]) for p in dims.numbers}
    written = [channel for channel in channels.values() if channel.targets]
    groups = [[written[k] for k in group] for group in overlapping([channel.sources for channel in written])]
    factors = [group[0] if len(group) == 1 else _multiply(group) for group in groups]
    pairs = (pair for group in groups for pair in itertools.combinations(group, 2))
    commutator = max((_commutator(*pair) for pair in pairs), default=0.0)
    return Product(channels, factors, distance(factors), commutator)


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
