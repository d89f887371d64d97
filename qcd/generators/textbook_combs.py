"""The ordered processes of textbooks that are not Markovian."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Dims, Wire
from qcd.generators.case import Case, Truth, layout_tags
from qcd.generators.textbook_channels import shift
from qcd.processes.channel import Channel, Label
from qcd.processes.networks.network import Network
from qcd.support.errors import check_choice, check_count
from qcd.support.limits import require_matrix

_MARGIN = 0.1  # their terms are of order 1


class _Wiring(NamedTuple):
    channels: list[Channel]
    effects: list[tuple[Wire, ...]]  # the sectors that bear on the order
    group: tuple[int, ...]  # the parties that share the hidden cause


def textbook_comb(kind: str, parties: int = 3, dimension: int = 2) -> Case:
    """An ordered process with a hidden cause, built from wires, shifts and shared states.

    The parties are numbered in time order. Sums are modulo the dimension. The kinds are:

    - "ghz": all inputs share the state Σ |k…k⟩;
    - "bell": the first two inputs share Σ |kk⟩, and wires lead on from the second party;
    - "copy": the first party's digit is copied to all the others;
    - "secret-sharing": the others get random digits whose sum is the first party's;
    - "one-time-pad": the first party gets a key, and the second the key plus the first's digit; wires lead on;
    - "coin": a chain of wires whose first and last are shifted by the same random digit;
    - "skip": a chain of wires whose last is shifted by a random digit that the first party got.

    Args:
        kind: One of these.
        parties: Their number. "ghz", "bell" and "one-time-pad" need two, and the others three.
        dimension: That of every system that is not trivial.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> textbook_comb("secret-sharing").truth.layers
    ((1,), (2, 3))
    """
    check_choice("kind", kind, TEXTBOOK_COMBS)
    build, fewest = TEXTBOOK_COMBS[kind]
    count, size = check_count("parties", parties, fewest), check_count("dimension", dimension, 2)
    channels, effects, group = build(count, size)
    wires = {label for channel in channels for label in channel.operator.systems}
    dims = Dims.of([tuple(size if Wire(party, k) in wires else 1 for k in (0, 1)) for party in range(1, count + 1)])
    truth = replace(Truth.from_sectors(dims, effects, _MARGIN), hidden_groups=(group,))
    return Case(Network(channels, dims), truth, "comb", tuple(sorted({kind, *layout_tags(dims, truth)})))


def _ghz(count: int, size: int) -> _Wiring:
    everyone = tuple(range(1, count + 1))
    return _Wiring([_shared([Wire(party) for party in everyone], size, coherent=True)], [], everyone)


def _bell(count: int, size: int) -> _Wiring:
    pair = _shared([Wire(1), Wire(2)], size, coherent=True)
    return _Wiring([pair, *_wires(2, count, size)], _links(2, count), (1, 2))


def _copy(count: int, size: int) -> _Wiring:
    others = tuple(range(2, count + 1))
    channel = _from_first_output(others, size, lambda sent, got: np.all(got == sent, axis=0))
    return _Wiring([channel], [(Wire(1, 1), Wire(party)) for party in others], others)


def _secret_sharing(count: int, size: int) -> _Wiring:
    others = tuple(range(2, count + 1))
    channel = _from_first_output(others, size, lambda sent, got: got.sum(axis=0) % size == sent)
    return _Wiring([channel], [(Wire(1, 1), *map(Wire, others))], others)


def _one_time_pad(count: int, size: int) -> _Wiring:
    channel = _from_first_output((1, 2), size, lambda sent, got: (got[0] + sent) % size == got[1])
    return _Wiring([channel, *_wires(2, count, size)], [(Wire(1), Wire(1, 1), Wire(2)), *_links(2, count)], (1, 2))


def _coin(count: int, size: int) -> _Wiring:
    coins = _shared(["early", "late"], size, coherent=False)
    channels = [coins, _shifted(1, "early", size), *_wires(2, count - 1, size), _shifted(count - 1, "late", size)]
    return _Wiring(channels, _links(1, count), (2, count))


def _skip(count: int, size: int) -> _Wiring:
    coins = _shared([Wire(1), "late"], size, coherent=False)
    return _Wiring(
        [coins, *_wires(1, count - 1, size), _shifted(count - 1, "late", size)], _links(1, count), (1, count)
    )


def _shared(labels: list[Label], size: int, coherent: bool) -> Channel:
    """Σ |k…k⟩, or the equal mixture of the |k…k⟩."""
    require_matrix(size ** len(labels))
    digits = np.indices([size] * len(labels)).reshape(len(labels), -1)
    agree = np.all(digits == digits[0], axis=0).astype(float)
    return Channel((np.outer(agree, agree) if coherent else np.diag(agree)) / size, {}, dict.fromkeys(labels, size))


def _from_first_output(
    receivers: tuple[int, ...], size: int, is_allowed: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Channel:
    """Measure party 1's output, and send the receivers digits that are uniform among the allowed ones."""
    require_matrix(size ** (1 + len(receivers)))
    digits = np.indices([size] * (1 + len(receivers))).reshape(1 + len(receivers), -1)
    allowed = is_allowed(digits[0], digits[1:])
    return Channel(np.diag(allowed * size / allowed.sum()), {Wire(1, 1): size}, {Wire(p): size for p in receivers})


def _wires(first: int, last: int, size: int) -> list[Channel]:
    return [Channel.from_kraus(np.eye(size), {source: size}, {target: size}) for source, target in _links(first, last)]


def _links(first: int, last: int) -> list[tuple[Wire, ...]]:
    return [(Wire(early, 1), Wire(late)) for early, late in itertools.pairwise(range(first, last + 1))]


def _shifted(party: int, coin: str, size: int) -> Channel:
    """The wire from a party to the next, shifted by the coin's digit. The shift's own eigenstates still signal."""
    kraus = [np.kron(np.eye(1, size, k), np.linalg.matrix_power(shift(size), k)) for k in range(size)]
    return Channel.from_kraus(kraus, {coin: size, Wire(party, 1): size}, {Wire(party + 1): size})


TEXTBOOK_COMBS: dict[str, tuple[Callable[[int, int], _Wiring], int]] = {  # each with its fewest parties
    "ghz": (_ghz, 2),
    "bell": (_bell, 2),
    "one-time-pad": (_one_time_pad, 2),
    "copy": (_copy, 3),
    "secret-sharing": (_secret_sharing, 3),
    "coin": (_coin, 3),
    "skip": (_skip, 3),
}
