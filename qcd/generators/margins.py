"""What a network's wiring implies, and how clearly a drawn process shows it.

A network is a list of channels. A *hidden wire* leads from one channel to another, and belongs to no party. The true
answers for a generated network, such as which output signals to which party, are read off from which channel feeds
which. The strengths that are computed here give its *margin*, the size of the weakest signal or correlation that those
answers rest on, so that a draw in which one of them nearly vanishes can be discarded.
"""

from collections.abc import Iterable

import numpy as np

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import overlapping
from qcd.algebra.operator import Operator, link, tensor_product
from qcd.generators.channels import random_state
from qcd.processes.channel import Channel
from qcd.processes.interface import ProcessLike
from qcd.processes.networks.simplify import hidden_wires


def wired_signalling(channels: Iterable[Channel]) -> list[Arrow]:
    """The arrows from each output to every party whose input it leads to, directly or through hidden wires.

    The channel that writes a hidden wire must be listed before the channel that reads it.
    """
    upstream_outputs: dict[object, set[Wire]] = {}
    for channel in channels:
        found = set().union(*(upstream_outputs.get(label, {label}) for label in channel.sources))
        upstream_outputs |= dict.fromkeys(channel.targets, found)
    inputs = [label for label in upstream_outputs if isinstance(label, Wire)]
    return sorted(output.to(target.party) for target in inputs for output in upstream_outputs[target])


def wired_groups(channels: list[Channel]) -> tuple[tuple[int, ...], ...]:
    """The groups of two or more parties whose inputs come from channels that are joined by hidden wires."""
    groups = (
        tuple(sorted(label.party for k in part for label in channels[k].targets if isinstance(label, Wire)))
        for part in overlapping([hidden_wires(channel) for channel in channels])
    )
    return tuple(sorted(group for group in groups if len(group) > 1))


def weakest_signal(process: ProcessLike, arrows: Iterable[Arrow]) -> float:
    """The strength of the weakest of these arrows in the process, or 1 if there are no arrows.

    The strength of X → A is ‖M - Tr_X M ⊗ 1/d_X‖ / ‖M‖, where M is W with every input but A's traced out.
    """
    arrows = list(arrows)
    influences = {party: process.influences(party) for party in {arrow.target for arrow in arrows}}
    return min((influences[arrow.target].get(arrow.wire, 0.0) for arrow in arrows), default=1.0)


def correlation(
    process: ProcessLike, pair: tuple[int, int], signalling: Iterable[Arrow], rng: np.random.Generator
) -> float:
    """How far the inputs of two parties are from independent: ‖ρ_AB - ρ_A ⊗ ρ_B‖ / ‖ρ_AB‖.

    ρ_AB is the state of the two inputs when each output that signals to them carries its own random pure state. In a
    Markovian process the result is 0, so a larger value witnesses that the process is not Markovian.
    """
    outputs = sorted({arrow.wire for arrow in signalling if arrow.target in pair})
    state = process.marginal([*outputs, *map(Wire, pair)])
    for wire in outputs:
        size = process.dims.sizes[wire]
        state = link(Operator(random_state(size, rank=1, seed=rng), {wire: size}), state)
    product = tensor_product(state.keep([wire]) for wire in state.systems)
    return float(np.linalg.norm(state.matrix - product.matrix) / np.linalg.norm(state.matrix))
