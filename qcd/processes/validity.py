"""How far a matrix is from being physical. Every figure is a Frobenius distance, relative to the matrix's norm."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from qcd.support.arrays import Array, hermitian_part, squared_norm
from qcd.support.errors import InvalidProcessError
from qcd.support.limits import require_memory

POSITIVITY_SIDE = 4096  # above this side, positivity is checked only on request: its cost is cubic
_EIGENVALUE_SIDE = 128  # up to this side, eigenvalues cost no more than setting up a Cholesky factorisation
_TILE = 128


@dataclass(frozen=True)
class Validity:
    """Upper bounds on the violation of each condition. `positive` is None where it was not checked."""

    hermitian: float
    linear: float
    positive: float | None
    subject: str = field(default="The matrix is not a physical process", repr=False, compare=False)

    @property
    def worst(self) -> float:
        return max(self.hermitian, self.linear, self.positive or 0.0)

    def failures(self, tol: float) -> str:
        """Every condition that fails at this tolerance, in words."""
        conditions = {
            "it is not Hermitian": self.hermitian,
            "it is not positive semidefinite": self.positive or 0.0,
            "it breaks the linear conditions that make probabilities sum to 1": self.linear,
        }
        failed = [f"{text} (by {value:.2g})" for text, value in conditions.items() if value > tol]
        return f"{self.subject}: {'; '.join(failed)}"

    def require(self, tol: float, what: str | None = None) -> "Validity":
        """Raise InvalidProcessError, which names `what`, if some condition fails at this tolerance."""
        if self.worst <= tol:
            return self
        message = replace(self, subject=what or self.subject).failures(tol)
        enough = 5 * self.worst  # what shows of the noise is only a part of it
        raise InvalidProcessError(f"{message}.", enough if enough < 1 else None)

    def to_dict(self) -> dict[str, float | bool | None]:
        return {
            "hermitian": self.hermitian,
            "linear": self.linear,
            "positive": self.positive,
            "positivity_checked": self.positive is not None,
        }

    @classmethod
    def of_product(cls, factors: Iterable["Validity"], distance: float = 0.0) -> "Validity":
        """A first-order bound for a matrix within `distance` of a causally ordered product of these factors."""
        factors = list(factors)
        positives = [factor.positive for factor in factors if factor.positive is not None]
        hermitian = sum(factor.hermitian for factor in factors)
        return cls(
            distance + hermitian,
            distance + math.hypot(*(factor.linear for factor in factors)),
            distance + math.hypot(*positives) if len(positives) == len(factors) else None,
        )


def hermitian_defect(matrix: Array, norm: float) -> float:
    total = 0.0
    for i in range(0, len(matrix), _TILE):
        for j in range(i, len(matrix), _TILE):
            upper, lower = matrix[i : i + _TILE, j : j + _TILE], matrix[j : j + _TILE, i : i + _TILE]
            total += squared_norm(upper - lower.copy().conj().T) * (1 if i == j else 2)
    return math.sqrt(total) / (2 * norm)


def positive_defect(matrix: Array, norm: float, tol: float, wanted: bool | None = None) -> float | None:
    """The norm of the negative part; or a bound within `tol`, where a Cholesky factorisation proves one."""
    side = len(matrix)
    if wanted is False or (wanted is None and side > POSITIVITY_SIDE):
        return None
    require_memory(3 * matrix.nbytes, f"Checking the positivity of a {side}×{side} matrix")
    if side > _EIGENVALUE_SIDE:
        shifted = hermitian_part(matrix)
        shifted.flat[:: side + 1] += tol / 10 * norm / math.sqrt(side)
        try:
            np.linalg.cholesky(shifted.T)
        except np.linalg.LinAlgError:
            del shifted
        else:
            return tol / 10
    return math.sqrt(squared_norm(np.minimum(np.linalg.eigvalsh(hermitian_part(matrix)), 0))) / norm
