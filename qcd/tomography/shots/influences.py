"""The test of whether an output influences an input, made for one input and all outputs at once.

In each shot, f is the *features* of the output's prepared state: its Bloch vector, scaled to mean 0 and covariance 1.
The *parents* of an input are the outputs that earlier tests found to influence it. The *residual* is a vector u in
each shot: first r, the part of the input's outcome that its parents leave unexplained, and then r times the features of
the parents' states, which show an effect that depends on what the parents sent (see `Residuals`).

A test is made of a few *subtests*. By Bonferroni's rule its p-value is their least p-value times their number.
"""

import numpy as np
import scipy.special

from qcd.algebra.dims import Wire
from qcd.support.nulls import ChiSquares
from qcd.tomography.shots.features import Features
from qcd.tomography.shots.residuals import Residuals

# A test has at most so many subtests, here and in the test of two inputs. The detection limits allow for that number.
MAX_SUBTESTS = 4


def influence_p_values(residuals: Residuals, outputs: Features, level: float) -> dict[Wire, float]:
    """For each output X that is not yet fitted as a parent, the p-value of "X does not influence this input".

    Null hypothesis: the features f of X are independent of the residual u. This holds if X has no influence, because
    the settings are random. The matrix S = Σ u ⊗ f / √N, summed over the N shots, is then nearly Gaussian, with the
    covariance of u times the identity.

    Statistics and tails: up to three subtests take ‖S‖², first on the components r of u alone and last on all of u. Its
    tail is that of Σ λ χ²₁, where each eigenvalue λ of the covariance of those components comes once for each feature.
    One more subtest takes the largest entry of S in standard deviations, which suits Clifford gates. Its tail is at
    most the two-sided Gaussian tail times the number of entries.

    The p-values allow for the number of subtests, but not of outputs. A p-value above `level` may be overstated.
    """
    sums = residuals.table.T @ outputs.sums_by_cell(residuals.cells, len(residuals.table))
    squares = sums**2 / len(residuals.cells)  # of the entries of S, with the outputs' columns next to each other
    z_squared = squares / np.maximum(residuals.covariance.diagonal(), 1e-12)[:, None]
    largest = np.maximum.reduceat(z_squared.max(axis=0), outputs.starts)
    least_p = scipy.special.erfc(np.sqrt(largest / 2)) * len(squares) * outputs.widths
    for width, eigenvalues in zip(residuals.subtest_widths, residuals.eigenvalues):
        norms = np.add.reduceat(squares[:width].sum(axis=0), outputs.starts)
        excess = norms - outputs.widths * eigenvalues.sum()
        deviation = np.sqrt(2 * outputs.widths * (eigenvalues @ eigenvalues))
        for k in np.flatnonzero(excess > screening_threshold(level) * deviation):
            least_p[k] = min(least_p[k], ChiSquares(np.repeat(eigenvalues, outputs.widths[k])).tail(norms[k]))
    p_values = np.minimum(least_p * (len(residuals.subtest_widths) + 1), 1)
    return {wire: p for wire, p in zip(outputs.wires, p_values.tolist()) if wire not in residuals.conditioned_on}


def screening_threshold(level: float) -> float:
    """The z, in standard deviations above the mean, at which the upper tail of a Gaussian equals `level`.

    A sum of squares has a longer tail than a Gaussian, so below this z its p-value is above `level`. The tests then
    take the p-value as 1, and save the work of computing it.
    """
    return -float(scipy.special.ndtri(level))
