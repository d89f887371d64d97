"""A process as a network of small channels, for sizes at which the matrix cannot be written down."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from qcd.algebra import contraction
from qcd.algebra.contraction import QUICK_WORK
from qcd.algebra.dims import Dims, DimsLike, Wire
from qcd.algebra.graph import layers_of
from qcd.algebra.operator import Operator
from qcd.algebra.product import assemble
from qcd.processes.channel import Channel, Label
from qcd.processes.choose_uncertainty import assume, own_uncertainty
from qcd.processes.entries import NetworkEntries
from qcd.processes.order import all_influences, peel
from qcd.processes.process import Process
from qcd.processes.uncertainty import Tolerance, Uncertainty, check_tolerance, check_uncertainty
from qcd.processes.validity import POSITIVITY_SIDE, Validity
from qcd.processes.wiring import Wiring, connected, distance_between
from qcd.support.arrays import Array, as_numbers
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import require_matrix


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
        return dict(self._influences[party])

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
        return result

    def distance(self, factors: Sequence[Channel]) -> float:
        """The relative distance from the tensor product of these channels, with the identity on other outputs."""
        return distance_between([channel for part in self.parts for channel in part], factors)

    def validate(self, tol: Tolerance = None, *, positivity: bool | None = None) -> Validity:
        """Raise InvalidProcessError unless every channel is physical and no loop through the parties does harm."""
        uncertainty, validity = assume(self, check_tolerance(tol), positivity)
        require_time_for_influences(self)
        signals = {arrow: value for arrow, value in all_influences(self).items() if value > uncertainty.tolerance}
        if peel(self, uncertainty.tolerance, signals)[0] is not None:
            return validity
        return validate_loops(self, validity, uncertainty.tolerance)

    def validate_channels(self, tol: Tolerance = None, positivity: bool | None = None) -> Validity:
        """Raise InvalidProcessError unless every channel is physical. Gives the worst violations."""
        return assume(self, check_tolerance(tol), positivity).validity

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


def wiring_of(network: Network) -> Wiring:
    return network._wiring


def require_time_for_influences(network: Network) -> None:
    """Refuse at once a network whose inputs' pasts, taken together, are too wide."""
    wiring, work = wiring_of(network), 0.0
    for party in network.dims.numbers if any(len(part) > 1 for part in network.parts) else ():
        if party not in network._influences:
            work += wiring.work(network._bearing_on(party))
            contraction.require_time(work)


def validate_loops(network: Network, channels: Validity, tol: float) -> Validity:
    """Physical channels that signal in a loop need not make a valid process, so its matrix is checked."""
    if network.dims.side > POSITIVITY_SIDE:
        raise TooLargeError(
            "The network signals in a loop through its parties. Whether that is a valid process is checked on "
            f"its matrix, which is done only up to side {POSITIVITY_SIDE}."
        )
    linear = Process(network.matrix, network.dims).validate(tol, positivity=False).linear
    return Validity(channels.hermitian, max(linear, channels.linear), channels.positive)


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
    if hidden and layers_of(range(len(channels)), [(writer[label], reader[label]) for label in hidden]) is None:
        raise InputError("The hidden wires form a loop.")
