"""The operators and channels of QuTiP and Qiskit, read by their own metadata.

Their subsystem 0 becomes our first system. QuTiP writes it first too. Qiskit writes it last, so its matrices are
reordered. Neither library is imported unless an object of theirs is already at hand.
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

Foreign: TypeAlias = Any  # neither library is a dependency, so their classes cannot be named here
Sizes: TypeAlias = Sequence[int]


class Shape(NamedTuple):
    """What an object is, and the dimensions of its subsystems from 0 up."""

    kind: str  # "vector", "matrix" or "channel"
    columns: Sizes  # for a channel, its input
    rows: Sizes  # for a channel, its output


def is_foreign(value: object) -> bool:
    return _library(value) is not None


def shape_of(value: Foreign) -> Shape:
    if _library(value) == "qutip":
        if not hasattr(value, "superrep") or value.type in ("operator-ket", "operator-bra"):
            raise InputError(
                f"Expected a QuTiP state, operator or superoperator; got {getattr(value, 'type', value)!r}."
            )
        if value.issuper:
            rows, columns = _qutip_super_dims(value)
            return Shape("channel", columns, rows)
        if value.isket or value.isbra:
            return Shape("vector", (), value.dims[0 if value.isket else 1])
        return Shape("matrix", value.dims[1], value.dims[0])
    from qiskit import QuantumCircuit, circuit, quantum_info

    if isinstance(value, quantum_info.Statevector):
        return Shape("vector", (), value.dims())
    if isinstance(value, quantum_info.DensityMatrix):
        return Shape("matrix", value.dims(), value.dims())
    if isinstance(value, (QuantumCircuit, circuit.Instruction)):
        return Shape("channel", (2,) * value.num_qubits, (2,) * value.num_qubits)
    if not hasattr(value, "input_dims"):
        raise InputError(f"Expected a Qiskit state, operator or channel; got {type(value).__name__}.")
    is_operator = isinstance(value, quantum_info.Operator) or hasattr(value, "to_matrix")
    return Shape("matrix" if is_operator else "channel", value.input_dims(), value.output_dims())


def as_matrix(value: Foreign, rows: Sizes, columns: Sizes) -> Array:
    """An operator from systems of the dimensions `columns` to those of `rows`. A vector gives its projector."""
    shape = shape_of(value)
    if shape.kind == "channel":
        raise InputError(f"Expected an operator, and this {type(value).__name__} is a channel.")
    _check_fit(shape.rows, rows)
    _check_fit(shape.rows if shape.kind == "vector" else shape.columns, columns)
    require_matrix(max(math.prod(rows), math.prod(columns)))
    if _library(value) == "qutip":
        entries = np.asarray((value.dag() if value.isbra else value).full())
    else:
        data = value.to_matrix() if hasattr(value, "to_matrix") else value.data
        entries = _first_subsystem_first(np.asarray(data), [shape.rows, shape.columns])
    return without_zero_imaginary(np.outer(entries, entries.conj()) if shape.kind == "vector" else entries)


def choi_of_superoperator(matrix: Array) -> Array:
    """A superoperator acts on matrices that are stacked column by column."""
    target, source = map(math.isqrt, matrix.shape)
    return matrix.reshape(target, target, source, source).transpose(3, 1, 2, 0).reshape(source * target, -1)


def as_choi(value: Foreign, sources: Sizes, targets: Sizes) -> Array:
    """The Choi matrix of a channel; or of an operator from the sources to the targets, as one Kraus operator.

    An operator on the sources and the targets together is taken to be the Choi matrix itself.
    """
    shape, side = shape_of(value), math.prod(sources) * math.prod(targets)
    require_matrix(side, what="The Choi matrix")
    if shape.kind != "channel":
        if is_whole(value, side):
            return as_matrix(value, [*sources, *targets], [*sources, *targets])
        vector = as_matrix(value, targets, sources).T.ravel()
        return np.outer(vector, vector.conj())
    _check_fit(shape.columns, sources)
    _check_fit(shape.rows, targets)
    if _library(value) == "qutip":
        import qutip

        return without_zero_imaginary(choi_of_superoperator(qutip.to_super(value).full()))
    from qiskit import QiskitError, quantum_info

    try:
        choi = quantum_info.Choi(value.to_quantumchannel() if hasattr(value, "to_quantumchannel") else value).data
    except (QiskitError, TypeError) as error:
        raise InputError(f"Qiskit cannot make a channel of this {type(value).__name__}: {error}") from None
    return without_zero_imaginary(_first_subsystem_first(choi, 2 * [shape.columns, shape.rows]).reshape(side, side))


def is_whole(value: Foreign, side: int) -> bool:
    """Whether it is an operator or a vector on systems of this total dimension."""
    shape = shape_of(value)
    return shape.kind != "channel" and math.prod(shape.rows) == side and math.prod(shape.columns or [side]) == side


def _library(value: object) -> str | None:
    homes = {str(kind.__module__).partition(".")[0] for kind in type(value).__mro__}
    return "qutip" if "qutip" in homes else "qiskit" if homes & {"qiskit", "qiskit_aer"} else None


def _qutip_super_dims(value: Foreign) -> tuple[Sizes, Sizes]:
    """Those of the output, and those of the input. The Choi and χ forms list the input first."""
    if value.superrep == "super":
        return value.dims[0][0], value.dims[1][0]
    return value.dims[0][1], value.dims[0][0]


def _first_subsystem_first(entries: Array, groups: Sequence[Sizes]) -> Array:
    """Reverse the subsystems within each group of Qiskit's axes."""
    shape: list[int] = []
    axes: list[int] = []
    for sizes in groups:
        axes += reversed(range(len(shape), len(shape) + len(sizes)))
        shape += reversed(sizes)
    return entries.reshape(shape).transpose(axes).reshape(entries.shape)


def _check_fit(theirs: Sizes, ours: Sizes) -> None:
    """A wire may join several of their subsystems, and one of theirs may be split. They must not straddle."""
    cuts = sorted({*itertools.accumulate(theirs, operator.mul), *itertools.accumulate(ours, operator.mul)})
    if math.prod(theirs) != math.prod(ours) or any(later % earlier for earlier, later in itertools.pairwise(cuts)):
        raise InputError(f"The object has subsystems of the dimensions {list(theirs)}, where {list(ours)} are needed.")
