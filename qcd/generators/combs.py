"""Non-Markovian combs: Markovian models on a larger DAG whose hidden nodes are contracted away.

A *hidden node* is a channel that belongs to no party. It *reads* its sources, which are outputs of parties or wires
from other hidden nodes, and sends one *hidden wire* to the channel of each of its *children*. That correlates the
children's inputs, so the process is causally ordered but not Markovian. The *margin* of a draw is the relative norm of
the weakest signal or correlation that its true answers rest on.

A generator returns a `Case`: the process together with its *truth*, which is the verdict, causal order and arrows that
hold by construction. The truth's *hidden groups* are the sets of parties whose channels are joined by hidden wires.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from qcd.algebra.dims import Arrow, Dims, DimsLike, Party, Wire
from qcd.algebra.graph import edges_of, respects
from qcd.algebra.operator import Name, Operator, Systems, tensor_product
from qcd.generators import margins
from qcd.generators.case import MIN_MARGIN, Case, Truth, structure_tags, with_margin
from qcd.generators.channels import blend, draw_channel
from qcd.generators.dags import Structure, StructureOptions, random_order, random_structure
from qcd.generators.markovian import markovian_case, sources_by_party
from qcd.processes.channel import Channel, Label
from qcd.processes.networks.network import Network
from qcd.support.errors import InputError, check_choice, check_count, check_fraction
from qcd.support.seeds import Seed, as_rng

# The kinds of hidden node. `hidden_model` describes each.
MEMORIES = ("quantum", "classical", "initial")
_MOST_CHILDREN = 3  # of one hidden node, whose Choi matrix grows exponentially with their number


@dataclass
class _HiddenNode:
    """Where a hidden node stands in the DAG: its children, and the wires that it reads and writes."""

    children: list[int]  # in causal order
    sources: dict[Label, int]  # each wire that it reads, with its dimension
    targets: dict[Label, int]  # each hidden wire that it writes, with its dimension


def hidden_model(
    dims: DimsLike,
    arrows: Iterable[Sequence[int]],
    *,
    hidden: int = 1,
    memory: str = "quantum",
    strength: float = 1.0,
    memory_dim: int = 2,
    order: Iterable[int] | None = None,
    rank: int | None = None,
    real: bool = False,
    margin: float = MIN_MARGIN,
    seed: Seed = None,
) -> Case:
    """A comb: a Markovian model with hidden nodes, which are then contracted away by the link product.

    Each hidden node has two or three children. With "quantum" memory it reads up to two output subsystems of earlier
    parties, which were unused or led to its children, and now lead to the node instead. It may also read an earlier
    node, and it sends a joint quantum state to its children. With "classical" memory it measures what it reads and
    sends copies of the result. An "initial" node reads nothing: it is a shared state.

    Args:
        dims, arrows: The visible DAG, as in `causal_model`.
        hidden: The number of hidden nodes.
        memory: "quantum", "classical" or "initial".
        strength: The probability that a node acts. Otherwise it sends white noise, so at 0 the process is Markovian.
        memory_dim: The dimension of each hidden wire.
        order: An order that the result respects. By default it is drawn among the orders that the arrows allow.
        rank: The Kraus rank of each party's channel, or the nearest that its dimensions allow. By default it is full.
        real: Whether the entries are real instead of complex.
        margin: A draw is repeated if a signal or correlation that its truth rests on has a smaller relative norm.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> hidden_model("2:2,2:1", [(1, 1, 2)], memory="initial", seed=0).truth.hidden_groups
    ((1, 2),)
    """
    rng, structure = as_rng(seed), Structure.of(dims, arrows)
    check_choice("memory", memory, MEMORIES)
    strength = check_fraction("strength", strength, closed=True)
    check_count("hidden", hidden)
    check_count("memory_dim", memory_dim, 2)
    if len(structure.dims.inputs) < 2:
        raise InputError(f"A hidden cause needs two parties with inputs above dimension 1; got {structure.dims}.")

    fixed = None if order is None else structure.dims.check_order(order)
    if fixed and not respects([[p] for p in fixed], edges_of(structure.arrows)):
        raise InputError(f"The arrows do not follow the order {list(fixed)}.")

    def draw() -> Case:
        """One comb on the visible DAG, with newly placed hidden nodes and new random channels."""
        dims, sources = structure.dims, sources_by_party(structure)
        sequence = fixed or random_order(dims, structure.arrows, rng)
        nodes, pairs = _place_hidden_nodes(dims, sequence, sources, hidden, memory != "initial", memory_dim, rng)
        causes = [_hidden_channel(node, memory == "classical", strength, real, rng) for node in nodes]
        own = {p: draw_channel(sources[p], {Wire(p): dims.party(p).input}, rank, real, rng) for p in dims.numbers}
        channels = [*causes, *(channel for channel in own.values() if channel.targets)]
        if strength == 0:
            mechanisms = {p: each.restricted(dims.sizes.keys() & each.operator.systems) for p, each in own.items()}
            network = Network(channels, dims)
            weakest = margins.weakest_signal(network, margins.wired_signalling(mechanisms.values()))
            return markovian_case(network, mechanisms, weakest)
        return _comb_case(channels, dims, None, pairs, f"{memory}-memory", rng)

    return with_margin(draw, margin)


def random_comb(
    parties: int | None = None,
    edges: int | None = None,
    *,
    hidden: int = 1,
    memory: str = "quantum",
    strength: float = 1.0,
    memory_dim: int = 2,
    rank: int | None = None,
    real: bool = False,
    margin: float = MIN_MARGIN,
    seed: Seed = None,
    **layout: Unpack[StructureOptions],
) -> Case:
    """A comb on a random DAG: `hidden_model` on a `random_structure`.

    Args:
        parties, edges: As in `random_dag`.
        hidden, memory, strength, memory_dim, rank, real, margin, seed: As in `hidden_model`.
        layout: The other options of `random_structure`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> random_comb(3, memory="classical", seed=0).truth.verdict
    'ordered'
    """
    rng = as_rng(seed)
    for _ in range(100):
        structure = random_structure(parties, edges, seed=rng, **layout)
        if len(structure.dims.inputs) >= 2:
            break
    return hidden_model(
        structure.dims,
        structure.arrows,
        hidden=hidden,
        memory=memory,
        strength=strength,
        memory_dim=memory_dim,
        rank=rank,
        real=real,
        margin=margin,
        seed=rng,
    )


def memory_chain(
    parties: int,
    *,
    strength: float = 1.0,
    memory_dim: int = 2,
    first_input: int = 2,
    shuffle: bool = True,
    rank: int | None = None,
    real: bool = False,
    margin: float = MIN_MARGIN,
    seed: Seed = None,
) -> Case:
    """A comb in which a qubit passes from party to party, and meets the same environment at every step.

    A step is the channel (1 - strength) · T_qubit ⊗ T_environment + strength · T_both, with all three random.

    Args:
        parties: The number of parties.
        strength: From 0, which is Markovian, to 1.
        memory_dim: The dimension of the environment.
        first_input: The dimension of the first party's input.
        shuffle: Whether to number the parties at random, and not in time order.
        rank: The Kraus rank of T_qubit. By default it is full.
        real: Whether the entries are real instead of complex.
        margin: As in `hidden_model`. Influences fade with distance, so it applies only to the signal from each party to
            the next, and to the correlation between the first two inputs above dimension 1.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> str(memory_chain(3, first_input=1, shuffle=False, seed=0).dims)
    '1:2,2:2,2:1'
    """
    rng = as_rng(seed)
    fewest = 2 if check_count("first_input", first_input) > 1 else 3  # memory needs two inputs above dimension 1
    count = check_count("parties", parties, fewest)
    strength = check_fraction("strength", strength, closed=True)
    check_count("memory_dim", memory_dim, 2)
    order = (rng.permutation(count) + 1).tolist() if shuffle else list(range(1, count + 1))
    sizes = dict.fromkeys(order, Party(2, (2,)))
    sizes[order[0]] = Party(first_input, (2,))
    sizes[order[-1]] = Party(2, (1,))
    dims = Dims(tuple(sizes[party] for party in sorted(sizes)))
    neighbours = [Arrow(source, 1, target) for source, target in itertools.pairwise(order)]

    def draw() -> Case:
        """One chain in the chosen order, with new random channels."""
        channels = []
        mechanisms = {}
        for k, party in enumerate(order):
            qubit_in = {Wire(order[k - 1], 1): 2} if k > 0 else {}
            qubit_out = {Wire(party): sizes[party].input}
            memory_in = {f"memory{k}": memory_dim} if k > 0 else {}
            memory_out = {f"memory{k + 1}": memory_dim} if k < count - 1 else {}
            mechanisms[party] = draw_channel(qubit_in, qubit_out, rank, real, rng)
            environment = draw_channel(memory_in, memory_out, 1, real, rng)
            together = draw_channel({**qubit_in, **memory_in}, {**qubit_out, **memory_out}, 2, real, rng)
            apart = tensor_product([mechanisms[party].operator, environment.operator])
            channels.append(blend(apart, together, strength))
        if strength == 0:
            network = Network(channels, dims)
            return markovian_case(network, mechanisms, margins.weakest_signal(network, neighbours))
        first, second, *_ = (party for party in order if sizes[party].input > 1)
        return _comb_case(channels, dims, neighbours, [(first, second)], "quantum-memory", rng)

    return with_margin(draw, margin)


def _comb_case(
    channels: list[Channel],
    dims: Dims,
    arrows_in_margin: list[Arrow] | None,
    pairs: list[tuple[int, int]],
    tag: str,
    rng: np.random.Generator,
) -> Case:
    """The `Case` for a list of channels that are joined by hidden wires.

    In its truth, an output signals to each party whose input it leads to, directly or through hidden wires. The margin
    is the least relative norm among the signals along `arrows_in_margin`, by default all signals, and the correlations
    between the inputs of each of the `pairs` of parties. `tag` labels the case, as in "quantum-memory".
    """
    network, signalling = Network(channels, dims), margins.wired_signalling(channels)
    correlations = (margins.correlation(network, pair, signalling, rng) for pair in pairs)
    margin = min(margins.weakest_signal(network, arrows_in_margin or signalling), *correlations)
    truth = Truth.from_signalling(dims, signalling, margin, hidden_groups=margins.wired_groups(channels))
    return Case(Network(channels, dims), truth, "comb", tuple(sorted({tag, *structure_tags(dims, truth)})))


def _place_hidden_nodes(
    dims: Dims,
    order: Sequence[int],
    sources: defaultdict[int, dict[Name, int]],
    count: int,
    has_sources: bool,
    size: int,
    rng: np.random.Generator,
) -> tuple[list[_HiddenNode], list[tuple[int, int]]]:
    """Choose the children and the sources of `count` hidden nodes, and rewire the parties' `sources` in place.

    Each node gets two or three random children, and a hidden wire of dimension `size` to each. If `has_sources`, it
    also reads up to two outputs of parties that precede all its children in `order`, and with probability 1/2 it reads
    the node before it. Those outputs were unused, or are removed from the `sources` of its children.

    Returns:
        The nodes in causal order, and the pairs of parties whose inputs the nodes should correlate.
    """
    time = {party: k for k, party in enumerate(order)}
    receivers = [wire.party for wire in dims.inputs]
    child_sets = []
    for _ in range(count):
        chosen = rng.choice(receivers, rng.integers(2, min(_MOST_CHILDREN, len(receivers)) + 1), replace=False)
        child_sets.append(sorted(chosen.tolist(), key=time.__getitem__))
    spare = [wire for wire in dims.outputs if not any(wire in sources[party] for party in receivers)]
    nodes: list[_HiddenNode] = []
    pairs = []
    for k, children in enumerate(sorted(child_sets, key=lambda children: time[children[0]])):
        node = _HiddenNode(children, {}, {f"hidden{k}→{child}": size for child in children})
        # The node takes over one or two outputs from before its first child: open subsystems, or subsystems
        # that fed its children.
        wires = [*spare, *(w for child in children for w in sources[child] if isinstance(w, Wire))]
        wires = [wire for wire in wires if has_sources and time[wire.party] < time[children[0]]]
        for index in rng.permutation(len(wires))[: rng.integers(1, 3)]:
            node.sources[wires[index]] = dims.sizes[wires[index]]
            for child in children:
                sources[child].pop(wires[index], None)
        spare = [wire for wire in spare if wire not in node.sources]
        if has_sources and nodes and rng.random() < 0.5:  # it also reads the node before it
            nodes[-1].targets[f"hidden{k}"] = node.sources[f"hidden{k}"] = size
            pairs.append((nodes[-1].children[0], next(c for c in children if c != nodes[-1].children[0])))
        for child in children:
            sources[child][f"hidden{k}→{child}"] = size
        pairs += itertools.pairwise(children)
        nodes.append(node)
    return nodes, pairs


def _hidden_channel(
    node: _HiddenNode, classical: bool, strength: float, real: bool, rng: np.random.Generator
) -> Channel:
    """The random channel of a hidden node. It acts with probability `strength`, and otherwise sends white noise.

    A quantum node is a random channel of Kraus rank 2, or the nearest that its dimensions allow. A classical node makes
    a random measurement of its sources, and sends the result k as |k⟩ on each of its hidden wires.
    """
    targets: Systems = node.targets
    side = math.prod(targets.values())
    if classical:
        size = next(iter(targets.values()))
        result = draw_channel(node.sources, {"result": size}, 2, real, rng)
        effects = np.einsum("ikjk->kij", result.choi.reshape(2 * (result.source_size, size)))
        copies = np.eye(side)[:: (side - 1) // (size - 1)]  # |k…k⟩ for each result k
        channel = Channel(sum(np.kron(e, np.diag(copy)) for e, copy in zip(effects, copies)), node.sources, targets)
    else:
        channel = draw_channel(node.sources, targets, 2, real, rng)
    return blend(Operator.identity(targets).scaled(1 / side), channel, strength)
