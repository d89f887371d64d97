"""Random DAGs, and the dimensions that carry them.

An *edge* (source, target) joins two parties. An *arrow* (source, subsystem, target) also says which subsystem of the
source's output it leaves from. Each subsystem feeds at most one arrow, and it is *open* if it feeds none. Parties and
subsystems count from 1.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass
from typing import TypeAlias, TypedDict

import numpy as np

from qcd.algebra.dims import Arrow, Dims, DimsLike, Party
from qcd.algebra.graph import edges_of, layers_of
from qcd.support.arrays import Array
from qcd.support.errors import InputError, NoDrawFitsError, TooLargeError, check_count
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import counted

Edges: TypeAlias = tuple[tuple[int, int], ...]  # a DAG, as pairs (source, target)
Sizes: TypeAlias = int | Sequence[int]  # one dimension, or a list of dimensions to choose from at random

MOST_STRUCTURE_DRAWS = 2000  # after so many DAGs that miss the limits, the request is taken to be impossible
MAX_RANDOM_DAG_EDGES = (
    5 * 10**6
)  # the most edges of a random DAG, since each edge costs a Python tuple and a step of a loop

# Under limits on the degrees, up to so many pairs of parties are listed and shuffled. More would be slow, so they are
# drawn in batches.
_LISTED_PAIRS = 2 * 10**6


class StructureOptions(TypedDict, total=False):
    """The keyword options of `random_structure`, which other generators hand on to it."""

    dims: DimsLike | None
    input_dim: Sizes
    wire_dim: Sizes
    parallel: int
    spare: int
    max_parents: int | None
    max_side: int | None


@dataclass(frozen=True)
class Structure:
    """The dimensions of the parties and the arrows of a DAG between them, with no channels yet."""

    dims: Dims
    arrows: tuple[Arrow, ...]

    @classmethod
    def of(cls, dims: DimsLike, arrows: Iterable[Sequence[int]]) -> "Structure":
        """The structure with these dimensions and these arrows, each given as (source, subsystem, target).

        It is an error if an arrow does not fit the dimensions, if a subsystem feeds two arrows, or if there is a cycle.
        """
        dims, checked = Dims.of(dims), {}
        for given in arrows:
            if not isinstance(given, Sized) or len(given) != 3:
                raise InputError(f"An arrow is (source, subsystem, target); got {given!r}.")
            numbers = (dims.number(each) if each in (dims.names or ()) else each for each in given)
            arrow = Arrow(*(check_count("A number in an arrow", number) for number in numbers))
            if arrow.wire not in dims.all_sizes or arrow.target > len(dims):
                raise InputError(f"{arrow} does not fit the dimensions {dims}. Parties and subsystems count from 1.")
            if arrow.wire in checked:
                raise InputError(f"Subsystem {arrow.subsystem} of party {dims.name(arrow.source)} feeds two arrows.")
            checked[arrow.wire] = arrow
        if layers_of(dims.numbers, edges_of(checked.values())) is None:
            raise InputError("The arrows contain a cycle.")
        return cls(dims, tuple(sorted(checked.values())))


def random_dag(
    parties: int,
    edges: int | None = None,
    *,
    max_parents: int | None = None,
    max_children: int | Sequence[int] | None = None,
    seed: Seed = None,
) -> Edges:
    """A random DAG: a uniformly random simple graph, whose edges are directed along a uniformly random order.

    Under a limit on the degrees, pairs of parties are tried in random order and kept where they fit.

    Args:
        parties: The number of nodes.
        edges: The number of edges. By default it is uniform from 1 to the most there can be.
        max_parents, max_children: Limits on the degrees. `max_children` may be one number per party.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        The sorted pairs (source, target), counted from 1.

    >>> len(random_dag(4, 3, seed=0))
    3
    """
    rng, count = as_rng(seed), check_count("parties", parties)
    parent_limit = count if max_parents is None else check_count("max_parents", max_parents, 0)
    child_limits = np.broadcast_to(count if max_children is None else max_children, count).tolist()
    # The party in place k of an order has at most k parents. The same holds for children, counted from the end.
    most_by_parents = sum(min(k, parent_limit) for k in range(count))
    most_by_children = sum(min(k, limit) for k, limit in enumerate(sorted(child_limits)))
    most = min(most_by_parents, most_by_children)
    most_drawn = most if edges is None else min(check_count("edges", edges, 0), most)
    if most_drawn > MAX_RANDOM_DAG_EDGES:
        raise TooLargeError(
            f"A DAG on {count} parties may have {most} edges, and up to {MAX_RANDOM_DAG_EDGES} are drawn. "
            "Give a smaller number of edges, or max_parents."
        )
    wanted = int(rng.integers(min(1, most), most + 1)) if edges is None else check_count("edges", edges, 0)
    if wanted > most:
        raise InputError(f"A DAG on these parties has at most {counted(most, 'edge', 'edges')}; got edges={wanted}.")
    limited = min(parent_limit, *child_limits) < count - 1
    for _ in range(max(3, MOST_STRUCTURE_DRAWS // count)):
        order = rng.permutation(count).tolist()
        chosen: list[tuple[int, int]] = []
        parents, children = [0] * count, [0] * count
        if limited and count * (count - 1) // 2 > _LISTED_PAIRS:
            below_limits = functools.partial(_below_limits, children, child_limits, parents, parent_limit)
            pairs = _pairs_within_limits(order, below_limits, rng)
        else:
            pairs = _shuffled_pairs(count, rng, None if limited else wanted)
        for early, late in pairs:
            source, target = order[early], order[late]
            if len(chosen) == wanted:
                break
            if parents[target] < parent_limit and children[source] < child_limits[source]:
                parents[target] += 1
                children[source] += 1
                chosen.append((source + 1, target + 1))
        if len(chosen) == wanted or (edges is None and chosen):
            return tuple(sorted(chosen))
    raise InputError(f"Found no DAG with edges={wanted} within these limits on the degrees. Ask for fewer edges.")


def random_structure(
    parties: int | None = None,
    edges: int | None = None,
    *,
    dims: DimsLike | None = None,
    input_dim: Sizes = 2,
    wire_dim: Sizes = 2,
    parallel: int = 0,
    spare: int = 0,
    max_parents: int | None = None,
    max_side: int | None = None,
    seed: Seed = None,
) -> Structure:
    """A random DAG with dimensions. No matrix is built, so there may be many parties.

    By default every edge has its own subsystem, and a sink's output has dimension 1.

    Args:
        parties, edges, max_parents: As in `random_dag`.
        dims: Fixed dimensions. The DAG is then drawn to fit them. Otherwise the number of a party's subsystems shows
            how many children it may have, which is a hint to an algorithm.
        input_dim, wire_dim: The dimension of each input and each subsystem, or a list to choose from.
        parallel: How many arrows to add between parties that an arrow already joins, each from its own subsystem.
        spare: How many open subsystems to add.
        max_side: A draw is repeated if its process matrix would have more rows than this.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Structure`, with `dims` and `arrows`.

    >>> random_structure(3, 2, seed=0).dims.side
    32
    """
    rng = as_rng(seed)
    count, fixed = count_parties(parties, dims)
    subsystem_counts = None if fixed is None else [len(fixed.outputs_of(party)) for party in fixed.numbers]
    for _ in range(MOST_STRUCTURE_DRAWS):
        dag = list(random_dag(count, edges, max_parents=max_parents, max_children=subsystem_counts, seed=rng))
        for _ in range(check_count("parallel", parallel, 0)):
            sources = [source for source, _ in dag]
            free = [
                edge
                for edge in dag
                if subsystem_counts is None or sources.count(edge[0]) < subsystem_counts[edge[0] - 1]
            ]
            if free:
                dag.append(free[rng.integers(len(free))])
        drawn_dims = fixed or fit_dims(count, [dag], input_dim, wire_dim, spare, rng)
        if max_side is None or drawn_dims.side <= max_side:
            return Structure(drawn_dims, assign_subsystems(dag, drawn_dims, rng))
    raise NoDrawFitsError(
        f"No draw on {counted(count, 'party', 'parties')} fits max_side={max_side}. Ask for fewer parties or edges."
    )


def random_order(dims: Dims, arrows: Iterable[Arrow], rng: np.random.Generator) -> tuple[int, ...]:
    """A total order of the parties that the arrows follow, or () if the arrows contain a cycle.

    The parties without children come last, in random order. Before them, again in random order, come the parties whose
    children are all among those, and so on.
    """
    layers = layers_of(dims.numbers, edges_of(arrows)) or ()
    return tuple(party for layer in layers for party in rng.permutation(layer).tolist())


def two_way_parties(dims: Dims) -> set[int]:
    """The parties that both receive and send: their input and their output are above dimension 1.

    Only such parties can lie on a cycle of signals.
    """
    return {number for number, party in enumerate(dims, 1) if party.input > 1 and party.output > 1}


def count_parties(parties: int | None, dims: DimsLike | None) -> tuple[int, Dims | None]:
    """The number of parties, and their dimensions if any were given. If both arguments are given, they must agree."""
    if dims is None:
        return check_count("parties", parties), None
    dims = Dims.of(dims)
    if parties not in (None, len(dims)):
        raise InputError(f"parties is {parties}, but the dimensions {dims} name {len(dims)}.")
    return len(dims), dims


def fit_dims(
    count: int,
    dags: Sequence[Sequence[tuple[int, int]]],
    input_dim: Sizes,
    wire_dim: Sizes,
    spare: int,
    rng: np.random.Generator,
) -> Dims:
    """Dimensions for `count` parties on which each of the DAGs fits, with one output subsystem for each edge.

    A party with two outgoing edges in one DAG and three in another gets three subsystems: the largest number counts.
    Then `spare` more subsystems go to random parties. A party without subsystems gets an output of dimension 1.
    """
    degrees = np.max([np.bincount([source - 1 for source, _ in dag], minlength=count) for dag in dags], axis=0)
    if check_count("spare", spare, 0):
        degrees += np.bincount(rng.integers(count, size=spare), minlength=count)
    inputs, wires = (
        _choose_dimensions("input_dim", input_dim, count, rng),
        iter(_choose_dimensions("wire_dim", wire_dim, degrees.sum(), rng)),
    )
    return Dims(tuple(Party(d, tuple(itertools.islice(wires, k)) or (1,)) for d, k in zip(inputs, degrees.tolist())))


def assign_subsystems(dag: Iterable[tuple[int, int]], dims: Dims, rng: np.random.Generator) -> tuple[Arrow, ...]:
    """The arrows of a DAG, with a different random output subsystem of its source for each edge.

    The choice is random so that a subsystem's position says nothing of the causal order. Subsystems of dimension 1 are
    used only by a party that has too few others.
    """
    arrows = []
    for source, edges in itertools.groupby(sorted(dag), key=lambda edge: edge[0]):
        targets, sizes = [target for _, target in edges], dims.party(source).outputs
        slots = [k for k, size in enumerate(sizes, 1) if size > 1]
        if len(slots) < len(targets):
            slots = list(range(1, len(sizes) + 1))
        rng.shuffle(slots)
        arrows += [Arrow(source, slot, target) for slot, target in zip(slots, targets)]
    return tuple(sorted(arrows))


def _shuffled_pairs(count: int, rng: np.random.Generator, limit: int | None) -> Iterator[tuple[int, int]]:
    """Yield pairs of positions early < late, from 0 to count - 1, in random order and without repetition.

    If `limit` is given, the caller needs only so many pairs, and the rest may be left out. The pairs are drawn by their
    numbers, late · (late - 1) / 2 + early.
    """
    total = count * (count - 1) // 2
    if limit is None or total < 100:
        numbers = rng.permutation(total)
    else:
        numbers = rng.choice(total, limit, replace=False)
    for number in map(int, numbers):
        late = (1 + math.isqrt(1 + 8 * number)) // 2
        yield number - late * (late - 1) // 2, late


def _below_limits(
    children: list[int], child_limits: list[int], parents: list[int], parent_limit: int
) -> tuple[Array, Array]:
    """For each party, whether it may have another child, and whether it may have another parent.

    `children` and `parents` count the children and the parents that each party has so far.
    """
    return np.less(children, child_limits), np.less(parents, parent_limit)


def _pairs_within_limits(
    order: list[int], below_limits: Callable[[], tuple[Array, Array]], rng: np.random.Generator
) -> Iterator[tuple[int, int]]:
    """Yield pairs of positions early < late in `order` that could still become edges, without listing all pairs.

    `below_limits()` says which parties may have another child, and which another parent. It is asked before each batch,
    and the batch is uniform among the pairs of such parties. The caller adds edges meanwhile, so it must check each
    pair again. No pair is yielded twice.
    """
    given: set[tuple[int, int]] = set()
    while True:
        can_send, can_receive = (each[order] for each in below_limits())
        senders = np.flatnonzero(can_send)
        earlier_senders = np.searchsorted(senders, np.arange(len(order)))
        choices = np.where(can_receive, earlier_senders, 0)  # how many pairs end at each position
        total = int(choices.sum())
        already_given = sum(1 for early, late in given if can_send[early] and can_receive[late])
        if already_given == total:
            return
        numbers = rng.choice(total, min(total, len(order)), replace=False)
        ends = np.cumsum(choices)
        lates = np.searchsorted(ends, numbers, side="right")
        for pair in zip(senders[numbers - ends[lates] + choices[lates]].tolist(), lates.tolist()):
            if pair not in given:
                given.add(pair)
                yield pair


def _choose_dimensions(name: str, sizes: Sizes, count: int, rng: np.random.Generator) -> list[int]:
    """A list of `count` dimensions, each drawn uniformly from `sizes`. `name` is the option that an error names."""
    options = [check_count(name, size) for size in (sizes if isinstance(sizes, Sequence) and sizes else [sizes])]
    return options * count if len(options) == 1 else rng.choice(options, count).tolist()
