"""The states that are prepared and measured in randomised shots, and the numbers that stand for them."""

import functools
from dataclasses import dataclass

import numpy as np

from qcd.algebra.basis import hermitian_basis
from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.errors import TooLargeError

MAX_DIMENSION = 8


@dataclass(frozen=True, eq=False)
class Frame:
    """The states of one system, with a row for each code. Code b·d + k is state k of basis b."""

    size: int
    states: Array  # the coordinates of each projector, in `hermitian_basis`
    features: Array  # its traceless part, with mean 0 and covariance 1 over the codes. For a qubit, ±√3 on one axis
    duals: Array  # the mean of duals ⊗ states over the codes is the identity

    @property
    def codes(self) -> int:
        return len(self.states)

    @property
    def bases(self) -> int:
        return self.codes // self.size


@functools.cache
def frame(size: int) -> Frame:
    if size > MAX_DIMENSION:
        raise TooLargeError(f"Randomised shots are defined for systems of up to dimension {MAX_DIMENSION}; got {size}.")
    vectors = np.concatenate(unbiased_bases(size))
    projectors = np.einsum("ki,kj->kij", vectors, vectors.conj()).reshape(len(vectors), -1)
    states = (projectors @ hermitian_basis(size).conj().T).real
    moments = states.T @ states / len(states)
    values, axes = np.linalg.eigh(moments[1:, 1:])
    features = states[:, 1:] @ (axes / np.sqrt(values)) @ axes.T
    return Frame(size, states, np.where(abs(features) < 1e-12, 0, features), states @ np.linalg.inv(moments))


def choices_of(wire: Wire, size: int) -> int:
    """How many settings a system has: bases for an input, and states for an output."""
    return frame(size).bases if wire.is_input else frame(size).codes


def unbiased_bases(size: int) -> list[Array]:
    """Each basis has its vectors as rows. A qubit has X, Y and Z.

    An odd prime p has the p bases Σ_j ω^(b j² + k j) |j⟩ / √p, and then the computational one. Any other dimension is a
    product of primes, the smallest first, and has all the products of their bases.
    """
    prime = next(factor for factor in range(2, size + 1) if size % factor == 0)
    if prime < size:
        return [np.kron(first, rest) for first in unbiased_bases(prime) for rest in unbiased_bases(size // prime)]
    if size == 2:
        return [np.array([[1, 1], [1, -1]]) / np.sqrt(2), np.array([[1, 1j], [1, -1j]]) / np.sqrt(2), np.eye(2)]
    j = np.arange(size)
    return [*(np.exp(2j * np.pi * (b * j**2 + np.outer(j, j)) / size) / np.sqrt(size) for b in j), np.eye(size)]
