"""Giving processes of any family the same purity, so that purity does not give the family away."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy  # its parts load on first use

from qcd.algebra import sectors
from qcd.algebra.dims import Wire
from qcd.algebra.operator import Name, Operator
from qcd.algebra.weights import sector_weights
from qcd.generators.case import Case, Term
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array, squared_norm


def purity(matrix: Array) -> float:
    """side · Tr ρ², with ρ = W / Tr W. White noise has 1, and each identity wire of a qubit multiplies it by 4."""
    return len(matrix) * squared_norm(matrix) / float(matrix.trace().real) ** 2


def with_purity(case: Case, target: float) -> Case | None:
    """Pass every input through ρ → λρ + (1 - λ) 1/d, with λ such that the purity is `target`. None if it is below that.

    That channel is local and invertible, so the verdict, the order and the arrows stay. The rank becomes full.
    """
    dims = case.dims
    weights = sector_weights(case.matrix, tuple(dims.sizes.values()))
    shares = weights / weights[0]  # which sum to the purity. Each shrinks by λ² for each input that its sector touches
    if shares.sum() <= target:
        return None
    touched = np.bitwise_count(sectors.all_sectors(dims) & sectors.bits(dims, dims.inputs))
    kept = scipy.optimize.brentq(lambda x: shares @ x ** (2 * touched) - target, 0, 1)
    return _depolarised_case(case, kept)


def _depolarised_case(case: Case, kept: float) -> Case:
    truth, dims = case.truth, case.dims
    process: Process | Network
    if isinstance(case.process, Network):
        process = Network([_depolarised_channel(channel, kept) for channel in case.process.channels], dims)
    else:
        process = Process(_depolarised(Operator(case.matrix, dims.sizes), dims.inputs, kept).matrix, dims)
    # An effect shrinks by λ for each input that it touches. Only a structured process rests on more than two.
    margin = truth.margin * kept ** (len(dims.inputs) if truth.sectors else 2)
    mechanisms = truth.mechanisms and {p: _depolarised_channel(each, kept) for p, each in truth.mechanisms.items()}
    terms = tuple(Term(term.weight, _depolarised_case(term.case, kept)) for term in truth.terms)
    return replace(case, process=process, truth=replace(truth, margin=margin, mechanisms=mechanisms, terms=terms))


def _depolarised_channel(channel: Channel, kept: float) -> Channel:
    inputs = [label for label in channel.targets if isinstance(label, Wire)]
    return Channel(_depolarised(channel.operator, inputs, kept).matrix, channel.sources, channel.targets)


def _depolarised(operator: Operator, wires: Iterable[Name], kept: float) -> Operator:
    for wire in wires:
        erased = operator.trace_and_replace([wire]).matrix
        operator = Operator(kept * operator.matrix + (1 - kept) * erased, operator.systems)
    return operator
