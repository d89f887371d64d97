"""Exact local rewrites that cut the hidden wires which do no work, so that later contractions stay narrow."""

import math
from collections.abc import Sequence

from qcd.algebra.operator import link
from qcd.algebra.product import finest_factors
from qcd.processes.channel import Channel

_EXACT = 1e-14  # a factorisation is used only if it holds to rounding error
_LARGEST_MERGE = 256


def simplify(channels: Sequence[Channel]) -> list[Channel]:
    """Discard unread wires, split channels into independent ones, and merge neighbours where that shrinks them."""
    circuit = _Circuit(channels)
    while circuit.pending:
        channel, _ = circuit.pending.popitem()
        if channel in circuit.channels and hidden_wires(channel):
            circuit.rewrite(channel)
    return list(circuit.channels)


def hidden_wires(channel: Channel) -> list[str]:
    return [label for label in (*channel.sources, *channel.targets) if isinstance(label, str)]


class _Circuit:
    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels: dict[Channel, None] = {}
        self.pending: dict[Channel, None] = {}
        self.reader: dict[str, Channel] = {}
        self.writer: dict[str, Channel] = {}
        self.whole: set[Channel] = set()  # known not to split
        self.apart: set[tuple[Channel, Channel]] = set()  # known not to gain from a merge
        self.replace([], channels)

    def replace(self, old: Sequence[Channel], new: Sequence[Channel]) -> None:
        touched = [label for channel in old for label in hidden_wires(channel)]
        for channel in old:
            del self.channels[channel]
            for label in hidden_wires(channel):
                del (self.reader if label in channel.sources else self.writer)[label]
        for channel in new:
            self.channels[channel] = self.pending[channel] = None
            for label in hidden_wires(channel):
                (self.reader if label in channel.sources else self.writer)[label] = channel
        self.pending |= {ends[label]: None for label in touched for ends in (self.reader, self.writer) if label in ends}

    def rewrite(self, channel: Channel) -> None:
        unread = [label for label in hidden_wires(channel) if label not in self.reader]
        if unread or channel not in self.whole:
            self.replace([channel], self.split(channel.restricted(channel.operator.systems.keys() - unread)))
            return
        for label in hidden_wires(channel):
            if self.merge(self.writer[label], self.reader[label]):
                return

    def split(self, channel: Channel) -> list[Channel]:
        factors = finest_factors(channel.operator, _EXACT) if channel.targets else []
        parts = [Channel.from_operator(f, ends) for f in factors if (ends := f.systems.keys() & channel.targets)]
        self.whole.update(parts)
        return parts

    def merge(self, first: Channel, second: Channel) -> bool:
        if (first, second) in self.apart:
            return False
        self.apart.add((first, second))
        shared = math.prod(size for label, size in first.targets.items() if label in second.sources)
        # With a path from one to the other through a third channel, a merge would close a loop.
        leaves = any(self.reader.get(label, second) is not second for label in first.targets)
        enters = any(self.writer.get(label, first) is not first for label in second.sources)
        if (leaves and enters) or len(first.choi) * len(second.choi) > _LARGEST_MERGE * shared**2:
            return False
        joined = link(first.operator, second.operator)
        parts = self.split(Channel.from_operator(joined, joined.systems.keys() & {*first.targets, *second.targets}))
        if any(len(part.choi) > max(len(first.choi), len(second.choi)) for part in parts):
            return False
        self.replace([first, second], parts)
        return True
