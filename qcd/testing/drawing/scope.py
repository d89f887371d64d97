"""What an algorithm claims to handle, and so which cases it may be given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qcd.algebra.dims import Dims
from qcd.generators.case import MIN_MARGIN, Case
from qcd.generators.free_form import DIMENSIONS
from qcd.processes.noise.uncertainty import AUTO, DEFAULT_TOL, Tolerance, check_tolerance
from qcd.support.arrays import relative_distance
from qcd.support.errors import InputError, check_count
from qcd.testing.drawing.strategies import DEFAULT_PARTIES, DEFAULT_SIDE
from qcd.testing.reference import Reference

MAX_TOL = 0.05  # above it, too few processes have all their effects clear of the tolerance

_CLEAR = 2.0  # every effect is at least this many times the tolerance
_WEAK = (2.5, 4.0)  # and a weak term is this many times
_FIXED_SIDE, _FIXED_PARTIES = 1024, 12  # of the fixed cases, unless the caller sets limits
_ANY_SHAPE_SIDE = 256


@dataclass(frozen=True)
class Scope:
    """Without `max_side` or `max_parties`, random draws stay small and a few fixed cases are larger."""

    tol: float | Literal["auto"]
    real: bool
    max_side: int | None
    dimensions: tuple[int, ...]
    max_parties: int | None
    min_parties: int = 1
    skip_tags: frozenset[str] = frozenset()
    exotic_arrays: bool = False

    def __post_init__(self) -> None:
        if check_count("min_parties", self.min_parties) > (self.max_parties or _FIXED_PARTIES):
            raise InputError(f"No case has {self.min_parties} parties or more, within these limits.")

    @classmethod
    def of(
        cls, tol: Tolerance, real: bool, max_side: int | None, max_parties: int | None, dimensions: Sequence[int]
    ) -> "Scope":
        claimed = check_tolerance(tol) or DEFAULT_TOL
        if claimed != AUTO and claimed > MAX_TOL:
            raise InputError(f"Few processes are clear of so large a tolerance: tol can be at most {MAX_TOL:g}.")
        sizes = tuple(check_count("A dimension", size) for size in dimensions)
        if max(sizes, default=1) == 1:
            raise InputError(f"dimensions must include one above 1; got {list(sizes)}.")
        side = None if max_side is None else check_count("max_side", max_side)
        parties = None if max_parties is None else check_count("max_parties", max_parties)
        return cls(claimed, bool(real), side, sizes, parties)

    @property
    def threshold(self) -> float:
        """The relative norm below which the algorithm may overlook an effect."""
        return DEFAULT_TOL if self.tol == AUTO else self.tol

    @property
    def unit(self) -> int:
        return min(size for size in self.dimensions if size > 1)

    @property
    def max_rows_of_draws(self) -> int:
        return self.max_side or DEFAULT_SIDE

    @property
    def max_parties_of_draws(self) -> int:
        return self.max_parties or max(DEFAULT_PARTIES, self.min_parties)

    @property
    def max_rows_of_extra_dags(self) -> int:
        return self.max_side or _ANY_SHAPE_SIDE

    def admits(self, dims: Dims) -> bool:
        sizes = {party.input for party in dims}
        sizes |= {size for party in dims if party.outputs != (1,) for size in party.outputs}
        is_small = dims.side <= (self.max_side or _FIXED_SIDE) and len(dims) <= (self.max_parties or _FIXED_PARTIES)
        return is_small and sizes <= set(self.dimensions)

    def is_within_user_limits(self, case: Case) -> bool:
        """Whether the case is within the limits that the user has set. The user's own cases meet no others."""
        dims = case.dims
        sizes = set(dims.sizes.values()) | ({1} if "dimension-1" in case.tags else set())
        return (
            self.min_parties <= len(dims) <= (self.max_parties or len(dims))
            and dims.side <= (self.max_side or dims.side)
            and (self.dimensions == DIMENSIONS or sizes <= set(self.dimensions))
            and self.skip_tags.isdisjoint(case.tags)
            and not (self.real and np.iscomplexobj(case.matrix))
        )

    @property
    def weakest(self) -> float:
        """Barely above the tolerance. A function that bears less noise than 1e-6 need not see less than that."""
        return max(self.threshold, DEFAULT_TOL) * _WEAK[0]

    def weak_strength(self, rng: np.random.Generator) -> float:
        return max(self.threshold, DEFAULT_TOL) * rng.uniform(*_WEAK)

    def is_clear(self, case: Case) -> bool:
        """Whether each of the paper's tests finds either nothing, or well more than the tolerance."""
        if self.threshold <= MIN_MARGIN / 10:
            return True  # the generators see to that
        return _WeakestDifference(case).weakest >= _CLEAR * self.threshold


class _WeakestDifference(Reference):
    """The least distance, other than zero, between two matrices that the paper's tests compare. No answer is used."""

    def __init__(self, case: Case) -> None:
        super().__init__(case.matrix, case.dims.to_list())
        self.weakest = case.truth.margin
        self.answer()

    def are_close(self, matrix: np.ndarray, other: np.ndarray) -> bool:
        distance = relative_distance(other, matrix)
        if distance > 1e-10:
            self.weakest = min(self.weakest, distance)
        return distance <= 1e-10
