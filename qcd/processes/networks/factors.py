"""The finest tensor factors of a network, found without writing a large one down.

Parts that no hidden wire joins are independent. Within a part, an output belongs with each input that it influences,
and two inputs belong together if they are correlated. If that leaves several blocks, sweeps compare the part with their
product.
"""

import math
from collections.abc import Collection, Iterable, Iterator

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.product import finest_factors
from qcd.processes.interface import MAX_FACTOR_SIDE, Factor, ProcessLike
from qcd.processes.networks.wiring import Wiring, distance_between
from qcd.processes.wire_blocks import Block, independent_unions, joined

_DENSE_SIDE = 256  # up to it, a part is simply written down


def factors_of(
    network: ProcessLike, wiring: Wiring, tol: float, influences: Collection[Arrow], idle: Collection[Wire]
) -> Iterator[Factor]:
    for number, wires in enumerate(wiring.part_wires):
        if _side(network, wires) <= _DENSE_SIDE:
            blocks = [frozenset(wires)]
        else:
            blocks = _finest_blocks(wiring, set(wires) - set(idle), influences, tol)
        for k, block in enumerate(blocks):
            if _side(network, block) > MAX_FACTOR_SIDE:
                yield Factor(block, wiring.past(block, tag=f" ({number}.{k})"))
                continue
            marginal = network.marginal(block)
            yield from Factor.each_of(finest_factors(marginal, tol) if marginal.side <= _DENSE_SIDE else [marginal])


def _finest_blocks(wiring: Wiring, wires: set[Wire], influences: Iterable[Arrow], tol: float) -> list[Block]:
    links = [{arrow.wire, Wire(arrow.target)} for arrow in influences if arrow.wire in wires]
    blocks = joined([*({wire} for wire in wires), *links])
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


def _side(network: ProcessLike, wires: Iterable[Wire]) -> int:
    return math.prod(network.dims.sizes[wire] for wire in wires)
