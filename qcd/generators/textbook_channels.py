"""The channels of textbooks: identity, Pauli, Clifford and classical channels.

Unlike random channels, they have few non-zero terms in the Pauli basis, and their entries repeat. A channel leads from
its *sources* to its *targets*, each given as a mapping from a system's label to its dimension. A system's *digit* is
the result of measuring it in the standard basis.
"""

import functools
import math

import numpy as np

from qcd.algebra.operator import Systems
from qcd.processes.channel import Channel
from qcd.support.arrays import Array

# The kinds of channel that `textbook_channel` builds.
TEXTBOOK_KINDS = ("identity", "pauli", "clifford", "classical")

_GATES_PER_CLIFFORD = 6  # random gates in the product: enough for variety, though the result is not uniform


def textbook_channel(kind: str, sources: Systems, targets: Systems, real: bool, rng: np.random.Generator) -> Channel:
    """A channel of one of the TEXTBOOK_KINDS. It may happen to ignore a source, which the caller must check.

    - "identity": the sources are passed on unchanged, as far as they fit into the target (see `_identity_kraus`);
    - "pauli": the identity channel, followed by one random Pauli error with probability 1/4 or 1/2;
    - "clifford": the identity channel, with a random Clifford unitary on each source before it and on the target after;
    - "classical": the target gets a random function of the sources' digits.

    The *target* here is all the `targets` together, taken as one system. If `real`, the Choi matrix is real.
    """
    sizes, size = list(sources.values()), math.prod(targets.values())
    if kind == "classical":  # a random function of the sources' digits
        return Channel(np.diag(np.eye(size)[rng.integers(size, size=math.prod(sizes))].ravel()), sources, targets)
    kraus = _identity_kraus(sizes, size)
    if kind == "clifford":
        before = functools.reduce(np.kron, [np.eye(1), *(_random_clifford(each, real, rng) for each in sizes)])
        kraus = _random_clifford(size, real, rng) @ kraus @ before
    if kind == "pauli":  # an error X^a Z^b occurs with probability 1/4 or 1/2
        shifts, phases = divmod(int(rng.integers(1, size * size)), size)
        error = np.linalg.matrix_power(shift(size), shifts) @ np.linalg.matrix_power(_clock(size), phases)
        chance = rng.choice([0.25, 0.5])
        kraus = np.concatenate([math.sqrt(1 - chance) * kraus, math.sqrt(chance) * error @ kraus])
    choi = Channel.from_kraus(kraus, sources, targets).choi
    # The real part of a Choi matrix is an equal mixture of the channel and its complex conjugate.
    return Channel(choi.real if real else choi, sources, targets)


def shift(size: int) -> Array:
    """The generalised Pauli matrix X of this dimension: |k⟩ → |k + 1 mod size⟩."""
    return np.roll(np.eye(size), 1, axis=0)


def _clock(size: int) -> Array:
    """The generalised Pauli matrix Z of this dimension: |k⟩ → exp(2πi k / size) |k⟩."""
    return np.diag(np.exp(2j * np.pi * np.arange(size) / size))


def _identity_kraus(sizes: list[int], size: int) -> Array:
    """The Kraus operators of an identity channel from sources of dimensions `sizes` to a target of dimension `size`.

    If the sources do not fit into the target together, the basis state |a, b, c, …⟩ of the sources goes to
    |(a + b + c + …) mod size⟩. The environment learns b, c, … and a // size, so coherence survives only within the
    first source. From two qubits to one, that is a CNOT whose control, the second qubit, is then discarded.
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


def _random_clifford(size: int, real: bool, rng: np.random.Generator) -> Array:
    """A random Clifford unitary: a product of 6 gates, each a shift, a Fourier transform or a phase gate.

    If `real`, each gate is a shift, or else the Hadamard gate for a qubit and |k⟩ → |-k⟩ for a larger system.
    """
    levels = np.arange(size)
    fourier = np.exp(2j * np.pi * np.outer(levels, levels) / size) / math.sqrt(size)
    gates = [shift(size), fourier, np.diag(np.exp(1j * np.pi * levels * (levels + size % 2) / size))]
    if real:
        gates = [shift(size), fourier.real if size == 2 else np.eye(size)[-levels]]
    return functools.reduce(np.matmul, [gates[k] for k in rng.integers(len(gates), size=_GATES_PER_CLIFFORD)])
