"""The Markovian process that a DAG suggests for W: the product of the channels that are W's marginals.

The *parents* of a party are the output subsystems from which an arrow leads to it. If W is Markovian on the DAG, then
W = Π_A T_A, where the channel T_A is the normalised marginal of W on A's parents and A's input. This is a tensor
product unless two parties share a parent, and then their channels must commute.

The *sources* of a channel are the systems that it reads, here a party's parents. Its *targets* are those it writes.
"""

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
class MarkovianProduct:
    """The only process that could be Markovian on a given DAG and have the marginals of W, and its distance from W.

    Attributes:
        mechanisms: For each party, the channel T_A from its parents to its input.
        factors: The tensor factors of the product: the channels T_A, multiplied together where they share a source.
        distance: ‖W - product‖ / ‖W‖.
        commutator: The largest ‖S T - T S‖ / ‖S T‖ for two channels S and T that share a source, or 0 if none do.
    """

    mechanisms: dict[int, Channel]
    factors: list[Channel]
    distance: float
    commutator: float


class ChannelWires(NamedTuple):
    """The systems of one channel: the output subsystems that it reads, and the inputs that it writes."""

    sources: tuple[Wire, ...]
    targets: tuple[Wire, ...]

    @property
    def wires(self) -> tuple[Wire, ...]:
        """All the systems of the channel: the sources and then the targets."""
        return (*self.sources, *self.targets)


def channel_wires_of(dims: Dims, arrows: Sequence[Arrow]) -> list[ChannelWires]:
    """For each party that has an input, the systems of its channel in this DAG: its parents, and that input."""
    return [ChannelWires(tuple(a.wire for a in arrows if a.target == end.party), (end,)) for end in dims.inputs]


def product_of(
    arrows: Iterable[Arrow],
    dims: Dims,
    marginal: Callable[[list[Wire]], Operator],
    distance: Callable[[list[Channel]], float],
) -> MarkovianProduct:
    """The product Π_A T_A, where T_A is the normalised marginal of W on A's parents and A's input.

    `arrows` give the parents. W enters through two functions: `marginal` gives its marginal on some systems, and
    `distance` gives its relative distance from a tensor product of channels.
    """
    parents = defaultdict(list)
    for arrow in arrows:
        parents[arrow.target].append(arrow.wire)
    channels = {p: Channel.from_operator(marginal([*parents[p], Wire(p)]), [Wire(p)]) for p in dims.numbers}
    written = [channel for channel in channels.values() if channel.targets]
    groups = [[written[k] for k in group] for group in overlapping([channel.sources for channel in written])]
    factors = [group[0] if len(group) == 1 else _matrix_product(group) for group in groups]
    pairs = (pair for group in groups for pair in itertools.combinations(group, 2))
    commutator = max((_relative_commutator(*pair) for pair in pairs), default=0.0)
    return MarkovianProduct(channels, factors, distance(factors), commutator)


def _on_common_systems(channels: Sequence[Channel]) -> list[Operator]:
    """The Choi matrices of these channels, each extended by the identity to the systems of all of them."""
    systems = {label: size for channel in channels for label, size in channel.operator.systems.items()}
    require_matrix(math.prod(systems.values()), 16 * (len(channels) + 2), "The product of the commuting channels")
    return [channel.operator.on(systems) for channel in channels]


def _matrix_product(channels: Sequence[Channel]) -> Channel:
    """The channel to all the targets whose Choi matrix is the normalised matrix product of these channels' matrices."""
    operators = _on_common_systems(channels)
    product = Operator(functools.reduce(np.matmul, (operator.matrix for operator in operators)), operators[0].systems)
    return Channel.from_operator(product, {label for channel in channels for label in channel.targets})


def _relative_commutator(first: Channel, second: Channel) -> float:
    """‖S T - T S‖ / ‖S T‖ for the Choi matrices of two channels. It is 0 if they share no source."""
    if first.sources.keys().isdisjoint(second.sources):
        return 0.0
    one, other = (operator.matrix for operator in _on_common_systems([first, second]))
    return math.sqrt(squared_norm(one @ other - other @ one) / squared_norm(one @ other))
