"""The questions that the analyses ask of a process. A dense matrix and a network of channels both answer them."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel
from qcd.processes.marginal_channels import Product
from qcd.processes.noise.entries import ProcessEntries
from qcd.processes.noise.uncertainty import Tolerance, Uncertainty
from qcd.processes.validity import Validity
from qcd.support.arrays import Array

MAX_FACTOR_SIDE = 4096


class Factor(NamedTuple):
    """A tensor factor of a process."""

    wires: frozenset[Wire]
    channels: list[Channel]  # one if the factor is small enough to write down, and otherwise its part of the network

    @classmethod
    def each_of(cls, operators: Iterable[Operator]) -> Iterator["Factor"]:
        """Those that have an input, each as the channel that it is proportional to."""
        for operator in operators:
            if inputs := [wire for wire in operator.systems if wire.is_input]:
                yield cls(frozenset(operator.systems), [Channel.from_operator(operator, inputs)])

    @property
    def inputs(self) -> list[Wire]:
        return sorted(wire for wire in self.wires if wire.is_input)

    @property
    def is_written_down(self) -> bool:
        return len(self.channels) == 1


class ProcessLike(Protocol):
    """All dependences and distances are relative Frobenius norms.

    The names with an underscore are for every module of qcd. They are only kept from being a promise to its users.
    """

    @property
    def dims(self) -> Dims: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the input, for the user to see."""

    @property
    def uncertainty(self) -> Uncertainty: ...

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

    @property
    def _entries(self) -> ProcessEntries:
        """What its numbers show of its noise."""

    @property
    def _can_be_tested(self) -> bool:
        """Whether statistical tests apply. They need every coordinate of the matrix."""

    @property
    def _is_quickly_written_down(self) -> bool: ...

    def _strengths(self) -> dict[Arrow, float]:
        """The `influences` on every party."""

    def _product(self, arrows: Sequence[Arrow], is_ruled_out: bool, clearly: float) -> Product | None:
        """The product of the marginal channels of a DAG.

        None if comparing would be slow and is needless: `is_ruled_out`, or two inputs correlate more than `clearly`.
        """

    def _validity_with_loops(self, validity: Validity, tol: float) -> Validity:
        """The violations, now that the parties are known to signal in a loop. An error if that makes it invalid."""

    def _faint_parts(self, tol: float) -> list[tuple[float, list[Arrow]]]:
        """The parts in whose norm a signal could hide: the least share that rules one out, and the possible ones."""

    def _factors(self, tol: float, influences: Collection[Arrow], idle: Collection[Wire]) -> list[Factor]:
        """The finest tensor factors that have an input. The `influences` and open outputs that are known save time."""

    def _residual(self, factors: Sequence[Channel], rebuilt: Sequence[Channel]) -> float:
        """The distance from a product of channels, each of which was `rebuilt` from one of the process's `factors`."""


def signals_from(
    process: ProcessLike, left: Collection[int], tol: float, seen: Mapping[Arrow, float]
) -> dict[int, float]:
    """How strongly each of these parties signals to the rest of them, once all others are traced out.

    The influences that were `seen` in marginals count too: among many parties, a strong one can have an exponentially
    small share of the whole norm.
    """
    signals = dict.fromkeys(sorted(left), 0.0)
    for wire, value in process.dependence(set(process.dims.numbers) - signals.keys(), enough=tol).items():
        signals[wire.party] = max(signals[wire.party], value)
    for arrow, value in seen.items():
        if arrow.target in signals:
            signals[arrow.source] = max(signals[arrow.source], value)
    return signals
