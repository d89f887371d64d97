"""The causally ordered processes of textbooks that are not Markovian.

The parties are numbered in time order. A system's *digit* is its value in the standard basis, and digits are added
modulo the dimension. A *sector* is a set of systems on which some term of W is traceless, such as 1_O 2_I. In each
function that builds a comb, `count` is the number of parties and `size` is the dimension of each system.

A *shift* by k is the unitary X^k, which adds k to the digit. A *hidden cause* is a state, a channel or a random digit
that several parties' inputs share. A *hidden wire* is a system between two channels that no party can access.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Dims, Wire
from qcd.generators.case import Case, Truth, structure_tags
from qcd.generators.textbook_channels import shift
from qcd.processes.channel import Channel, Label
from qcd.processes.networks.network import Network
from qcd.support.errors import check_choice, check_count
from qcd.support.limits import require_matrix

# The margin of a `Truth` is the relative norm of the weakest signal or correlation in the process. For these processes
# it is not computed but set to 0.1, since the terms of their matrices are of order 1.
_TEXTBOOK_MARGIN = 0.1


class _CombParts(NamedTuple):
    """The channels that make up a textbook comb, and the facts from which its true causal structure follows."""

    channels: list[Channel]
    sectors: list[tuple[Wire, ...]]  # the sectors that link outputs to inputs, which fix who must precede whom
    group: tuple[int, ...]  # the parties that share the hidden cause


def textbook_comb(kind: str, parties: int = 3, dimension: int = 2) -> Case:
    """An ordered process that is not Markovian, because the inputs of several parties have a common cause.

    The parties are numbered in time order. A *digit* is a system's value in the standard basis, and sums are modulo the
    dimension. A *chain* has an identity channel from each party to the next. A channel that is *shifted* by k adds k to
    the digit. The kinds are:

    - "ghz": all inputs share the state Σ |k…k⟩;
    - "bell": the first two inputs share Σ |kk⟩, and a chain leads from the second party to the last;
    - "copy": the first party's digit is copied to all the others;
    - "secret-sharing": the others get random digits whose sum is the first party's;
    - "one-time-pad": the first party gets a key, and the second the key plus the first's digit; a chain leads from the
      second party to the last;
    - "coin": a chain whose first and last channels are shifted by the same random digit;
    - "skip": a chain whose last channel is shifted by a random digit that the first party got.

    Args:
        kind: One of the seven names above.
        parties: The number of parties. "ghz", "bell" and "one-time-pad" need two, and the others three.
        dimension: The dimension of every system that is not trivial.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> textbook_comb("secret-sharing").truth.layers
    ((1,), (2, 3))
    """
    check_choice("kind", kind, TEXTBOOK_COMBS)
    build, fewest = TEXTBOOK_COMBS[kind]
    count, size = check_count("parties", parties, fewest), check_count("dimension", dimension, 2)
    channels, sectors, group = build(count, size)
    wires = {label for channel in channels for label in channel.operator.systems}
    dims = Dims.of([tuple(size if Wire(party, k) in wires else 1 for k in (0, 1)) for party in range(1, count + 1)])
    truth = replace(Truth.from_sectors(dims, sectors, _TEXTBOOK_MARGIN), hidden_groups=(group,))
    return Case(Network(channels, dims), truth, "comb", tuple(sorted({kind, *structure_tags(dims, truth)})))


def _ghz(count: int, size: int) -> _CombParts:
    """The comb in which all inputs share the GHZ state Σ |k…k⟩, and no party signals."""
    everyone = tuple(range(1, count + 1))
    return _CombParts([_shared_state([Wire(party) for party in everyone], size, coherent=True)], [], everyone)


def _bell(count: int, size: int) -> _CombParts:
    """The comb in which inputs 1 and 2 share the state Σ |kk⟩, and identity channels lead on from party 2."""
    pair = _shared_state([Wire(1), Wire(2)], size, coherent=True)
    return _CombParts([pair, *_identity_channels(2, count, size)], _chain_sectors(2, count), (1, 2))


def _copy(count: int, size: int) -> _CombParts:
    """The comb in which party 1's output is measured, and every other party gets a copy of the digit."""
    others = tuple(range(2, count + 1))
    channel = _from_first_output(others, size, lambda sent, got: np.all(got == sent, axis=0))
    return _CombParts([channel], [(Wire(1, 1), Wire(party)) for party in others], others)


