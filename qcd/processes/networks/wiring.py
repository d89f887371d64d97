"""Questions about a network that only a few of its channels can bear on."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

from qcd.algebra import contraction
from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import layers_of, overlapping
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel, Label
from qcd.processes.networks.simplify import hidden_wires, simplify

_IDLE = 1e-13  # a dependence that is rounding


class Wiring:
    def __init__(self, channels: Sequence[Channel]) -> None:
        simple = simplify(channels)
        self.parts = [[simple[k] for k in group] for group in overlapping([hidden_wires(each) for each in simple])]
        self.channels = [channel for part in self.parts for channel in part]
        self._writer = {label: channel for channel in simple for label in channel.targets}
        self._reader = {label: channel for channel in simple for label in channel.sources}

    @cached_property
    def part_wires(self) -> list[list[Wire]]:
        return [[w for channel in part for w in channel.operator.systems if isinstance(w, Wire)] for part in self.parts]

    def before(self, wires: Iterable[Label]) -> list[Channel]:
        """The channels that lead to the inputs among these wires."""
        return _reached(sorted(wires), self._writer, "sources")

    def after(self, wire: Label) -> list[Channel]:
        """The channels to which this wire leads."""
        return _reached([wire], self._reader, "targets")

    def outputs_before(self, inputs: Iterable[Wire]) -> set[Wire]:
        return {label for channel in self.before(inputs) for label in channel.sources if isinstance(label, Wire)}

    def inputs_after(self, wire: Label) -> set[Wire]:
        return {label for channel in self.after(wire) for label in channel.targets if isinstance(label, Wire)}

    def past(self, wires: Collection[Wire], tag: str = "") -> list[Channel]:
        """Channels that link to the marginal on these wires. All others drop out by trace preservation.

        A `tag` is added to the names of their hidden wires, so that several marginals can stand side by side.
        """
        cone = self.before(wires)
        kept: set[Label] = {*wires, *(label for channel in cone for label in channel.sources if isinstance(label, str))}
        channels = [channel.restricted(kept & channel.operator.systems.keys()) for channel in cone]
        if tag:
            return [each.renamed({label: label + tag for label in hidden_wires(each)}) for each in channels]
        return channels

    def groups(self, wires: Collection[Wire]) -> list[list[Operator]]:
        """The same as operators, in connected groups."""
        return connected([channel.operator for channel in self.past(wires)])

    def dependence(self, wires: Collection[Wire]) -> dict[Wire, float]:
        """That of the marginal on these wires, on each output among them that something leads from."""
        result: dict[Wire, float] = {}
        for group in self.groups(wires):
            result |= contraction.dependence(group, wires)
        return {wire: value for wire, value in result.items() if not wire.is_input}

    def work(self, wires: Collection[Wire]) -> float:
        return sum(contraction.dependence_work(group, wires) for group in self.groups(wires))

    def nearby_dependence(self, output: Wire, kept: Collection[Wire], enough: float) -> float | None:
        """The dependence on an output, if the channels near it settle it; and otherwise None.

        It is 0 if the channels after the output ignore it, whatever else they are given. And if the marginal on the
        inputs that they reach depends on it by more than `enough`, that value stands in for the whole.
        """
        reached = {wire for wire in self.inputs_after(output) if wire in kept}
        if not reached:
            return 0.0
        relevant = set(self.before(reached))
        later = [channel for channel in self.after(output) if channel in relevant]
        read = {label for channel in later for label in channel.sources}
        onward = [each.restricted((read | reached) & each.operator.systems.keys()).operator for each in later]
        ends = reached | (read - {label for channel in later for label in channel.targets})
        if contraction.dependence_work(onward, ends) <= contraction.QUICK_WORK:
            if contraction.dependence(onward, ends)[output] < _IDLE:
                return 0.0
        for window in ({*reached, output}, reached | {w for w in self.outputs_before(reached) if w in kept}):
            if self.work(window) <= contraction.QUICK_WORK and (value := self.dependence(window)[output]) > enough:
                return value
        return None

    def related_inputs(self, wires: Collection[Wire]) -> Iterator[tuple[Wire, Wire]]:
        """Pairs of these inputs with a channel in their common past: about one for each channel, the latest first."""
        nearest: dict[Label, Wire] = {wire: wire for wire in wires if wire.is_input}
        pending = list(dict.fromkeys(self._writer[wire] for wire in sorted(nearest)))
        seen = set(pending)
        for channel in pending:  # which grows, backwards through the network
            ends = list(dict.fromkeys(nearest[label] for label in channel.targets if label in nearest))
            yield from itertools.pairwise(ends)
            for label in channel.sources:
                if (earlier := self._writer.get(label)) is not None:
                    nearest[label] = ends[0]
                    if earlier not in seen:
                        seen.add(earlier)
                        pending.append(earlier)

    def correlation(self, one: Wire, other: Wire) -> float:
        """The relative distance of two inputs from independence, when every output is maximally mixed."""
        return distance_between(self.past([one, other]), [*self.past([one], " (1)"), *self.past([other], " (2)")])


def distance_between(own: Sequence[Channel], other: Sequence[Channel], most_work: float | None = None) -> float:
    """‖other - own‖ / ‖own‖ for two networks with the same inputs, whose hidden wires have different names."""
    ours, theirs = _padded(own, other), _padded(other, own)
    operators = ours + theirs
    pairs = [  # one for each part that the two have in common, since each is a product over those
        ([operators[k] for k in group if k < len(ours)], [operators[k] for k in group if k >= len(ours)])
        for group in overlapping([operator.systems for operator in operators])
    ]
    contraction.require_time(sum(contraction.comparison_work(*pair) for pair in pairs), most_work)
    return contraction.product_distance([contraction.compare(*pair) for pair in pairs])


def in_order(channels: Sequence[Channel]) -> list[Channel] | None:
    """Each after those whose hidden wires it reads. None if these form a loop."""
    writer = {label: k for k, channel in enumerate(channels) for label in channel.targets}
    edges = [(writer[label], k) for k, channel in enumerate(channels) for label in channel.sources if label in writer]
    layers = layers_of(range(len(channels)), edges)
    return None if layers is None else [channels[k] for layer in layers for k in layer]


def wired_arrows(part: Sequence[Channel]) -> list[Arrow]:
    """Each output of a part, with each input to which hidden wires lead from it."""
    leading_to: dict[Label, set[Wire]] = {}
    arrows = []
    for channel in in_order(part) or ():
        outputs: set[Wire] = set()
        for label in channel.sources:
            outputs |= {label} if isinstance(label, Wire) else leading_to[label]
        leading_to |= dict.fromkeys(channel.targets, outputs)
        arrows += [wire.to(end.party) for end in channel.targets if isinstance(end, Wire) for wire in outputs]
    return arrows


def connected(operators: Sequence[Operator]) -> list[list[Operator]]:
    return [[operators[k] for k in group] for group in overlapping([operator.systems for operator in operators])]


def _padded(channels: Sequence[Channel], others: Sequence[Channel]) -> list[Operator]:
    """Their operators, with the identity on each output that only the others read."""
    read = {label for channel in channels for label in channel.sources}
    missing = {w: size for each in others for w, size in each.sources.items() if isinstance(w, Wire) and w not in read}
    return [*(each.operator for each in channels), *(Operator.identity({w: missing[w]}) for w in sorted(missing))]


def _reached(start: Iterable[Label], links: dict[Label, Channel], onward: str) -> list[Channel]:
    found: dict[Channel, None] = {}
    pending = list(start)
    while pending:
        channel = links.get(pending.pop())
        if channel is not None and channel not in found:
            found[channel] = None
            pending += getattr(channel, onward)
    return list(found)
