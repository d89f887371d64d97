"""The border of every analysis: settle what noise to assume, and refuse a matrix that this noise does not explain."""

import math
from dataclasses import replace
from typing import NamedTuple

from qcd.processes.interface import ProcessLike
from qcd.processes.measure_noise import LARGEST_NOISE
from qcd.processes.uncertainty import AUTO, DEFAULT_TOL, EXACT, Tolerance, Uncertainty
from qcd.processes.validity import Validity
from qcd.support.errors import InvalidProcessError

_EXACT_DEFECT = 1e-10  # what floating-point arithmetic leaves of the linear conditions
_ROUNDING_SHARE = 0.8  # rounding errors average 0.58 of their bound, so more than this suggests other noise
_WIDEST = 3
_GROSS, _FAR_BETTER = 0.02, 30


class Assumption(NamedTuple):
    uncertainty: Uncertainty
    validity: Validity  # the violations, all of which that uncertainty explains


def assume(
    process: ProcessLike, tol: Tolerance, positivity: bool | None = None, validity: Validity | None = None
) -> Assumption:
    """The first of these that applies, if the matrix is physical within it. A known `validity` saves measuring it.

    1. A number `tol`.
    2. The uncertainty that the process carries.
    3. Entries, if the entries look exact, and otherwise the rounding that they show.
    4. With `tol="auto"`, the noise that the violations themselves show.
    """
    uncertainty = presumed(process, tol)
    validity = validity or process._entries.violations(uncertainty.radius, positivity)
    if holds(process, tol, uncertainty, validity):
        return Assumption(_widened(process, uncertainty), validity)
    rounding = process._entries.rounding if uncertainty is EXACT else None  # the entries only seemed exact
    if rounding is not None and holds(process, tol, rounding, validity):
        return Assumption(_widened(process, rounding), validity)
    if tol == AUTO and (measured := process._entries.measure_noise(validity)).size <= LARGEST_NOISE:
        if not _better_orders(process, validity):
            return Assumption(measured, validity)
    raise refusal(process, validity, uncertainty, tol)


def presumed(process: ProcessLike, tol: Tolerance) -> Uncertainty:
    """The uncertainty to try first. Finding it takes no pass over an exact matrix."""
    if isinstance(tol, float):
        given, known = Uncertainty.of_tolerance(tol), process._entries.stated
        if known is None or known.size <= tol:
            return given
        return given.with_warning(
            f"The tolerance {tol:g} is below the noise of this process ({known}), so the answer may describe that "
            "noise. Leave out --tol to allow for it."
        )
    if process._entries.stated is not None:
        return process._entries.stated
    if process._entries.digits is None or process._entries.digits.typed:
        return EXACT
    return process._entries.rounding or EXACT


def holds(process: ProcessLike, tol: Tolerance, uncertainty: Uncertainty, validity: Validity) -> bool:
    """Whether the presumed uncertainty stands, now that the violations are known."""
    if validity.worst > uncertainty.radius:
        return False
    if not uncertainty.is_sharp or is_exactly_valid(process, validity):
        return True
    # Noise that only just passes as valid can still spoil the other tests.
    if tol == AUTO and max(validity.linear, validity.hermitian) > DEFAULT_TOL / 10:
        return False
    return uncertainty is not EXACT or process._entries.rounding is None


def is_exactly_valid(process: ProcessLike, validity: Validity) -> bool:
    """Whether the matrix is as valid as its number type allows, so that its entries can be exact."""
    allowed = max(_EXACT_DEFECT, 10 * process._entries.digits.binary_error if process._entries.digits else 0.0)
    return validity.worst <= DEFAULT_TOL and max(validity.linear, validity.hermitian) <= allowed


def own_uncertainty(process: ProcessLike) -> Uncertainty:
    """What an analysis assumes if it is given no `tol`. An unphysical matrix is not refused here."""
    uncertainty = presumed(process, None)
    if uncertainty is not EXACT or process._entries.digits is None:
        return _widened(process, uncertainty)
    try:
        return assume(process, None).uncertainty
    except InvalidProcessError:
        return EXACT


def refusal(process: ProcessLike, validity: Validity, uncertainty: Uncertainty, tol: Tolerance) -> InvalidProcessError:
    """The error for an unphysical process, with the advice that leads to a sound answer."""
    noise = process._entries.measure_noise(validity, quick=True)
    enough = _rounded_up(noise.tolerance) if noise.size <= LARGEST_NOISE else math.inf
    if orders := _better_orders(process, validity):
        options = " or ".join(f"--systems {order}" for order in orders)
        advice = f"Its systems seem to stand in another order: {options} (systems= in qcd.load) makes it valid."
        if len(orders) > 1:
            advice += " They give different processes, so take the one in which the matrix was saved."
    elif noise.size <= LARGEST_NOISE and tol != AUTO:
        advice = "If that is noise, --tol auto (tol='auto') measures it and allows for it."
    else:
        advice = "That is too much to be noise."
    if validity.worst > 0.2 and not orders:
        advice += " A violation this large often means wrong dimensions, or systems in another order (--systems)."
    allowed = f"the tolerance is {uncertainty.radius:g}"
    if not uncertainty.is_sharp:
        allowed = f"{uncertainty.source} explains up to {uncertainty.radius:.2g}"
    return InvalidProcessError(
        f"{validity.failures(uncertainty.radius)}. These are relative Frobenius norms, and {allowed}. {advice}",
        enough if enough < 1 else None,
    )


def _better_orders(process: ProcessLike, validity: Validity) -> list[str]:
    """Orders of the systems that remove nearly all of the violation, which they could not if it were noise.

    No order changes whether a matrix is Hermitian or positive.
    """
    allowed = validity.linear / _FAR_BETTER if validity.linear > _GROSS else _EXACT_DEFECT
    if validity.linear <= DEFAULT_TOL or max(validity.hermitian, validity.positive or 0) > max(allowed, DEFAULT_TOL):
        return []
    return process._entries.other_orders(allowed)


def _widened(process: ProcessLike, uncertainty: Uncertainty) -> Uncertainty:
    """Measured data are rounded too. Their noise can exceed the rounding while the part that shows does not."""
    if uncertainty.is_sharp or uncertainty is process._entries.stated:
        return uncertainty
    if process._entries.noise_if_even() <= _ROUNDING_SHARE * uncertainty.size:
        return uncertainty
    measured = process._entries.measure_noise(process._entries.violations(uncertainty.radius, positivity=False))
    factor = measured.radius / uncertainty.radius
    if not measured.is_random:  # uneven errors are those of rounding, which gather in a few sectors
        factor = min(factor, _WIDEST)
    if factor <= 1:
        return uncertainty
    return replace(
        uncertainty,
        size=max(uncertainty.size, min(measured.size, factor * uncertainty.size)),
        radius=factor * uncertainty.radius,
        unit=factor * max(uncertainty.unit, uncertainty.radius),
    )


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
