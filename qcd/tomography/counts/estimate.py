"""The linear estimate of a process, with the covariance that shot noise gives it.

W is expanded in an orthonormal product basis of Hermitian operators, such as the normalised Pauli strings. Its
*coordinates* are the coefficients divided by that of the identity. Validity forces some coordinates to be 0, and the
rest, apart from the identity's, are the *free coordinates*. Each outcome's probability is linear in them, and the
*design matrix* holds the slopes (see `Design`).

A *setting* names one instrument for each party, and its *shots* are the number of times that it was run.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcd.processes.coordinates import identity_coordinate, traceless_matrix, white_noise_matrix
from qcd.processes.noise.noisy_estimate import NoisyEstimate, square_root
from qcd.processes.noise.uncertainty import DEFAULT_TOL, EXCEEDANCE_PROBABILITY, Uncertainty
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.nulls import ChiSquares
from qcd.tomography.counts.design import Design, Setting
from qcd.tomography.counts.table import Counts

_RARE_COUNT = 5  # an outcome with fewer counts is rare: its frequency says little of its probability
# Rare outcomes are allowed for if taking them to have five counts adds more than this share to the estimate's variance.
_RARE_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Estimate:
    """The least-squares estimate of W among the matrices that meet the linear conditions on a process.

    It is unbiased, and need not be positive. A combination of coordinates that the settings do not measure is set to 0.
    """

    counts: Counts
    design: Design
    values: Array  # the estimates of the free coordinates
    covariance: Array  # of `values`, in the basis of the eigenvectors of `design.information`
    misfit: float  # Σ shots · (frequency - fitted probability)², over all outcomes of all settings
    misfit_mean: float  # the mean of the misfit, if shot noise is its only cause
    misfit_variance: float  # the variance of the misfit, in the same case
    rests_on_rare_outcomes: bool  # if so, the covariance was enlarged, as those outcomes may be likelier than they seem

    @cached_property
    def matrix(self) -> Array:
        """The estimate of W as a matrix, with the trace of a valid process."""
        dims = self.design.dims
        return white_noise_matrix(dims) + traceless_matrix(
            dims, self.design.free, self.values * identity_coordinate(dims)
        )

    @cached_property
    def squared_error(self) -> ChiSquares:
        """The distribution of ‖values - true values‖²: Σ λ χ²₁, over the eigenvalues λ of the covariance."""
        return ChiSquares(np.linalg.eigvalsh(self.covariance))

    @property
    def norm(self) -> float:
        """The norm of all the coordinates, √(1 + ‖values‖²). An error divided by it is relative to ‖W‖."""
        return math.sqrt(1 + self.values @ self.values)

    def coefficients(self, direction: Array) -> dict[Setting, Array]:
        """For each setting, the derivative of `direction @ values` by the frequency of each of its outcomes."""
        eigenvalues, vectors = self.design.information
        response = vectors @ (direction @ vectors / eigenvalues)
        parts = (np.split(rows.shots * (rows.design @ response), rows.starts[1:]) for rows in self.design.rows())
        return dict(zip(self.design.settings, itertools.chain(*parts)))

    def uncertainty(self, alpha: float, bias: float, warnings: tuple[str, ...]) -> Uncertainty:
        """The `Uncertainty` that a process made from this estimate carries, with errors relative to ‖W‖.

        The result's `size` is the root mean square of the error. Its `error_bound` is the error that shot noise exceeds
        once in 1000 times, plus the systematic error `bias`, and is at least 10⁻⁶. It includes the estimate and its
        covariance only if the settings are informationally complete. `alpha`, the significance level for later tests,
        and `warnings` are stored as they are.
        """
        vectors = self.design.information[1]
        noise = Uncertainty(
            kind="counts",
            size=math.sqrt(max(self.squared_error.mean, 0.0)) / self.norm,
            source=f"the shot noise of {self.counts.shots:,} counts",
            error_bound=max(
                DEFAULT_TOL, bias + math.sqrt(self.squared_error.quantile(EXCEEDANCE_PROBABILITY)) / self.norm
            ),
            alpha=alpha,
            bias=bias,
            warnings=warnings,
        )
        if self.design.measured_directions is not None:
            return noise
        return replace(noise, estimate=self.matrix, covariance=vectors @ self.covariance @ vectors.T)

    def noisy_estimate(self, uncertainty: Uncertainty) -> NoisyEstimate:
        """This estimate with a square root of its covariance, from which tests draw samples of the shot noise."""
        design = self.design
        if uncertainty.covariance is not None:
            root = square_root(uncertainty.covariance)  # as from a saved process, so that a seed draws the same
        else:
            root = design.information[1] @ square_root(self.covariance)
        return NoisyEstimate(
            design.dims,
            self.matrix,
            design.free,
            identity_coordinate(design.dims) * root,
            uncertainty,
            design.measured_directions,
        )


def estimate(counts: Counts) -> Estimate:
    """Estimate a process from counts by least squares, in which each setting is weighted by its shots.

    Let A be the design matrix, and y the frequencies minus the probabilities that white noise would give, with each row
    of both multiplied by √shots. In the basis where AᵀA is diagonal, the estimate is (AᵀA)⁻¹ Aᵀ y. If y has the
    covariance C, the residual (1 - H) y, with H = A (AᵀA)⁻¹ Aᵀ, has a squared norm of mean Tr[(1 - H) C] and variance
    2 Tr[((1 - H) C)²].

    C is estimated from the frequencies, so an outcome that never occurred seems to have no variance. To allow for that,
    a frequency f below p = min(5/shots, 1/k), in a setting with k outcomes, gets p - f added to its diagonal entry of
    C. This enlarges only the covariance of the estimate, and is done only if it raises the trace of that covariance by
    more than half.
    """
    design = Design(counts.dims, counts.table, counts.instrument)
    if single := [setting for setting in design.settings if counts.table[setting].sum() < 2]:
        raise InputError(
            f"Shot noise is estimated from two or more shots a setting, and {','.join(single[0])} has one."
        )
    eigenvalues, vectors = design.information
    complete = design.measured_directions is None  # then it is cheaper to change the basis once, at the end
    noise, noise2, overlooked = np.zeros((3, len(eigenvalues), len(eigenvalues)))  # AᵀCA, AᵀC²A, and what AᵀCA may lack
    moment = np.zeros(len(eigenvalues))  # Aᵀy
    trace = trace2 = squares = 0.0  # Tr C, Tr C² and yᵀy
    for offset, matrix, shots, frequencies, starts in design.rows():
        setting_of_row = np.repeat(np.arange(len(starts)), np.diff([*starts, len(shots)]))
        observed = (frequencies - offset) * np.sqrt(shots)
        weighted = (matrix if complete else matrix @ vectors) * np.sqrt(shots)[:, None]
        # C = (diag f - f fᵀ) N / (N - 1) is the unbiased covariance of one setting's weighted frequencies.
        scaled_frequencies, sum_of_squares = (
            frequencies * shots / (shots - 1),
            np.add.reduceat(frequencies**2, starts)[setting_of_row],
        )
        c_times_a = scaled_frequencies[:, None] * (
            weighted - np.add.reduceat(frequencies[:, None] * weighted, starts)[setting_of_row]
        )
        noise += weighted.T @ c_times_a
        noise2 += c_times_a.T @ c_times_a
        lacking = np.minimum(_RARE_COUNT / shots, 1 / np.bincount(setting_of_row)[setting_of_row]) - frequencies
        rare = weighted[lacking > 0] * np.sqrt(lacking[lacking > 0, None])
        overlooked += rare.T @ rare
        moment += weighted.T @ observed
        squares += observed @ observed
        trace += scaled_frequencies @ (1 - frequencies)
        trace2 += scaled_frequencies**2 @ (1 - 2 * frequencies + sum_of_squares)
    if complete:
        noise, noise2, moment = vectors.T @ noise @ vectors, vectors.T @ noise2 @ vectors, moment @ vectors
        overlooked = vectors.T @ overlooked @ vectors if overlooked.any() else overlooked
    explained = noise / eigenvalues[:, None]
    are_rare = bool(overlooked.diagonal() @ eigenvalues**-2 > _RARE_SHARE * noise.diagonal() @ eigenvalues**-2)
    return Estimate(
        counts=counts,
        design=design,
        values=vectors @ (moment / eigenvalues),
        covariance=(noise + overlooked if are_rare else noise) / eigenvalues[:, None] / eigenvalues,
        misfit=float(squares - moment @ (moment / eigenvalues)),
        misfit_mean=trace - explained.trace(),
        misfit_variance=2 * (trace2 - 2 * np.sum(noise2.diagonal() / eigenvalues) + np.vdot(explained, explained.T)),
        rests_on_rare_outcomes=are_rare,
    )
