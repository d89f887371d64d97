"""Hypothesis strategies for random processes, each of which comes with its true causal structure as a `Case`.

A *strategy* tells Hypothesis how to draw a test's input, and how to *shrink* an input that fails to a simpler one.
These strategies draw the structure and a seed, never the entries of a matrix. They shrink towards few parties, few
arrows, qubits, generic channels and real entries.

The *structure* of a process is its dimensions and its arrows. A *generic* channel is a random one with no special form.
A *family* is one of four sorts of process: Markovian, non-Markovian comb, mixture of DAGs, and unordered.

`max_side` is the most rows that the matrix may have. Nothing is filtered: each choice is made among the choices that
still fit. An option that takes a value may also be given a strategy for that value.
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
from qcd.support.advice import either
from qcd.support.errors import InputError, check_choices, check_count
from qcd.support.seeds import as_rng

T = TypeVar("T")
Option: TypeAlias = T | st.SearchStrategy[T]  # an argument that is a value, or a strategy to draw the value from

# By default a draw has at most a 128×128 matrix and four parties, so that a test can afford hundreds of draws.
DEFAULT_MAX_SIDE = 128
DEFAULT_MAX_PARTIES = 4
# The dimensions that a system may have by default. Draws shrink towards the start of the list, so qubits come first.
DEFAULT_DIMENSIONS = (2, 3, 1, 4, 6)

# The seeds that are handed to the generators, which make the entries of the matrices.
seeds = st.integers(0, 2**16)

# The defaults of the options below. Each shrinks towards its first value.
TRUE_OR_FALSE = st.sampled_from([True, False])  # for `real` and `cyclic`
# The kind of a channel. Identity, Pauli, Clifford and classical channels are left to `structured.py`.
_ANY_KIND = st.sampled_from(["generic", *(kind for kind in KINDS if kind not in TEXTBOOK_KINDS)])
_ANY_MEMORY = st.sampled_from(MEMORIES)  # the kind of memory in a non-Markovian comb
_ANY_RANK = st.sampled_from([None, 1, 2])  # the Kraus rank of a channel, where None is full rank
_ANY_STRENGTH = st.sampled_from([1.0, 0.3, 0.03])  # the probability that a comb's hidden cause acts
_ANY_DIMENSION = st.sampled_from(DEFAULT_DIMENSIONS)  # of a channel's source or target
_ANY_TERM = st.sampled_from(["markovian", "markovian", "comb"])  # the family of a mixture's terms
_ANY_SHARING = st.sampled_from(SHARINGS)  # how the children in a commuting model share a parent's output
_FEW_TERMS = st.integers(2, 3)  # the number of terms in a mixture


class SizeOptions(TypedDict, total=False):
    """The options that limit the size of a process. They mean the same as in `structures`."""

    max_side: int
    max_parties: int
    dimensions: Sequence[int]


class CaseOptions(SizeOptions, total=False):
    """The options that every family of cases takes: the limits on the size, and whether the entries are real."""

    real: Option[bool]


class _OutputSubsystem(NamedTuple):
    """An output subsystem in a structure that is being drawn. Its parties are still positions that count from 0."""

    owner: int  # the party whose output it is part of
    size: int  # its dimension
    target: int | None = None  # the party that its arrow leads to, if it has one


def value_of(draw: st.DrawFn, option: Option[T]) -> T:
    """The value of an option: a draw from it if it is a strategy, and otherwise the option itself."""
    return draw(option) if isinstance(option, st.SearchStrategy) else option


class _DimensionBudget:
    """Draws the dimensions of systems one after another, so that their product stays within `max_side`.

    `rows_left` is the factor by which the matrix may still grow, and `least_dimension` the smallest allowed above 1.
    """

    def __init__(self, draw: st.DrawFn, max_side: int, dimensions: Sequence[int], reserved: int) -> None:
        """Start with room for `max_side` rows, to be filled with systems whose dimensions are among `dimensions`.

        `reserved` is how many systems of dimension 2 or more the caller needs. It is an InputError if so many cannot
        fit: three qubits, for example, need `max_side` to be at least 8.
        """
        self.draw, self.rows_left, self.dimensions = draw, check_count("max_side", max_side), dimensions
        self.least_dimension = min((size for size in dimensions if size > 1), default=0)
        if not self.least_dimension:
            raise InputError(f"dimensions must include one above 1; got {list(dimensions)}.")
        if max_side < self.least_dimension**reserved:
            name, rows = either("--max-side", "max_side"), self.least_dimension**reserved
            raise InputError(f"These processes need {name} of at least {rows}; got {max_side}.")
        if not draw(st.booleans()):  # half of the draws spend nothing on other dimensions, and so have more arrows
            self.dimensions = [self.least_dimension]

    @property
    def room(self) -> int:
        """How many more systems of the least dimension fit. With a factor of 20 left, four qubits do."""
        return next(count for count in itertools.count() if self.least_dimension ** (count + 1) > self.rows_left)

    def take(self, reserve: int = 0, least: int = 1) -> int:
        """Draw the dimension of one more system, and charge it to the budget.

        It is at least `least`, and leaves room for `reserve` more systems. The smallest above 1 is the most frequent.
        """
        fitting = [
            d
            for d in (self.least_dimension, *self.dimensions)
            if d >= least and d * self.least_dimension**reserve <= self.rows_left
        ]
        size = self.draw(st.sampled_from(fitting))
        self.rows_left //= size
        return size


@st.composite
def dags(draw: st.DrawFn, min_parties: int = 1, max_parties: int = 5) -> tuple[int, Edges]:
    """A strategy for any DAG on numbered parties.

    Args:
        min_parties, max_parties: The range of its number of parties.

    Returns:
        A strategy for pairs of the number of parties and the edges. It shrinks to the fewest of both.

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
    source: Option[int] = _ANY_DIMENSION,
    target: Option[int] = _ANY_DIMENSION,
    *,
    rank: Option[int | None] = _ANY_RANK,
    real: Option[bool] = TRUE_OR_FALSE,
) -> Channel:
    """Random channels from the wire "in" to the wire "out".

    Args:
        source, target: The dimensions of the channel's input and output.
        rank: The Kraus rank, or the nearest rank that the dimensions allow. None is full rank.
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
    max_side: int = DEFAULT_MAX_SIDE,
    max_parties: int = DEFAULT_MAX_PARTIES,
    dimensions: Sequence[int] = DEFAULT_DIMENSIONS,
    min_inputs: int = 0,
) -> Structure:
    """The dimensions and the arrows of a Markovian process, without its channels.

    Two parties may be joined by several arrows, and an output subsystem may have no arrow.

    Args:
        max_side: The most rows that the matrix may have.
        max_parties: The most parties.
        dimensions: The dimensions that a system may have.
        min_inputs: How many inputs must be above dimension 1.

    Returns:
        A strategy for `Structure` objects.

    >>> from hypothesis import find
    >>> str(find(structures(), lambda drawn: True).dims)
    '2:1'
    """
    budget = _DimensionBudget(draw, max_side, dimensions, max(min_inputs, 1))
    count = _draw_party_count(draw, max(min_inputs, 1), max_parties, budget.room)
    inputs = [budget.take(reserve=count - 1 - k, least=2 if k >= count - min_inputs else 1) for k in range(count)]
    unused: list[tuple[int, int | None]] = list(itertools.combinations(range(count), 2))
    outputs: list[_OutputSubsystem] = []
    most = min(budget.room, len(unused) + 2)
    wanted = draw(st.sampled_from([*range(most + 1), *[most] * most]))  # about half of the draws have the most
    for still_to_come in reversed(range(wanted)):
        parallel: list[tuple[int, int | None]] = [(o.owner, o.target) for o in outputs if o.target is not None]
        spare: list[tuple[int, int | None]] = [(party, None) for party in range(count)]
        # A new edge is six times as likely as a parallel arrow, or as an open subsystem.
        pool = draw(st.sampled_from([pool for pool in (*[unused] * 6, parallel, spare) if pool]))
        source, target = pool.pop(draw(st.integers(0, len(pool) - 1)))
        outputs.append(_OutputSubsystem(source, budget.take(reserve=still_to_come), target))
    dims, numbers, slots = _numbered_at_random(draw, inputs, outputs)
    arrows = [
        Arrow(numbers[output.owner], slot, numbers[output.target])
        for output, slot in zip(outputs, slots)
        if output.target is not None
    ]
    return Structure(dims, tuple(sorted(arrows)))


@st.composite
def markovian_cases(
    draw: st.DrawFn, *, kind: Option[str] = _ANY_KIND, real: Option[bool] = TRUE_OR_FALSE, **size: Unpack[SizeOptions]
) -> Case:
    """Markovian processes.

    Args:
        kind: The kind of the channels, such as "generic" or "unitary". `causal_model` lists them all. By default it is
            drawn for each party.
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
    real: Option[bool] = TRUE_OR_FALSE,
    **size: Unpack[SizeOptions],
) -> Case:
    """Ordered processes that are not Markovian.

    Each is a Markovian process with one or two hidden causes added. A hidden cause is a channel that belongs to no
    party, and that correlates the inputs of two or three parties.

    Args:
        memory: What a hidden cause sends: entangled systems ("quantum"), copies of a measurement's result
            ("classical"), or a shared state that depends on no party's output ("initial").
        strength: The probability that a hidden cause acts. Otherwise it sends white noise.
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
    cyclic: Option[bool] = TRUE_OR_FALSE,
    of: Option[str] = _ANY_TERM,
    kind: Option[str | Sequence[str]] = "generic",
    rank: Option[int | None] = _ANY_RANK,
    real: Option[bool] = TRUE_OR_FALSE,
    **size: Unpack[SizeOptions],
) -> Case:
    """Probabilistic mixtures of processes that each have their own DAG.

    Args:
        terms: The number of terms.
        cyclic: Whether the terms' arrows together contain a cycle. Otherwise they share an order.
        of: Whether the terms are "markovian", or each a non-Markovian "comb".
        kind: The kind of the channels in Markovian terms, such as "generic" or "unitary", or a list to choose from.
        rank: The Kraus rank of each party's channel, or the nearest that its dimensions allow. None is full rank.
        real: Whether the entries are real. By default either.
        size: `max_side`, `max_parties` and `dimensions`, as in `structures`.

    Returns:
        A strategy for `Case` objects.

    >>> from hypothesis import find
    >>> find(mixture_cases(cyclic=True), lambda drawn: True).truth.verdict
    'unordered'
    """
    dims, two_way = draw_two_way_dims(draw, **size)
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
def unordered_cases(draw: st.DrawFn, *, real: Option[bool] = TRUE_OR_FALSE, **size: Unpack[SizeOptions]) -> Case:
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
    dims, _ = draw_two_way_dims(draw, **size)
    return random_unordered(
        dims=dims, strength=draw(st.sampled_from([1.0, 0.1])), real=value_of(draw, real), seed=draw(seeds)
    )


@st.composite
def commuting_cases(
    draw: st.DrawFn, *, sharing: Option[str] = _ANY_SHARING, real: Option[bool] = TRUE_OR_FALSE
) -> Case:
    """Commuting-Markov models on three or four parties, with at most a 256×256 matrix.

    In such a model W = Π_A T_A, where T_A is the Choi matrix of the channel into party A. The T_A commute, and several
    of them may act on the same output, so one undivided output can have several children.

    Args:
        sharing: How the children share an output. Each gets a "copy" of one classical bit, or the output is "split"
            into a qubit for each, or it is the direct "sum" of such a split and one more level.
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
def network_cases(draw: st.DrawFn, **options: Unpack[CaseOptions]) -> Case:
    """Markovian processes and combs, each given as a `Network`: a list of small channels in place of the matrix.

    The channels are rewired up to six times in ways that leave W the same. For example, a channel takes in an output
    and ignores it. So an algorithm cannot read the arrows off the wiring.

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


# The strategy for each family of processes that the laws tell apart. "comb" means a non-Markovian comb.
FAMILIES: dict[str, Callable[..., st.SearchStrategy[Case]]] = {
    "markovian": markovian_cases,
    "comb": comb_cases,
    "mixture": mixture_cases,
    "unordered": unordered_cases,
}


def cases(families: Iterable[str] = tuple(FAMILIES), **options: Unpack[CaseOptions]) -> st.SearchStrategy[Case]:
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
    """Whether a family has any process within these limits.

    A Markovian process needs one system above dimension 1. A non-Markovian comb needs two, on two parties. A mixture or
    an unordered process needs four: the inputs and outputs of two parties.
    """
    systems = {"markovian": 1, "comb": 2}.get(family, 4)
    least_dimension = min((d for d in dimensions if d > 1), default=1)
    parties = min(systems, 2)
    return least_dimension**systems <= max_side and parties <= max_parties


def _order_along(draw: st.DrawFn, dims: Dims, path: Sequence[Arrow]) -> list[int]:
    """Draw an order of all the parties in which the arrows of `path` lead forwards.

    A random order is drawn, and then the parties of the path are sorted among themselves while the others stay in
    place. For the path 1 → 2, the order [2, 3, 1] becomes [1, 3, 2].
    """
    parties = [arrow.source for arrow in path] + [arrow.target for arrow in path[-1:]]
    in_turn = iter(parties)
    return [next(in_turn) if party in parties else party for party in draw(st.permutations(dims.numbers))]


def _draw_party_count(draw: st.DrawFn, least: int, most: int, room: int) -> int:
    """Draw a number of parties from `least` to `most`, and no more than `room` unless `least` demands it.

    `room` is the number of parties that the limit on the matrix's size leaves space for. The counts 1, 2, 3, 4, … are
    drawn in the proportions 1 : 3 : 6 : 3 : …, with 3 for every larger count. Three parties are favoured because they
    are the fewest with a rich structure, and they leave space for arrows.
    """
    if most < least:
        name = either("--max-parties", "max_parties")
        raise InputError(f"These processes need {name} of at least {least}; got {most}.")
    counts = range(least, max(least, min(most, room)) + 1)
    weights = {count: {1: 1, 3: 6}.get(count, 3) for count in counts}
    return draw(st.sampled_from([count for count, weight in weights.items() for _ in range(weight)]))


def draw_two_way_dims(
    draw: st.DrawFn,
    max_side: int = DEFAULT_MAX_SIDE,
    max_parties: int = DEFAULT_MAX_PARTIES,
    dimensions: Sequence[int] = DEFAULT_DIMENSIONS,
) -> tuple[Dims, list[int]]:
    """Draw dimensions in which at least two parties can both receive and send, as a cycle of signalling needs.

    The result is the dimensions, and the numbers of two or more parties whose input and output are above dimension 1.
    """
    budget = _DimensionBudget(draw, max_side, dimensions, 4)
    count = _draw_party_count(draw, 2, max_parties, budget.room - 2)
    full = draw(st.integers(2, min(count, budget.room - count)))
    inputs = [budget.take(reserve=count + full - 1 - k, least=2 if k < full else 1) for k in range(count)]
    wires = [_OutputSubsystem(k, budget.take(reserve=full - 1 - k, least=2)) for k in range(full)]
    for still_to_come in reversed(range(draw(st.integers(0, budget.room)))):
        wires.append(_OutputSubsystem(draw(st.integers(0, count - 1)), budget.take(reserve=still_to_come)))
    dims, numbers, _ = _numbered_at_random(draw, inputs, wires)
    return dims, numbers[:full]


def _numbered_at_random(
    draw: st.DrawFn, inputs: list[int], wires: list[_OutputSubsystem]
) -> tuple[Dims, list[int], list[int]]:
    """Number the parties, and the output subsystems of each party, at random.

    `inputs` has the dimension of each party's input, and `wires` lists the output subsystems of all the parties. The
    result is the dimensions, the number given to each party in the order of `inputs`, and the subsystem number given to
    each of `wires`.
    """
    numbers = list(draw(st.permutations(range(1, len(inputs) + 1))))
    outputs: list[list[int]] = [[] for _ in inputs]
    slots = [0] * len(wires)
    for k in draw(st.permutations(range(len(wires)))):
        outputs[wires[k].owner].append(wires[k].size)
        slots[k] = len(outputs[wires[k].owner])
    parties = sorted(zip(numbers, inputs, outputs))
    return Dims(tuple(Party(size, tuple(own) or (1,)) for _, size, own in parties)), numbers, slots
