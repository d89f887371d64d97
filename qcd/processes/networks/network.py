"""A process as a network of small channels, for sizes at which the matrix cannot be written down."""

import contextlib
import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from qcd.algebra import contraction
from qcd.algebra.contraction import QUICK_WORK
from qcd.algebra.dims import Arrow, Dims, DimsLike, Lookup, Wire
from qcd.algebra.operator import Operator
from qcd.algebra.product import assemble
from qcd.processes.channel import Channel, Label
from qcd.processes.interface import Factor, signals_from
from qcd.processes.marginal_channels import Product, product_of
from qcd.processes.networks.factors import factors_of
from qcd.processes.networks.wiring import Wiring, connected, distance_between, in_order, wired_arrows
from qcd.processes.noise.choose_uncertainty import choose_uncertainty, own_uncertainty
from qcd.processes.noise.entries import NetworkEntries
from qcd.processes.noise.uncertainty import Tolerance, Uncertainty, check_tolerance, check_uncertainty
from qcd.processes.process import Process
from qcd.processes.validity import POSITIVITY_SIDE, Validity
from qcd.support.arrays import Array, as_numbers
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import MAX_MATRIX_SIDE, require_matrix

_QUICKLY_WRITTEN_SIDE = 256
_COMPARED_SIDE = 1024  # a larger network is compared with its latent nodes factor by factor


