"""Shallow circuits of two-qubit gates, as networks."""

import numpy as np

from qcd import Channel, Network
from qcd import generators as g


def circuit(width, layers, gate=None, senders=True, seed=0):
    """Qubit q leads from party q + 1 to party width + q + 1. Without senders it starts in |0⟩."""
    rng = np.random.default_rng(seed)
    wires = [f"{q + 1}o" if senders else f"start {q}" for q in range(width)]
    channels = [] if senders else [Channel.from_state([1, 0], {wire: 2}) for wire in wires]
    for depth, pairs in enumerate(layers):
        for a, b in pairs:
            before, wires[a], wires[b] = {wires[a]: 2, wires[b]: 2}, f"{depth}.{a}", f"{depth}.{b}"
            unitary = g.random_unitary(4, seed=rng) if gate is None else gate
            channels.append(Channel.from_kraus(unitary, before, {wires[a]: 2, wires[b]: 2}))
    first = width if senders else 0
    channels += [Channel.from_kraus(np.eye(2), {wire: 2}, {f"{first + q + 1}i": 2}) for q, wire in enumerate(wires)]
    return Network(channels, [(1, 2)] * first + [(2, 1)] * width)


def brickwork(width, depth):
    return [[(q, q + 1) for q in range(layer % 2, width - 1, 2)] for layer in range(depth)]


def shuffled(width, depth):
    return [np.random.default_rng(layer).permutation(width).reshape(-1, 2).tolist() for layer in range(depth)]
