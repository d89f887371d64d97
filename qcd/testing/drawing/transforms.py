"""Changes to a case whose effect on the truth is known."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.algebra.operator import Operator, tensor_product
from qcd.generators.case import Case, Truth, layout_tags
from qcd.generators.channels import random_unitary
from qcd.processes.process import Process
from qcd.support.arrays import Array


def relabel(case: Case, rng: np.random.Generator) -> Case:
    """Permute the parties, and the subsystems of each."""
    names: dict[Wire, Wire] = {}
    for party, new in zip(case.dims.numbers, (rng.permutation(len(case.dims)) + 1).tolist()):
        places = [0, *(rng.permutation(len(case.dims.party(party).outputs)) + 1).tolist()]
        names |= {Wire(party, k): Wire(new, place) for k, place in enumerate(places)}
    return _renamed(case, names, {})


def add_idle_party(case: Case, rng: np.random.Generator) -> Case:
    """Number the parties around a new one that has no systems. The matrix stays the same, and the answer does not."""
    new = int(rng.integers(1, len(case.dims) + 1))
    names = {wire: Wire(wire.party + (wire.party >= new), wire.subsystem) for wire in case.dims.all_sizes}
    return _renamed(case, names, {Wire(new): 1, Wire(new, 1): 1})


def add_open_subsystem(case: Case, rng: np.random.Generator, size: int = 2) -> Case:
    """Give one party another output subsystem, on which nothing depends."""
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
    """Apply a random unitary to each system."""
    parts = (
        Operator(random_unitary(size, real=real, seed=rng), {wire: size}) for wire, size in case.dims.sizes.items()
    )
    unitary = tensor_product(parts).matrix
    return _with(
        case, unitary @ case.matrix @ unitary.conj().T, case.dims, {wire: wire for wire in case.dims.all_sizes}
    )


def _renamed(case: Case, names: Mapping[Wire, Wire], added: Mapping[Wire, int]) -> Case:
    systems = {names[wire]: size for wire, size in case.dims.all_sizes.items()}
    every = sorted({**systems, **added}.items())
    sizes = [[size for _, size in own] for _, own in itertools.groupby(every, lambda item: item[0].party)]
    dims = Dims(tuple(Party(first, tuple(rest)) for first, *rest in sizes))
    changed = _with(case, Operator(case.matrix, systems).on(dims.sizes).matrix, dims, names)
    if case.truth.mechanisms is None:
        return changed
    mechanisms = {names[Wire(party)].party: each.renamed(names) for party, each in case.truth.mechanisms.items()}
    return replace(changed, truth=replace(changed.truth, mechanisms=dict(sorted(mechanisms.items()))))


def _with(case: Case, matrix: Array, dims: Dims, names: Mapping[Wire, Wire]) -> Case:
    """The case with another matrix. Its truth keeps only the structure."""
    signalling = [names[arrow.wire].to(names[Wire(arrow.target)].party) for arrow in case.truth.signalling]
    truth = Truth.from_signalling(dims, signalling, case.truth.margin)
    if case.truth.sectors:
        sectors = [[names[wire] for wire in sector] for sector in case.truth.sectors]
        truth = Truth.from_sectors(dims, sectors, case.truth.margin)
    if case.truth.verdict == "markovian":
        truth = replace(truth, verdict="markovian", arrows=truth.signalling)
    new_tags = sorted(layout_tags(dims, truth) - layout_tags(case.dims, case.truth) - set(case.tags))
    return replace(case, process=Process(matrix, dims), truth=truth, tags=(*case.tags, *new_tags))
