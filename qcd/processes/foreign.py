"""Converting the states, operators and channels of QuTiP and Qiskit to arrays. Such objects are called *foreign*.

Their dimensions and representation are taken from their own metadata. Their subsystem 0 becomes our first tensor
factor. QuTiP writes it first too. Qiskit writes it last, so its matrices are reordered. Neither library is imported
unless an object of theirs is already at hand.
"""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qcd.support.arrays import Array, without_zero_imaginary
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

# An object of QuTiP or Qiskit. Neither library is a dependency, so their classes cannot be named here.
Foreign: TypeAlias = Any
# The dimensions of some subsystems, from subsystem 0 up.
SubsystemSizes: TypeAlias = Sequence[int]


class ForeignShape(NamedTuple):
    """Whether an object of QuTiP or Qiskit is a vector, a matrix or a channel, and its subsystems' dimensions."""

    kind: str  # "vector", "matrix" or "channel"
    columns: SubsystemSizes  # of a matrix's columns or a channel's input; empty for a vector
    rows: SubsystemSizes  # of a vector, a matrix's rows or a channel's output


def is_foreign(value: object) -> bool:
    """Whether a value is an object of QuTiP or Qiskit."""
    return _library_of(value) is not None


def shape_of(value: Foreign) -> ForeignShape:
    """The kind and the dimensions of an object of QuTiP or Qiskit. A circuit or a gate of Qiskit is a channel.

    Raises InputError if the object is not a state, an operator or a channel.
    """
    if _library_of(value) == "qutip":
        if not hasattr(value, "superrep") or value.type in ("operator-ket", "operator-bra"):
            raise InputError(
                f"Expected a QuTiP state, operator or superoperator; got {getattr(value, 'type', value)!r}."
            )
        if value.issuper:
            rows, columns = _qutip_super_dims(value)
            return ForeignShape("channel", columns, rows)
        if value.isket or value.isbra:
            return ForeignShape("vector", (), value.dims[0 if value.isket else 1])
        return ForeignShape("matrix", value.dims[1], value.dims[0])
    from qiskit import QuantumCircuit, circuit, quantum_info

    if isinstance(value, quantum_info.Statevector):
        return ForeignShape("vector", (), value.dims())
    if isinstance(value, quantum_info.DensityMatrix):
        return ForeignShape("matrix", value.dims(), value.dims())
    if isinstance(value, (QuantumCircuit, circuit.Instruction)):
        return ForeignShape("channel", (2,) * value.num_qubits, (2,) * value.num_qubits)
    if not hasattr(value, "input_dims"):
        raise InputError(f"Expected a Qiskit state, operator or channel; got {type(value).__name__}.")
    is_operator = isinstance(value, quantum_info.Operator) or hasattr(value, "to_matrix")
    return ForeignShape("matrix" if is_operator else "channel", value.input_dims(), value.output_dims())


def as_matrix(value: Foreign, rows: SubsystemSizes, columns: SubsystemSizes) -> Array:
    """The array of an operator of QuTiP or Qiskit, with subsystem 0 first. A vector |v⟩ gives |v⟩⟨v|.

    Raises InputError if the object is a channel, or if its subsystems do not fit the dimensions `rows` and `columns`.
    """
    shape = shape_of(value)
    if shape.kind == "channel":
        raise InputError(f"Expected an operator, and this {type(value).__name__} is a channel.")
    _check_subsystems_fit(shape.rows, rows)
    _check_subsystems_fit(shape.rows if shape.kind == "vector" else shape.columns, columns)
    require_matrix(max(math.prod(rows), math.prod(columns)))
    if _library_of(value) == "qutip":
        entries = np.asarray((value.dag() if value.isbra else value).full())
    else:
        data = value.to_matrix() if hasattr(value, "to_matrix") else value.data
        entries = _first_subsystem_first(np.asarray(data), [shape.rows, shape.columns])
    return without_zero_imaginary(np.outer(entries, entries.conj()) if shape.kind == "vector" else entries)


def choi_of_superoperator(matrix: Array) -> Array:
    """The Choi matrix Σ |i⟩⟨j| ⊗ T(|i⟩⟨j|) of the superoperator S with vec(T(ρ)) = S vec(ρ).

    Here vec stacks the columns of a matrix, as in QuTiP.
    """
    target, source = map(math.isqrt, matrix.shape)
    return matrix.reshape(target, target, source, source).transpose(3, 1, 2, 0).reshape(source * target, -1)


