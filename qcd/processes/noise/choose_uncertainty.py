"""The rules that say what noise to allow for, and that refuse a process whose violations no such noise explains."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from qcd.processes.interface import ProcessLike
from qcd.processes.marginal_channels import Product
from qcd.processes.noise.entries import NetworkEntries
from qcd.processes.noise.measure_noise import LARGEST_NOISE
from qcd.processes.noise.uncertainty import AUTO, DEFAULT_TOL, EXACT, Tolerance, Uncertainty
from qcd.processes.validity import Validity
from qcd.support.errors import InvalidProcessError
from qcd.support.summary import rounded_up

_EXACT_DEFECT = 1e-10  # what floating-point arithmetic leaves of the linear conditions
_ROUNDING_SHARE = 0.8  # rounding errors average 0.58 of their bound, so more than this suggests other noise
_WIDEST = 3
_GROSS, _FAR_BETTER = 0.02, 30
_QUICK_POSITIVITY_SIDE = 1024

MarkovTest: TypeAlias = Callable[[Uncertainty], Product | None]  # the product that the process equals within it, if any


class Choice(NamedTuple):
    uncertainty: Uncertainty
    validity: Validity  # the violations, all of which that uncertainty explains


def choose_uncertainty(
    process: ProcessLike, tol: Tolerance, positivity: bool | None = None, markov_test: MarkovTest | None = None
) -> Choice:
    """The first of the `_readings` that explains the violations; or else, with "auto", the noise that they show.

    A `markov_test` only saves time.
    """
    entries, readings = process._entries, _readings(process, tol)
    first = next(readings)
    if (
        markov_test
        and entries.is_slow_to_check
        and (quick := _by_channels(process, tol, first, positivity, markov_test))
    ):
        return quick
    validity = entries.violations(first.error_bound, positivity)
    for reading in itertools.chain([first], readings):
        if _explains(reading, validity, process, tol):
            return Choice(_widened(process, reading), validity)
    if tol == AUTO and (measured := entries.measure_noise(validity)).size <= LARGEST_NOISE:
        if not _better_orders(process, validity):
            return Choice(measured, validity)
    raise _refusal(process, validity, first, tol)


def own_uncertainty(process: ProcessLike) -> Uncertainty:
    """What an analysis allows for if it is given no `tol`. An unphysical matrix is not refused here."""
    first = next(_readings(process, None))
    if first is not EXACT or process._entries.digits is None:
        return _widened(process, first)
    try:
        return choose_uncertainty(process, None).uncertainty
    except InvalidProcessError:
        return EXACT


def _readings(process: ProcessLike, tol: Tolerance) -> Iterator[Uncertainty]:
    """The uncertainties to try, in turn. Finding the first takes no pass over an exact matrix."""
    entries, stated = process._entries, process._entries.stated
    if isinstance(tol, float) and stated is not None and stated.size > tol:
        yield Uncertainty.of_tolerance(tol).with_warning(
            f"The tolerance {tol:g} is below the noise of this process ({stated}), so the answer may describe that "
            "noise. Leave out --tol to allow for it."
        )
    elif isinstance(tol, float):
        yield Uncertainty.of_tolerance(tol)
    elif stated is not None and stated is not EXACT:
        yield stated
    else:
        if stated is EXACT or entries.digits is None or entries.digits.typed or entries.rounding is None:
            yield EXACT
        if entries.rounding is not None:
            yield entries.rounding


def _explains(reading: Uncertainty, validity: Validity, process: ProcessLike, tol: Tolerance) -> bool:
    if validity.worst > reading.error_bound:
        return False
    if not reading.is_treated_as_exact or is_exactly_valid(process, validity):
        return True
    # Noise that only just passes as valid can still spoil the other tests.
    if tol == AUTO and max(validity.linear, validity.hermitian) > DEFAULT_TOL / 10:
        return False
    return reading is not EXACT or process._entries.rounding is None


def is_exactly_valid(process: ProcessLike, validity: Validity) -> bool:
    """Whether the matrix is as valid as its number type allows, so that its entries can be exact."""
    allowed = max(_EXACT_DEFECT, 10 * process._entries.digits.binary_error if process._entries.digits else 0.0)
    return validity.worst <= DEFAULT_TOL and max(validity.linear, validity.hermitian) <= allowed


def _by_channels(
    process: ProcessLike, tol: Tolerance, first: Uncertainty, positivity: bool | None, markov_test: MarkovTest
) -> Choice | None:
    """The quick route: a Markovian process is as valid as its small channels, up to its distance from their product.

    That spares an exact matrix every check, and a large inexact one the slowest, that of positivity.
    """
    if first.is_treated_as_exact and (product := markov_test(first)):
        factors = (factor.validity(first.error_bound, positivity) for factor in product.factors)
        bound = Validity.of_product(factors, product.distance)
        return Choice(first, bound) if _explains(first, bound, process, tol) else None
    if first.is_treated_as_exact or positivity is not None or process.dims.side <= _QUICK_POSITIVITY_SIDE:
        return None
    uncertainty, validity = choose_uncertainty(process, tol, positivity=False)
    product = markov_test(uncertainty)
    if (
        product is None
        or (own := NetworkEntries(product.factors, None).violations(uncertainty.error_bound).positive) is None
    ):
        return None
    negative = own + max(product.distance, process.distance(product.factors))
    return Choice(uncertainty, replace(validity, positive=negative)) if negative <= uncertainty.tolerance else None


def _refusal(process: ProcessLike, validity: Validity, uncertainty: Uncertainty, tol: Tolerance) -> InvalidProcessError:
    """The error for an unphysical process, with the advice that leads to a sound answer."""
    noise = process._entries.measure_noise(validity, quick=True)
    enough = rounded_up(noise.tolerance) if noise.size <= LARGEST_NOISE else math.inf
    if orders := _better_orders(process, validity):
        options = " or ".join(f"--systems {order}" for order in orders)
        advice = f"Its systems seem to stand in another order: {options} (systems= in qcd.load) makes it valid."
        if len(orders) > 1:
            advice += " They give different processes, so take the one in which the matrix was saved."
    elif noise.reliability == "unknown" and noise.size <= LARGEST_NOISE:
        advice = "It seems to have been made nearly physical, which hides its noise. State that with --uncertainty."
        enough = math.inf
    elif noise.size <= LARGEST_NOISE and tol != AUTO:
        advice = "If that is noise, --tol auto (tol='auto') measures it and allows for it."
    else:
        advice = "That is too much to be noise."
    if validity.worst > 0.2 and not orders:
        advice += " A violation this large often means wrong dimensions, or systems in another order (--systems)."
    allowed = f"the tolerance is {uncertainty.error_bound:g}"
    if not uncertainty.is_treated_as_exact:
        allowed = f"{uncertainty.source} explains up to {uncertainty.error_bound:.2g}"
    return InvalidProcessError(
        f"{validity.failures(uncertainty.error_bound)}. These are relative Frobenius norms, and {allowed}. {advice}",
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
    if uncertainty.is_treated_as_exact or uncertainty is process._entries.stated:
        return uncertainty
    if process._entries.noise_if_even() <= _ROUNDING_SHARE * uncertainty.size:
        return uncertainty
    measured = process._entries.measure_noise(process._entries.violations(uncertainty.error_bound, positivity=False))
    factor = measured.error_bound / uncertainty.error_bound
    if not measured.is_random:  # uneven errors are those of rounding, which gather in a few sectors
        factor = min(factor, _WIDEST)
    if factor <= 1:
        return uncertainty
    return replace(
        uncertainty,
        size=max(uncertainty.size, min(measured.size, factor * uncertainty.size)),
        error_bound=factor * uncertainty.error_bound,
        unit=factor * max(uncertainty.unit, uncertainty.error_bound),
    )
