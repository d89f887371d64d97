"""The questions that discovery asks of a process. A dense matrix and a network of channels both answer them."""

import math
from collections.abc import Collection, Sequence
from typing import Protocol

from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel
from qcd.processes.entries import Entries
from qcd.processes.uncertainty import Tolerance
from qcd.processes.validity import Validity
from qcd.support.arrays import Array


class ProcessLike(Protocol):
    """All dependences and distances are relative Frobenius norms."""

    @property
    def dims(self) -> Dims: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the input, for the user to see."""

    @property
    def _entries(self) -> Entries:
        """The evidence from which `assume` settles what noise to allow for."""

    @property
    def matrix(self) -> Array:
        """The whole matrix, which discovery itself never asks for."""

    def marginal(self, wires: Collection[Wire | str]) -> Operator:
        """Trace out the other wires. The result's trace is the product of the dimensions of the outputs it keeps."""

    def influences(self, party: int | str) -> dict[Wire, float]:
        """The dependence on each other party's outputs, once every input but this party's is traced out."""

    def dependence(self, without: Collection[int | str] = (), *, enough: float = math.inf) -> dict[Wire, float]:
        """The dependence on each output that is left once these parties are traced out.

        Where that would take long, the dependence of a marginal may stand in for it, if it is above `enough`.
        """

    def distance(self, factors: Sequence[Channel]) -> float:
        """The distance from the tensor product of these channels, with the identity on other outputs."""

    def validate(self, tol: Tolerance = None, *, positivity: bool | None = None) -> Validity:
        """Raise an error unless the process is physical within `tol`, or within its own uncertainty."""
