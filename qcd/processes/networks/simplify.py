"""Exact local rewrites of a network that remove needless hidden systems, so that later contractions stay small.

A *hidden* system is written by one channel and read by another, and no party can access it. It is named by text,
whereas a party's input or output subsystem is named by a `Wire`.
"""

import math
from collections.abc import Sequence

from qcd.algebra.operator import link
from qcd.algebra.product import finest_factors
from qcd.processes.channel import Channel

# A channel is split into tensor factors only if their product equals it to floating-point error.
_FACTORISATION_TOL = 1e-14
# Two channels are merged only if their link product is at most 256×256, so that each attempt is quick.
_MAX_MERGED_DIMENSION = 256


def simplify(channels: Sequence[Channel]) -> list[Channel]:
    """An equivalent list of channels with the same process matrix, and often with fewer hidden systems.

    Three rewrites are repeated on the channels that have hidden systems, until none applies. Hidden systems that no
    channel reads are traced out. A channel that is a tensor product is split into its factors. Two neighbours are
    merged if no factor of the result is larger than the larger of the two. For example, a CNOT followed by a second
    CNOT becomes two identity channels.
    """
    rewriter = _NetworkRewriter(channels)
    while rewriter.pending:
        channel, _ = rewriter.pending.popitem()
        if channel in rewriter.channels and hidden_wires(channel):
            rewriter.rewrite(channel)
    return list(rewriter.channels)


def hidden_wires(channel: Channel) -> list[str]:
    """The names of the hidden systems that a channel reads or writes."""
    return [label for label in (*channel.sources, *channel.targets) if isinstance(label, str)]


class _NetworkRewriter:
    """A network while `simplify` rewrites it. Dictionaries with the value None serve as ordered sets.

    Attributes:
        channels: The channels of the network as it stands.
        pending: The channels to which a rewrite may still apply.
        reader, writer: For each hidden system, the channel that reads it and the channel that writes it.
        unsplittable: The channels that are known not to be tensor products.
        tried_merges: The pairs of channels whose merge has been considered already.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels: dict[Channel, None] = {}
        self.pending: dict[Channel, None] = {}
        self.reader: dict[str, Channel] = {}
        self.writer: dict[str, Channel] = {}
        self.unsplittable: set[Channel] = set()
        self.tried_merges: set[tuple[Channel, Channel]] = set()
        self.replace([], channels)

    def replace(self, old: Sequence[Channel], new: Sequence[Channel]) -> None:
        """Put the `new` channels in the place of the `old`, and queue them and their neighbours for a rewrite."""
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
        """Apply one rewrite: trace out the channel's unread hidden systems and split it, or else try a merge."""
        unread = [label for label in hidden_wires(channel) if label not in self.reader]
        if unread or channel not in self.unsplittable:
            self.replace([channel], self.split(channel.restricted(channel.operator.systems.keys() - unread)))
            return
        for label in hidden_wires(channel):
            if self.merge(self.writer[label], self.reader[label]):
                return

    def split(self, channel: Channel) -> list[Channel]:
        """The finest tensor factors of a channel, each as a channel. Factors without a target are dropped."""
        factors = finest_factors(channel.operator, _FACTORISATION_TOL) if channel.targets else []
        parts = [Channel.from_operator(f, ends) for f in factors if (ends := f.systems.keys() & channel.targets)]
        self.unsplittable.update(parts)
        return parts

    def merge(self, first: Channel, second: Channel) -> bool:
        """Try to replace two neighbours by the tensor factors of their link product, and return whether that was done.

        `second` reads a hidden system that `first` writes. They are left apart if a merge could close a loop, if the
        link product is larger than 256×256, or if one of its factors is larger than both channels.
        """
        if (first, second) in self.tried_merges:
            return False
        self.tried_merges.add((first, second))
        shared = math.prod(size for label, size in first.targets.items() if label in second.sources)
        # With a path from one to the other through a third channel, a merge would close a loop.
        first_feeds_another = any(self.reader.get(label, second) is not second for label in first.targets)
        another_feeds_second = any(self.writer.get(label, first) is not first for label in second.sources)
        is_too_large = len(first.choi) * len(second.choi) > _MAX_MERGED_DIMENSION * shared**2
        if (first_feeds_another and another_feeds_second) or is_too_large:
            return False
        joined = link(first.operator, second.operator)
        parts = self.split(Channel.from_operator(joined, joined.systems.keys() & {*first.targets, *second.targets}))
        if any(len(part.choi) > max(len(first.choi), len(second.choi)) for part in parts):
            return False
        self.replace([first, second], parts)
        return True
