"""Marginals of a network, computed from only the channels that bear on them.

A channel reads its *sources* and writes its *targets*. Each is a party's input or output subsystem (a `Wire`), or a
*hidden* system between two channels, which is named by text. The *past* of some inputs is the set of channels from
which hidden systems lead to them. Since channels preserve the trace, all other channels drop out of the marginal on
those inputs.

The *dependence* of an operator M on a system X is ‖M - _X M‖ / ‖M‖, where _X M = Tr_X M ⊗ 1/d_X.
"""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property

from qcd.algebra import contraction
from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import layers_of, overlapping
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel, Label
from qcd.processes.networks.simplify import hidden_wires, simplify

# A dependence below this is floating-point error.
_NEGLIGIBLE_DEPENDENCE = 1e-13


class SimplifiedNetwork:
    """The channels of a network, indexed by the systems that they read and write.

    They are first rewritten by `simplify` (in `simplify.py`), which keeps W and removes hidden systems where it can.

    Attributes:
        parts: The channels, in the groups that hidden systems connect. W is the tensor product over these groups.
        channels: All the channels, part by part.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        simple = simplify(channels)
        self.parts = [[simple[k] for k in group] for group in overlapping([hidden_wires(each) for each in simple])]
        self.channels = [channel for part in self.parts for channel in part]
        self._writer = {label: channel for channel in simple for label in channel.targets}
        self._reader = {label: channel for channel in simple for label in channel.sources}

    @cached_property
    def part_wires(self) -> list[list[Wire]]:
        """For each part, the parties' inputs and output subsystems on which it acts."""
        return [[w for channel in part for w in channel.operator.systems if isinstance(w, Wire)] for part in self.parts]

    def before(self, wires: Iterable[Label]) -> list[Channel]:
        """The past of the inputs among these systems: the channels that write them or lead to those channels."""
        return _channels_along(sorted(wires), self._writer, lambda channel: channel.sources)

    def after(self, wire: Label) -> list[Channel]:
        """The channel that reads this system, and all the channels to which hidden systems lead from there."""
        return _channels_along([wire], self._reader, lambda channel: channel.targets)

    def outputs_before(self, inputs: Iterable[Wire]) -> set[Wire]:
        """The output subsystems from which channels lead to these inputs. No other output can influence them."""
        return {label for channel in self.before(inputs) for label in channel.sources if isinstance(label, Wire)}

    def inputs_after(self, wire: Label) -> set[Wire]:
        """The inputs to which channels lead from this system. It can influence no other input."""
        return {label for channel in self.after(wire) for label in channel.targets if isinstance(label, Wire)}

    def marginal_channels(self, wires: Collection[Wire], tag: str = "") -> list[Channel]:
        """Channels whose link product is the marginal of W on these systems, up to the identity on unread outputs.

        They are the past of the inputs among the systems, with all that is not needed traced out. A `tag` is added to
        the names of their hidden systems, so that several marginals can be used together.
        """
        past = self.before(wires)
        kept: set[Label] = {*wires, *(label for channel in past for label in channel.sources if isinstance(label, str))}
        channels = [channel.restricted(kept & channel.operator.systems.keys()) for channel in past]
        if tag:
            return [each.renamed({label: label + tag for label in hidden_wires(each)}) for each in channels]
        return channels

    def marginal_groups(self, wires: Collection[Wire]) -> list[list[Operator]]:
        """The Choi matrices of `marginal_channels`, in the groups that shared systems connect."""
        return connected([channel.operator for channel in self.marginal_channels(wires)])

    def dependence(self, wires: Collection[Wire]) -> dict[Wire, float]:
        """The dependence of the marginal on these systems on each output among them.

        An output from which no channel leads to one of the inputs has no effect, and is left out.
        """
        result: dict[Wire, float] = {}
        for group in self.marginal_groups(wires):
            result |= contraction.dependence(group, wires)
        return {wire: value for wire, value in result.items() if not wire.is_input}

    def dependence_work(self, wires: Collection[Wire]) -> float:
        """Roughly how many multiplications `dependence` needs for these systems."""
        return sum(contraction.dependence_work(group, wires) for group in self.marginal_groups(wires))

    def nearby_dependence(self, output: Wire, kept: Collection[Wire], enough: float) -> float | None:
        """A cheap check of whether the marginal on `kept` depends on `output`, from the channels near that output.

        There are three possible results:

        - 0 if there is no dependence: the output leads to no kept input, or the channels after it ignore it, whatever
          else they are given.
        - A number above the threshold `enough`, if a smaller marginal depends on the output that strongly. The number
          is the dependence of that smaller marginal. Two are tried: on the output and the kept inputs to which it
          leads, and then on those inputs with all the kept outputs that lead to them.
        - None if neither was shown. Any check that needs more than `contraction.QUICK_WORK` multiplications is skipped.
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
            if contraction.dependence(onward, ends)[output] < _NEGLIGIBLE_DEPENDENCE:
                return 0.0
        for neighbourhood in ({*reached, output}, reached | {w for w in self.outputs_before(reached) if w in kept}):
            if (
                self.dependence_work(neighbourhood) <= contraction.QUICK_WORK
                and (value := self.dependence(neighbourhood)[output]) > enough
            ):
                return value
        return None

    def inputs_with_common_past(self, wires: Collection[Wire]) -> Iterator[tuple[Wire, Wire]]:
        """Yield pairs of the inputs among these systems that have a channel in their common past.

        These pairs are the candidates for a correlation. Not all such pairs are given: the walk goes backwards from the
        inputs, and yields about one pair for each channel at which the pasts of two inputs meet.
        """
        nearest: dict[Label, Wire] = {wire: wire for wire in wires if wire.is_input}
        pending = list(dict.fromkeys(self._writer[wire] for wire in sorted(nearest)))
        visited = set(pending)
        for channel in pending:  # which grows, backwards through the network
            ends = list(dict.fromkeys(nearest[label] for label in channel.targets if label in nearest))
            yield from itertools.pairwise(ends)
            for label in channel.sources:
                if (earlier := self._writer.get(label)) is not None:
                    nearest[label] = ends[0]
                    if earlier not in visited:
                        visited.add(earlier)
                        pending.append(earlier)

    def correlation(self, one: Wire, other: Wire) -> float:
        """‖ρ_AB - ρ_A ⊗ ρ_B‖ / ‖ρ_AB‖ for two inputs A and B, when every party sends the maximally mixed state."""
        joint = self.marginal_channels([one, other])
        product = [*self.marginal_channels([one], " (1)"), *self.marginal_channels([other], " (2)")]
        return distance_between(joint, product)


def distance_between(own: Sequence[Channel], other: Sequence[Channel], most_work: float | None = None) -> float:
    """‖other - own‖ / ‖own‖ for the link products of two networks that write the same inputs.

    The hidden systems of the two networks must have different names. Raises TooLargeError if the comparison needs more
    than `most_work` multiplications, or by default more than about an hour.
    """
    ours, theirs = _operators_padded_to_match(own, other), _operators_padded_to_match(other, own)
    operators = ours + theirs
    pairs = [  # both networks are tensor products over these groups, so each group is compared by itself
        ([operators[k] for k in group if k < len(ours)], [operators[k] for k in group if k >= len(ours)])
        for group in overlapping([operator.systems for operator in operators])
    ]
    contraction.require_affordable_work(sum(contraction.comparison_work(*pair) for pair in pairs), most_work)
    return contraction.product_distance([contraction.compare(*pair) for pair in pairs])


def in_causal_order(channels: Sequence[Channel]) -> list[Channel] | None:
    """The channels, sorted so that each comes after those whose targets it reads. None if they form a loop."""
    writer = {label: k for k, channel in enumerate(channels) for label in channel.targets}
    edges = [(writer[label], k) for k, channel in enumerate(channels) for label in channel.sources if label in writer]
    layers = layers_of(range(len(channels)), edges)
    return None if layers is None else [channels[k] for layer in layers for k in layer]


def possible_arrows(part: Sequence[Channel]) -> list[Arrow]:
    """The arrows that these connected channels could carry: from each output to each input to which it leads."""
    leading_to: dict[Label, set[Wire]] = {}
    arrows = []
    for channel in in_causal_order(part) or ():
        outputs: set[Wire] = set()
        for label in channel.sources:
            outputs |= {label} if isinstance(label, Wire) else leading_to[label]
        leading_to |= dict.fromkeys(channel.targets, outputs)
        arrows += [wire.to(end.party) for end in channel.targets if isinstance(end, Wire) for wire in outputs]
    return arrows


def connected(operators: Sequence[Operator]) -> list[list[Operator]]:
    """Sort operators into the groups that shared systems connect, directly or through other operators."""
    return [[operators[k] for k in group] for group in overlapping([operator.systems for operator in operators])]


def _operators_padded_to_match(channels: Sequence[Channel], others: Sequence[Channel]) -> list[Operator]:
    """The Choi matrices of `channels`, and an identity for each output that only the `others` read."""
    read = {label for channel in channels for label in channel.sources}
    missing = {w: size for each in others for w, size in each.sources.items() if isinstance(w, Wire) and w not in read}
    return [*(each.operator for each in channels), *(Operator.identity({w: missing[w]}) for w in sorted(missing))]


def _channels_along(
    start: Iterable[Label], links: dict[Label, Channel], onward: Callable[[Channel], Iterable[Label]]
) -> list[Channel]:
    """The channels that are met on a walk through a network, backwards or forwards, from the systems in `start`.

    `links` gives the channel to which a system leads, and `onward` gives the systems by which to leave a channel.
    """
    found: dict[Channel, None] = {}
    pending = list(start)
    while pending:
        channel = links.get(pending.pop())
        if channel is not None and channel not in found:
            found[channel] = None
            pending += onward(channel)
    return list(found)
