"""The value of a witness on inexact data, with its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qcd.algebra.basis import keep_sectors
from qcd.algebra.dims import Dims
from qcd.algebra.sectors import all_sectors, valid_sectors
from qcd.processes.noise.noisy_estimate import NoisyEstimate
from qcd.processes.noise.uncertainty import DEFAULT_TOL, RARE, Uncertainty
from qcd.processes.process import Process
from qcd.sdp.cones import Cone
from qcd.support.arrays import Array
from qcd.support.summary import Rows, Summarised, format_p

INDEPENDENT = "The p-value holds if the witness was chosen without looking at these data."
FITTED = "This witness was chosen on noisy data, which may be these. So it has to clear the noise in every direction."


@dataclass(frozen=True, eq=False, repr=False)
class Readout(Summarised):
    """Tr[S W] ± `error`, which is a standard error under random noise and otherwise a bound."""

    value: float
    error: float
    p: float | None  # the chance of so low a value from a member of the cone; None unless the noise is random
    weakest_value: float  # the value must be below this to be `detected`
    cone: str  # in words
    uncertainty: Uncertainty
    systematic: float = 0.0  # what is allowed for counts that fit no process
    warnings: tuple[str, ...] = ()

    @property
    def detected(self) -> bool:
        """Whether the value is negative beyond the noise: surely, or with a p-value of at most 0.001."""
        return self.value < self.weakest_value

    @property
    def gist(self) -> str:
        text = f"{self.value:.6g}" if self.uncertainty.is_treated_as_exact else f"{self.value:.6g} ± {self.error:.3g}"
        return text if self.p is None else f"{text} ({format_p(self.p)})"

    def __repr__(self) -> str:
        return f"Readout({self.gist})"

    def to_dict(self) -> dict[str, Any]:
        return {
            "value": self.value,
            "error": self.error,
            "p": self.p,
            "detected": self.detected,
            "weakest_value": self.weakest_value,
            "uncertainty": self.uncertainty.to_dict(),
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        meaning = (
            f"the process is outside {self.cone}{self.uncertainty.noise_caveat}"
            if self.detected
            else "this witness shows nothing"
        )
        return f"Tr[S W] = {self.gist}: {meaning}.", [
            *self.uncertainty.rows(f"a value below {self.weakest_value:.2g}"),
            ("Note", list(self.warnings)),
        ]


def bounded_readout(operator: Array, cone: Cone, process: Process, uncertainty: Uncertainty) -> Readout:
    """An error E changes Tr[S W] by at most ‖S‖ ‖E‖, where the trace of S does not count."""
    traceless = operator - np.eye(len(operator)) * operator.trace() / len(operator)
    leverage = float(np.linalg.norm(traceless) * np.linalg.norm(process.matrix))
    return Readout(
        value=float(np.vdot(operator, process.matrix).real),
        error=uncertainty.size * leverage,
        p=None,
        weakest_value=-uncertainty.error_bound * leverage,
        cone=f"the cone of {cone.description}",
        uncertainty=uncertainty,
        warnings=(*process.notes, *uncertainty.warnings),
    )


def random_readout(operator: Array, cone: Cone, noisy: NoisyEstimate, fitted: bool) -> Readout:
    """The value on the unbiased estimate. A `fitted` witness may follow its noise, so it gets no p-value."""
    value, error = float(np.vdot(operator, noisy.matrix).real), noisy.deviation(operator)
    warnings = (*noisy.uncertainty.warnings, FITTED if fitted else INDEPENDENT)
    if not fitted:
        return tested_readout(operator, cone, noisy, value, error, warnings)
    leverage = reach(operator, noisy.dims) * float(np.linalg.norm(noisy.matrix))
    weakest = -noisy.uncertainty.error_bound * leverage
    return Readout(value, error, None, weakest, f"the cone of {cone.description}", noisy.uncertainty, 0.0, warnings)


def tested_readout(
    operator: Array, cone: Cone, noisy: NoisyEstimate, value: float, error: float, warnings: tuple[str, ...]
) -> Readout:
    """A one-sided test that the true value is not negative."""
    leverage = reach(operator, noisy.dims) * float(np.linalg.norm(noisy.matrix))
    systematic = noisy.uncertainty.bias * leverage
    allowance = systematic + DEFAULT_TOL * leverage
    p = noisy.tail(-(value + allowance) / max(error, 1e-100))
    weakest = -allowance - noisy.score(RARE) * error
    return Readout(value, error, p, weakest, f"the cone of {cone.description}", noisy.uncertainty, systematic, warnings)


def reach(operator: Array, dims: Dims) -> float:
    """The norm of the part of an operator that tells valid processes apart."""
    telling = valid_sectors(dims) & (all_sectors(dims) != 0)
    return float(np.linalg.norm(keep_sectors(operator, tuple(dims.sizes.values()), telling)))
