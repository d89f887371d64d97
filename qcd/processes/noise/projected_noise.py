"""The noise of a matrix that someone has already made physical, as laboratories do before they publish it.

To *clip* a matrix is to set its negative eigenvalues to 0 and restore its trace. Noise pushes the zero eigenvalues of a
process to both sides of 0, so raw data have none at exactly 0, whereas a clipped matrix has many.

Noise is normally measured from the terms that no valid process has. The size found in that way is called the *visible
noise*. Making a matrix physical shrinks those terms, so the visible noise then understates the error. All sizes and
eigenvalues are relative to the Frobenius norm of the matrix.

A result's `reliability` is *rough* if its size is an estimate that may be off, and *unknown* if the true noise may be
far larger than that size.
"""

import math

import numpy as np

from qcd.processes.noise.uncertainty import EXCEEDANCE_PROBABILITY, Uncertainty
from qcd.support.arrays import Array

# The floating-point error of the eigenvalues, relative to the norm of the matrix.
_NEGLIGIBLE_EIGENVALUE = 1e-13
# Noise makes about half of the eigenvalues of a low-rank process negative, and clipping once leaves that half at 0.
# Further rounds of projection leave fewer. A fraction from this one up counts as "about half".
_MIN_FRACTION_OF_EIGENVALUES = 1 / 3
# After one clipping of an n×n matrix, the eigenvalues that are due to noise are below this many times visible noise /
# √n.
_MAX_NOISE_EIGENVALUE = 10.0
# After one clipping, the error is less than this many times the visible noise, apart from the rescaling of the trace.
_ERROR_PER_VISIBLE_NOISE = 3.0


def noise_after_clipping(eigenvalues: Array, visible_noise: float, rounding: float) -> Uncertainty | None:
    """The uncertainty of an n×n matrix whose negative eigenvalues were set to 0; None if it shows no sign of that.

    Let r = max(rounding, 1e-13), and let z eigenvalues lie within r / √n of 0. The matrix counts as clipped if no
    eigenvalue lies below those, and if raw noise is unlikely to put z of them there:

        (r / visible_noise)^(z (z + 1) / 2) ≤ 0.001.

    Clipping once removes only the negative half of the noise's eigenvalues. The positive half stays: it is taken to be
    those of the next z eigenvalues that are at most 10 · visible_noise / √n. Their share s of the trace is missing from
    the true eigenvalues, so

        size = √((3 · visible_noise)² + s²).

    This size is marked as rough if the spectrum fits a single clipping: z ≥ n / 3, and at least z / 2 eigenvalues of
    the noise stayed. Otherwise the noise is marked as unknown.

    Args:
        eigenvalues: In ascending order, relative to the norm.
        visible_noise: The size of the noise, as extrapolated from the terms that no valid process has.
        rounding: The bound on the error from the rounding of the entries, or 0.

    >>> print(noise_after_clipping(np.array([0, 0, 0.04, 0.96]), 0.01, 0))  # √(0.03² + 0.04²)
    up to roughly 0.05 of W's norm, from the noise that remains after its negative eigenvalues were removed
    >>> noise_after_clipping(np.array([0, 0.3, 0.5, 0.8]), 0.01, 0).reliability  # too few zeros for one clipping
    'unknown'
    >>> print(noise_after_clipping(np.array([-0.01, 0.002, 0.01, 1]), 0.01, 0))  # raw data
    None
    """
    dimension = len(eigenvalues)
    resolution = max(_NEGLIGIBLE_EIGENVALUE, rounding)
    zeros = int(np.sum(eigenvalues <= resolution / math.sqrt(dimension)))
    # Eigenvalues of raw noise repel each other. This is about the chance that so many of them look like 0.
    by_chance = (resolution / max(visible_noise, resolution)) ** (zeros * (zeros + 1) / 2)
    if eigenvalues[0] < -resolution / math.sqrt(dimension) or by_chance > EXCEEDANCE_PROBABILITY:
        return None
    from_noise = eigenvalues[zeros : 2 * zeros]
    from_noise = from_noise[from_noise <= _MAX_NOISE_EIGENVALUE * visible_noise / math.sqrt(dimension)]
    trace_share = float(from_noise.sum() / eigenvalues.sum())
    bound = Uncertainty.bound(
        math.hypot(_ERROR_PER_VISIBLE_NOISE * visible_noise, trace_share),
        "the noise that remains after its negative eigenvalues were removed",
    )
    if zeros >= _MIN_FRACTION_OF_EIGENVALUES * dimension and len(from_noise) >= zeros / 2:
        return bound.as_rough("The matrix has been made positive, which hides part of its noise")
    return bound.as_unknown("the matrix has eigenvalues at 0, so it has been made physical, and that hides its noise")


def unknown_if_few_eigenvalues_are_negative(eigenvalues: Array, measured: Uncertainty) -> Uncertainty:
    """Judge the `measured` noise of a matrix that was made to meet the linear conditions, but not to be positive.

    Such a matrix shows its noise only as negative eigenvalues. If at least a third of the eigenvalues are negative,
    they are the negative half of the noise and tell its size, so `measured` is returned. Fewer may be only a remnant of
    the noise. The result is then a bound of the same size, with the noise marked as unknown.

    >>> measured = Uncertainty.bound(0.02, "the negative part")
    >>> unknown_if_few_eigenvalues_are_negative(np.array([-0.01, -0.003, 0.01, 1]), measured) is measured
    True
    >>> unknown_if_few_eigenvalues_are_negative(np.array([-0.01, 0.3, 0.5, 0.8]), measured).reliability
    'unknown'
    """
    if np.sum(eigenvalues < 0) >= _MIN_FRACTION_OF_EIGENVALUES * len(eigenvalues):
        return measured
    reason = "the matrix has been made to meet the linear conditions, and few eigenvalues are negative"
    return Uncertainty.bound(measured.size, measured.source).as_unknown(reason)
