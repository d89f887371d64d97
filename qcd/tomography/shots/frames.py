"""The states that are prepared and measured in randomised shots, and the numbers that stand for them.

The *frame* of a system of dimension d is a fixed list of bases, whose states span all operators. The *code* b·d + k
names state k of basis b. The *features* of a state are its generalised Bloch vector, scaled so that a uniformly drawn
state has mean 0 and the identity as covariance. For a qubit they are ±√3 on one axis, and 0 on the other two.
"""

import functools
from dataclasses import dataclass

import numpy as np

from qcd.algebra.basis import hermitian_basis
from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.errors import TooLargeError

MAX_DIMENSION = 8  # of one system: three qubits, whose 216 codes still fit the byte in which a code is stored


@dataclass(frozen=True, eq=False)
class Frame:
    """The states in which one system is prepared or measured. Each array has a row for each code."""

    size: int  # the dimension d of the system
    states: Array  # [code, d²]: the coordinates of each state's projector, in `hermitian_basis`
    features: Array  # [code, d² - 1]: the traceless coordinates, scaled to covariance 1 over the codes
    duals: Array  # [code, d²]: the dual frame. The mean of duals ⊗ states over the codes is the identity matrix

    @property
    def code_count(self) -> int:
        """The number of states, and so of codes: 6 for a qubit, and 12 for a qutrit."""
        return len(self.states)

    @property
    def basis_count(self) -> int:
        """The number of bases: 3 for a qubit, and 4 for a qutrit."""
        return self.code_count // self.size


@functools.cache
def frame(size: int) -> Frame:
    """The frame of a system of dimension `size`, made of the states of `unbiased_bases`."""
    if size > MAX_DIMENSION:
        raise TooLargeError(f"Randomised shots are defined for systems of up to dimension {MAX_DIMENSION}; got {size}.")
    vectors = np.concatenate(unbiased_bases(size))
    projectors = np.einsum("ki,kj->kij", vectors, vectors.conj()).reshape(len(vectors), -1)
    states = (projectors @ hermitian_basis(size).conj().T).real
    moments = states.T @ states / len(states)
    values, axes = np.linalg.eigh(moments[1:, 1:])
    features = states[:, 1:] @ (axes / np.sqrt(values)) @ axes.T
    return Frame(size, states, np.where(abs(features) < 1e-12, 0, features), states @ np.linalg.inv(moments))


def setting_count(wire: Wire, size: int) -> int:
    """How many settings a system of dimension `size` has: its bases if it is an input, and its states if an output."""
    return frame(size).basis_count if wire.is_input else frame(size).code_count


def unbiased_bases(size: int) -> list[Array]:
    """The bases used in dimension `size`, each with its vectors as rows. For a prime they are mutually unbiased.

    A qubit has X, Y and Z. An odd prime p has p bases with the vectors Σ_j ω^(b j² + k j) |j⟩ / √p, where ω =
    exp(2πi/p), b numbers the basis and k the vector, and then the computational basis. Any other dimension is a product
    of primes, the smallest first, and has all the tensor products of their bases.
    """
    prime = next(factor for factor in range(2, size + 1) if size % factor == 0)
    if prime < size:
        return [np.kron(first, rest) for first in unbiased_bases(prime) for rest in unbiased_bases(size // prime)]
    if size == 2:
        return [np.array([[1, 1], [1, -1]]) / np.sqrt(2), np.array([[1, 1j], [1, -1j]]) / np.sqrt(2), np.eye(2)]
    j = np.arange(size)
    return [*(np.exp(2j * np.pi * (b * j**2 + np.outer(j, j)) / size) / np.sqrt(size) for b in j), np.eye(size)]
