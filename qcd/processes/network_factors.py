"""The finest tensor factors of a network, found without writing a large one down.

Parts that no hidden wire joins are independent. Within a part, an output belongs with each input that it influences,
and two inputs belong together if they are correlated. If that leaves several blocks, sweeps compare the part with their
product.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qcd.algebra.dims import Wire
from qcd.algebra.product import finest_factors
from qcd.discovery.result import Discovery
from qcd.processes.channel import Channel
from qcd.processes.network import Network, wiring_of
from qcd.processes.wire_blocks import Block, independent_unions, joined
from qcd.processes.wiring import Wiring, distance_between

MAX_FACTOR_SIDE = 4096

_DENSE_SIDE = 256  # up to it, a part is simply written down


class Factor(NamedTuple):
    wires: Block
    channels: list[Channel]  # one if the factor is small enough to write down, and otherwise its part of the network

    @property
    def inputs(self) -> list[Wire]:
        return sorted(wire for wire in self.wires if wire.is_input)

    @property
    def is_written_down(self) -> bool:
        return len(self.channels) == 1


def factors_of(network: Network, discovery: Discovery) -> Iterator[Factor]:
    """Each factor that has an input."""
    tol, wiring = discovery.uncertainty.tolerance, wiring_of(network)
    for number, wires in enumerate(wiring.part_wires):
        if _side(network, wires) <= _DENSE_SIDE:
            blocks = [frozenset(wires)]
        else:
            blocks = _finest_blocks(wiring, set(wires) - set(discovery.open), discovery, tol)
        for k, block in enumerate(blocks):
            if _side(network, block) > MAX_FACTOR_SIDE:
                yield Factor(block, wiring.past(block, tag=f" ({number}.{k})"))
                continue
            marginal = network.marginal(block)
            for operator in finest_factors(marginal, tol) if marginal.side <= _DENSE_SIDE else [marginal]:
                if inputs := [wire for wire in operator.systems if wire.is_input]:
                    yield Factor(frozenset(operator.systems), [Channel.from_operator(operator, inputs)])


def _finest_blocks(wiring: Wiring, wires: set[Wire], discovery: Discovery, tol: float) -> list[Block]:
    influences = [{arrow.wire, Wire(arrow.target)} for arrow in discovery.influences if arrow.wire in wires]
    blocks = joined([*({wire} for wire in wires), *influences])
    for pair in wiring.related_inputs(wires):
        if not any(block.issuperset(pair) for block in blocks) and wiring.correlation(*pair) > tol:
            blocks = joined([*blocks, pair])
    if _are_independent(wiring, blocks, tol):
        return blocks
    return independent_unions(blocks, lambda one, rest: _are_independent(wiring, [one, rest], tol))


def _are_independent(wiring: Wiring, blocks: list[Block], tol: float) -> bool:
    if len(blocks) == 1:
        return True
    product = [channel for k, block in enumerate(blocks) for channel in wiring.past(block, tag=f" ({k})")]
    return distance_between(wiring.past(frozenset().union(*blocks)), product) <= tol


def _side(network: Network, wires: Iterable[Wire]) -> int:
    return math.prod(network.dims.sizes[wire] for wire in wires)
