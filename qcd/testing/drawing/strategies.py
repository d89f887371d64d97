"""Hypothesis strategies. They draw the structure and a seed, never the entries of a matrix.

Nothing is filtered: each choice is made among those that still fit `max_side`. Draws shrink towards few parties, few
arrows, qubits, generic channels and real entries. An option that is a value may also be a strategy for one.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypedDict, TypeVar, Unpack

from hypothesis import strategies as st

from qcd.algebra.dims import Arrow, Dims, Party
from qcd.generators.case import Case
from qcd.generators.channels import KINDS, draw_mechanism
from qcd.generators.combs import MEMORIES, hidden_model
from qcd.generators.commuting import SHARINGS, random_commuting
from qcd.generators.dags import Edges, Structure
from qcd.generators.disguises import disguise
from qcd.generators.markovian import causal_model
from qcd.generators.mixtures import mixture_model, random_unordered
from qcd.generators.textbook_channels import TEXTBOOK_KINDS
from qcd.processes.channel import Channel
from qcd.support.errors import InputError, check_choices, check_count
from qcd.support.seeds import as_rng

T = TypeVar("T")
Option: TypeAlias = T | st.SearchStrategy[T]

DEFAULT_SIDE = 128
DEFAULT_PARTIES = 4
DIMENSIONS = (2, 3, 1, 4, 6)

seeds = st.integers(0, 2**16)
EITHER = st.sampled_from([True, False])
_ANY_KIND = st.sampled_from(["generic", *(kind for kind in KINDS if kind not in TEXTBOOK_KINDS)])
_ANY_MEMORY = st.sampled_from(MEMORIES)
_ANY_RANK = st.sampled_from([None, 1, 2])
_ANY_STRENGTH = st.sampled_from([1.0, 0.3, 0.03])
_ANY_SIZE = st.sampled_from(DIMENSIONS)
_ANY_TERM = st.sampled_from(["markovian", "markovian", "comb"])
_ANY_SHARING = st.sampled_from(SHARINGS)
_FEW_TERMS = st.integers(2, 3)


class Size(TypedDict, total=False):
    """The options of `structures`, which the strategies for cases hand on."""

    max_side: int
    max_parties: int
    dimensions: Sequence[int]


class Limits(Size, total=False):
    real: Option[bool]


class _Output(NamedTuple):
    """An output subsystem. Its owner and its target are places in the causal order."""

    owner: int
    size: int
    target: int | None = None


def value_of(draw: st.DrawFn, option: Option[T]) -> T:
    return draw(option) if isinstance(option, st.SearchStrategy) else option


class _Budget:
    """What is left of the side, as systems are added."""

    def __init__(self, draw: st.DrawFn, side: int, dimensions: Sequence[int], reserved: int) -> None:
        self.draw, self.left, self.dimensions = draw, check_count("max_side", side), dimensions
        self.unit = min((size for size in dimensions if size > 1), default=0)
        if not self.unit:
            raise InputError(f"dimensions must include one above 1; got {list(dimensions)}.")
        if side < self.unit**reserved:
            raise InputError(f"These draws need max_side of at least {self.unit**reserved}; got {side}.")
        if not draw(st.booleans()):  # half of the draws spend nothing on other dimensions, and so have more arrows
            self.dimensions = [self.unit]

    @property
    def room(self) -> int:
        """How many more systems of the least dimension fit."""
        return next(count for count in itertools.count() if self.unit ** (count + 1) > self.left)

    def take(self, reserve: int = 0, least: int = 1) -> int:
        """A dimension that leaves room for `reserve` more systems. The smallest above 1 is the most frequent."""
        fitting = [d for d in (self.unit, *self.dimensions) if d >= least and d * self.unit**reserve <= self.left]
        size = self.draw(st.sampled_from(fitting))
        self.left //= size
        return size


@st.composite
def dags(draw: st.DrawFn, min_parties: int = 1, max_parties: int = 5) -> tuple[int, Edges]:
    """Any labelled DAG.

    Args:
        min_parties, max_parties: The range of its number of parties.

    Returns:
        A strategy for that number with the edges. It shrinks to the fewest of both.

    >>> from hypothesis import find
    >>> find(dags(2), lambda drawn: True)
    (2, ())
    """
    count = draw(st.integers(min_parties, max_parties))
    order = draw(st.permutations(range(1, count + 1)))
    return count, tuple(sorted(pair for pair in itertools.combinations(order, 2) if draw(st.booleans())))


@st.composite
def channels(
    draw: st.DrawFn,
    source: Option[int] = _ANY_SIZE,
    target: Option[int] = _ANY_SIZE,
    *,
    rank: Option[int | None] = _ANY_RANK,
    real: Option[bool] = EITHER,
) -> Channel:
    """Random channels from the wire "in" to the wire "out".

    Args:
        source, target: The two dimensions.
        rank: The Kraus rank, or the nearest that they allow. None is full.
        real: Whether the entries are real. By default either.

    Returns:
        A strategy for `Channel` objects.

    >>> from hypothesis import find
    >>> find(channels(2, 3), lambda drawn: True)
    Channel(in → out)
    """
    ends = {"in": value_of(draw, source)}, {"out": value_of(draw, target)}
    return draw_mechanism("generic", *ends, value_of(draw, rank), value_of(draw, real), as_rng(draw(seeds)))[0]


@st.composite
def structures(
    draw: st.DrawFn,
    *,
    max_side: int = DEFAULT_SIDE,
    max_parties: int = DEFAULT_PARTIES,
    dimensions: Sequence[int] = DIMENSIONS,
    min_inputs: int = 0,
) -> Structure:
    """Dimensions and arrows, parallel ones and open subsystems included.

    Args:
        max_side: The largest side of the matrix.
        max_parties: The most parties.
        dimensions: Those that a system may have.
        min_inputs: How many inputs must be above dimension 1.

    Returns:
        A strategy for `Structure` objects.

    >>> from hypothesis import find
    >>> str(find(structures(), lambda drawn: True).dims)
    '2:1'
    """
    budget = _Budget(draw, max_side, dimensions, max(min_inputs, 1))
    count = _count_parties(draw, max(min_inputs, 1), max_parties, budget.room)
    inputs = [budget.take(reserve=count - 1 - k, least=2 if k >= count - min_inputs else 1) for k in range(count)]
    unused: list[tuple[int, int | None]] = list(itertools.combinations(range(count), 2))
    outputs: list[_Output] = []
    most = min(budget.room, len(unused) + 2)
    wanted = draw(st.sampled_from([*range(most + 1), *[most] * most]))  # about half of the draws have the most
    for still_to_come in reversed(range(wanted)):
        parallel: list[tuple[int, int | None]] = [(o.owner, o.target) for o in outputs if o.target is not None]
        spare: list[tuple[int, int | None]] = [(party, None) for party in range(count)]
        # A new edge is six times as likely as a parallel arrow, or as an open subsystem.
        pool = draw(st.sampled_from([pool for pool in (*[unused] * 6, parallel, spare) if pool]))
        source, target = pool.pop(draw(st.integers(0, len(pool) - 1)))
        outputs.append(_Output(source, budget.take(reserve=still_to_come), target))
    dims, numbers, slots = _shuffled(draw, inputs, outputs)
    arrows = [
        Arrow(numbers[output.owner], slot, numbers[output.target])
        for output, slot in zip(outputs, slots)
        if output.target is not None
    ]
    return Structure(dims, tuple(sorted(arrows)))


@st.composite
def markovian_cases(
    draw: st.DrawFn, *, kind: Option[str] = _ANY_KIND, real: Option[bool] = EITHER, **size: Unpack[Size]
) -> Case:
    """Markovian processes.

    Args:
        kind: Of the channels, as in `causal_model`. By default it is drawn for each party.
        real: Whether the entries are real. By default either.
        size: `max_side`, `max_parties` and `dimensions`, as in `structures`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(markovian_cases(), lambda drawn: True).truth.verdict
    'markovian'
    """
    structure = draw(structures(**size))
    theme = value_of(draw, kind)
    kinds = {party: value_of(draw, kind) if draw(st.booleans()) else theme for party in structure.dims.numbers}
    return causal_model(structure.dims, structure.arrows, kind=kinds, real=value_of(draw, real), seed=draw(seeds))


@st.composite
def comb_cases(
    draw: st.DrawFn,
    *,
    memory: Option[str] = _ANY_MEMORY,
    strength: Option[float] = _ANY_STRENGTH,
    real: Option[bool] = EITHER,
    **size: Unpack[Size],
) -> Case:
    """Ordered processes that are not Markovian.

    Args:
        memory, strength: As in `hidden_model`.
        real: Whether the entries are real. By default either.
        size: `max_side`, `max_parties` and `dimensions`, as in `structures`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(comb_cases(), lambda drawn: True).truth.verdict
    'ordered'
    """
    structure = draw(structures(min_inputs=2, **size))
    return hidden_model(
        structure.dims,
        structure.arrows,
        strength=value_of(draw, strength),
        memory=value_of(draw, memory),
        rank=draw(_ANY_RANK),
        real=value_of(draw, real),
        seed=draw(seeds),
        hidden=draw(st.integers(1, 2)),
    )


@st.composite
def mixture_cases(
    draw: st.DrawFn,
    *,
    terms: Option[int] = _FEW_TERMS,
    cyclic: Option[bool] = EITHER,
    of: Option[str] = _ANY_TERM,
    kind: Option[str | Sequence[str]] = "generic",
    rank: Option[int | None] = _ANY_RANK,
    real: Option[bool] = EITHER,
    **size: Unpack[Size],
) -> Case:
    """Mixtures over DAGs.

    Args:
        terms: Their number.
        cyclic: Whether their arrows together contain a cycle. Otherwise they share an order.
        of, kind, rank: As in `mixture_model`.
        real: Whether the entries are real. By default either.
        size: `max_side`, `max_parties` and `dimensions`, as in `structures`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(mixture_cases(cyclic=True), lambda drawn: True).truth.verdict
    'unordered'
    """
    dims, two_way = two_way_layout(draw, **size)
    has_cycle = value_of(draw, cyclic)
    order = draw(st.permutations(dims.numbers))
    loop = two_way[: draw(st.integers(2, len(two_way)))]
    ring = [Arrow(a, dims.outputs_of(a)[0].subsystem, b) for a, b in zip(loop, [*loop[1:], loop[0]])]
    # For a cycle, the first term has all arrows of the ring but one, and the second has that one.
    forced_by_term = {0: ring[1:], 1: ring[:1]} if has_cycle else {}
    dags = []
    for k in range(value_of(draw, terms)):
        forced = forced_by_term.get(k, [])
        if has_cycle:
            order = _order_along(draw, dims, forced)
        arrows = list(forced)
        for wire in dims.outputs:
            if all(arrow.wire != wire for arrow in forced):
                target = draw(st.sampled_from([None, *order[order.index(wire.party) + 1 :]]))
                if target is not None:
                    arrows.append(wire.to(target))
        dags.append(arrows)
    return mixture_model(
        dims,
        dags,
        of=value_of(draw, of),
        kind=value_of(draw, kind),
        rank=value_of(draw, rank),
        real=value_of(draw, real),
        seed=draw(seeds),
    )


@st.composite
def unordered_cases(draw: st.DrawFn, *, real: Option[bool] = EITHER, **size: Unpack[Size]) -> Case:
    """Random valid processes with no definite order.

    Args:
        real: Whether the entries are real. By default either.
        size: `max_side`, `max_parties` and `dimensions`, as in `structures`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(unordered_cases(), lambda drawn: True).family
    'unordered'
    """
    dims, _ = two_way_layout(draw, **size)
    return random_unordered(
        dims=dims, strength=draw(st.sampled_from([1.0, 0.1])), real=value_of(draw, real), seed=draw(seeds)
    )


@st.composite
def commuting_cases(draw: st.DrawFn, *, sharing: Option[str] = _ANY_SHARING, real: Option[bool] = EITHER) -> Case:
    """Commuting-Markov models on three or four parties, of side at most 256.

    Args:
        sharing: As in `random_commuting`.
        real: Whether the entries are real. By default either.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> len(find(commuting_cases(), lambda drawn: True).dims)
    3
    """
    how = value_of(draw, sharing)
    count = draw(st.integers(3, 4 if how == "copy" else 3))
    return random_commuting(
        count, draw(st.integers(2, count)), sharing=how, real=value_of(draw, real), seed=draw(seeds)
    )


@st.composite
def network_cases(draw: st.DrawFn, **options: Unpack[Limits]) -> Case:
    """Markovian processes and combs, as networks whose wiring is disguised.

    Args:
        options: `real`, `max_side`, `max_parties` and `dimensions`, as in `markovian_cases`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> type(find(network_cases(), lambda drawn: True).process).__name__
    'Network'
    """
    case = draw(st.one_of(markovian_cases(**options), comb_cases(**options)))
    return disguise(case, draw(st.integers(0, 6)), seed=draw(seeds))


FAMILIES: dict[str, Callable[..., st.SearchStrategy[Case]]] = {
    "markovian": markovian_cases,
    "comb": comb_cases,
    "mixture": mixture_cases,
    "unordered": unordered_cases,
}


def cases(families: Iterable[str] = tuple(FAMILIES), **options: Unpack[Limits]) -> st.SearchStrategy[Case]:
    """Processes of any of these families.

    Args:
        families: Some of "markovian", "comb", "mixture" and "unordered".
        options: `real`, `max_side`, `max_parties` and `dimensions`, as in `markovian_cases`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(cases(["comb"]), lambda drawn: True).family
    'comb'
    """
    return st.one_of([FAMILIES[family](**options) for family in check_choices("A family", families, FAMILIES)])


def fits(family: str, max_side: int, max_parties: int, dimensions: Sequence[int]) -> bool:
    """Whether a family has any member within these limits."""
    systems = {"markovian": 1, "comb": 2}.get(family, 4)
    return min((d for d in dimensions if d > 1), default=1) ** systems <= max_side and min(systems, 2) <= max_parties


def _order_along(draw: st.DrawFn, dims: Dims, path: Sequence[Arrow]) -> list[int]:
    """A random order, in which the parties of a path of arrows then take their places in the path's own order."""
    parties = [arrow.source for arrow in path] + [arrow.target for arrow in path[-1:]]
    in_turn = iter(parties)
    return [next(in_turn) if party in parties else party for party in draw(st.permutations(dims.numbers))]


