"""Giving processes of any family the same purity, so that purity does not give the family away.

The purity is lowered by depolarising every party's input: ρ → λρ + (1 - λ) 1/d. The code calls λ `kept`.

A *family* is a kind of generated process, such as the Markovian ones or the combs. A *case* (`Case`) is a generated
process together with its true causal structure.
"""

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
    """The purity n · Tr ρ² of an n×n process matrix W, with ρ = W / Tr W.

    White noise has purity 1, and each identity channel on a qubit multiplies the purity by 4.
    """
    return len(matrix) * squared_norm(matrix) / float(matrix.trace().real) ** 2


def with_purity(case: Case, target: float) -> Case | None:
    """The case with every input depolarised just enough to have purity `target`; None if it is no purer than that.

    The depolarising channel is local and invertible, so the verdict, the order and the arrows stay. The rank becomes
    full.
    """
    dims = case.dims
    weights = sector_weights(case.matrix, tuple(dims.sizes.values()))
    # The shares sum to the purity. A sector's share shrinks by λ² for each input on which its terms are traceless.
    shares = weights / weights[0]
    if shares.sum() <= target:
        return None
    inputs_touched = np.bitwise_count(sectors.all_sectors(dims) & sectors.bits(dims, dims.inputs))
    kept = scipy.optimize.brentq(lambda x: shares @ x ** (2 * inputs_touched) - target, 0, 1)
    return _depolarised_case(case, kept)


def _depolarised_case(case: Case, kept: float) -> Case:
    """The case with every input depolarised by λ = `kept`, and with the record of its true structure updated.

    Three fields of `case.truth` change. The `margin`, which is the relative norm of the weakest signal or correlation,
    is scaled down by a power of λ. The `mechanisms`, which are the channels into the parties of a Markovian process,
    are depolarised. So are the `terms`, which are the processes that make up a mixture.
    """
    truth, dims = case.truth, case.dims
    process: Process | Network
    if isinstance(case.process, Network):
        process = Network([_depolarised_channel(channel, kept) for channel in case.process.channels], dims)
    else:
        process = Process(_depolarised(Operator(case.matrix, dims.sizes), dims.inputs, kept).matrix, dims)
    # An effect shrinks by λ for each input that it touches. Only a truth given by sectors rests on more than two.
    margin = truth.margin * kept ** (len(dims.inputs) if truth.sectors else 2)
    mechanisms = truth.mechanisms and {p: _depolarised_channel(each, kept) for p, each in truth.mechanisms.items()}
    terms = tuple(Term(term.weight, _depolarised_case(term.case, kept)) for term in truth.terms)
    return replace(case, process=process, truth=replace(truth, margin=margin, mechanisms=mechanisms, terms=terms))


def _depolarised_channel(channel: Channel, kept: float) -> Channel:
    """The channel followed by depolarising noise on each system that it delivers to a party's input.

    A system that it passes on to another channel, out of the parties' reach, gets no noise.
    """
    inputs = [label for label in channel.targets if isinstance(label, Wire)]
    return Channel(_depolarised(channel.operator, inputs, kept).matrix, channel.sources, channel.targets)


def _depolarised(operator: Operator, wires: Iterable[Name], kept: float) -> Operator:
    """The operator after W → kept · W + (1 - kept) · Tr_X W ⊗ 1/d_X has been applied for each system X in `wires`."""
    for wire in wires:
        erased = operator.trace_and_replace([wire]).matrix
        operator = Operator(kept * operator.matrix + (1 - kept) * erased, operator.systems)
    return operator
