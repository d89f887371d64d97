"""Networks that are hard to discover from shots, each with its truth. The tests and the report share them."""

import numpy as np

import qcd
from qcd import Arrow, Channel, Wire

FLIP = np.array([[0, 1], [1, 0]])


def circuit(width, gates):
    """Parties 1 to `width` prepare the qubits, and as many others measure them. A gate is a unitary and its qubits."""
    wires = [f"{k + 1}o" for k in range(width)]
    channels = []
    for number, (unitary, qubits) in enumerate(gates):
        after = {k: f"qubit {k} after gate {number}" for k in qubits}
        channels.append(Channel.from_kraus(unitary, {wires[k]: 2 for k in qubits}, dict.fromkeys(after.values(), 2)))
        wires = [after.get(k, wire) for k, wire in enumerate(wires)]
    channels += [Channel.from_kraus(np.eye(2), {wire: 2}, {f"{width + k + 1}i": 2}) for k, wire in enumerate(wires)]
    return qcd.Network(channels, [(1, 2)] * width + [(2, 1)] * width)


def crosstalk(width, pairs, angle):
    """Idle qubits, with exp(-i angle ZZ / 2) on some pairs. Also gives the influences."""
    coupling = np.diag(np.exp(-0.5j * angle * np.array([1, -1, -1, 1])))
    links = {*((k, k) for k in range(width)), *pairs, *((k, j) for j, k in pairs)}
    return circuit(width, [(coupling, pair) for pair in pairs]), {Arrow(j + 1, 1, width + k + 1) for j, k in links}


def shared_coin(parties, kind, seed):
    """A Markovian process with this kind of channel, in which one fair coin flips two inputs.

    Also gives its arrows, and those inputs.
    """
    rng = np.random.default_rng(seed)
    case = qcd.generators.random_model(parties, max_parents=2, kind=kind, seed=rng)
    pair = tuple(Wire(int(party)) for party in sorted(rng.choice(parties, 2, replace=False) + 1))
    added = [Channel.from_state(np.diag([0.5, 0, 0, 0.5]), {f"coin for {wire}": 2 for wire in pair})]
    flip_on_heads = [np.kron([1, 0], np.eye(2)), np.kron([0, 1], FLIP)]
    added += [Channel.from_kraus(flip_on_heads, {f"coin for {w}": 2, f"before {w}": 2}, {w: 2}) for w in pair]
    renamed = [channel.renamed({wire: f"before {wire}" for wire in pair}) for channel in case.process.channels]
    return qcd.Network(renamed + added, case.dims), set(case.truth.arrows), pair
