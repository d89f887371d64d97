"""How far a matrix is from being a physical process or channel.

A physical matrix is Hermitian, is positive semidefinite, and meets the *linear conditions* that make all probabilities
sum to 1. For a channel, these say that it preserves the trace. A *violation* is the Frobenius distance from the
matrices that meet one of the three conditions, relative to the norm of the matrix.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from qcd.support.arrays import Array, hermitian_part, squared_norm
from qcd.support.errors import InvalidProcessError
from qcd.support.limits import require_memory

# Positivity of an n×n matrix costs n³ to check, so above this n it is checked only on request.
MAX_POSITIVITY_DIMENSION = 4096
# Up to 128×128, computing the eigenvalues costs no more than setting up a Cholesky factorisation.
_MAX_DIAGONALISED_DIMENSION = 128
# A matrix is compared with its adjoint in square tiles of this many rows, which fit in the cache.
_TILE_ROWS = 128


@dataclass(frozen=True)
class Validity:
    """Upper bounds on how much a matrix W violates each condition for being physical, relative to ‖W‖.

    Attributes:
        hermitian: The norm of the anti-Hermitian part, (W - W†) / 2.
        linear: The norm of the terms that the linear conditions forbid.
        positive: The norm of the negative part, or None if positivity was not checked.
        subject: The words with which an error message opens. They say what is not physical.
    """

    hermitian: float
    linear: float
    positive: float | None
    subject: str = field(default="The matrix is not a physical process", repr=False, compare=False)

    @property
    def worst(self) -> float:
        """The largest of the violations that were checked."""
        return max(self.hermitian, self.linear, self.positive or 0.0)

    def failures(self, tol: float) -> str:
        """A sentence that names every condition whose violation exceeds `tol`, with the size of the violation."""
        conditions = {
            "it is not Hermitian": self.hermitian,
            "it is not positive semidefinite": self.positive or 0.0,
            "it breaks the linear conditions that make probabilities sum to 1": self.linear,
        }
        failed = [f"{text} (by {value:.2g})" for text, value in conditions.items() if value > tol]
        return f"{self.subject}: {'; '.join(failed)}"

    def require(self, tol: float, what: str | None = None) -> "Validity":
        """Return these violations if all are within `tol`, and otherwise raise InvalidProcessError.

        The message opens with `what`, if that is given. The error suggests 5 times the worst violation as a tolerance,
        if that is below 1.
        """
        if self.worst <= tol:
            return self
        message = replace(self, subject=what or self.subject).failures(tol)
        accepting_tol = 5 * self.worst  # what shows of the noise is only a part of it
        raise InvalidProcessError(f"{message}.", accepting_tol if accepting_tol < 1 else None)

    def to_dict(self) -> dict[str, float | bool | None]:
        """The three violations, and whether positivity was checked, for the JSON form of a result."""
        return {
            "hermitian": self.hermitian,
            "linear": self.linear,
            "positive": self.positive,
            "positivity_checked": self.positive is not None,
        }

    @classmethod
    def of_product(cls, factors: Iterable["Validity"], distance: float = 0.0) -> "Validity":
        """A first-order bound on the violations of a matrix near a causally ordered product of channels.

        `factors` are the violations of the channels, and `distance` is the relative distance of the matrix from their
        product. The violations of Hermiticity add up, and the other two kinds add in quadrature. The distance is then
        added to each of the three.
        """
        factors = list(factors)
        positives = [factor.positive for factor in factors if factor.positive is not None]
        hermitian = sum(factor.hermitian for factor in factors)
        return cls(
            distance + hermitian,
            distance + math.hypot(*(factor.linear for factor in factors)),
            distance + math.hypot(*positives) if len(positives) == len(factors) else None,
        )


def hermitian_defect(matrix: Array, norm: float) -> float:
    """The relative norm of the anti-Hermitian part: ‖W - W†‖ / (2 · norm), where `norm` is ‖W‖."""
    total = 0.0
    for i in range(0, len(matrix), _TILE_ROWS):
        for j in range(i, len(matrix), _TILE_ROWS):
            upper, lower = (
                matrix[i : i + _TILE_ROWS, j : j + _TILE_ROWS],
                matrix[j : j + _TILE_ROWS, i : i + _TILE_ROWS],
            )
            copies = 1 if i == j else 2  # a tile off the diagonal stands for its mirror image too
            total += squared_norm(upper - lower.copy().conj().T) * copies
    return math.sqrt(total) / (2 * norm)


def positive_defect(matrix: Array, norm: float, tol: float, wanted: bool | None = None) -> float | None:
    """The relative norm of the negative part of W, √(Σ λ² over the eigenvalues λ < 0) / norm, or a bound on it.

    For an n×n matrix with n > 128, a Cholesky factorisation of W + tol · norm / (10 √n) is tried first. If it exists,
    it proves the bound tol / 10, which is returned without computing the eigenvalues. Only the Hermitian part of W is
    used.

    The result is None, for "not checked", if `wanted` is False, or if `wanted` is None and n > 4096.
    """
    side = len(matrix)
    if wanted is False or (wanted is None and side > MAX_POSITIVITY_DIMENSION):
        return None
    require_memory(3 * matrix.nbytes, f"Checking the positivity of a {side}×{side} matrix")
    if side > _MAX_DIAGONALISED_DIMENSION:
        shifted = hermitian_part(matrix)
        shifted.flat[:: side + 1] += tol / 10 * norm / math.sqrt(side)
        try:
            np.linalg.cholesky(shifted.T)
        except np.linalg.LinAlgError:
            del shifted
        else:
            return tol / 10
    return math.sqrt(squared_norm(np.minimum(np.linalg.eigvalsh(hermitian_part(matrix)), 0))) / norm
