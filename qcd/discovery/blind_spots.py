"""Where the norms of a large network cannot rule a signal out.

In an operator of side D, an effect of strength s can have as little as s/√D of the Frobenius norm. A bit that is
secret-shared among 60 parties is an example, if its source sometimes sends a pure state instead. A small norm then
shows nothing. Only the wiring does: an output cannot influence an input to which no hidden wire leads from it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import depths, edges_of, layers_of
from qcd.discovery.result import Discovery, describe_wire
from qcd.processes.channel import Channel
from qcd.processes.network import Network
from qcd.processes.order import peel
from qcd.support.limits import MAX_SIDE
from qcd.support.summary import shortened

_PRECISION = 1e-15  # a relative norm below this is not resolved


def with_blind_spots(
    network: Network, found: Discovery, rounds: Sequence[Mapping[int, float]], tol: float
) -> Discovery:
    """The result, with a warning and with safe layers if some vanishing norm is too weak a proof.

    `rounds` give each party's dependence in each round of peeling, and are empty if the process is Markovian.
    """
    floors = [(part, _visible_share(network, part, tol)) for part in network.parts if len(part) > 1]
    if found.verdict == "markovian":
        if all(max(found.markov_distance or 0.0, _PRECISION) <= floor for _, floor in floors):
            return found
        return _blind(found, "an arrow or a memory that involves many of them at once may have been missed.")
    if found.layers is None:
        return found

    depth = depths(found.layers)
    idle = set(found.open)
    dependence = network.dependence(enough=tol)
    unseen = []
    for part, floor in floors:
        for arrow in _wired_arrows(part) if floor < tol else ():
            if arrow.wire in idle and max(dependence[arrow.wire], _PRECISION) > floor:
                unseen.append(arrow)
            elif depth[arrow.source] >= depth[arrow.target] and arrow.source != arrow.target:
                when_peeled = rounds[len(found.layers) - 1 - depth[arrow.source]][arrow.source]
                if max(when_peeled, _PRECISION) > floor:
                    unseen.append(arrow)
    if not unseen:
        return found
    wires = sorted({arrow.wire for arrow in unseen})
    doubt = f"the effect of {', '.join(shortened([describe_wire(wire) for wire in wires]))} could not be ruled out."
    found = replace(found, open=tuple(wire for wire in found.open if wire not in wires))
    # The wiring's own order is safe whatever the norms say. It is used if it has no loop.
    wired = [arrow for part, floor in floors if floor < tol for arrow in _wired_arrows(part)]
    if layers_of(network.dims.numbers, edges_of(wired)) is not None:
        layers, _ = peel(network, tol, {**found.influences, **dict.fromkeys(wired, math.inf)})
        if layers is not None:
            return _blind(replace(found, layers=layers), f"{doubt} The layers allow for it.")
    return _blind(found, f"{doubt} The layers may be wrong.")


def _visible_share(network: Network, part: Sequence[Channel], tol: float) -> float:
    """The share of a part's norm below which an effect is as negligible as in the largest dense matrix."""
    sizes = network.dims.sizes
    log_side = sum(math.log(sizes[wire]) for channel in part for wire in channel.operator.systems if wire in sizes)
    return tol * math.exp(min(0.0, math.log(MAX_SIDE) - log_side) / 2)


def _wired_arrows(part: Sequence[Channel]) -> list[Arrow]:
    """Each output of a part, with each input to which hidden wires lead from it."""
    writer = {label: k for k, channel in enumerate(part) for label in channel.targets}
    links = [(writer[label], k) for k, channel in enumerate(part) for label in channel.sources if label in writer]
    reach: dict[int, set[Wire]] = {}
    arrows = []
    for k in (k for layer in layers_of(range(len(part)), links) or () for k in layer):
        reach[k] = set()
        for label in part[k].sources:
            reach[k] |= {label} if isinstance(label, Wire) else reach[writer[label]]
        arrows += [wire.to(end.party) for end in part[k].targets if isinstance(end, Wire) for wire in reach[k]]
    return arrows


def _blind(found: Discovery, consequence: str) -> Discovery:
    warning = f"Hidden wires join so many parties that the tests are partly blind: {consequence}"
    return replace(found, weakest_arrow=None, weakest_memory=None, warnings=(*found.warnings, warning))
