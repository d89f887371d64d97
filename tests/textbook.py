"""Processes whose answers can be read off their formulas."""

import functools

import numpy as np

import qcd
from qcd import Channel, Network

PAULIS = {
    "1": np.eye(2),
    "X": np.array([[0.0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1.0, -1]),
}
TWO_STEPS = "1:2,2:2,2:1"
CHAIN = ((1, 1, 2), (2, 1, 3))


def pauli(word):
    return functools.reduce(np.kron, [PAULIS[letter] for letter in word])


def wire(source, target, gate=PAULIS["1"]):
    return Channel.from_kraus(gate, {source: len(gate)}, {target: len(gate)})


def coin(*gates):
    """One fair coin picks the gate of both time steps."""
    branches = [Network([wire("1o", "2i", gate), wire("2o", "3i", gate)], TWO_STEPS).matrix for gate in gates]
    return qcd.Process(np.mean(branches, axis=0), TWO_STEPS)


def rotation(angle):
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


def printed(matrix, spec):
    """The matrix as it comes back from a text file in this format."""
    read = np.vectorize(lambda value: float(spec % value))
    return read(matrix.real) + 1j * read(matrix.imag) if np.iscomplexobj(matrix) else read(matrix)
