"""What a network's wiring implies, and how clearly a drawn process shows it.

The labels come from the wiring alone. The measurements serve only to discard draws that are nearly degenerate.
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
    """The outputs that reach each input through hidden wires. Writers must be listed before their readers."""
    reach: dict[object, set[Wire]] = {}
    for channel in channels:
        found = set().union(*(reach.get(label, {label}) for label in channel.sources))
        reach |= dict.fromkeys(channel.targets, found)
    return sorted(wire.to(to.party) for to, found in reach.items() if isinstance(to, Wire) for wire in found)


def wired_groups(channels: list[Channel]) -> tuple[tuple[int, ...], ...]:
    """The parties whose inputs are joined by hidden wires."""
    groups = (
        tuple(sorted(label.party for k in part for label in channels[k].targets if isinstance(label, Wire)))
        for part in overlapping([hidden_wires(channel) for channel in channels])
    )
    return tuple(sorted(group for group in groups if len(group) > 1))


def weakest_signal(process: ProcessLike, arrows: Iterable[Arrow]) -> float:
    arrows = list(arrows)
    influences = {party: process.influences(party) for party in {arrow.target for arrow in arrows}}
    return min((influences[arrow.target].get(arrow.wire, 0.0) for arrow in arrows), default=1.0)


def correlation(
    process: ProcessLike, pair: tuple[int, int], signalling: Iterable[Arrow], rng: np.random.Generator
) -> float:
    """How far two inputs are from independent when the outputs carry a random product state.

    In a Markovian process they are independent, so this witnesses that the process is not.
    """
    outputs = sorted({arrow.wire for arrow in signalling if arrow.target in pair})
    state = process.marginal([*outputs, *map(Wire, pair)])
    for wire in outputs:
        size = process.dims.sizes[wire]
        state = link(Operator(random_state(size, rank=1, seed=rng), {wire: size}), state)
    product = tensor_product(state.keep([wire]) for wire in state.systems)
    return float(np.linalg.norm(state.matrix - product.matrix) / np.linalg.norm(state.matrix))
