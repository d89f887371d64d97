"""Hypothesis strategies. They draw the structure and a seed, never the entries of a matrix.

Nothing is filtered: each choice is made among those that still fit `max_side`. Draws shrink towards few parties, few
arrows, qubits, generic channels and real entries. An option that is a value may also be a strategy for one.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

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
from qcd.processes.channel import Channel
from qcd.support.errors import InputError, check_choice, check_count
from qcd.support.seeds import as_rng

T = TypeVar("T")
Option: TypeAlias = T | st.SearchStrategy[T]

DEFAULT_SIDE = 128
DEFAULT_PARTIES = 4
DIMENSIONS = (2, 3, 1)

seeds = st.integers(0, 2**16)
_EITHER = st.sampled_from([True, False])
_ANY_KIND = st.sampled_from(["generic", *KINDS])
_ANY_MEMORY = st.sampled_from(MEMORIES)
_ANY_RANK = st.sampled_from([None, 1, 2])
_ANY_STRENGTH = st.sampled_from([1.0, 0.3, 0.03])
_ANY_SIZE = st.sampled_from(DIMENSIONS)
_ANY_TERM = st.sampled_from(["markovian", "markovian", "comb"])
_ANY_SHARING = st.sampled_from(SHARINGS)
_FEW_TERMS = st.integers(2, 3)


def _value(draw: st.DrawFn, option: Any) -> Any:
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
    """A number of parties, and the edges of any labelled DAG on them."""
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
    real: Option[bool] = _EITHER,
) -> Channel:
    """A channel from the wire "in" to the wire "out", with the nearest rank that their dimensions allow."""
    ends = {"in": _value(draw, source)}, {"out": _value(draw, target)}
    return draw_mechanism("generic", *ends, _value(draw, rank), _value(draw, real), as_rng(draw(seeds)))[0]


@st.composite
def structures(
    draw: st.DrawFn,
    *,
    max_side: int = DEFAULT_SIDE,
    max_parties: int = DEFAULT_PARTIES,
    dimensions: Sequence[int] = DIMENSIONS,
    min_inputs: int = 0,
) -> Structure:
    """Dimensions and arrows, parallel ones and open subsystems included. `min_inputs` inputs are above dimension 1."""
    budget = _Budget(draw, max_side, dimensions, max(min_inputs, 1))
    count = _count_parties(draw, max(min_inputs, 1), max_parties, budget.room)
    inputs = [budget.take(count - 1 - k, 1 + (k >= count - min_inputs)) for k in range(count)]
    unused: list[tuple[int, int | None]] = list(itertools.combinations(range(count), 2))
    wires: list[tuple[int, int, int | None]] = []  # (source, dimension, target), by position in the causal order
    most = min(budget.room, len(unused) + 2)
    for later in reversed(range(draw(st.sampled_from([*range(most + 1), *[most] * most])))):
        parallel: list[tuple[int, int | None]] = [(source, target) for source, _, target in wires if target is not None]
        spare: list[tuple[int, int | None]] = [(party, None) for party in range(count)]
        pool = draw(st.sampled_from([pool for pool in (*[unused] * 6, parallel, spare) if pool]))
        source, target = pool.pop(draw(st.integers(0, len(pool) - 1)))
        wires.append((source, budget.take(later), target))
    dims, numbers, slots = _shuffled(draw, inputs, [(source, size) for source, size, _ in wires])
    arrows = (Arrow(numbers[a], slot, numbers[b]) for (a, _, b), slot in zip(wires, slots) if b is not None)
    return Structure(dims, tuple(sorted(arrows)))


@st.composite
def markovian_cases(
    draw: st.DrawFn, *, kind: Option[str] = _ANY_KIND, real: Option[bool] = _EITHER, **size: Any
) -> Case:
    """Markovian processes, with a `kind` of channel drawn for each party. `size` takes the options of `structures`."""
    structure = draw(structures(**size))
    theme = _value(draw, kind)
    kinds = {party: _value(draw, kind) if draw(st.booleans()) else theme for party in structure.dims.numbers}
    return causal_model(structure.dims, structure.arrows, kind=kinds, real=_value(draw, real), seed=draw(seeds))


@st.composite
def comb_cases(
    draw: st.DrawFn,
    *,
    memory: Option[str] = _ANY_MEMORY,
    strength: Option[float] = _ANY_STRENGTH,
    real: Option[bool] = _EITHER,
    **size: Any,
) -> Case:
    """Ordered processes that are not Markovian."""
    structure, weak = draw(structures(min_inputs=2, **size)), _value(draw, strength)
    options = {"memory": _value(draw, memory), "rank": draw(_ANY_RANK), "real": _value(draw, real), "seed": draw(seeds)}
    return hidden_model(structure.dims, structure.arrows, hidden=draw(st.integers(1, 2)), strength=weak, **options)


@st.composite
def mixture_cases(
    draw: st.DrawFn,
    *,
    terms: Option[int] = _FEW_TERMS,
    cyclic: Option[bool] = _EITHER,
    of: Option[str] = _ANY_TERM,
    rank: Option[int | None] = _ANY_RANK,
    real: Option[bool] = _EITHER,
    **size: Any,
) -> Case:
    """Mixtures over DAGs. If `cyclic`, their arrows together contain a cycle; otherwise they share an order."""
    dims, loop = _two_way_layout(draw, **size)
    cyclic, order, lists = _value(draw, cyclic), draw(st.permutations(dims.numbers)), []
    loop = loop[: draw(st.integers(2, len(loop)))]
    ring = [Arrow(a, dims.outputs_of(a)[0].subsystem, b) for a, b in zip(loop, [*loop[1:], loop[0]])]
    for k in range(_value(draw, terms)):
        forced = [ring[1:], ring[:1]][k] if cyclic and k < 2 else []
        if cyclic:
            path = [arrow.source for arrow in forced] + [arrow.target for arrow in forced[-1:]]
            follow = iter(path)
            order = [next(follow) if party in path else party for party in draw(st.permutations(dims.numbers))]
        free = [wire for wire in dims.outputs if all(arrow.wire != wire for arrow in forced)]
        ends = [draw(st.sampled_from([None, *order[order.index(wire.party) + 1 :]])) for wire in free]
        lists.append(forced + [wire.to(end) for wire, end in zip(free, ends) if end])
    options = {"of": _value(draw, of), "rank": _value(draw, rank), "real": _value(draw, real)}
    return mixture_model(dims, lists, **options, seed=draw(seeds))


@st.composite
def unordered_cases(draw: st.DrawFn, *, real: Option[bool] = _EITHER, **size: Any) -> Case:
    """Random valid processes with no definite order."""
    dims, _ = _two_way_layout(draw, **size)
    return random_unordered(
        dims=dims, strength=draw(st.sampled_from([1.0, 0.1])), real=_value(draw, real), seed=draw(seeds)
    )


@st.composite
def commuting_cases(draw: st.DrawFn, *, sharing: Option[str] = _ANY_SHARING, real: Option[bool] = _EITHER) -> Case:
    """Commuting-Markov models on three or four parties, of side at most 256."""
    how = _value(draw, sharing)
    count = draw(st.integers(3, 4 if how == "copy" else 3))
    return random_commuting(count, draw(st.integers(2, count)), sharing=how, real=_value(draw, real), seed=draw(seeds))


@st.composite
def network_cases(draw: st.DrawFn, **options: Any) -> Case:
    """Markovian processes and combs, as networks whose wiring is disguised."""
    case = draw(st.one_of(markovian_cases(**options), comb_cases(**options)))
    return disguise(case, draw(st.integers(0, 6)), seed=draw(seeds))


FAMILIES: dict[str, Any] = {
    "markovian": markovian_cases,
    "comb": comb_cases,
    "mixture": mixture_cases,
    "unordered": unordered_cases,
}


def cases(families: Iterable[str] = tuple(FAMILIES), **options: Any) -> st.SearchStrategy[Case]:
    """Any of these families. The options are `real`, `max_side`, `max_parties` and `dimensions`."""
    families = [families] if isinstance(families, str) else list(families)
    for family in families:
        check_choice("A family", family, FAMILIES)
    return st.one_of([FAMILIES[family](**options) for family in families])


def fits(family: str, max_side: int, max_parties: int, dimensions: Sequence[int]) -> bool:
    """Whether a family has any member within these limits."""
    systems = {"markovian": 1, "comb": 2}.get(family, 4)
    return min((d for d in dimensions if d > 1), default=1) ** systems <= max_side and min(systems, 2) <= max_parties


def _count_parties(draw: st.DrawFn, least: int, most: int, room: int) -> int:
    """Three parties come twice as often: they are the fewest with rich structure, and leave room for arrows."""
    if most < least:
        raise InputError(f"These draws need max_parties of at least {least}; got {most}.")
    counts = range(least, max(least, min(most, room)) + 1)
    return draw(st.sampled_from([count for count in counts for _ in range({1: 1, 3: 6}.get(count, 3))]))


def _two_way_layout(
    draw: st.DrawFn,
    max_side: int = DEFAULT_SIDE,
    max_parties: int = DEFAULT_PARTIES,
    dimensions: Sequence[int] = DIMENSIONS,
) -> tuple[Dims, list[int]]:
    """Dimensions, and two or more parties in them that can both send and receive."""
    budget = _Budget(draw, max_side, dimensions, 4)
    count = _count_parties(draw, 2, max_parties, budget.room - 2)
    full = draw(st.integers(2, min(count, budget.room - count)))
    inputs = [budget.take(count + full - 1 - k, 1 + (k < full)) for k in range(count)]
    wires = [(k, budget.take(full - 1 - k, 2)) for k in range(full)]
    for later in reversed(range(draw(st.integers(0, budget.room)))):
        wires.append((draw(st.integers(0, count - 1)), budget.take(later)))
    dims, numbers, _ = _shuffled(draw, inputs, wires)
    return dims, numbers[:full]


def _shuffled(draw: st.DrawFn, inputs: list[int], wires: list[tuple[int, int]]) -> tuple[Dims, list[int], list[int]]:
    """Number the parties and their (owner, dimension) wires at random. Gives the dimensions and both numberings."""
    numbers = list(draw(st.permutations(range(1, len(inputs) + 1))))
    outputs: list[list[int]] = [[] for _ in inputs]
    slots = [0] * len(wires)
    for k in draw(st.permutations(range(len(wires)))):
        outputs[wires[k][0]].append(wires[k][1])
        slots[k] = len(outputs[wires[k][0]])
    parties = sorted(zip(numbers, inputs, outputs))
    return Dims(tuple(Party(size, tuple(own) or (1,)) for _, size, own in parties)), numbers, slots
