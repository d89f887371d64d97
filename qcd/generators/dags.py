"""Random DAGs, and the dimensions that carry them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypedDict

import numpy as np

from qcd.algebra.dims import Arrow, Dims, DimsLike, Party
from qcd.algebra.graph import edges_of, layers_of
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError, check_count
from qcd.support.seeds import Seed, as_rng

Edges: TypeAlias = tuple[tuple[int, int], ...]
Sizes: TypeAlias = int | Sequence[int]

ATTEMPTS = 2000
MAX_EDGES = 5 * 10**6

_LISTED_PAIRS = 2 * 10**6  # up to so many pairs of parties are simply shuffled


class Layout(TypedDict, total=False):
    """The options of `random_structure`, which other generators hand on to it."""

    dims: DimsLike | None
    input_dim: Sizes
    wire_dim: Sizes
    parallel: int
    spare: int
    max_parents: int | None
    max_side: int | None


@dataclass(frozen=True)
class Structure:
    """Dimensions and declared arrows, with no channels yet."""

    dims: Dims
    arrows: tuple[Arrow, ...]

    @classmethod
    def of(cls, dims: DimsLike, arrows: Iterable[Sequence[int]]) -> "Structure":
        """Check arrows, given as (source, subsystem, target), against the dimensions."""
        dims, checked = Dims.of(dims), {}
        for given in arrows:
            if len(given) != 3:
                raise InputError(f"An arrow is (source, subsystem, target); got {given!r}.")
            numbers = (dims.number(each) if each in (dims.names or ()) else each for each in given)
            arrow = Arrow(*(check_count("A number in an arrow", number) for number in numbers))
            if arrow.wire not in dims.all_sizes or arrow.target > len(dims):
                raise InputError(f"{arrow} does not fit the dimensions {dims}. Parties and subsystems count from 1.")
            if arrow.wire in checked:
                raise InputError(f"Subsystem {arrow.subsystem} of party {arrow.source} feeds two arrows.")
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
    """A uniform simple graph, directed along a uniform permutation.

    Under a limit on the degrees, pairs are tried in random order and kept where they fit.

    Args:
        parties: The number of nodes.
        edges: The number of edges. By default it is uniform from 1 to the most there can be.
        max_parents, max_children: Limits on the degrees. The second may be one number per party.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        The sorted pairs (source, target), counted from 1.

    >>> len(random_dag(4, 3, seed=0))
    3
    """
    rng, count = as_rng(seed), check_count("parties", parties)
    inward = count if max_parents is None else check_count("max_parents", max_parents, 0)
    outward = np.broadcast_to(count if max_children is None else max_children, count).tolist()
    # The party in place k of an order has at most k parents. The same holds for children, counted from the end.
    most_by_parents = sum(min(k, inward) for k in range(count))
    most_by_children = sum(min(k, room) for k, room in enumerate(sorted(outward)))
    most = min(most_by_parents, most_by_children)
    if (most if edges is None else min(check_count("edges", edges, 0), most)) > MAX_EDGES:
        raise TooLargeError(
            f"A DAG on {count} parties may have {most} edges, and up to {MAX_EDGES} are drawn. "
            "Give a smaller number of edges, or max_parents."
        )
    wanted = int(rng.integers(min(1, most), most + 1)) if edges is None else check_count("edges", edges, 0)
    if wanted > most:
        raise InputError(f"A DAG on these {count} parties has at most {most} edges; got edges={wanted}.")
    limited = min(inward, *outward) < count - 1
    for _ in range(max(3, ATTEMPTS // count)):
        order = rng.permutation(count).tolist()
        chosen: list[tuple[int, int]] = []
        parents, children = [0] * count, [0] * count
        if limited and count * (count - 1) // 2 > _LISTED_PAIRS:
            pairs = _open_pairs(order, functools.partial(_room, children, outward, parents, inward), rng)
        else:
            pairs = _shuffled_pairs(count, rng, None if limited else wanted)
        for early, late in pairs:
            source, target = order[early], order[late]
            if len(chosen) == wanted:
                break
            if parents[target] < inward and children[source] < outward[source]:
                parents[target] += 1
                children[source] += 1
                chosen.append((source + 1, target + 1))
        if len(chosen) == wanted or (edges is None and chosen):
            return tuple(sorted(chosen))
    raise InputError(f"Found no DAG with {wanted} edges within these limits on the degrees. Ask for fewer edges.")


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
        dims: Fixed dimensions. The DAG is then drawn to fit them, so that they do not give it away.
        input_dim, wire_dim: The dimension of each input and each subsystem, or a list to choose from.
        parallel: How many edges to double.
        spare: How many open subsystems to add.
        max_side: A draw with a larger matrix is repeated.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Structure`, with `dims` and `arrows`.

    >>> random_structure(3, 2, seed=0).dims.side
    32
    """
    rng = as_rng(seed)
    count, fixed = count_parties(parties, dims)
    room = None if fixed is None else [len(fixed.outputs_of(party)) for party in fixed.numbers]
    for _ in range(ATTEMPTS):
        dag = list(random_dag(count, edges, max_parents=max_parents, max_children=room, seed=rng))
        for _ in range(check_count("parallel", parallel, 0)):
            sources = [source for source, _ in dag]
            free = [edge for edge in dag if room is None or sources.count(edge[0]) < room[edge[0] - 1]]
            if free:
                dag.append(free[rng.integers(len(free))])
        layout = fixed or fit_dims(count, [dag], input_dim, wire_dim, spare, rng)
        if max_side is None or layout.side <= max_side:
            return Structure(layout, wire_up(dag, layout, rng))
    raise InputError(f"No draw on {count} parties fits max_side={max_side}. Ask for fewer parties or edges.")


