"""Tests that every process with classical memory passes. A failed test gives a lower bound on the robustness.

A *time step* leads from its *source*, a party's output, to its *target*, the next party's input. A comb has *classical
memory* if its environment keeps only measurement outcomes between the steps. The *robustness* is the least amount of
noise that gives W classical memory. That noise is a multiple of the identity (*white*) or any positive matrix
(*general*). A *witness* is an operator S with Tr[S W] ≥ 0 for every W with classical memory.

Cut the time steps into early and late ones. A classical memory is then W = Σ E ⊗ T, where each E is a positive matrix
on the early steps, which can be taken to have rank 1, and each T is a comb on the late steps. So W is a marginal of

    X = Σ E/Tr E ⊗ E ⊗ T,

which is called the *extension* of W. It lies in the symmetric subspace of the two early copies, and is a comb on the
late steps. It is positive after each of three maps Γ: doing nothing, transposing the late steps, and transposing one
copy.

Take three positive matrices P, one for each Γ, such that 1 ⊗ S - Σ Γ(P) is orthogonal to every such X. Then Tr[S W] = Σ
Tr[P Γ(X)] ≥ 0, so S is a witness. The P are called the *proofs* of S. With no second copy, this is the test of the
partial transpose.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qcd.algebra.operator import kron
from qcd.sdp.classical.steps import TimeStep
from qcd.support.arrays import Array, hermitian_part, positive_part
from qcd.support.fixed_point import accelerate

_STEP_SIZE = 0.3  # how far the splitting moves against the objective in a step. It affects only the speed
_STEPS_PER_GUESS = 25  # steps of the splitting between two guesses, since checking a guess takes time too


@dataclass(frozen=True)
class Extension:
    """The space of the extensions X at one cut, with its systems in the order copy ⊗ early steps ⊗ late steps."""

    early: int  # the dimension of the early steps together
    late_steps: Sequence[TimeStep]
    copy: int  # the dimension of the second copy of the early steps: `early`, or 1 if there is no copy

    @classmethod
    def at(cls, steps: Sequence[TimeStep], cut: int, *, copied: bool) -> "Extension":
        """The extensions in which the first `cut` steps are early, with a second copy of those steps if `copied`."""
        early = math.prod(step.side for step in steps[:cut])
        return cls(early, steps[cut:], early if copied else 1)

    @property
    def late(self) -> int:
        """The dimension of the late steps together."""
        return math.prod(step.side for step in self.late_steps)

    @property
    def side(self) -> int:
        """The dimension of an extension X: copy × early × late."""
        return self.copy * self.early * self.late

    def defect(self, witness: Array, proofs: Array) -> Array:
        """The projection of 1 ⊗ S - Σ Γ(P) onto the span of the extensions X. It is 0 if the P prove the witness S."""
        return self._project(kron(np.eye(self.copy), witness) - self._transposed(proofs).sum(axis=0))

    def repaired(self, witness: Array, proofs: Array) -> tuple[Array, Array]:
        """An exact witness S and its proofs, from approximate ones.

        The proofs are made positive, and the defect is put into the first. Then the first proof and S both get the
        multiple of the identity that makes the first proof positive again.
        """
        witness, proofs = hermitian_part(witness), positive_part(hermitian_part(proofs))
        proofs[0] = self._symmetric(proofs[0] + self.defect(witness, proofs))
        shift = max(0, -np.linalg.eigvalsh(proofs[0])[0])
        proofs[0] += shift * np.eye(self.side)
        return witness + shift * np.eye(len(witness)), proofs

    def by_transposing(self, matrix: Array) -> tuple[Array, Array]:
        """The witness S = Γ(P) of the partial transpose, and its proofs. There must be no second copy.

        Γ transposes the late steps, and P projects on the eigenvector of Γ(W) with the lowest eigenvalue.
        """
        late_transposed = self._transposed(np.array([matrix] * 3))[1]
        vector = np.linalg.eigh(late_transposed).eigenvectors[:, 0]
        proofs = np.multiply.outer([0, 1, 0], np.outer(vector, vector.conj()))
        return self._transposed(proofs)[1], proofs

    def by_splitting(self, matrix: Array, noise: str) -> Iterator[tuple[Array, Array, float]]:
        """Yield ever better guesses of a witness S and its proofs, each with the length of the solver's last step.

        The n×n matrix must be scaled to the trace n. This is Douglas-Rachford splitting for the least
        Tr X whose marginal is W plus noise. It alternates between two sets: in the first, each Γ(X) and the noise are
        positive; in the second, the linear conditions hold.
        """
        count = 3 * self.side**2
        slack = 1.0 if noise == "general" else 0.0  # the coefficient of the positive noise in the marginal
        latest: list[Array] = []

        def step(point: Array) -> Array:
            """One step of the splitting on the three Γ(X) and the noise, as one vector. Its guess goes to `latest`."""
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
            if number % _STEPS_PER_GUESS == 0:
                yield latest[0], latest[1], size

    def _multipliers(self, misfit: Array, slack: float) -> Array:
        """The Lagrange multipliers Λ for the condition that the marginal of X is W plus noise.

        `misfit` is the matrix by which that condition fails. Λ solves (M M†/3 + slack) Λ = misfit, where the linear map
        M takes an extension to its marginal. The 3 is there because the solver holds X three times, once for each Γ.
        `slack` is 1 for general noise, which is a variable too, and 0 for white noise.

        No linear solver is needed. Let the early steps have the dimension d. Among the matrices that meet the
        conditions of a comb on the late steps, M M† multiplies those of the form 1 ⊗ B by (d + 1)/2, and those that are
        traceless on the early steps by (d + 2)/4.
        """
        inside, d = self._late_comb(misfit), self.early
        identity_on_early = kron(np.eye(d) / d, np.trace(inside.reshape(2 * (d, self.late)), axis1=0, axis2=2))
        solved = identity_on_early / ((d + 1) / 6 + slack) + (inside - identity_on_early) / ((d + 2) / 12 + slack)
        if slack:
            return solved + misfit - inside
        return solved - _trace_and_replace_last(solved, len(solved))  # white noise is free, so the trace is not fixed

    def _marginal(self, extended: Array) -> Array:
        """The partial trace of an extension over the second copy."""
        return np.trace(extended.reshape(2 * (self.copy, self.early * self.late)), axis1=0, axis2=2)

    def _transposed(self, three: Array) -> Array:
        """A stack of three matrices, each with its own Γ applied.

        The first is unchanged, the second is transposed on the late steps, and the third is transposed on the copy.
        """
        tensors = three.reshape(3, *2 * (self.copy, self.early, self.late))
        return np.array([tensors[0], tensors[1].swapaxes(2, 5), tensors[2].swapaxes(0, 3)]).reshape(three.shape)

    def _project(self, extended: Array) -> Array:
        """The projection onto the span of the extensions: symmetric in the two copies, and a comb on the late steps."""
        return self._late_comb(self._symmetric(extended))

    def _symmetric(self, extended: Array) -> Array:
        """Π X Π, where Π projects onto the symmetric subspace of the two early copies. Without a copy it is X."""
        if self.copy == 1:
            return extended
        tensor = extended.reshape(2 * (self.copy, self.early, self.late))
        tensor = tensor + tensor.swapaxes(0, 1)
        return (tensor + tensor.swapaxes(3, 4)).reshape(extended.shape) / 4

    def _late_comb(self, matrix: Array) -> Array:
        """The projection onto the matrices that meet the linear conditions of a comb on the late steps.

        For each late step it removes the part that depends on the step's source, but is the identity on its target and
        on all later steps.
        """
        tail = 1
        for step in reversed(self.late_steps):
            matrix = (
                matrix
                - _trace_and_replace_last(matrix, tail * step.target)
                + _trace_and_replace_last(matrix, tail * step.side)
            )
            tail *= step.side
        return matrix


def _trace_and_replace_last(matrix: Array, size: int) -> Array:
    """Tr_X W ⊗ 1/d_X, where X is the last tensor factor of W and has the dimension d_X = `size`."""
    return kron(np.trace(matrix.reshape(2 * (len(matrix) // size, size)), axis1=1, axis2=3), np.eye(size) / size)
