"""Turning each form in which `intervene` accepts a party's operation into a `Channel`."""

from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Dims, Wire, parse_system
from qcd.processes import foreign
from qcd.processes.born import why_not_an_instrument
from qcd.processes.channel import Channel
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.support.arrays import Array, as_numbers
from qcd.support.errors import InputError

# What a party does: an array, an object of QuTiP or Qiskit, a `Channel`, or the word "discard".
Operation: TypeAlias = npt.ArrayLike | Channel | str


def as_channel(operation: Operation, dims: Dims, number: int) -> Channel:
    """The operation of party `number` as a `Channel` from that party's input to its output subsystems.

    If the operation reads nothing, as when it only prepares a state, the party's input is discarded. If it writes
    nothing, as when it only measures, the party sends on the maximally mixed state. The result does not preserve the
    trace if it is one outcome of an instrument. Raises InputError if the dimensions do not fit, or if the operation is
    not physical.
    """
    party, outputs = dims.party(number), {wire: dims.sizes[wire] for wire in dims.outputs_of(number)}
    sources, what = {Wire(number): party.input}, f"The operation of party {dims.name(number)}"
    if isinstance(operation, str):
        if operation != "discard":
            raise InputError(f'{what} is {operation!r}, and the only word that is understood is "discard".')
        operation = Channel.from_state(np.eye(party.output) / party.output, outputs)
    elif foreign.is_foreign(operation):
        operation = _channel_of_foreign(operation, sources, outputs)
    if not isinstance(operation, Channel):
        operation = _channel_of_array(as_numbers(operation, what), sources, outputs, what)
    if operation.source_size not in (1, party.input) or operation.target_size not in (1, party.output):
        raise InputError(f"{what} must lead from dimension {party.input} to {party.output}; got {operation}.")

    choi = operation.choi
    targets = {parse_system(str(label), dims.names): label for label in operation.targets}
    if targets.keys() == outputs.keys():  # perhaps in another order
        in_order = {targets[wire]: size for wire, size in outputs.items()}
        choi = operation.operator.on({**operation.sources, **in_order}).matrix
    discarded_input, mixed_output = party.input // operation.source_size, party.output // operation.target_size
    choi = np.kron(np.kron(np.eye(discarded_input), choi), np.eye(mixed_output) / mixed_output)
    if fault := why_not_an_instrument(choi.T[None], party):
        raise InputError(f"{what} is neither a channel nor an outcome of an instrument. Of its matrices, {fault}.")
    return Channel(choi, sources, outputs)


def _channel_of_array(array: Array, sources: dict[Wire, int], outputs: dict[Wire, int], what: str) -> Channel:
    """The operation that an array stands for, judged by its shape. Raises InputError if it fits none.

    With the dimensions d_I and d_O of the party, these are tried in turn: a transposed Choi matrix with d_I · d_O rows,
    a unit vector of length d_O to prepare, and a d_O×d_I unitary or isometry.
    """
    (size,), output = sources.values(), int(np.prod(list(outputs.values())))
    if array.shape == (size * output,) * 2:
        return Channel(array.T, sources, outputs)
    if array.shape == (output,) and abs(np.linalg.norm(array) - 1) <= DEFAULT_TOL:
        return Channel.from_state(array, outputs)
    if array.shape == (output, size) and np.allclose(array.conj().T @ array, np.eye(size), 0, DEFAULT_TOL):
        return Channel.from_kraus(array, sources, outputs)
    raise InputError(
        f"{what} has the shape {array.shape}, and is no transposed {size * output}×{size * output} Choi matrix, no "
        f"{output}×{size} unitary and no unit vector of length {output}. Give a density matrix as "
        "Channel.from_state, and Kraus operators as Channel.from_kraus."
    )


def _channel_of_foreign(value: foreign.Foreign, sources: dict[Wire, int], outputs: dict[Wire, int]) -> Channel:
    """The operation that an object of QuTiP or Qiskit stands for.

    A channel stays a channel. An operator ρ of the output's dimension is a state to prepare if Tr ρ = 1 and its
    Frobenius norm is at most 1. A vector |v⟩ is judged as ρ = |v⟩⟨v|. Anything else is a gate.
    """
    kind, sizes = foreign.shape_of(value).kind, list(outputs.values())
    if kind == "channel":
        return Channel(value, sources, outputs)
    if foreign.is_whole(value, int(np.prod(sizes))):
        matrix = foreign.as_matrix(value, sizes, sizes)
        if abs(matrix.trace() - 1) <= DEFAULT_TOL and np.linalg.norm(matrix) <= 1 + DEFAULT_TOL:
            return Channel.from_state(matrix, outputs)
    return Channel.from_kraus(value, sources, outputs)
