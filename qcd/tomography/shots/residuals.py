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

    def __init__(self, shots: Shots, wire: Wire, parents: Sequence[Wire]) -> None:
        """It is conditioned on the first of the parents, as many as keep the table small."""
        sizes, own = shots.dims.sizes, frame(shots.dims.sizes[wire])
        self.context: list[Wire] = []
        for parent in parents:
            cells = math.prod(frame(sizes[each]).codes for each in (wire, *self.context, parent))
            if cells <= (_CELLS if self.context else _CELLS_WITH_ONE_PARENT):
                self.context.append(parent)
        blocks = [np.insert(frame(sizes[parent]).features, 0, 1, axis=1) for parent in self.context]
        products: Array = functools.reduce(np.kron, [np.ones((1, 1)), *blocks])
        self.cells = shots.cells([*self.context, wire])
        self.shares = np.bincount(self.cells, minlength=len(products) * own.codes) / len(shots)
        by_basis = self.shares.reshape(len(products), own.bases, own.size)
        features = own.features.reshape(own.bases, own.size, -1)
        unexplained = [features[b] - _fit(products, by_basis[:, b], features[b])[:, None] for b in range(own.bases)]
        residual = np.stack(unexplained, axis=1).reshape(len(products), own.codes, -1)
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


def _fit(products: Array, shares: Array, features: Array) -> Array:
    """The features that one basis is expected to give in each cell of the parents, by least squares."""
    moments = products.T @ (products * shares.sum(axis=1, keepdims=True))
    return products @ np.linalg.lstsq(moments, products.T @ shares @ features, rcond=1e-10)[0]


def _delivered_first(products: Array, sums: Array) -> Array:
    """Rotate the columns after the constant one, so that the first few are those that the channel passes on."""
    if products.shape[1] == 1:
        return products
    rotation = scipy.linalg.qr(products[:, 1:].T @ sums, pivoting=True)[0]
    return np.hstack([products[:, :1], products[:, 1:] @ rotation])
