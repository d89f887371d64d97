"""A process as a network of small channels, for sizes at which the matrix cannot be written down."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from qcd.algebra import contraction
from qcd.algebra.dims import Dims, DimsLike, Wire
from qcd.algebra.graph import layers_of, overlapping
from qcd.algebra.operator import Operator
from qcd.algebra.product import assemble
from qcd.processes.assumption import assume, own_uncertainty
from qcd.processes.channel import Channel, Label
from qcd.processes.exactness import NetworkExactness
from qcd.processes.order import all_influences, peel
from qcd.processes.process import Process
from qcd.processes.simplify import hidden_wires, simplify
from qcd.processes.uncertainty import Tolerance, Uncertainty, check_tolerance, check_uncertainty
from qcd.processes.validity import POSITIVITY_SIDE, Validity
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
        self.exactness = NetworkExactness(self.channels, check_uncertainty(uncertainty))
        self._last_dependence: dict[int, tuple[list[Wire], dict[Wire, float]]] = {}

    def __repr__(self) -> str:
        return f"Network({len(self.dims)} parties, {len(self.channels)} channels)"

    @property
    def dims(self) -> Dims:
        return self._dims

    @property
    def channels(self) -> tuple[Channel, ...]:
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
        operators = [channel.operator.keep(read) for channel in self.channels]
        return as_numbers(assemble(_contract_parts(operators), self.dims.sizes), "A process matrix")

    @cached_property
    def parts(self) -> list[list[Channel]]:
        """The simplified channels, grouped by the hidden wires that join them. W is the product over the groups.

        Every question starts here, so a group that is too wide to sweep is refused before any work is done.
        """
        channels = simplify(self.channels)
        parts = [[channels[k] for k in group] for group in overlapping([hidden_wires(each) for each in channels])]
        for part in parts:
            if len(part) > 1:
                contraction.plan_sweep([channel.operator for channel in part], self.dims.sizes)
        return parts

    def marginal(self, wires: Collection[Wire]) -> Operator:
        systems = {wire: self.dims.sizes[wire] for wire in sorted(wires) if wire in self.dims.sizes}
        return Operator(assemble(_contract_parts(self._past(systems)), systems), systems)

    def influences(self, party: int) -> dict[Wire, float]:
        reached = {label for channel in self._cone([Wire(party)]) for label in channel.sources}
        outputs = {wire for wire in reached if isinstance(wire, Wire) and wire.party != party}
        return self._dependence({Wire(party), *outputs}) if outputs else {}

    def dependence(self, without: Collection[int] = ()) -> dict[Wire, float]:
        result = {wire: 0.0 for wire in self.dims.outputs if wire.party not in without}
        for k, wires in enumerate(self._part_wires):
            kept = [wire for wire in wires if wire.party not in without]
            if k not in self._last_dependence or self._last_dependence[k][0] != kept:
                self._last_dependence[k] = (kept, self._dependence(set(kept)))
            result |= self._last_dependence[k][1]
        return result

    def distance(self, factors: Sequence[Channel]) -> float:
        own = [channel.operator for part in self.parts for channel in part]
        other = [factor.operator for factor in factors]
        own, other = self._padded(own, other), self._padded(other, own)
        operators = own + other
        comparisons = []  # one for each part that the two have in common, since W is a product over those
        for group in overlapping([operator.systems for operator in operators]):
            ours = [operators[k] for k in group if k < len(own)]
            theirs = [operators[k] for k in group if k >= len(own)]
            comparisons.append(contraction.compare(ours, theirs))
        return contraction.product_distance(comparisons)

    def validate(self, tol: Tolerance = None, *, positivity: bool | None = None) -> Validity:
        """Raise InvalidProcessError unless every channel is physical and no loop through the parties does harm."""
        uncertainty, validity = assume(self, check_tolerance(tol), positivity)
        signals = {arrow: value for arrow, value in all_influences(self).items() if value > uncertainty.tolerance}
        if peel(self, uncertainty.tolerance, signals)[0] is not None:
            return validity
        return validate_loops(self, validity, uncertainty.tolerance)

    def validate_channels(self, tol: Tolerance = None, positivity: bool | None = None) -> Validity:
        """Raise InvalidProcessError unless every channel is physical. Gives the worst violations."""
        return assume(self, check_tolerance(tol), positivity).validity

    @cached_property
    def _writer(self) -> dict[Label, Channel]:
        return {label: channel for part in self.parts for channel in part for label in channel.targets}

    @cached_property
    def _part_wires(self) -> list[list[Wire]]:
        return [[w for channel in part for w in channel.operator.systems if isinstance(w, Wire)] for part in self.parts]

    def _padded(self, operators: list[Operator], others: list[Operator]) -> list[Operator]:
        """The operators, with the identity on each output that only the others read."""
        own = {label for operator in operators for label in operator.systems}
        missing = {label for operator in others for label in operator.systems} - own
        return operators + [Operator.identity({w: self.dims.sizes[w]}) for w in self.dims.outputs if w in missing]

    def _cone(self, wires: Iterable[Wire]) -> list[Channel]:
        """The channels that lead to the inputs among these wires."""
        found: dict[Channel, None] = {}
        pending: list[Label] = [*sorted(wires)]
        while pending:
            channel = self._writer.get(pending.pop())
            if channel is not None and channel not in found:
                found[channel] = None
                pending += channel.sources
        return list(found)

    def _past(self, wires: Collection[Wire]) -> list[Operator]:
        """Operators that link to the marginal on these wires. All other channels drop out by trace preservation."""
        cone = self._cone(wires)
        kept: set[Label] = {*wires, *(label for channel in cone for label in channel.sources if isinstance(label, str))}
        return [channel.restricted(kept).operator for channel in cone]

    def _dependence(self, wires: set[Wire]) -> dict[Wire, float]:
        operators = self._past(wires)
        result: dict[Wire, float] = {}
        for group in overlapping([operator.systems for operator in operators]):
            result |= contraction.dependence([operators[k] for k in group], wires)
        return {wire: value for wire, value in result.items() if not wire.is_input}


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
    parts = []
    for group in overlapping([operator.systems for operator in operators]):
        connected = [operators[k] for k in group]
        parts.append(connected[0] if len(connected) == 1 else contraction.contract(connected))
    return parts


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
