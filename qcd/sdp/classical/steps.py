"""A comb as a sequence of time steps, each of which leads from one party's output to the next party's input."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator
from qcd.support.arrays import Array


class TimeStep(NamedTuple):
    """The dimensions of one time step: its `source` is a party's output, and its `target` is the next party's input.

    The first step prepares the initial state, so its source has dimension 1.
    """

    source: int
    target: int

    @property
    def side(self) -> int:
        """The dimension of the step's Choi matrix: source × target."""
        return self.source * self.target


@dataclass(frozen=True)
class TimeSteps:
    """The time steps of a comb in one order. A comb is the identity on the outputs after its last input.

    Those outputs are left out of the steps.
    """

    dims: Dims
    order: tuple[int, ...]

    @cached_property
    def sizes(self) -> list[TimeStep]:
        """The dimensions of each step, in the order of time. For `2:3,4:5` in the order 1,2 they are (1, 2) and (3, 4).

        Steps after the last input are left out, and so are steps of dimension 1. At least one step is kept.
        """
        parties = [self.dims.party(party) for party in self.order]
        steps = list(map(TimeStep, [1, *(party.output for party in parties)], [party.input for party in parties]))
        last = max((k for k, step in enumerate(steps) if step.target > 1), default=0)
        return [step for step in steps[:last] if step.side > 1] + [steps[last]]

    @property
    def side(self) -> int:
        """The dimension of all the steps together, which is the number of rows of a `reduced` matrix."""
        return math.prod(step.side for step in self.sizes)

    def reduced(self, matrix: Array) -> Array:
        """The matrix with its systems in the order of time, and with the last outputs removed: Tr_X W / d_X."""
        systems = self._systems
        return Operator(matrix, self.dims.sizes).keep(systems).on(systems).matrix * self.side / self.dims.side

    def whole(self, matrix: Array) -> Array:
        """The inverse of `reduced`: the systems in the process's order, with the identity on the last outputs."""
        return Operator(matrix, self._systems).on(self.dims.sizes).matrix

    @cached_property
    def _systems(self) -> dict[Wire, int]:
        """The systems of a `reduced` matrix with their dimensions, in the order of time and up to the last input."""
        wires = sorted(self.dims.sizes, key=lambda wire: self.order.index(wire.party))
        kept = list(itertools.dropwhile(lambda wire: not wire.is_input, wires[::-1]))
        return {wire: self.dims.sizes[wire] for wire in kept[::-1]}
