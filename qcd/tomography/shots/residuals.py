"""What an input's known parents leave unexplained. The tests on shots ask whether that goes with something else.

A *parent* of an input is an output that influences it. The *features* of a state are its generalised Bloch vector,
scaled to covariance 1 over the states in use: for a qubit, ±√3 on one axis. A *cell* is one combination of the parents'
prepared states with the input's basis and outcome, so a qubit with one qubit parent has 6 · 6 cells.
"""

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

_MAX_CELLS = 6**3  # rows of a table, which keeps it small. So a qubit is conditioned on up to two qubit parents
_MAX_CELLS_WITH_ONE_PARENT = 36**2  # a first parent may exceed that, as when it and the input both have dimension 4


class Residuals:
    """The residual vector u = r ⊗ g of one input, in every shot.

    Here g lists the products of the parents' features, starting with the constant 1. The vector r is the features of
    the state that was found at the input, minus their least-squares fit on g. The factor g exposes an effect that
    depends on what the parents sent, as crosstalk does.

    For example, a qubit with two qubit parents has 3 components in r, 4 · 4 in g, and so 48 in u. Its mean Bloch vector
    can depend on only 3 combinations of the 15 products after the constant. These are the ones that the channel
    *transmits*, and g is rotated so that they come right after the constant.

    A test of u is made of up to three *subtests*, on more and more of its columns. The first takes r alone, which is 3
    columns in the example. The second adds r times the transmitted combinations, making 12. Noise that acts after the
    channel shows there, since it acts only on what arrived. The third takes all 48. A subtest with few columns needs
    fewer shots, if the effect lies in those columns.

    Attributes:
        conditioned_on: The parents that enter g.
        table: The vector u, with a row for each cell. So `table[cells]` is u in every shot.
        cells: For each shot, the number of its cell.
        cell_shares: For each cell, its share of the shots.
        fitted_features: The mean features that the fit predicts, with the axes [parents' states, basis, feature].
        feature_count: The length of r, which is d² - 1 for an input of dimension d.
        subtest_widths: How many of the first columns of u each subtest uses: 3, 12, 48 for a qubit with two parents.
    """

    def __init__(self, shots: Shots, wire: Wire, parents: Sequence[Wire], max_terms: float = math.inf) -> None:
        """Fit the input `wire` on as many of its `parents` as the size limits allow, taken in the order given.

        A parent is passed over if the table would get more than 216 cells, or the fit more than `max_terms` terms. The
        first parent to be taken needs only to keep within 1296 cells.
        """
        sizes, own = shots.dims.sizes, frame(shots.dims.sizes[wire])
        self.conditioned_on: list[Wire] = []
        for parent in parents:
            cells = math.prod(frame(sizes[each]).code_count for each in (wire, *self.conditioned_on, parent))
            is_small = cells <= _MAX_CELLS and terms_of_fit(shots, wire, [*self.conditioned_on, parent]) <= max_terms
            if is_small or (not self.conditioned_on and cells <= _MAX_CELLS_WITH_ONE_PARENT):
                self.conditioned_on.append(parent)
        products = _feature_products(shots, self.conditioned_on)
        self.cells = shots.cells([*self.conditioned_on, wire])
        self.cell_shares = np.bincount(self.cells, minlength=len(products) * own.code_count) / len(shots)
        by_basis = self.cell_shares.reshape(len(products), own.basis_count, own.size)
        features = own.features.reshape(own.basis_count, own.size, -1)
        probabilities = _fitted_probabilities(products, by_basis)
        self.fitted_features = np.einsum("cbk,bkr->cbr", probabilities, features)
        residual = (features - self.fitted_features[:, :, None]).reshape(len(products), own.code_count, -1)
        ordered = _transmitted_first(products, by_basis.reshape(len(products), -1) @ own.features)
        self.table = np.einsum("cg,ckr->ckgr", ordered, residual).reshape(len(self.cell_shares), -1)
        self.feature_count = residual.shape[-1]
        product_count = ordered.shape[1]
        products_used = {1, min(own.size**2, product_count), product_count}
        self.subtest_widths = sorted(self.feature_count * count for count in products_used)

    @property
    def r_table(self) -> Array:
        """The first columns of `table`, which hold the residual r without any factor from the parents."""
        return self.table[:, : self.feature_count]

    @cached_property
    def covariance(self) -> Array:
        """The mean of u uᵀ over the shots. It is the covariance of u, since the fit leaves u with mean 0."""
        return self.table.T @ (self.table * self.cell_shares[:, None])

    @cached_property
    def eigenvalues(self) -> list[Array]:
        """For each subtest, the eigenvalues of the covariance of the columns of u that it uses."""
        return [np.linalg.eigvalsh(self.covariance[:width, :width]).clip(0) for width in self.subtest_widths]


def terms_of_fit(shots: Shots, wire: Wire, parents: Sequence[Wire]) -> int:
    """The number of terms in the fit of an input on these parents: its number of bases, times d² for each parent."""
    sizes = shots.dims.sizes
    return frame(sizes[wire]).basis_count * math.prod(sizes[parent] ** 2 for parent in parents)


def fitted_shares(shots: Shots, wire: Wire, parents: Sequence[Wire]) -> Array:
    """The share of the shots that each cell would have if all states and bases had been chosen equally often.

    It is the probability of the cell's outcome, fitted by least squares on the parents' features, divided by the number
    of combinations of the parents' states and the input's basis. That number is 6 · 3 for a qubit with one qubit
    parent. The result is flat, in the order of `shots.cells([*parents, wire])`.
    """
    products, own = _feature_products(shots, parents), frame(shots.dims.sizes[wire])
    counts = np.bincount(shots.cells([*parents, wire]), minlength=len(products) * own.code_count)
    return _fitted_probabilities(products, counts.reshape(len(products), own.basis_count, own.size)).ravel() / (
        len(products) * own.basis_count
    )


def _feature_products(shots: Shots, parents: Sequence[Wire]) -> Array:
    """The vector g = ⊗ (1, f) over the features f of each parent, with a row for each combination of their states."""
    blocks = [np.insert(frame(shots.dims.sizes[parent]).features, 0, 1, axis=1) for parent in parents]
    return functools.reduce(np.kron, [np.ones((1, 1)), *blocks])


def _fitted_probabilities(products: Array, shares: Array) -> Array:
    """The probability of each outcome, fitted in each basis as a linear function of g by least squares.

    `products` has g for each combination of the parents' states. `shares` has the frequency or the count of each cell.
    It and the result have the axes [parents' states, basis, outcome].
    """
    chances = []
    for in_basis in shares.transpose(1, 0, 2):
        moments = products.T @ (products * in_basis.sum(axis=1, keepdims=True))
        chances.append(products @ np.linalg.lstsq(moments, products.T @ in_basis, rcond=1e-10)[0])
    return np.stack(chances, axis=1)


def _transmitted_first(products: Array, sums: Array) -> Array:
    """The `products` g, with the columns after the constant rotated so that the input depends only on the first few.

    An input of dimension d has d² - 1 features, so at most d² - 1 combinations of the columns correlate with them. A QR
    decomposition puts those combinations first. `sums` has a row for each combination of the parents' states: the
    input's features summed over the shots with those states, divided by the number of all shots.
    """
    if products.shape[1] == 1:
        return products
    rotation = scipy.linalg.qr(products[:, 1:].T @ sums, pivoting=True)[0]
    return np.hstack([products[:, :1], products[:, 1:] @ rotation])
