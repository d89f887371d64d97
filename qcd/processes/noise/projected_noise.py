"""The noise of a matrix that someone has already made physical, as laboratories do before they publish it.

Noise pushes the zero eigenvalues of a process to both sides, so raw data have none at 0. A projection leaves some
exactly there. It also empties the sectors from which the noise would be measured, so that they show too little.
"""

import math

import numpy as np

from qcd.processes.noise.uncertainty import RARE, Uncertainty
from qcd.support.arrays import Array

_ZERO = 1e-13  # an eigenvalue, relative to the norm, that is floating-point error
_ONE_CUT = 1 / 3  # on a process of low rank, one cut leaves about half of the eigenvalues at 0; further rounds, fewer
_EDGE = 10.0  # after one cut the noise's largest eigenvalue is below this, in units of shown / √side
_UNSHOWN = 3.0  # apart from the rescaling, the error after one cut is less than this many times what shows


def noise_after_a_cut(eigenvalues: Array, shown: float, rounding: float) -> Uncertainty | None:
    """The uncertainty of a matrix whose negative eigenvalues were cut off; None if it does not look like one.

    Args:
        eigenvalues: In ascending order, relative to the norm.
        shown: The size of the noise, as the forbidden sectors show it.
        rounding: The bound on the error of its digits, or 0.

    A single cut removes only the negative half of the noise's eigenvalues. The positive half stays, and what those add
    to the trace is taken from the true eigenvalues. So the error is about √((3 · shown)² + (that share of the trace)²).
    """
    side = len(eigenvalues)
    blur = max(_ZERO, rounding)
    zeros = int(np.sum(eigenvalues <= blur / math.sqrt(side)))
    # Eigenvalues of raw noise repel each other. This is about the chance that so many of them look like 0.
    by_chance = (blur / max(shown, blur)) ** (zeros * (zeros + 1) / 2)
    if eigenvalues[0] < -blur / math.sqrt(side) or by_chance > RARE:
        return None
    stayed = eigenvalues[zeros : 2 * zeros]
    stayed = stayed[stayed <= _EDGE * shown / math.sqrt(side)]
    share = float(stayed.sum() / eigenvalues.sum())
    bound = Uncertainty.bound(math.hypot(_UNSHOWN * shown, share), "what a cut of its eigenvalues has left of it")
    if zeros >= _ONE_CUT * side and len(stayed) >= zeros / 2:
        return bound.as_rough("The matrix has been made positive, which hides part of its noise")
    return bound.as_unknown("the matrix has eigenvalues at 0, so it has been made physical, and that hides its noise")


def with_few_negative(eigenvalues: Array, measured: Uncertainty) -> Uncertainty:
    """For a matrix that was made to meet the linear conditions, and so shows noise as negative eigenvalues alone.

    They tell its size if they are its negative half. A few may be only what is left of it.
    """
    if np.sum(eigenvalues < 0) >= _ONE_CUT * len(eigenvalues):
        return measured
    reason = "the matrix has been made to meet the linear conditions, and few eigenvalues are negative"
    return Uncertainty.bound(measured.size, measured.source).as_unknown(reason)
