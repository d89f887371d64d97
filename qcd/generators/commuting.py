"""Commuting-Markov models (Allen et al., Phys. Rev. X 7, 031021), in which one output may have several children.

In such a model W = Π_A T_A, where the Choi matrices T_A of the parties' channels commute but may act on the same
output. Giarmatzi and Costa's Markovian processes, here called *tensor-Markovian*, need W = ⊗_A T_A instead.

A generator returns a `Case`: the process together with its *truth*, which is the verdict, causal order and arrows that
hold by construction. A *hidden wire* is a system that leads from one channel to another, and belongs to no party.
"""

import functools
from collections import defaultdict

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.generators import margins
from qcd.generators.case import MIN_MARGIN, Case, Truth, structure_tags, with_margin
from qcd.generators.channels import draw_channel, random_unitary
from qcd.generators.dags import random_dag
from qcd.generators.markovian import markovian_case
from qcd.processes.channel import Channel, Label
from qcd.processes.networks.network import Network
from qcd.support.arrays import Array
from qcd.support.errors import check_choice
from qcd.support.seeds import Seed, as_rng

# The ways in which an output can be shared among its children. `random_commuting` describes each.
SHARINGS = ("copy", "split", "sum")


def random_commuting(
    parties: int,
    edges: int | None = None,
    *,
    sharing: str = "copy",
    max_parents: int | None = None,
    real: bool = False,
    margin: float = MIN_MARGIN,
    seed: Seed = None,
) -> Case:
    """A commuting-Markov model on a random DAG: W = Π_A T_A, with undivided outputs and channels that commute.

    An output with one child is a qubit. An output with c ≥ 2 children is shared in a random basis, as `sharing` says:

    - "copy": the output is a qubit, which is measured, and every child gets the result;
    - "split": the output consists of c qubits, and every child gets one;
    - "sum": the output has 2^c + 1 levels. The first 2^c are split as before, and the last sends |2⟩ to every child.

    The model is tensor-Markovian only if no party has two children.

    Args:
        parties, edges, max_parents: As in `random_dag`.
        sharing: "copy", "split" or "sum".
        real: Whether the entries are real instead of complex.
        margin: A draw is repeated if the signal along some arrow has a smaller relative norm than this.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case`, whose truth's `signalling` is the commuting-Markov DAG.

    >>> case = random_commuting(3, 3, seed=0)
    >>> case.truth.verdict, len(case.truth.signalling)
    ('ordered', 3)
    """
    rng = as_rng(seed)
    check_choice("sharing", sharing, SHARINGS)
    children = defaultdict(list)
    for source, target in random_dag(parties, edges, max_parents=max_parents, seed=rng):
        children[source].append(target)

    def draw() -> Case:
        """One model on the chosen DAG, with new random channels."""
        splitters, sizes = [], dict.fromkeys(range(1, parties + 1), 1)
        sources: dict[int, dict[Label, int]] = defaultdict(dict)
        for source, targets in children.items():
            if len(targets) == 1:
                sizes[source] = sources[targets[0]][Wire(source, 1)] = 2
                continue
            splitters.append(_splitter(source, targets, sharing, real, rng))
            sizes[source] = splitters[-1].source_size
            for target, (label, size) in zip(targets, splitters[-1].targets.items()):
                sources[target][label] = size
        dims = Dims(tuple(Party(2, (size,)) for size in sizes.values()))
        own = {party: draw_channel(sources[party], {Wire(party): 2}, None, real, rng) for party in dims.numbers}
        channels = [*splitters, *own.values()]
        network, signalling = Network(channels, dims), margins.wired_signalling(channels)
        weakest = margins.weakest_signal(network, signalling)
        if not splitters:
            return markovian_case(network, own, weakest)
        truth = Truth.from_signalling(dims, signalling, weakest, hidden_groups=margins.wired_groups(channels))
        return Case(network, truth, "commuting", tuple(sorted({f"{sharing}-output", *structure_tags(dims, truth)})))

    return with_margin(draw, margin)


def _splitter(source: int, children: list[int], sharing: str, real: bool, rng: np.random.Generator) -> Channel:
    """The channel that shares the output of party `source` among its c children, with one hidden wire to each.

    In a random basis the output is a direct sum of blocks, and each block is a tensor product with one factor for each
    child. The channel measures which block the output is in, and sends each child its factor. For "copy" there are two
    blocks of dimension 1, for "split" one block of dimension 2^c, and for "sum" blocks of dimensions 2^c and 1.
    """
    # For each block, the levels of a child's wire that hold the child's factor.
    blocks = {"copy": [[0], [1]], "split": [[0, 1]], "sum": [[0, 1], [2]]}[sharing]
    size = sum(map(len, blocks))
    embeddings: list[Array] = [np.eye(size)[:, levels] for levels in blocks]
    widths = [len(levels) ** len(children) for levels in blocks]
    rows = np.split(random_unitary(sum(widths), real=real, seed=rng), np.cumsum(widths)[:-1])
    kraus = []
    for embedding, block in zip(embeddings, rows):
        kraus.append(functools.reduce(np.kron, [embedding] * len(children)) @ block)
    targets = {f"share{source}→{child}": size for child in children}
    return Channel.from_kraus(kraus, {Wire(source, 1): sum(widths)}, targets)
