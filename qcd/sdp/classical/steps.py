"""A comb as a row of time steps, each of which leads from one party's output to the next party's input."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator
from qcd.support.arrays import Array


class TimeStep(NamedTuple):
    source: int
    target: int

    @property
    def side(self) -> int:
        return self.source * self.target


@dataclass(frozen=True)
class TimeSteps:
    """A comb is idle on the outputs after its last input, so those are left out."""

    dims: Dims
    order: tuple[int, ...]

    @cached_property
    def sizes(self) -> list[TimeStep]:
        parties = [self.dims.party(party) for party in self.order]
        steps = list(map(TimeStep, [1, *(party.output for party in parties)], [party.input for party in parties]))
        last = max((k for k, step in enumerate(steps) if step.target > 1), default=0)
        return [step for step in steps[:last] if step.side > 1] + [steps[last]]

    @property
    def side(self) -> int:
        return math.prod(step.side for step in self.sizes)

    def reduced(self, matrix: Array) -> Array:
        """In the order of time, and with the mean over the outputs that are left out."""
        systems = self._systems
        return Operator(matrix, self.dims.sizes).keep(systems).on(systems).matrix * self.side / self.dims.side

    def whole(self, matrix: Array) -> Array:
        """The inverse of `reduced`."""
        return Operator(matrix, self._systems).on(self.dims.sizes).matrix

    @cached_property
    def _systems(self) -> dict[Wire, int]:
        wires = sorted(self.dims.sizes, key=lambda wire: self.order.index(wire.party))
        kept = list(itertools.dropwhile(lambda wire: not wire.is_input, wires[::-1]))
        return {wire: self.dims.sizes[wire] for wire in kept[::-1]}