def _count_parties(draw: st.DrawFn, least: int, most: int, room: int) -> int:
    """Three parties come twice as often: they are the fewest with rich structure, and leave room for arrows."""
    if most < least:
        raise InputError(f"These draws need max_parties of at least {least}; got {most}.")
    counts = range(least, max(least, min(most, room)) + 1)
    return draw(st.sampled_from([count for count in counts for _ in range({1: 1, 3: 6}.get(count, 3))]))


def two_way_layout(
    draw: st.DrawFn,
    max_side: int = DEFAULT_SIDE,
    max_parties: int = DEFAULT_PARTIES,
    dimensions: Sequence[int] = DIMENSIONS,
) -> tuple[Dims, list[int]]:
    """Dimensions, and two or more parties in them that can both send and receive."""
    budget = _Budget(draw, max_side, dimensions, 4)
    count = _count_parties(draw, 2, max_parties, budget.room - 2)
    full = draw(st.integers(2, min(count, budget.room - count)))
    inputs = [budget.take(reserve=count + full - 1 - k, least=2 if k < full else 1) for k in range(count)]
    wires = [_Output(k, budget.take(reserve=full - 1 - k, least=2)) for k in range(full)]
    for still_to_come in reversed(range(draw(st.integers(0, budget.room)))):
        wires.append(_Output(draw(st.integers(0, count - 1)), budget.take(reserve=still_to_come)))
    dims, numbers, _ = _shuffled(draw, inputs, wires)
    return dims, numbers[:full]


def _shuffled(draw: st.DrawFn, inputs: list[int], wires: list[_Output]) -> tuple[Dims, list[int], list[int]]:
    """Number the parties and their outputs at random. Gives the dimensions and both numberings."""
    numbers = list(draw(st.permutations(range(1, len(inputs) + 1))))
    outputs: list[list[int]] = [[] for _ in inputs]
    slots = [0] * len(wires)
    for k in draw(st.permutations(range(len(wires)))):
        outputs[wires[k].owner].append(wires[k].size)
        slots[k] = len(outputs[wires[k].owner])
    parties = sorted(zip(numbers, inputs, outputs))
    return Dims(tuple(Party(size, tuple(own) or (1,)) for _, size, own in parties)), numbers, slots
