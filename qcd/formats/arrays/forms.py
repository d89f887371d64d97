"""Turning a Pauli transfer matrix or a superoperator, as tomography programs save them, into a process matrix.

Either *form* describes a channel T from all the parties' outputs (its *sources*) to all their inputs (its *targets*).
The process matrix W is the Choi matrix Σ_ab |a⟩⟨b| ⊗ T(|a⟩⟨b|), with its systems put in qcd's order.

`table` is the array in either form, as the file holds it.
"""

import math
from collections.abc import Sequence

import numpy as np

from qcd.algebra.basis import unpaired
from qcd.algebra.dims import Dims, Wire
from qcd.algebra.reordering import file_order
from qcd.formats.arrays.shapes import SourcedArray
from qcd.formats.stored import format_shape
from qcd.processes.channel import Channel
from qcd.processes.foreign import choi_of_superoperator
from qcd.processes.noise.rounding import uncertainty_from_rounded_values
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.arrays import Array, as_numbers, without_zero_imaginary
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

# The values of --form, each with its name in messages.
FORMS = {"pauli": "a Pauli transfer matrix", "superoperator": "a superoperator"}

# Shown for a complex superoperator, since the array does not say which of the two conventions it follows.
_STACKING_NOTE = (
    "The superoperator was read as acting on matrices that are stacked by columns, as in QuTiP and Qiskit. One that "
    "stacks by rows has the same causal structure, and the complex conjugate channels."
)

# The matrices I, X, Y and Z, in the order that indexes a Pauli transfer matrix.
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def as_process_matrix(
    form: str, table: SourcedArray, dims: Dims, systems: str | Sequence[str] | None
) -> tuple[SourcedArray, Uncertainty | None]:
    """The process matrix of a channel that is given in `form`, and a bound on its error from rounding, or None.

    `systems` is the order of the systems in the file, as for `load`. The entries of W are sums of the entries of a
    Pauli transfer matrix, so W no longer shows how those were rounded, and the bound is taken from the table. A
    superoperator has the same entries as W, so it needs no such bound.
    """
    channel = channel_from_form(form, table.array, dims, file_order(dims, systems or "outputs-first"))
    matrix = channel.operator.on(dims.sizes).matrix
    notes = (_STACKING_NOTE,) if form == "superoperator" and np.iscomplexobj(matrix) else ()
    noise = uncertainty_from_rounded_values(table.array.astype(complex), FORMS[form]) if form == "pauli" else None
    return SourcedArray(matrix, f"{table.source}, as {FORMS[form]}", notes), noise


def channel_from_form(form: str, table: Array, dims: Dims, order: Sequence[Wire]) -> Channel:
    """The channel T from all outputs to all inputs that a table describes, with its systems ordered as in `order`.

    The table is d_t² × d_s², where d_s and d_t are the total dimensions of the outputs and of the inputs.

    - "superoperator": vec T(ρ) = S vec ρ, where vec stacks the columns of a matrix.
    - "pauli", for qubits: R[i, j] = Tr[σᵢ T(σⱼ)] / √(d_s d_t), where σ runs through II…I, II…X, II…Y, II…Z and so on.
      The Choi matrix is Σ_ij R[i, j] σⱼᵀ ⊗ σᵢ / √(d_s d_t).

    The identity channel on a qubit is the 4×4 identity matrix in both forms.
    """
    sources = {wire: dims.sizes[wire] for wire in order if not wire.is_input}
    targets = {wire: dims.sizes[wire] for wire in order if wire.is_input}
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
        qubits = dims.side.bit_length() - 1
        if dims.side != 2**qubits:
            raise InputError(f"A Pauli transfer matrix is for qubits, and the dimensions are {dims}.")
        source_qubits, target_qubits = source.bit_length() - 1, target.bit_length() - 1
        bases = [_PAULIS.conj()] * source_qubits + [_PAULIS] * target_qubits  # σᵀ on the sources, σ on the targets
        paired = table.T
        for basis in bases:  # replace the first Pauli index by a (row, column) pair, and move that pair to the end
            paired = paired.reshape(4, -1).T @ basis.reshape(4, 4)
        choi = unpaired(paired, [2] * qubits) / math.sqrt(dims.side)
    return Channel(without_zero_imaginary(choi), sources, targets)