def as_choi(value: Foreign, sources: SubsystemSizes, targets: SubsystemSizes) -> Array:
    """The Choi matrix of an object of QuTiP or Qiskit, on systems of the dimensions `sources` and then `targets`.

    A channel may be in any representation. An operator from the sources to the targets is the channel's one Kraus
    operator. An operator on the sources and the targets together is taken to be the Choi matrix itself.
    """
    shape, side = shape_of(value), math.prod(sources) * math.prod(targets)
    require_matrix(side, what="The Choi matrix")
    if shape.kind != "channel":
        if is_whole(value, side):
            return as_matrix(value, [*sources, *targets], [*sources, *targets])
        vector = as_matrix(value, targets, sources).T.ravel()
        return np.outer(vector, vector.conj())
    _check_subsystems_fit(shape.columns, sources)
    _check_subsystems_fit(shape.rows, targets)
    if _library_of(value) == "qutip":
        import qutip

        return without_zero_imaginary(choi_of_superoperator(qutip.to_super(value).full()))
    from qiskit import QiskitError, quantum_info

    try:
        choi = quantum_info.Choi(value.to_quantumchannel() if hasattr(value, "to_quantumchannel") else value).data
    except (QiskitError, TypeError) as error:
        raise InputError(f"Qiskit cannot make a channel of this {type(value).__name__}: {error}") from None
    return without_zero_imaginary(_first_subsystem_first(choi, 2 * [shape.columns, shape.rows]).reshape(side, side))


def is_whole(value: Foreign, side: int) -> bool:
    """Whether an object of QuTiP or Qiskit is a vector of length `side`, or a square operator with `side` rows.

    If `side` is the total dimension of some systems, such an object acts on the whole of them. A channel, or an
    operator from some of the systems to the others, gives False.
    """
    shape = shape_of(value)
    if shape.kind == "channel" or math.prod(shape.rows) != side:
        return False
    return not shape.columns or math.prod(shape.columns) == side  # a vector has no columns


def _library_of(value: object) -> str | None:
    """The library from which a value's class derives: "qutip", "qiskit" (with Aer), or None for any other."""
    packages = {str(kind.__module__).partition(".")[0] for kind in type(value).__mro__}
    if "qutip" in packages:
        return "qutip"
    return "qiskit" if packages & {"qiskit", "qiskit_aer"} else None


def _qutip_super_dims(value: Foreign) -> tuple[SubsystemSizes, SubsystemSizes]:
    """The subsystem dimensions of the output and of the input of a QuTiP channel, in that order.

    QuTiP lists the output first for a superoperator, and the input first for the Choi and χ forms.
    """
    if value.superrep == "super":
        return value.dims[0][0], value.dims[1][0]
    return value.dims[0][1], value.dims[0][0]


def _first_subsystem_first(entries: Array, groups: Sequence[SubsystemSizes]) -> Array:
    """Reorder an array of Qiskit, where subsystem 0 is the last tensor factor, so that it is the first.

    `groups` gives the subsystem dimensions for each index in turn, such as those of the rows and of the columns.
    """
    shape: list[int] = []
    axes: list[int] = []
    for sizes in groups:
        axes += reversed(range(len(shape), len(shape) + len(sizes)))
        shape += reversed(sizes)
    return entries.reshape(shape).transpose(axes).reshape(entries.shape)


def _check_subsystems_fit(theirs: SubsystemSizes, ours: SubsystemSizes) -> None:
    """Raise InputError unless an object's subsystem dimensions (`theirs`) can be regrouped into `ours`.

    Subsystems may be joined or split, so [2, 3] fits [6], and [4] fits [2, 2]. But [2, 3] does not fit [3, 2], since
    that would need the factors to be reordered. The rule is that both lists must arise from one finer list of
    dimensions, by multiplying neighbours together.
    """
    boundaries = sorted({*itertools.accumulate(theirs, operator.mul), *itertools.accumulate(ours, operator.mul)})
    if math.prod(theirs) != math.prod(ours) or any(
        later % earlier for earlier, later in itertools.pairwise(boundaries)
    ):
        raise InputError(f"The object has subsystems of the dimensions {list(theirs)}, where {list(ours)} are needed.")
