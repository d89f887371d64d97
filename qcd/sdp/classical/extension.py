"""A cone around the classical memories, whose witnesses bound the robustness from below.

Cut the time steps in two. A classical memory is then W = Σ E ⊗ T, where each T is a comb on the late steps, and each E
can be taken to have rank 1. So W is a marginal of

    X = Σ E/Tr E ⊗ E ⊗ T,

which lies in the symmetric subspace of the two early copies, is a comb on the late steps, and stays positive if the
late steps or one copy are transposed. Call those transposes Γ. If positive matrices P have Σ Γ(P) = 1 ⊗ S on all such
X, then Tr[S W] = Σ Tr[P Γ(X)] ≥ 0. With no second copy, this is the test of the partial transpose.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qcd.algebra.operator import kron
from qcd.sdp.classical.steps import TimeStep
from qcd.support.arrays import Array, hermitian_part, positive_part
from qcd.support.fixed_point import accelerate

_STEP_SIZE = 0.3
_ROUND = 25  # steps of the splitting, between guesses


@dataclass(frozen=True)
class Extension:
    early: int
    late_steps: Sequence[TimeStep]
    copy: int  # the side of the second copy: that of the early steps, or 1

    @classmethod
    def at(cls, steps: Sequence[TimeStep], cut: int, *, copied: bool) -> "Extension":
        early = math.prod(step.side for step in steps[:cut])
        return cls(early, steps[cut:], early if copied else 1)

    @property
    def late(self) -> int:
        return math.prod(step.side for step in self.late_steps)

    @property
    def side(self) -> int:
        return self.copy * self.early * self.late

    def defect(self, witness: Array, proofs: Array) -> Array:
        """The part of 1 ⊗ S - Σ Γ(P) that some X can see. It is 0 in a proof."""
        return self._project(kron(np.eye(self.copy), witness) - self._transposed(proofs).sum(axis=0))

    def repaired(self, witness: Array, proofs: Array) -> tuple[Array, Array]:
        """Put the defect into the first proof, and add to that and to S the multiple of 1 that makes it positive."""
        witness, proofs = hermitian_part(witness), positive_part(hermitian_part(proofs))
        proofs[0] = self._symmetric(proofs[0] + self.defect(witness, proofs))
        shift = max(0, -np.linalg.eigvalsh(proofs[0])[0])
        proofs[0] += shift * np.eye(self.side)
        return witness + shift * np.eye(len(witness)), proofs

    def by_transposing(self, matrix: Array) -> tuple[Array, Array]:
        """With no second copy: S = Γ(P), where P projects on the lowest eigenvector of Γ(W)."""
        vector = np.linalg.eigh(self._transposed(np.array([matrix] * 3))[1])[1][:, 0]
        proofs = np.multiply.outer([0, 1, 0], np.outer(vector, vector.conj()))
        return self._transposed(proofs)[1], proofs

    def by_splitting(self, matrix: Array, noise: str) -> Iterator[tuple[Array, Array, float]]:
        """Ever better guesses of S and its proofs, with the size of the last move. White noise is the identity.

        This is Douglas-Rachford splitting for the least Tr X whose marginal is W plus noise. One set is that of the
        positive Γ(X) and a positive noise. The other is the plane of the linear conditions.
        """
        count, slack = 3 * self.side**2, float(noise == "general")
        latest: list[Array] = []

        def step(point: Array) -> Array:
            blocks, added = np.split(point.view(matrix.dtype), [count])
            blocks, added = blocks.reshape(3, self.side, self.side), added.reshape(matrix.shape)
            positive, positive_added = positive_part(blocks), slack * positive_part(added)
            moved = self._transposed(2 * positive - blocks).mean(axis=0) - _STEP_SIZE / 3 * np.eye(self.side)
            extended = self._project(moved)
            misfit = self._marginal(extended) - (2 * positive_added - added) - matrix
            multipliers = self._multipliers(misfit, slack)
            extended -= self._project(kron(np.eye(self.copy), multipliers)) / 3
            latest[:] = np.eye(len(matrix)) + multipliers / _STEP_SIZE, (positive - blocks) / _STEP_SIZE
            parts = blocks + self._transposed(np.array([extended] * 3)) - positive, positive_added + slack * multipliers
            return np.concatenate([hermitian_part(part).ravel() for part in parts]).view(float)

        points = accelerate(step, np.zeros(count + matrix.size, matrix.dtype).view(float))
        for number, (_, size) in enumerate(points, 1):
            if number % _ROUND == 0:
                yield latest[0], latest[1], size

    def _multipliers(self, misfit: Array, slack: float) -> Array:
        """Solve (M M†/3 + slack) Λ = misfit, where M gives the marginal of a symmetric X.

        M M† is (d + 1)/2 on what is the identity on the d early dimensions, and (d + 2)/4 on the rest.
        """
        inside, d = self._late_comb(misfit), self.early
        even = kron(np.eye(d) / d, np.trace(inside.reshape(2 * (d, self.late)), axis1=0, axis2=2))
        solved = even / ((d + 1) / 6 + slack) + (inside - even) / ((d + 2) / 12 + slack)
        return solved + misfit - inside if slack else solved - _idle_on(solved, len(solved))  # white noise is free

    def _marginal(self, extended: Array) -> Array:
        return np.trace(extended.reshape(2 * (self.copy, self.early * self.late)), axis1=0, axis2=2)

    def _transposed(self, three: Array) -> Array:
        """Γ of each: nothing is transposed, the late steps are, and the copy is."""
        tensors = three.reshape(3, *2 * (self.copy, self.early, self.late))
        return np.array([tensors[0], tensors[1].swapaxes(2, 5), tensors[2].swapaxes(0, 3)]).reshape(three.shape)

    def _project(self, extended: Array) -> Array:
        return self._late_comb(self._symmetric(extended))

    def _symmetric(self, extended: Array) -> Array:
        if self.copy == 1:
            return extended
        tensor = extended.reshape(2 * (self.copy, self.early, self.late))
        tensor = tensor + tensor.swapaxes(0, 1)
        return (tensor + tensor.swapaxes(3, 4)).reshape(extended.shape) / 4

    def _late_comb(self, matrix: Array) -> Array:
        """Remove what depends on a late step's source, and is idle on its target and on all that follows."""
        tail = 1
        for step in reversed(self.late_steps):
            matrix = matrix - _idle_on(matrix, tail * step.target) + _idle_on(matrix, tail * step.side)
            tail *= step.side
        return matrix


def _idle_on(matrix: Array, size: int) -> Array:
    """The last `size` dimensions are traced out, and replaced by 1/size."""
    return kron(np.trace(matrix.reshape(2 * (len(matrix) // size, size)), axis1=1, axis2=3), np.eye(size) / size)
