"""Changes to a generated process whose effect on its true causal structure is known.

Each function takes a `Case`, which is a process together with that truth, and returns a new `Case` with the truth
changed to match. A `Wire` names one system: a party's input, or one of its output subsystems.

Besides the causal structure, the truth may record how the process was built: the channel into each party, the terms
q_k W_k of a mixture, or the groups of parties that share a hidden cause.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.algebra.operator import Operator, tensor_product
from qcd.generators.case import Case, Truth, structure_tags
from qcd.generators.channels import random_unitary
from qcd.processes.process import Process
from qcd.support.arrays import Array


def relabel(case: Case, rng: np.random.Generator) -> Case:
    """The case with its parties renumbered at random, and the output subsystems of each party too."""
    names: dict[Wire, Wire] = {}
    for party, new in zip(case.dims.numbers, (rng.permutation(len(case.dims)) + 1).tolist()):
        places = [0, *(rng.permutation(len(case.dims.party(party).outputs)) + 1).tolist()]
        names |= {Wire(party, k): Wire(new, place) for k, place in enumerate(places)}
    return _renamed(case, names, {})


def add_idle_party(case: Case, rng: np.random.Generator) -> Case:
    """The case with one more party, at a random position, whose input and output have dimension 1.

    The matrix stays the same. The right answer does not, since the later parties' numbers go up by one.
    """
    new = int(rng.integers(1, len(case.dims) + 1))
    numbers = {party: party + 1 if party >= new else party for party in case.dims.numbers}
    names = {wire: Wire(numbers[wire.party], wire.subsystem) for wire in case.dims.all_sizes}
    return _renamed(case, names, {Wire(new): 1, Wire(new, 1): 1})


def add_open_subsystem(case: Case, rng: np.random.Generator, size: int = 2) -> Case:
    """The case W ⊗ 1, in which a random party has one more output subsystem, of dimension `size`.

    The new subsystem influences nothing. It takes a random position among that party's output subsystems.
    """
    party = int(rng.integers(1, len(case.dims) + 1))
    if case.dims.party(party).outputs == (1,):
        return _renamed(case, {wire: wire for wire in case.dims.all_sizes}, {Wire(party, 1): size})
    new = Wire(party, int(rng.integers(1, len(case.dims.party(party).outputs) + 2)))
    names = {wire: wire for wire in case.dims.all_sizes}
    for wire in names:
        if wire.party == party and wire >= new:  # the later subsystems move up to make room
            names[wire] = Wire(party, wire.subsystem + 1)
    return _renamed(case, names, {new: size})


def rotate(case: Case, rng: np.random.Generator, real: bool = False) -> Case:
    """The case U W U†, where U is a product of random unitaries, one on each system. With `real` they are orthogonal.

    The causal structure stays the same. The new truth no longer records the parties' channels or the terms of a
    mixture, since their matrices would change.
    """
    parts = (
        Operator(random_unitary(size, real=real, seed=rng), {wire: size}) for wire, size in case.dims.sizes.items()
    )
    unitary = tensor_product(parts).matrix
    return _with_new_matrix(
        case, unitary @ case.matrix @ unitary.conj().T, case.dims, {wire: wire for wire in case.dims.all_sizes}
    )


def _renamed(case: Case, names: Mapping[Wire, Wire], added: Mapping[Wire, int]) -> Case:
    """The case with each system renamed as `names` says, and with the identity on the new systems in `added`.

    `added` gives the dimension of each new system. The matrix is permuted into the order of the new names, and the true
    channels are renamed too.
    """
    systems = {names[wire]: size for wire, size in case.dims.all_sizes.items()}
    every = sorted({**systems, **added}.items())
    sizes = [[size for _, size in own] for _, own in itertools.groupby(every, lambda item: item[0].party)]
    dims = Dims(tuple(Party(first, tuple(rest)) for first, *rest in sizes))
    changed = _with_new_matrix(case, Operator(case.matrix, systems).on(dims.sizes).matrix, dims, names)
    if case.truth.mechanisms is None:
        return changed
    mechanisms = {names[Wire(party)].party: each.renamed(names) for party, each in case.truth.mechanisms.items()}
    return replace(changed, truth=replace(changed.truth, mechanisms=dict(sorted(mechanisms.items()))))


def _with_new_matrix(case: Case, matrix: Array, dims: Dims, names: Mapping[Wire, Wire]) -> Case:
    """The case with another matrix and dimensions, and with the systems in its truth renamed as `names` says.

    The truth keeps the causal structure and its `margin`, the relative norm of the weakest signal or correlation. It
    loses any record of channels, terms of a mixture, hidden causes and robustness to white noise.

    The case's `tags` are words for its features. Those that have newly become true are added, such as "open" if there
    is now an output subsystem that influences nothing.
    """
    signalling = [names[arrow.wire].to(names[Wire(arrow.target)].party) for arrow in case.truth.signalling]
    truth = Truth.from_signalling(dims, signalling, case.truth.margin)
    if case.truth.sectors:
        sectors = [[names[wire] for wire in sector] for sector in case.truth.sectors]
        truth = Truth.from_sectors(dims, sectors, case.truth.margin)
    if case.truth.verdict == "markovian":
        truth = replace(truth, verdict="markovian", arrows=truth.signalling)
    new_tags = sorted(structure_tags(dims, truth) - structure_tags(case.dims, case.truth) - set(case.tags))
    return replace(case, process=Process(matrix, dims), truth=truth, tags=(*case.tags, *new_tags))
