"""The channels of textbooks. Unlike random ones, they leave most sectors empty, and their entries repeat."""

import functools
import math

import numpy as np

from qcd.algebra.operator import Systems
from qcd.processes.channel import Channel
from qcd.support.arrays import Array

TEXTBOOK_KINDS = ("identity", "pauli", "clifford", "classical")

_WORD_LENGTH = 6  # of the product of gates that makes a Clifford unitary


def textbook_channel(kind: str, sources: Systems, targets: Systems, real: bool, rng: np.random.Generator) -> Channel:
    """One of TEXTBOOK_KINDS. It may happen to ignore a source, which the caller checks."""
    sizes, size = list(sources.values()), math.prod(targets.values())
    if kind == "classical":  # a random function of the sources' digits
        return Channel(np.diag(np.eye(size)[rng.integers(size, size=math.prod(sizes))].ravel()), sources, targets)
    kraus = _wires(sizes, size)
    if kind == "clifford":
        before = functools.reduce(np.kron, [np.eye(1), *(_clifford(each, real, rng) for each in sizes)])
        kraus = _clifford(size, real, rng) @ kraus @ before
    if kind == "pauli":  # an error X^a Z^b occurs with probability 1/4 or 1/2
        shifts, phases = divmod(int(rng.integers(1, size * size)), size)
        error = np.linalg.matrix_power(shift(size), shifts) @ np.linalg.matrix_power(_clock(size), phases)
        chance = rng.choice([0.25, 0.5])
        kraus = np.concatenate([math.sqrt(1 - chance) * kraus, math.sqrt(chance) * error @ kraus])
    choi = Channel.from_kraus(kraus, sources, targets).choi
    # The real part of a Choi matrix is an equal mixture of the channel and its complex conjugate.
    return Channel(choi.real if real else choi, sources, targets)


def shift(size: int) -> Array:
    """X: |k⟩ → |k + 1⟩."""
    return np.roll(np.eye(size), 1, axis=0)


def _clock(size: int) -> Array:
    """Z: |k⟩ → exp(2πi k / size) |k⟩."""
    return np.diag(np.exp(2j * np.pi * np.arange(size) / size))


def _wires(sizes: list[int], size: int) -> Array:
    """The Kraus operators of the identity, if the sources fit into the target together.

    Otherwise the first source is sent on modulo the target's dimension, shifted by the others' measured digits.
    """
    total = math.prod(sizes)
    if total <= size:
        return np.eye(size, total)[None]
    first, *others = np.indices(sizes).reshape(len(sizes), total)
    controls = np.arange(total) % (total // sizes[0])
    _, records = np.unique(first // size * total + controls, return_inverse=True)  # what the environment learns
    kraus = np.zeros((records.max() + 1, size, total))
    kraus[records, (first + sum(others)) % size, np.arange(total)] = 1
    return kraus


def _clifford(size: int, real: bool, rng: np.random.Generator) -> Array:
    """A product of shifts, Fourier transforms and phase gates; or if `real`, of those that are real."""
    levels = np.arange(size)
    fourier = np.exp(2j * np.pi * np.outer(levels, levels) / size) / math.sqrt(size)
    gates = [shift(size), fourier, np.diag(np.exp(1j * np.pi * levels * (levels + size % 2) / size))]
    if real:
        gates = [shift(size), fourier.real if size == 2 else np.eye(size)[-levels]]
    return functools.reduce(np.matmul, [gates[k] for k in rng.integers(len(gates), size=_WORD_LENGTH)])