def _secret_sharing(count: int, size: int) -> _CombParts:
    """The comb in which parties 2, 3, … get random digits whose sum is the digit that party 1 sends."""
    others = tuple(range(2, count + 1))
    channel = _from_first_output(others, size, lambda sent, got: got.sum(axis=0) % size == sent)
    return _CombParts([channel], [(Wire(1, 1), *map(Wire, others))], others)


def _one_time_pad(count: int, size: int) -> _CombParts:
    """The comb in which party 1 gets a random key, and party 2 gets the key plus the digit that party 1 sends.

    Identity channels lead on from party 2.
    """
    channel = _from_first_output((1, 2), size, lambda sent, got: (got[0] + sent) % size == got[1])
    return _CombParts(
        [channel, *_identity_channels(2, count, size)],
        [(Wire(1), Wire(1, 1), Wire(2)), *_chain_sectors(2, count)],
        (1, 2),
    )


def _coin(count: int, size: int) -> _CombParts:
    """The chain of identity channels whose first and last channel are shifted by the same hidden random digit."""
    coins = _shared_state(["early", "late"], size, coherent=False)
    channels = [
        coins,
        _shifted_wire(1, "early", size),
        *_identity_channels(2, count - 1, size),
        _shifted_wire(count - 1, "late", size),
    ]
    return _CombParts(channels, _chain_sectors(1, count), (2, count))


def _skip(count: int, size: int) -> _CombParts:
    """The chain of identity channels whose last channel is shifted by a random digit that party 1 got as its input."""
    coins = _shared_state([Wire(1), "late"], size, coherent=False)
    return _CombParts(
        [coins, *_identity_channels(1, count - 1, size), _shifted_wire(count - 1, "late", size)],
        _chain_sectors(1, count),
        (1, count),
    )


def _shared_state(labels: list[Label], size: int, coherent: bool) -> Channel:
    """A state on these systems: the normalised Σ |k…k⟩ if `coherent`, or else the equal mixture of the |k…k⟩."""
    require_matrix(size ** len(labels))
    digits = np.indices([size] * len(labels)).reshape(len(labels), -1)
    agree = np.all(digits == digits[0], axis=0).astype(float)
    return Channel((np.outer(agree, agree) if coherent else np.diag(agree)) / size, {}, dict.fromkeys(labels, size))


def _from_first_output(
    receivers: tuple[int, ...], size: int, is_allowed: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Channel:
    """The classical channel that measures party 1's output and sends one digit to each of the receivers.

    The receivers' digits `got` are uniform among the combinations for which `is_allowed(sent, got)` holds. Every digit
    `sent` must allow equally many combinations.
    """
    require_matrix(size ** (1 + len(receivers)))
    digits = np.indices([size] * (1 + len(receivers))).reshape(1 + len(receivers), -1)
    allowed = is_allowed(digits[0], digits[1:])
    return Channel(np.diag(allowed * size / allowed.sum()), {Wire(1, 1): size}, {Wire(p): size for p in receivers})


def _identity_channels(first: int, last: int, size: int) -> list[Channel]:
    """The identity channels from each party's output to the next party's input, from party `first` to party `last`."""
    return [
        Channel.from_kraus(np.eye(size), {source: size}, {target: size})
        for source, target in _chain_sectors(first, last)
    ]


def _chain_sectors(first: int, last: int) -> list[tuple[Wire, ...]]:
    """The pairs (a party's output, the next party's input), from party `first` to party `last`."""
    return [(Wire(early, 1), Wire(late)) for early, late in itertools.pairwise(range(first, last + 1))]


def _shifted_wire(party: int, coin: str, size: int) -> Channel:
    """The channel from a party to the next that applies the shift X^k, where k is the digit on the hidden wire `coin`.

    Even if k is uniformly random the party can signal, by sending eigenstates of X.
    """
    kraus = [np.kron(np.eye(1, size, k), np.linalg.matrix_power(shift(size), k)) for k in range(size)]
    return Channel.from_kraus(kraus, {coin: size, Wire(party, 1): size}, {Wire(party + 1): size})


# For each kind of comb, the function that builds it, and the fewest parties that it needs.
TEXTBOOK_COMBS: dict[str, tuple[Callable[[int, int], _CombParts], int]] = {
    "ghz": (_ghz, 2),
    "bell": (_bell, 2),
    "one-time-pad": (_one_time_pad, 2),
    "copy": (_copy, 3),
    "secret-sharing": (_secret_sharing, 3),
    "coin": (_coin, 3),
    "skip": (_skip, 3),
}