class Network:
    """Channels that lead from the parties' outputs to their inputs, possibly through hidden wires.

    W is their link product. Without hidden wires, and with one input per channel, this is a Markovian causal model.

    Args:
        channels: Every input is written by one of them. An output or hidden wire is read by at most one, and discarded
            otherwise.
        dims, names, uncertainty: As for a `Process`.

    >>> import numpy as np
    >>> first = Channel.from_state([1, 0], {"1i": 2})
    >>> Network([first, Channel.from_kraus(np.eye(2), {"1o": 2}, {"2i": 2})], "2:2,2:1").matrix.shape
    (8, 8)
    """

    notes: tuple[str, ...] = ()
    probability = 1.0  # of the outcome on which `intervene` has conditioned it

    def __init__(
        self,
        channels: Iterable[Channel],
        dims: DimsLike,
        *,
        names: Iterable[str] | None = None,
        uncertainty: float | Uncertainty | None = None,
    ) -> None:
        self._dims = Dims.of(dims, names)
        self._channels = tuple(channels)
        _check_wiring(self.channels, self.dims)
        self._entries = NetworkEntries(self.channels, check_uncertainty(uncertainty))
        self._last_dependence: dict[int, tuple[tuple[list[Wire], float], dict[Wire, float]]] = {}
        self._influences: dict[int, dict[Wire, float]] = {}

    def __repr__(self) -> str:
        return f"Network({len(self.dims)} parties, {len(self.channels)} channels)"

    @property
    def dims(self) -> Dims:
        """The dimensions of the parties."""
        return self._dims

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels, as they were given."""
        return self._channels

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """How exact the process is, as for a `Process`."""
        return own_uncertainty(self)

    @cached_property
    def matrix(self) -> Array:
        """The dense process matrix, built on first use."""
        require_matrix(self.dims.side, itemsize=8)
        read = {label for channel in self.channels for label in channel.sources} | self.dims.sizes.keys()
        operators = [channel.operator.keep(read & channel.operator.systems.keys()) for channel in self.channels]
        return as_numbers(assemble(_contract_parts(operators), self.dims.sizes), "A process matrix")

    @property
    def parts(self) -> list[list[Channel]]:
        """The simplified channels, grouped by the hidden wires that join them. W is the product over the groups."""
        return self._wiring.parts

    def marginal(self, wires: Collection[Wire | str]) -> Operator:
        """The partial trace over all other wires. Its trace is the product of the dimensions of the outputs kept."""
        named = {wire: self.dims.all_sizes[wire] for wire in sorted(self.dims.wires(wires))}
        systems = {wire: size for wire, size in named.items() if size > 1}
        operators = [channel.operator for channel in self._wiring.past(systems)]
        return Operator(assemble(_contract_parts(operators), systems), named)

    def influences(self, party: int | str) -> dict[Wire, float]:
        """The strength with which each other party's output subsystems influence this party's input."""
        party = self.dims.number(party)
        if party not in self._influences:
            wires = self._bearing_on(party)
            self._influences[party] = self._wiring.dependence(wires) if len(wires) > 1 else {}
        return Lookup(self._influences[party])

    def dependence(self, without: Collection[int | str] = (), *, enough: float = math.inf) -> dict[Wire, float]:
        """‖W - _X W‖ / ‖W‖ for each output subsystem X, once the parties in `without` are traced out.

        Where that would take long, the dependence of a marginal may stand in for it, if that is above `enough`.
        """
        without = set(map(self.dims.number, without))
        result = {wire: 0.0 for wire in self.dims.outputs if wire.party not in without}
        for k, wires in enumerate(self._wiring.part_wires):
            kept = [wire for wire in wires if wire.party not in without]
            if k not in self._last_dependence or self._last_dependence[k][0] != (kept, enough):
                self._last_dependence[k] = ((kept, enough), self._dependence_of_part(set(kept), enough))
            result |= self._last_dependence[k][1]
        return Lookup(result)

    def distance(self, factors: Sequence[Channel]) -> float:
        """The relative distance from the tensor product of these channels, with the identity on other outputs."""
        return distance_between(self._wiring.channels, factors)

    def validate(self, tol: Tolerance = None, *, positivity: bool | None = None) -> Validity:
        """Raise InvalidProcessError unless every channel is physical and no loop through the parties does harm."""
        uncertainty, validity = choose_uncertainty(self, check_tolerance(tol), positivity)
        tol, left = uncertainty.tolerance, set(self.dims.numbers)
        seen = {arrow: value for arrow, value in self._strengths().items() if value > tol}
        while (senders := {p for p, value in signals_from(self, left, tol, seen).items() if value > tol}) != left:
            left = senders
        return self._validity_with_loops(validity, tol) if left else validity

    def validate_channels(self, tol: Tolerance = None, positivity: bool | None = None) -> Validity:
        """Raise InvalidProcessError unless every channel is physical. Gives the worst violations."""
        return choose_uncertainty(self, check_tolerance(tol), positivity).validity

    # What the analyses ask. `ProcessLike` says what each name means.

    _can_be_tested = False

    @property
    def _is_quickly_written_down(self) -> bool:
        return self.dims.side <= _QUICKLY_WRITTEN_SIDE

    def _strengths(self) -> dict[Arrow, float]:
        """A network whose inputs' pasts, taken together, are too wide is refused at once."""
        work = 0.0
        for party in self.dims.numbers if any(len(part) > 1 for part in self.parts) else ():
            if party not in self._influences:
                work += self._wiring.work(self._bearing_on(party))
                contraction.require_time(work)
        return {wire.to(party): value for party in self.dims.numbers for wire, value in self.influences(party).items()}

    def _product(self, arrows: Sequence[Arrow], is_ruled_out: bool, clearly: float) -> Product | None:
        wiring = self._wiring
        with contextlib.suppress(TooLargeError):
            return product_of(
                arrows, self.dims, self.marginal, lambda other: distance_between(wiring.channels, other, QUICK_WORK)
            )
        is_tensor = len({arrow.wire for arrow in arrows}) == len(arrows)  # otherwise inputs may be correlated
        correlations = (wiring.correlation(*pair) for pair in wiring.related_inputs(self.dims.inputs))
        if is_ruled_out or (is_tensor and any(value > clearly for value in correlations)):
            return None
        return product_of(arrows, self.dims, self.marginal, self.distance)

    def _validity_with_loops(self, validity: Validity, tol: float) -> Validity:
        """Physical channels that signal in a loop need not make a valid process, so its matrix is checked."""
        if self.dims.side > POSITIVITY_SIDE:
            raise TooLargeError(
                "The network signals in a loop through its parties. Whether that is a valid process is checked on "
                f"its matrix, which is done only up to side {POSITIVITY_SIDE}."
            )
        linear = Process(self.matrix, self.dims).validate(tol, positivity=False).linear
        return Validity(validity.hermitian, max(linear, validity.linear), validity.positive)

    def _faint_parts(self, tol: float) -> list[tuple[float, list[Arrow]]]:
        """In an operator of side D, an effect of strength s can have as little as s/√D of the norm.

        A share counts as none if its effect is as negligible as it would be in the largest dense matrix.
        """
        faint = []
        for part, wires in zip(self.parts, self._wiring.part_wires):
            excess = sum(math.log(self.dims.sizes[wire]) for wire in wires) - math.log(MAX_MATRIX_SIDE)
            if len(part) > 1 and excess > 0:
                faint.append((tol * math.exp(-excess / 2), wired_arrows(part)))
        return faint

    def _factors(self, tol: float, influences: Collection[Arrow], idle: Collection[Wire]) -> list[Factor]:
        return list(factors_of(self, self._wiring, tol, influences, idle))

    def _residual(self, factors: Sequence[Channel], rebuilt: Sequence[Channel]) -> float:
        if self.dims.side <= _COMPARED_SIDE:
            return self.distance(rebuilt)
        pairs = zip(*(sorted(channels, key=lambda each: min(each.targets)) for channels in (factors, rebuilt)))
        return contraction.product_distance(
            [contraction.compare([own.operator], [other.operator.on(own.operator.systems)]) for own, other in pairs]
        )

    @cached_property
    def _wiring(self) -> Wiring:
        return Wiring(self.channels)

    def _bearing_on(self, party: int) -> set[Wire]:
        """A party's input, with the other parties' outputs from which some wire leads to it."""
        return {Wire(party), *(wire for wire in self._wiring.outputs_before([Wire(party)]) if wire.party != party)}

    def _dependence_of_part(self, kept: set[Wire], enough: float) -> dict[Wire, float]:
        """By one sweep if that is quick. Otherwise each output is judged nearby, and the sweep is the last resort."""
        if enough == math.inf or self._wiring.work(kept) <= QUICK_WORK:
            return self._wiring.dependence(kept)
        result: dict[Wire, float] = {}
        for end in sorted(wire for wire in kept if wire.is_input):
            for wire, value in self.influences(end.party).items():
                if wire in kept and value > max(enough, result.get(wire, 0)):
                    result[wire] = value
        for wire in sorted(kept - result.keys()):
            if not wire.is_input:
                if (nearby := self._wiring.nearby_dependence(wire, kept, enough)) is None:
                    return self._wiring.dependence(kept)
                result[wire] = nearby
        return result


