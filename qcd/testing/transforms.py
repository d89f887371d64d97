"""Changes to a case whose effect on the truth is known."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.algebra.operator import Operator, tensor_product
from qcd.generators.case import Case, Truth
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


def add_open_subsystem(case: Case, rng: np.random.Generator) -> Case:
    """Give one party another output qubit, on which nothing depends."""
    party = int(rng.integers(1, len(case.dims) + 1))
    if case.dims.party(party).outputs == (1,):
        return _renamed(case, {wire: wire for wire in case.dims.all_sizes}, {Wire(party, 1): 2})
    new = Wire(party, int(rng.integers(1, len(case.dims.party(party).outputs) + 2)))
    names = {wire: wire for wire in case.dims.all_sizes}
    for wire in names:
        if wire.party == party and wire >= new:  # the later subsystems move up to make room
            names[wire] = Wire(party, wire.subsystem + 1)
    return _renamed(case, names, {new: 2})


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
    sizes = [
        [size for wire, size in sorted({**systems, **added}.items()) if wire.party == p] for p in case.dims.numbers
    ]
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
    return replace(case, process=Process(matrix, dims), truth=truth)