def random_order(dims: Dims, arrows: Iterable[Arrow], rng: np.random.Generator) -> tuple[int, ...]:
    """An order that the arrows follow, shuffled within each layer. Empty if they contain a cycle."""
    layers = layers_of(dims.numbers, edges_of(arrows)) or ()
    return tuple(party for layer in layers for party in rng.permutation(layer).tolist())


def count_parties(parties: int | None, dims: DimsLike | None) -> tuple[int, Dims | None]:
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
    """The least dimensions that carry each of the DAGs, and `spare` more subsystems."""
    degrees = np.max([np.bincount([source - 1 for source, _ in dag], minlength=count) for dag in dags], axis=0)
    if check_count("spare", spare, 0):
        degrees += np.bincount(rng.integers(count, size=spare), minlength=count)
    inputs, wires = _choose("input_dim", input_dim, count, rng), iter(_choose("wire_dim", wire_dim, degrees.sum(), rng))
    return Dims(tuple(Party(d, tuple(itertools.islice(wires, k)) or (1,)) for d, k in zip(inputs, degrees.tolist())))


def wire_up(dag: Iterable[tuple[int, int]], dims: Dims, rng: np.random.Generator) -> tuple[Arrow, ...]:
    """Give each edge a random subsystem of its source, so that positions say nothing of the order."""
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
    """Pairs early < late in random order, all or `limit`. Their numbers are late(late - 1)/2 + early."""
    total = count * (count - 1) // 2
    if limit is None or total < 100:
        numbers = rng.permutation(total)
    else:
        numbers = rng.choice(total, limit, replace=False)
    for number in map(int, numbers):
        late = (1 + math.isqrt(1 + 8 * number)) // 2
        yield number - late * (late - 1) // 2, late


def _room(children: list[int], outward: list[int], parents: list[int], inward: int) -> tuple[Array, Array]:
    return np.less(children, outward), np.less(parents, inward)


def _open_pairs(
    order: list[int], room: Callable[[], tuple[Array, Array]], rng: np.random.Generator
) -> Iterator[tuple[int, int]]:
    """Pairs early < late in random order, without most of those that no longer fit, and without listing them all.

    `room` says which parties can still have a child, and which a parent. Each batch is uniform among their pairs.
    """
    given: set[tuple[int, int]] = set()
    while True:
        can_send, can_receive = (each[order] for each in room())
        senders = np.flatnonzero(can_send)
        choices = np.searchsorted(senders, np.arange(len(order))) * can_receive  # the senders before each place
        total = int(choices.sum())
        if total == sum(bool(can_send[early] and can_receive[late]) for early, late in given):
            return
        numbers = rng.choice(total, min(total, len(order)), replace=False)
        ends = np.cumsum(choices)
        lates = np.searchsorted(ends, numbers, side="right")
        for pair in zip(senders[numbers - ends[lates] + choices[lates]].tolist(), lates.tolist()):
            if pair not in given:
                given.add(pair)
                yield pair


def _choose(name: str, sizes: Sizes, count: int, rng: np.random.Generator) -> list[int]:
    options = [check_count(name, size) for size in (sizes if isinstance(sizes, Sequence) and sizes else [sizes])]
    return options * count if len(options) == 1 else rng.choice(options, count).tolist()
