"""Putting operations into some parties, which leaves a process for the others."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qcd.algebra import contraction
from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator, link
from qcd.algebra.sectors import valid_sectors
from qcd.algebra.weights import sector_weights
from qcd.processes.channel import Channel, Label
from qcd.processes.networks.network import Network
from qcd.processes.networks.wiring import connected, in_order
from qcd.processes.noise.uncertainty import DEFAULT_TOL, Uncertainty
from qcd.processes.operations import Operation, as_channel
from qcd.processes.process import Process, check_process, dense
from qcd.support.errors import InputError

_IMPOSSIBLE = 1e-12
_NEVER = "This outcome never occurs, so nothing is conditional on it."
_INFLUENCED = (
    "The other parties can influence this outcome, so it has no probability of its own and leaves them no process. "
    "qcd.probabilities gives the joint probabilities."
)


def intervene(process: Process | Network, operations: Mapping[int | str, Operation]) -> Process | Network:
    """The process Tr_A[W (M ⊗ 1)] that the other parties share, if the parties A apply the operations M.

    The others keep their names, and are numbered from 1 again in their order.

    Args:
        process: A `Process` or a `Network`.
        operations: By party, one of these:

            - a transposed Choi matrix M, as in `probabilities`;
            - a unitary, or a gate or channel of QuTiP or Qiskit;
            - a `Channel`, whatever its wires are called. Without sources, it discards the input and prepares its state;
            - a state vector to prepare;
            - "discard", which sends on the maximally mixed state.

    Returns:
        A `Process`, or a `Network` for a network whose wires then form no loop. If an operation is one outcome of an
        instrument, the result is conditional on it, and has its `probability`. That is an error if the other parties
        can influence the outcome.

    >>> from qcd import discover
    >>> from qcd.generators import causal_model
    >>> chain = causal_model("1:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)], seed=0).process
    >>> discover(intervene(chain, {2: np.eye(2)})).gist, discover(intervene(chain, {2: [1, 0]})).gist
    ('Markovian, with 1 → 2', 'Markovian, with no arrows')
    """
    check_process(process)
    dims = process.dims
    if not isinstance(operations, Mapping):
        raise InputError(f"Give the operations by party, as in {{2: 'discard'}}; got {type(operations).__name__}.")
    applied = {dims.number(party): as_channel(each, dims, dims.number(party)) for party, each in operations.items()}
    left = [party for party in dims.numbers if party not in applied]
    if len(applied) < len(operations):
        raise InputError("A party is listed twice, by its number and by its name.")
    if not left:
        raise InputError(
            "No party would be left. qcd.probabilities gives the probability of operations of all of them."
        )
    rest = Dims.of([dims.party(party) for party in left], dims.names and map(dims.name, left))
    if isinstance(process, Network):
        channels = _rewired([*process.channels, *applied.values()], left)
        if (order := in_order(channels)) is not None:
            outcomes = [each for each in channels[len(process.channels) :] if not _keeps_trace(each)]
            return _of_network(order, outcomes, rest, process.uncertainty)
    return _of_matrix(dense(process), list(applied.values()), rest)


def _of_matrix(process: Process, applied: Sequence[Channel], dims: Dims) -> Process:
    operators = [channel.operator for channel in applied]
    matrix = functools.reduce(link, operators, Operator(process.matrix, process.dims.sizes)).matrix
    trace, norm = float(matrix.trace().real), float(np.linalg.norm(matrix))
    if trace <= _IMPOSSIBLE * dims.trace:
        raise InputError(_NEVER)
    is_outcome = not all(map(_keeps_trace, applied))
    # An error E becomes Tr_A[E M], of norm at most ‖E‖ ‖M‖. That of the probability comes on top.
    growth = (
        math.prod(float(np.linalg.norm(each)) for each in (process.matrix, *(each.choi for each in applied))) / norm
    )
    noise = _grown(process.uncertainty, growth * (1 + is_outcome * math.sqrt(dims.side) * norm / trace))
    if is_outcome:
        weights = sector_weights(matrix, tuple(dims.sizes.values()))
        if weights[~valid_sectors(dims)].sum() > noise.error_bound**2 * weights.sum():
            raise InputError(_INFLUENCED)
    result = Process(matrix * dims.trace / trace, dims, uncertainty=noise)
    result.probability = trace / dims.trace if is_outcome else 1.0
    return result


def _of_network(channels: list[Channel], outcomes: list[Channel], dims: Dims, noise: Uncertainty) -> Network:
    """The outcomes are joined with all that leads to them. Each such part must keep a fixed share of the trace."""
    wanted: set[Label] = set()
    past: list[Channel] = []
    others: list[Channel] = []
    probability = 1.0
    for channel in reversed(channels):
        is_past = channel in outcomes or not wanted.isdisjoint(channel.targets)
        (past if is_past else others).append(channel)
        wanted.update(channel.sources if is_past else ())
    needed = {label for channel in channels for label in channel.sources} | set(dims.inputs)
    for group in connected([each.operator.keep(needed & each.operator.systems.keys()) for each in past]):
        joined = contraction.contract(group)
        read = {wire: size for wire, size in dims.sizes.items() if not wire.is_input and wire in joined.systems}
        effect = joined.keep(read).matrix
        if (share := float(effect.trace().real) / len(effect)) <= _IMPOSSIBLE:
            raise InputError(_NEVER)
        if np.linalg.norm(effect / share - np.eye(len(effect))) > noise.tolerance * math.sqrt(len(effect)):
            raise InputError(_INFLUENCED)
        others.append(Channel.from_operator(joined, joined.systems.keys() - read))
        probability *= share
    if not noise.is_treated_as_exact:
        noise = noise.as_bound().as_rough("The operations may have magnified the error")
    result = Network([each for each in reversed(others) if each.targets], dims, uncertainty=noise)
    result.probability = probability
    return result


def _rewired(channels: Sequence[Channel], left: Sequence[int]) -> list[Channel]:
    """The wires of the parties that are left get their new numbers, and all others get new hidden names."""
    numbers = {party: number for number, party in enumerate(left, 1)}
    labels = dict.fromkeys(label for channel in channels for label in channel.operator.systems)
    names: dict[Label, Label] = {label: label for label in labels}
    for label in labels:
        if isinstance(label, Wire) and label.party in numbers:
            names[label] = label._replace(party=numbers[label.party])
        elif isinstance(label, Wire):
            names[label] = next(name for k in itertools.count() if (name := f"former {label}" + "'" * k) not in labels)
    return [each.renamed({label: names[label] for label in each.operator.systems}) for each in channels]


def _keeps_trace(channel: Channel) -> bool:
    return np.allclose(channel.operator.keep(channel.sources).matrix, np.eye(channel.source_size), 0, DEFAULT_TOL)


def _grown(noise: Uncertainty, factor: float) -> Uncertainty:
    if noise.kind == "exact":
        return noise
    size = factor * (noise.error_bound if noise.is_random else noise.size)
    if size >= 1:
        raise InputError(f"The error of this process ({noise}) could outweigh all that these operations leave of it.")
    bound = Uncertainty.bound(size, f"{noise.source}, through an intervention")
    return replace(bound, warnings=noise.warnings, reliability=noise.reliability)
