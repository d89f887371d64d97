"""The finest tensor factors of a network, found without building the matrix of a large factor.

A *network* holds a process as small channels. A *hidden* system runs between two of them and belongs to no party. The
argument `simplified` holds the network's channels, sorted into the parts that are described next.

A *part* is a group of channels that hidden systems connect, and different parts are independent. Within a part, the
systems are gathered into *blocks*: an output belongs with each input that it influences, and two inputs belong together
if they are correlated. If that leaves several blocks, the part is compared with the product of its marginals on them.
"""

import math
from collections.abc import Collection, Iterable, Iterator

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.product import finest_factors
from qcd.processes.interface import MAX_FACTOR_DIMENSION, ProcessLike, TensorFactor
from qcd.processes.networks.wiring import SimplifiedNetwork, distance_between
from qcd.processes.wire_blocks import WireBlock, independent_unions, merge_overlapping

# Up to 256×256 it is quick to build the matrix of a part or a block, and to factorise that matrix directly.
_MAX_DENSELY_FACTORED_DIMENSION = 256


def factors_of(
    network: ProcessLike,
    simplified: SimplifiedNetwork,
    tol: float,
    influences: Collection[Arrow],
    idle: Collection[Wire],
) -> Iterator[TensorFactor]:
    """Yield the finest tensor factors of a network, within `tol`, that contain an input.

    A factor of up to 4096×4096 is given as one channel, and a larger one as the channels that make it up. `influences`
    are the arrows that are known to be present, and `idle` the outputs known to have no effect.
    """
    for number, wires in enumerate(simplified.part_wires):
        if _dimension_of(network, wires) <= _MAX_DENSELY_FACTORED_DIMENSION:
            blocks = [frozenset(wires)]
        else:
            blocks = _finest_blocks(simplified, set(wires) - set(idle), influences, tol)
        for k, block in enumerate(blocks):
            if _dimension_of(network, block) > MAX_FACTOR_DIMENSION:
                yield TensorFactor(block, simplified.marginal_channels(block, tag=f" ({number}.{k})"))
                continue
            marginal = network.marginal(block)
            yield from TensorFactor.each_of(
                finest_factors(marginal, tol) if marginal.side <= _MAX_DENSELY_FACTORED_DIMENSION else [marginal]
            )


def _finest_blocks(
    simplified: SimplifiedNetwork, wires: set[Wire], influences: Iterable[Arrow], tol: float
) -> list[WireBlock]:
    """Split the systems of one part into the finest sets over which its marginal is a product, within `tol`.

    Systems are first joined along the `influences` and by the correlations of pairs of inputs. If the resulting blocks
    are not yet independent, they are merged until they are.
    """
    links = [{arrow.wire, Wire(arrow.target)} for arrow in influences if arrow.wire in wires]
    blocks = merge_overlapping([*({wire} for wire in wires), *links])
    for pair in simplified.inputs_with_common_past(wires):
        if not any(block.issuperset(pair) for block in blocks) and simplified.correlation(*pair) > tol:
            blocks = merge_overlapping([*blocks, pair])
    if _are_independent(simplified, blocks, tol):
        return blocks
    return independent_unions(blocks, lambda one, rest: _are_independent(simplified, [one, rest], tol))


def _are_independent(simplified: SimplifiedNetwork, blocks: list[WireBlock], tol: float) -> bool:
    """Whether the marginal on all these blocks is the product of the marginals on each, to the relative norm `tol`."""
    if len(blocks) == 1:
        return True
    product = [
        channel for k, block in enumerate(blocks) for channel in simplified.marginal_channels(block, tag=f" ({k})")
    ]
    return distance_between(simplified.marginal_channels(frozenset().union(*blocks)), product) <= tol


def _dimension_of(network: ProcessLike, wires: Iterable[Wire]) -> int:
    """The product of the dimensions of these systems: the number of rows of a matrix on them."""
    return math.prod(network.dims.sizes[wire] for wire in wires)
