"""What an input's known parents leave unexplained. Every test on shots asks whether that goes with something else."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.table import Shots

_CELLS = 6**3  # so a qubit is conditioned on two qubit parents
_CELLS_WITH_ONE_PARENT = 36**2


class Residuals:
    """u = r ⊗ g. Here g lists the products of the parents' features, and r is the input's features less their fit on g.

    The factor g lets an effect show that depends on what the parents sent, as crosstalk does. Since u depends only on
    the codes of these few systems, it is a `table` with a row for each of their `cells`.

    Tests take three looks at u, each with the columns up to one of the `cuts`: r alone; r times what the channel is
    expected to deliver, which is where noise after the channel shows; and all of it. A look with few columns needs
    fewer shots, if the effect lies in them.
    """

    def __init__(self, shots: Shots, wire: Wire, parents: Sequence[Wire], most_terms: float = math.inf) -> None:
        """It is conditioned on the first of the parents, as many as keep the table small and the fit's terms few."""
        sizes, own = shots.dims.sizes, frame(shots.dims.sizes[wire])
        self.context: list[Wire] = []
        for parent in parents:
            cells = math.prod(frame(sizes[each]).codes for each in (wire, *self.context, parent))
            is_small = cells <= _CELLS and terms_of_fit(shots, wire, [*self.context, parent]) <= most_terms
            if is_small or (not self.context and cells <= _CELLS_WITH_ONE_PARENT):
                self.context.append(parent)
        products = _products(shots, self.context)
        self.cells = shots.cells([*self.context, wire])
        self.shares = np.bincount(self.cells, minlength=len(products) * own.codes) / len(shots)
        by_basis = self.shares.reshape(len(products), own.bases, own.size)
        features = own.features.reshape(own.bases, own.size, -1)
        self.expected = np.einsum("cbk,bkr->cbr", _fit(products, by_basis), features)  # [parents' cell, basis, feature]
        residual = (features - self.expected[:, :, None]).reshape(len(products), own.codes, -1)
        ordered = _delivered_first(products, by_basis.reshape(len(products), -1) @ own.features)
        self.table = np.einsum("cg,ckr->ckgr", ordered, residual).reshape(len(self.shares), -1)
        self.width = residual.shape[-1]
        self.cuts = sorted({self.width * min(count, ordered.shape[1]) for count in (1, own.size**2, ordered.shape[1])})

    @property
    def plain(self) -> Array:
        """The table of r alone."""
        return self.table[:, : self.width]

    @cached_property
    def covariance(self) -> Array:
        return self.table.T @ (self.table * self.shares[:, None])

    @cached_property
    def variances(self) -> list[Array]:
        """For each look, the eigenvalues of its covariance."""
        return [np.linalg.eigvalsh(self.covariance[:cut, :cut]).clip(0) for cut in self.cuts]


def terms_of_fit(shots: Shots, wire: Wire, parents: Sequence[Wire]) -> int:
    sizes = shots.dims.sizes
    return frame(sizes[wire]).bases * math.prod(sizes[parent] ** 2 for parent in parents)


def fitted_shares(shots: Shots, wire: Wire, parents: Sequence[Wire]) -> Array:
    """The share of each cell of these systems, had all settings been equally frequent."""
    products, own = _products(shots, parents), frame(shots.dims.sizes[wire])
    counts = np.bincount(shots.cells([*parents, wire]), minlength=len(products) * own.codes)
    return _fit(products, counts.reshape(len(products), own.bases, own.size)).ravel() / (len(products) * own.bases)


def _products(shots: Shots, parents: Sequence[Wire]) -> Array:
    """g, with a row for each cell of the parents."""
    blocks = [np.insert(frame(shots.dims.sizes[parent]).features, 0, 1, axis=1) for parent in parents]
    return functools.reduce(np.kron, [np.ones((1, 1)), *blocks])


def _fit(products: Array, shares: Array) -> Array:
    """The chance of each outcome, by least squares. Like `shares`, it has the axes [parents' cell, basis, outcome]."""
    chances = []
    for in_basis in shares.transpose(1, 0, 2):
        moments = products.T @ (products * in_basis.sum(axis=1, keepdims=True))
        chances.append(products @ np.linalg.lstsq(moments, products.T @ in_basis, rcond=1e-10)[0])
    return np.stack(chances, axis=1)


def _delivered_first(products: Array, sums: Array) -> Array:
    """Rotate the columns after the constant one, so that the first few are those that the channel passes on."""
    if products.shape[1] == 1:
        return products
    rotation = scipy.linalg.qr(products[:, 1:].T @ sums, pivoting=True)[0]
    return np.hstack([products[:, :1], products[:, 1:] @ rotation])
