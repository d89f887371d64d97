"""A channel from the parties' outputs to their inputs, as tomography programs save it."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from qcd.algebra.basis import unpaired
from qcd.algebra.dims import Dims, Wire
from qcd.algebra.reordering import file_order
from qcd.formats.arrays.shapes import Table
from qcd.formats.stored import format_shape
from qcd.processes.channel import Channel
from qcd.processes.foreign import choi_of_superoperator
from qcd.processes.noise.rounding import hidden_rounding
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.arrays import Array, as_numbers, without_zero_imaginary
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

FORMS = {"pauli": "a Pauli transfer matrix", "superoperator": "a superoperator"}

_STACKING = (
    "The superoperator was read as acting on matrices that are stacked by columns, as in QuTiP and Qiskit. One that "
    "stacks by rows has the same causal structure, and the complex conjugate channels."
)

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def as_process_matrix(
    form: str, table: Table, dims: Dims, systems: str | Sequence[str] | None
) -> tuple[Table, Uncertainty | None]:
    """With the rounding that it hides. A superoperator has the same entries, so it hides none."""
    channel = channel_in(form, table.array, dims, file_order(dims, systems or "outputs-first"))
    matrix = channel.operator.on(dims.sizes).matrix
    notes = (_STACKING,) if form == "superoperator" and np.iscomplexobj(matrix) else ()
    noise = hidden_rounding(table.array.astype(complex), FORMS[form]) if form == "pauli" else None
    return Table(matrix, f"{table.source}, as {FORMS[form]}", notes), noise


def channel_in(form: str, table: Array, dims: Dims, order: Sequence[Wire]) -> Channel:
    """A Pauli transfer matrix has R[i, j] = Tr[σᵢ T(σⱼ)] / d, with I, X, Y and Z on each qubit in turn."""
    sources, targets = ({wire: dims.sizes[wire] for wire in order if wire.is_input == end} for end in (False, True))
    source, target = math.prod(sources.values()), math.prod(targets.values())
    if table.shape != (target**2, source**2):
        raise InputError(
            f"On the dimensions {dims}, {FORMS[form]} is {target**2}×{source**2}; got {format_shape(table.shape)}."
        )
    require_matrix(dims.side, 64)
    table = as_numbers(table, FORMS[form].capitalize())
    if form == "superoperator":
        choi = choi_of_superoperator(table)
    else:
        if dims.side != 2 ** (qubits := dims.side.bit_length() - 1):
            raise InputError(f"A Pauli transfer matrix is for qubits, and the dimensions are {dims}.")
        maps = [_PAULIS.conj()] * (source.bit_length() - 1) + [_PAULIS] * (target.bit_length() - 1)
        paired = functools.reduce(lambda tensor, one: tensor.reshape(4, -1).T @ one.reshape(4, 4), maps, table.T)
        choi = unpaired(paired, [2] * qubits) / math.sqrt(dims.side)
    return Channel(without_zero_imaginary(choi), sources, targets)
