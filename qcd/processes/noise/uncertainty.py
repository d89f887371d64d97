"""How exact a process is. Every size here is a Frobenius norm, relative to the norm of the matrix."""

import math
import numbers
from dataclasses import dataclass, field, replace
from typing import Any, Final, Literal, TypeAlias

from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.summary import Rows

DEFAULT_TOL = 1e-6
AUTO: Final = "auto"
KINDS = ("exact", "tolerance", "bound", "gaussian", "counts")
RARE = 1e-3  # the chance that random noise exceeds its error_bound
RELIABILITIES = ("known", "rough", "unknown")

_SLACK = 1.25  # so that an error of just the stated size is within the error_bound, even after an imperfect fit
_GROWTH = 2.0  # a product of noisy marginals can be farther from the matrix than the truth is
_STATE_IT = "If you know the size of the error, state it with --uncertainty (uncertainty=)."

Tolerance: TypeAlias = float | Literal["auto"] | None


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The error of a matrix: its `size`, its `source` in words, and its `kind`, which says how decisions are made.

    | kind      | What is known                             | Something counts as present if it            |
    | exact     | There is no error                         | exceeds 1e-6                                 |
    | tolerance | The caller gave `tol`                     | exceeds `tol`                                |
    | bound     | The error is at most `size`               | exceeds all that such an error could produce |
    | gaussian  | All coordinates have the same variance    | is significant in an F-test                  |
    | counts    | The covariance of the coordinates         | is significant in a χ² test                  |
    """

    kind: str
    size: float
    source: str
    error_bound: float  # the truth is this near: surely, or with probability 1 - RARE
    unit: float = math.inf  # bound: the size if all entries had the largest error. gaussian: of one coordinate
    freedom: int = 0  # gaussian: how many coordinates the variance was measured on
    alpha: float = RARE  # the significance level of the tests
    bias: float = 0.0  # counts: how far the estimate is from any process, if shot noise does not explain that
    warnings: tuple[str, ...] = ()
    reliability: str = "known"  # "rough" if the size is an estimate that may be off, "unknown" if it is only what shows
    is_from_digits: bool = False  # the bound was read off the digits of this process's own entries
    # A projection hides the noise and biases the matrix, so tests are made on the matrix from before it.
    estimate: Array | None = field(default=None, repr=False)
    covariance: Array | None = field(default=None, repr=False)  # of the valid coordinates, with the identity's at 1

    @classmethod
    def bound(cls, size: float, source: str, unit: float = math.inf) -> "Uncertainty":
        return cls("bound", size, source, max(_SLACK * size, DEFAULT_TOL), _SLACK * unit)

    @classmethod
    def of_tolerance(cls, tol: float) -> "Uncertainty":
        return cls("tolerance", tol, "the tolerance that was given", tol)

    @property
    def is_treated_as_exact(self) -> bool:
        """Whether one tolerance makes every decision: it was given, or the error is far below the default one."""
        if self.kind == "bound":
            return _GROWTH * _SLACK * self.size <= DEFAULT_TOL
        return self.kind in ("exact", "tolerance")

    @property
    def is_random(self) -> bool:
        return self.kind in ("gaussian", "counts")

    @property
    def tolerance(self) -> float:
        """One tolerance above everything that this error does to the plain tests."""
        return self.error_bound if self.is_treated_as_exact else _GROWTH * self.error_bound

    def unprojected(self, matrix: Array) -> Array:
        """The matrix whose error this describes: that of the process, or the one from before its projection."""
        return matrix if self.estimate is None else self.estimate

    def as_bound(self) -> "Uncertainty":
        """What is still known without the arrays. It holds for the projected matrix too, which is nearer the truth."""
        if self.estimate is None and self.covariance is None:
            return self
        return Uncertainty(
            "bound", self.size, self.source, self.error_bound, warnings=self.warnings, reliability=self.reliability
        )

    def with_warning(self, warning: str) -> "Uncertainty":
        return replace(self, warnings=(*self.warnings, warning))

    def as_rough(self, reason: str) -> "Uncertainty":
        return replace(self, reliability="rough").with_warning(
            f"{reason}, so its size is a rough estimate, and a finding near that size is doubtful. {_STATE_IT}"
        )

    def as_unknown(self, reason: str) -> "Uncertainty":
        return replace(self, reliability="unknown").with_warning(
            f"The noise is unknown: {reason}. Any finding may be that noise, unless the matrix is exact. {_STATE_IT}"
        )

    @property
    def noise_caveat(self) -> str:
        """Words to put after a claim that rests on this uncertainty."""
        return {"rough": ", if the noise is as estimated", "unknown": ", unless that is noise"}.get(
            self.reliability, ""
        )

    def rows(self, *visible: str) -> Rows:
        """For a summary: the noise, and what could have been seen through it."""
        return [("Noise", [str(self)]), ("Could see", [] if self.reliability == "unknown" else list(visible))]

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "size": self.size, "source": self.source, "reliability": self.reliability}

    def __str__(self) -> str:
        if self.reliability == "unknown":
            return "unknown; see the note"
        if self.kind == "exact":
            return f"none, as {self.source}"
        if self.kind == "tolerance":
            return f"up to {self.size:g} of the norm, as the tolerance that was given says"
        amount = "about" if self.is_random else "up to" if self.reliability == "known" else "up to roughly"
        return f"{amount} {self.size:.2g} of the norm, from {self.source}"


EXACT = Uncertainty("exact", 0.0, "the entries are taken as exact", DEFAULT_TOL)


def check_tolerance(tol: object) -> Tolerance:
    """A number between 0 and 1, "auto", or None to go by the process's own uncertainty."""
    if tol is None:
        return None
    if isinstance(tol, str) and tol == AUTO:
        return "auto"
    if _is_number(tol) and 0 < float(tol) < 1:  # type: ignore[arg-type]
        return float(tol)  # type: ignore[arg-type]
    raise InputError(f"tol must be a number above 0 and below 1, or 'auto'; got {tol!r}.")


def check_uncertainty(stated: "float | Uncertainty | None") -> Uncertainty | None:
    """The keyword `uncertainty` of a process: a relative size, with 0 for exact, or another process's uncertainty."""
    if stated is None or isinstance(stated, Uncertainty):
        return stated
    if not _is_number(stated) or not 0 <= stated < 1:
        raise InputError(f"uncertainty must be a relative size from 0 to below 1; got {stated!r}.")
    if stated == 0:
        return replace(EXACT, source="the entries were stated to be exact")
    return Uncertainty.bound(float(stated), "the uncertainty that was stated")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
