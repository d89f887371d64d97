"""Tests of an inexact process: that some of its sectors vanish, or that it is a product of channels.

Each statistic is the squared norm of what should be zero, in a product basis. The process's uncertainty says what
noise alone would give it. The tests see the matrix from before any projection, so the projection's bias cannot enter.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Wire
from qcd.processes.coordinates import Coordinates, free_coordinates
from qcd.processes.interface import ProcessLike
from qcd.processes.marginal_channels import ChannelWires
from qcd.processes.noise.uncertainty import DEFAULT_TOL, Uncertainty
from qcd.support.arrays import Array, outer_product, squared_norm
from qcd.support.limits import require_memory
from qcd.support.nulls import Bounded, ChiSquares, Fisher, Null
from qcd.support.summary import format_p

SECOND_LOOK = 1 / 20  # the share of the significance level that goes to further looks at the same question

_FIT_ROUNDS = 50


@dataclass(frozen=True)
class Test:
    """A hypothesis that some part of the process vanishes. It is rejected if p is at most `level`."""

    __test__ = False

    hypothesis: str
    p: float
    excess: float  # the statistic over its mean under noise alone
    level: float = 0.0
    value: float = 0.0  # the norm of that part, relative to the marginal in which it was tested
    null: Null = field(default=Bounded(0.0), repr=False)
    scale: float = field(default=1.0, repr=False)  # the norm of that marginal, in the units of `null`

    @classmethod
    def of(cls, hypothesis: str, statistic: float, null: Null, scale: float, level: float) -> "Test":
        value = math.sqrt(statistic) / scale
        p = 1.0 if value <= DEFAULT_TOL else null.tail(statistic)
        return cls(hypothesis, p, statistic / max(null.mean, 1e-24), level, value, null, scale)

    @property
    def rejected(self) -> bool:
        return self.p <= self.level

    @property
    def threshold(self) -> float:
        """The `value` above which the hypothesis is rejected."""
        return max(DEFAULT_TOL, math.sqrt(self.null.quantile(self.level)) / self.scale)

    @property
    def visible(self) -> float:
        """The true `value` from which the hypothesis is nearly always rejected."""
        return max(DEFAULT_TOL, self.null.visible(self.level) / self.scale)

    def at(self, level: float) -> "Test":
        return replace(self, level=level)

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("hypothesis", "p", "excess", "level", "rejected")}

    def __str__(self) -> str:
        return f"{'rejected' if self.rejected else 'kept':8}  {format_p(self.p):11}  {self.hypothesis}"


class SectorTests:
    """The valid coordinates of a process, scaled so that the identity's is 1, together with their noise."""

    def __init__(self, process: ProcessLike, uncertainty: Uncertainty) -> None:
        self.dims, self.uncertainty = process.dims, uncertainty
        require_memory(
            80 * self.dims.side**2, "Testing this matrix against its noise", "A number for --tol needs less."
        )
        whole = Coordinates.of(uncertainty.unprojected(process.matrix), self.dims)
        self.valid, self.norm = sectors.valid_sectors(self.dims), whole.norm
        self.coordinates = whole.only(self.valid)

    def within(self, wires: Iterable[Wire]) -> Array:
        """The sectors that remain in the marginal on these wires."""
        return sectors.all_sectors(self.dims) & ~sectors.bits(self.dims, wires) == 0

    def touching(self, wires: Iterable[Wire]) -> Array:
        """The sectors that touch any of these wires."""
        return sectors.all_sectors(self.dims) & sectors.bits(self.dims, wires) != 0

    def vanishes(self, hypothesis: str, chosen: Array, marginal: Collection[Wire], level: float) -> Test:
        """Whether the chosen sectors vanish in the marginal on these wires."""
        kept = self.within(marginal)
        chosen = chosen & kept & self.valid
        if self.uncertainty.covariance is not None:
            rows = chosen[self.coordinates.sectors[self._free]]
            null: Null = ChiSquares(np.linalg.eigvalsh(self.uncertainty.covariance[np.ix_(rows, rows)]))
        else:
            null = self._null(marginal, int(self.coordinates.counts[chosen].sum()))
        return Test.of(hypothesis, float(self.coordinates.weights[chosen].sum()), null, self._norm_of(kept), level)

    def factorises(
        self, hypothesis: str, families: Sequence[ChannelWires], marginal: Collection[Wire], level: float
    ) -> Test:
        """Whether the marginal is a product of one channel for each family, with the identity on its other wires.

        The coordinates of such a product are products of one entry from each channel's table of coordinates.
        """
        kept = self.within(marginal)
        parts = [[wire for wire in family.wires if wire in marginal] for family in families]
        tables = [self._table(wires) for wires in parts]
        if self.uncertainty.covariance is not None:
            statistic, null = self._against_marginals(tables, kept, self.uncertainty.covariance)
        else:
            reached = self.within(itertools.chain(*parts))
            for wires in parts:
                reached &= self.valid[sectors.all_sectors(self.dims) & sectors.bits(self.dims, wires)]
            block = self.coordinates.values[functools.reduce(np.add.outer, tables, np.zeros((), dtype=int))]
            statistic = float(self.coordinates.weights[kept & ~reached].sum()) + _rank_one_misfit(block)
            fitted = sum(int(self.coordinates.nonzero[table[1:]].sum()) for table in tables)
            null = self._null(marginal, int(self.coordinates.counts[kept].sum()) - 1 - fitted)
        return Test.of(hypothesis, statistic, null, self._norm_of(kept), level)

    def product_tests(self, hypothesis: str, families: Sequence[ChannelWires], level: float) -> list[Test]:
        """The test of the whole product, and then of its small marginals, where weak memory stands out."""
        whole = frozenset(self.dims.sizes)
        groups = [*itertools.combinations(families, 2), families]
        marginals = [frozenset(wire for family in group for wire in family.targets) for group in groups]
        marginals += [frozenset(wire for family in group for wire in family.wires) for group in groups]
        marginals = [wires for wires in dict.fromkeys(marginals) if wires != whole and len(families) > 1]
        tests = [self.factorises(hypothesis, families, whole, level)]
        for wires in marginals:
            name = f"{hypothesis} on {', '.join(map(str, sorted(wires)))}"
            tests.append(self.factorises(name, families, wires, level * SECOND_LOOK / len(marginals)))
        return tests

    def _null(self, marginal: Collection[Wire], count: int) -> Null:
        """For `count` coordinates of a marginal, under a bound or under Gaussian noise."""
        noise = self.uncertainty
        if noise.kind == "gaussian":
            return Fisher((noise.unit * self.norm) ** 2, count, noise.freedom) if count > 0 else Bounded(0.0)
        # Tracing out dimension d adds d errors in each entry, and leaves 1/d² of the entries at 1/d of the weight.
        traced = math.prod(size for wire, size in self.dims.sizes.items() if wire not in marginal)
        return Bounded((min(noise.error_bound, noise.unit / math.sqrt(traced)) * self.norm) ** 2)

    def _against_marginals(self, tables: list[Array], kept: Array, covariance: Array) -> tuple[float, Null]:
        """W minus the product of its marginal channels, with the covariance propagated to first order."""
        count = len(self._free)
        position = np.full(len(self.coordinates.values), count)  # the fixed coordinates share one spare row and column
        position[self._free] = np.arange(count)
        parts = [part.ravel() for part in np.meshgrid(*tables, indexing="ij")]
        factors = np.array([self.coordinates.values[part] for part in parts])
        support = np.sum(parts, axis=0)
        difference = self.coordinates.values.copy()
        difference[support] -= factors.prod(axis=0)
        jacobian = np.eye(count + 1)
        for k, part in enumerate(parts):
            jacobian[position[support], position[part]] -= np.delete(factors, k, axis=0).prod(axis=0)
        rows = np.flatnonzero(kept[self.coordinates.sectors[self._free]])
        jacobian = jacobian[np.ix_(rows, rows)]
        weights = np.linalg.eigvalsh(jacobian @ covariance[np.ix_(rows, rows)] @ jacobian.T)
        return squared_norm(difference[self._free[rows]]), ChiSquares(weights)

    def _table(self, wires: Collection[Wire]) -> Array:
        """The positions of the coordinates that a channel on these wires has. The first is the identity's."""
        positions = np.zeros(1, dtype=int)
        for wire, size in self.dims.sizes.items():
            digits = np.arange(size * size if wire in wires else 1)
            positions = np.add.outer(positions * size * size, digits).ravel()
        return positions[self.valid[self.coordinates.sectors[positions]]]

    def _norm_of(self, kept: Array) -> float:
        return math.sqrt(self.coordinates.weights[kept].sum())

    @functools.cached_property
    def _free(self) -> Array:
        """The coordinates that the covariance is about."""
        return free_coordinates(self.dims)


def _rank_one_misfit(block: Array) -> float:
    """min ‖block - v₁ ⊗ … ⊗ vₙ‖², by alternating least squares from the marginal channels.

    The product of the marginals themselves would repeat their noise, and so lie farther away than the truth does.
    """
    if block.ndim < 2:
        return 0.0
    vectors = [block[tuple(slice(None) if j == k else 0 for j in range(block.ndim))] for k in range(block.ndim)]
    misfit = math.inf
    for _ in range(_FIT_ROUNDS):
        for k in range(block.ndim):
            before, after = outer_product(vectors[:k]), outer_product(vectors[k + 1 :])
            contracted = (before @ block.reshape(len(before), -1)).reshape(-1, len(after)) @ after
            vectors[k] = contracted / (squared_norm(before) * squared_norm(after))
        previous, misfit = misfit, squared_norm(block.ravel() - outer_product(vectors))
        if misfit >= (1 - 1e-4) * previous:
            break
    return misfit
