"""The linear estimate of a process, with the covariance that shot noise gives it."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcd.processes.coordinates import identity_coordinate, traceless_matrix, white
from qcd.processes.noise.noisy_estimate import NoisyEstimate, square_root
from qcd.processes.noise.uncertainty import DEFAULT_TOL, RARE, Uncertainty
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.nulls import ChiSquares
from qcd.tomography.counts.design import Design, Setting
from qcd.tomography.counts.table import Counts

_RARE_COUNT = 5  # a smaller count says little of its outcome's probability
_RARE_SHARE = 0.5  # of the variance that the counts show


@dataclass(frozen=True, eq=False)
class Estimate:
    """Least squares over the valid subspace. It is unbiased, and need not be positive. What is not measured is 0."""

    counts: Counts
    design: Design
    values: Array  # of the free coordinates, with the identity's at 1
    covariance: Array  # along the eigenvectors of `design.information`
    misfit: float  # the weighted sum of squared residuals
    misfit_mean: float  # what shot noise alone gives it
    misfit_variance: float
    rests_on_rare_outcomes: bool  # then the covariance allows for their being less rare than they seem

    @cached_property
    def matrix(self) -> Array:
        dims = self.design.dims
        return white(dims) + traceless_matrix(dims, self.design.free, self.values * identity_coordinate(dims))

    @cached_property
    def squared_error(self) -> ChiSquares:
        """The distribution of the squared norm of the error of `values`."""
        return ChiSquares(np.linalg.eigvalsh(self.covariance))

    @property
    def norm(self) -> float:
        return math.sqrt(1 + self.values @ self.values)

    def coefficients(self, direction: Array) -> dict[Setting, Array]:
        """The change of `direction @ values` with the frequency of each outcome of each setting."""
        levels, vectors = self.design.information
        response = vectors @ (direction @ vectors / levels)
        parts = (np.split(rows.shots * (rows.design @ response), rows.starts[1:]) for rows in self.design.rows())
        return dict(zip(self.design.settings, itertools.chain(*parts)))

    def uncertainty(self, alpha: float, bias: float, warnings: tuple[str, ...]) -> Uncertainty:
        """What a process that is made from this estimate carries. The arrays need complete settings."""
        vectors = self.design.information[1]
        noise = Uncertainty(
            kind="counts",
            size=math.sqrt(max(self.squared_error.mean, 0.0)) / self.norm,
            source=f"the shot noise of {self.counts.shots:,} counts",
            error_bound=max(DEFAULT_TOL, bias + math.sqrt(self.squared_error.quantile(RARE)) / self.norm),
            alpha=alpha,
            bias=bias,
            warnings=warnings,
        )
        if self.design.seen is not None:
            return noise
        return replace(noise, estimate=self.matrix, covariance=vectors @ self.covariance @ vectors.T)

    def noisy_estimate(self, uncertainty: Uncertainty) -> NoisyEstimate:
        design = self.design
        if uncertainty.covariance is not None:
            root = square_root(uncertainty.covariance)  # as from a saved process, so that a seed draws the same
        else:
            root = design.information[1] @ square_root(self.covariance)
        return NoisyEstimate(
            design.dims, self.matrix, design.free, identity_coordinate(design.dims) * root, uncertainty, design.seen
        )


def estimate(counts: Counts) -> Estimate:
    """Each setting is weighted by its shots.

    With A the weighted design in the basis where AᵀA is diagonal, and y the weighted frequencies, the estimate is
    (AᵀA)⁻¹ Aᵀ y. If y has the covariance C, the residual (1 - H) y, with H = A (AᵀA)⁻¹ Aᵀ, has a squared norm of
    mean Tr[(1 - H) C] and variance 2 Tr[((1 - H) C)²].

    C comes from the frequencies, so it overlooks an outcome that has not occurred. Where that could matter much, each
    rare outcome is given the variance of five counts.
    """
    design = Design(counts.dims, counts.table, counts.instrument)
    if single := [setting for setting in design.settings if counts.table[setting].sum() < 2]:
        raise InputError(
            f"Shot noise is estimated from two or more shots a setting, and {','.join(single[0])} has one."
        )
    levels, vectors = design.information
    complete = design.seen is None  # then it is cheaper to change the basis once, at the end
    noise, noise2, overlooked = np.zeros((3, len(levels), len(levels)))  # AᵀCA, AᵀC²A, and what AᵀCA may lack
    moment = np.zeros(len(levels))  # Aᵀy
    trace = trace2 = squares = 0.0  # Tr C, Tr C² and yᵀy
    for offset, matrix, shots, frequencies, starts in design.rows():
        owner = np.repeat(np.arange(len(starts)), np.diff([*starts, len(shots)]))
        observed = (frequencies - offset) * np.sqrt(shots)
        weighted = (matrix if complete else matrix @ vectors) * np.sqrt(shots)[:, None]
        # C = (diag f - f fᵀ) N / (N - 1) is the unbiased covariance of one setting's weighted frequencies.
        spread, second = frequencies * shots / (shots - 1), np.add.reduceat(frequencies**2, starts)[owner]
        mixed = spread[:, None] * (weighted - np.add.reduceat(frequencies[:, None] * weighted, starts)[owner])
        noise += weighted.T @ mixed
        noise2 += mixed.T @ mixed
        lacking = np.minimum(_RARE_COUNT / shots, 1 / np.bincount(owner)[owner]) - frequencies
        rare = weighted[lacking > 0] * np.sqrt(lacking[lacking > 0, None])
        overlooked += rare.T @ rare
        moment += weighted.T @ observed
        squares += observed @ observed
        trace += spread @ (1 - frequencies)
        trace2 += spread**2 @ (1 - 2 * frequencies + second)
    if complete:
        noise, noise2, moment = vectors.T @ noise @ vectors, vectors.T @ noise2 @ vectors, moment @ vectors
        overlooked = vectors.T @ overlooked @ vectors if overlooked.any() else overlooked
    explained = noise / levels[:, None]
    are_rare = bool(overlooked.diagonal() @ levels**-2 > _RARE_SHARE * noise.diagonal() @ levels**-2)
    return Estimate(
        counts=counts,
        design=design,
        values=vectors @ (moment / levels),
        covariance=(noise + overlooked if are_rare else noise) / levels[:, None] / levels,
        misfit=float(squares - moment @ (moment / levels)),
        misfit_mean=trace - explained.trace(),
        misfit_variance=2 * (trace2 - 2 * np.sum(noise2.diagonal() / levels) + np.vdot(explained, explained.T)),
        rests_on_rare_outcomes=are_rare,
    )