def _contract_parts(operators: Sequence[Operator]) -> list[Operator]:
    return [group[0] if len(group) == 1 else contraction.contract(group) for group in connected(operators)]


def _check_wiring(channels: Sequence[Channel], dims: Dims) -> None:
    writer: dict[Label, int] = {}
    reader: dict[Label, int] = {}
    for k, channel in enumerate(channels):
        if not isinstance(channel, Channel):
            raise InputError(f"A network is made of qcd.Channel objects; got {type(channel).__name__}.")
        for verb, ends, systems in (("reads", reader, channel.sources), ("writes", writer, channel.targets)):
            for label, size in systems.items():
                if ends.setdefault(label, k) != k:
                    raise InputError(f"{channel} {verb} {label}, as {channels[ends[label]]} already does.")
                if isinstance(label, Wire) and label.is_input != (verb == "writes"):
                    raise InputError(f"{channel} {verb} {label}, but channels read outputs and write inputs.")
                if isinstance(label, Wire) and dims.all_sizes.get(label) != size:
                    declared = dims.all_sizes.get(label, "no such wire")
                    raise InputError(f"{channel} gives {label} dimension {size}, but the dimensions give {declared}.")
    hidden = [label for label in reader if isinstance(label, str)]
    for label in (*dims.inputs, *hidden):
        if label not in writer:
            raise InputError(f"No channel writes {label}. Add a state or a channel that leads to it.")
    for label in hidden:
        first, second = channels[writer[label]], channels[reader[label]]
        if first.targets[label] != second.sources[label]:
            raise InputError(f"{first} and {second} disagree on the dimension of {label}.")
    if hidden and in_order(channels) is None:
        raise InputError("The hidden wires form a loop.")
