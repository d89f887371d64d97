"""What an algorithm claims to handle, and so which cases it may be given.

A *case* is a process together with its true causal structure. An *effect* is a signal or a correlation on which the
right answer rests. Effects and tolerances are measured in the Frobenius norm, relative to that of the matrix. The
*fixed cases* are tried in every run, and the *draws* are random.

A case's *tags* are words for its features that may trip up an algorithm, such as "parallel" for two arrows between the
same parties. *The paper* is that of Giarmatzi and Costa, whose algorithm is in `Reference`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qcd.algebra.dims import Dims
from qcd.generators.case import MIN_MARGIN, Case
from qcd.generators.free_form import DIMENSIONS
from qcd.processes.noise.uncertainty import AUTO, DEFAULT_TOL, Tolerance, check_tolerance
from qcd.support.advice import option
from qcd.support.arrays import relative_distance
from qcd.support.errors import InputError, check_count
from qcd.testing.drawing.strategies import DEFAULT_MAX_PARTIES, DEFAULT_MAX_SIDE
from qcd.testing.reference import Reference

# The largest tolerance that an algorithm may declare. Above it, too few processes have all their effects well above it.
MAX_TOL = 0.05

# Every effect in a case is at least this many times the tolerance, so that the right answer is not in doubt.
_MIN_EFFECT_PER_TOLERANCE = 2.0
# A term that is made weak on purpose, to test that the tolerance is not larger, is between these multiples of it.
_WEAK_TERM_PER_TOLERANCE = (2.5, 4.0)
# The limits on the fixed cases if the user sets none. Few fixed cases are so large, so the run stays short.
_MAX_ROWS_OF_FIXED_CASES = 1024
_MAX_PARTIES_OF_FIXED_CASES = 12
# The many five-party DAGs with a shortcut, such as 1 → 3 beside 1 → 2 → 3, are tried only up to this many rows, if the
# user sets no limit.
_MAX_ROWS_OF_EXTRA_DAGS = 256


@dataclass(frozen=True)
class Scope:
    """The limits that the user gave to `check`, and the defaults that apply where the user gave none.

    Without `max_side` or `max_parties`, random draws stay small and a few fixed cases are larger.
    """

    tol: float | Literal["auto"]  # the algorithm's tolerance, or "auto" if it measures the noise itself
    real: bool  # whether it handles real matrices only
    max_side: int | None  # the most rows that a matrix may have
    dimensions: tuple[int, ...]  # the dimensions that a system may have
    max_parties: int | None
    min_parties: int = 1
    skip_tags: frozenset[str] = frozenset()  # a case with any of these tags is left out
    exotic_arrays: bool = False  # whether it is also given arrays that no file gives, such as booleans

    def __post_init__(self) -> None:
        """Raise an InputError if `min_parties` is above the most parties that a case can have."""
        if check_count("min_parties", self.min_parties) > (self.max_parties or _MAX_PARTIES_OF_FIXED_CASES):
            raise InputError(f"No case has {self.min_parties} parties or more, within these limits.")

    @classmethod
    def of(
        cls, tol: Tolerance, real: bool, max_side: int | None, max_parties: int | None, dimensions: Sequence[int]
    ) -> "Scope":
        """The scope for these arguments of `check`. An invalid argument, or a `tol` above 0.05, is an InputError."""
        claimed = check_tolerance(tol) or DEFAULT_TOL
        if claimed != AUTO and claimed > MAX_TOL:
            raise InputError(
                f"Few processes have effects above so large a tolerance: {option('tol')} can be at most {MAX_TOL:g}."
            )
        sizes = tuple(check_count("A dimension", size) for size in dimensions)
        if max(sizes, default=1) == 1:
            raise InputError(f"dimensions must include one above 1; got {list(sizes)}.")
        rows = None if max_side is None else check_count("max_side", max_side)
        parties = None if max_parties is None else check_count("max_parties", max_parties)
        return cls(claimed, bool(real), rows, sizes, parties)

    @property
    def threshold(self) -> float:
        """The relative norm below which the algorithm may overlook an effect: `tol`, or 1e-6 if that is "auto"."""
        return DEFAULT_TOL if self.tol == AUTO else self.tol

    @property
    def least_dimension(self) -> int:
        """The smallest allowed dimension above 1. By default it is 2, a qubit."""
        return min(size for size in self.dimensions if size > 1)

    @property
    def max_rows_of_draws(self) -> int:
        """The most rows that the matrix of a random draw may have: `max_side`, or by default 128."""
        return self.max_side or DEFAULT_MAX_SIDE

    @property
    def max_parties_of_draws(self) -> int:
        """The most parties in a draw by Hypothesis: `max_parties`, or by default the larger of 4 and `min_parties`."""
        return self.max_parties or max(DEFAULT_MAX_PARTIES, self.min_parties)

    @property
    def max_rows_of_extra_dags(self) -> int:
        """The most rows for a fixed case on a five-party DAG with a shortcut: `max_side`, or by default 256.

        A shortcut is an edge between two parties that a longer path joins too, as 1 → 3 is beside 1 → 2 → 3.
        """
        return self.max_side or _MAX_ROWS_OF_EXTRA_DAGS

    def admits_fixed_case(self, dims: Dims) -> bool:
        """Whether a fixed case may have these dimensions.

        Every input and output subsystem must have an allowed dimension, except that a party may always have no output.
        Unless the user set other limits, there may be up to 12 parties and a 1024×1024 matrix.
        """
        sizes = {party.input for party in dims}
        sizes |= {size for party in dims if party.outputs != (1,) for size in party.outputs}
        max_rows = self.max_side or _MAX_ROWS_OF_FIXED_CASES
        max_parties = self.max_parties or _MAX_PARTIES_OF_FIXED_CASES
        return dims.side <= max_rows and len(dims) <= max_parties and sizes <= set(self.dimensions)

    def is_within_user_limits(self, case: Case) -> bool:
        """Whether the case keeps to the limits that the user has set on parties, size, dimensions, tags and realness.

        No default limit applies here, so the user's own cases may be larger than the built-in ones.
        """
        dims = case.dims
        sizes = set(dims.sizes.values()) | ({1} if "dimension-1" in case.tags else set())
        return (
            len(dims) >= self.min_parties
            and (self.max_parties is None or len(dims) <= self.max_parties)
            and (self.max_side is None or dims.side <= self.max_side)
            and (self.dimensions == DIMENSIONS or sizes <= set(self.dimensions))
            and self.skip_tags.isdisjoint(case.tags)
            and not (self.real and np.iscomplexobj(case.matrix))
        )

    @property
    def weakest_effect(self) -> float:
        """The relative norm of the weakest effect that a random draw may be given: 2.5 max(`threshold`, 1e-6).

        So an algorithm whose tolerance is below 1e-6 is not asked to find effects that are weaker still.
        """
        return max(self.threshold, DEFAULT_TOL) * _WEAK_TERM_PER_TOLERANCE[0]

    def weak_strength(self, rng: np.random.Generator) -> float:
        """A random relative norm for a term that is only just detectable: 2.5 to 4 times max(`threshold`, 1e-6)."""
        return max(self.threshold, DEFAULT_TOL) * rng.uniform(*_WEAK_TERM_PER_TOLERANCE)

    def is_unambiguous(self, case: Case) -> bool:
        """Whether the case has only one right answer at this tolerance.

        That is so if every two matrices that the paper's algorithm compares are either equal, or differ by at least
        twice the tolerance. For a tolerance up to 1e-5 it is taken for granted.
        """
        if self.threshold <= MIN_MARGIN / 10:
            return True  # the generators already keep every effect well above so small a tolerance
        return _WeakestDifference(case).weakest >= _MIN_EFFECT_PER_TOLERANCE * self.threshold


class _WeakestDifference(Reference):
    """A run of the paper's algorithm on a case, made only to find the weakest effect that the algorithm meets.

    The attribute `weakest` is the least relative distance between two unequal matrices that it compares, or
    `case.truth.margin` if that is less. This margin is the weakest effect that was recorded when the case was made. The
    algorithm's answer is not used.
    """

    def __init__(self, case: Case) -> None:
        """Run the algorithm on the case, which sets `weakest`."""
        super().__init__(case.matrix, case.dims.to_list())
        self.weakest = case.truth.margin
        self.answer()

    def are_close(self, matrix: np.ndarray, other: np.ndarray) -> bool:
        """Whether two matrices are equal up to rounding, a relative 1e-10. If they are not, update `weakest`."""
        distance = relative_distance(other, matrix)
        if distance > 1e-10:
            self.weakest = min(self.weakest, distance)
        return distance <= 1e-10
