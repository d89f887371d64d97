"""Turning each form in which a user may give a process into its matrix, in the standard order of the systems.

The standard order is party 1's input, the subsystems of party 1's output, party 2's input, and so on.
"""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator
from qcd.algebra.reordering import to_standard_order
from qcd.processes import foreign
from qcd.processes.channel import Channel
from qcd.processes.noise import rounding
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.arrays import Array, as_numbers
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

# What an error message calls the given object.
_NAME_IN_ERRORS = "A process matrix"


def matrix_of_given(
    given: npt.ArrayLike | Operator | Channel, dims: Dims, order: Sequence[Wire] | None
) -> tuple[Array, Uncertainty | None]:
    """The read-only process matrix for the first argument of `Process`, and its rounding error if that is a vector.

    `order` lists the systems as they stand in `given`, or is None for the standard order. The shape and the size are
    checked before any large copy is made.

    A vector |w⟩ stands for the matrix |w⟩⟨w|. If its entries were rounded, as in 0.707, the number of decimals can be
    read from the vector but no longer from the matrix. So the `Uncertainty` that this rounding causes is worked out
    here and returned second. In all other cases the second value is None.
    """
    if isinstance(given, (Operator, Channel)) or (foreign.is_foreign(given) and not foreign.is_whole(given, dims.side)):
        if order is not None:
            raise InputError("The argument systems orders a matrix or a vector, and not an Operator or a channel.")
        return as_numbers(_matrix_of_operator_or_channel(given, dims), _NAME_IN_ERRORS), None
    return _matrix_of_entries(given, dims, order)


def _matrix_of_entries(
    given: npt.ArrayLike, dims: Dims, order: Sequence[Wire] | None
) -> tuple[Array, Uncertainty | None]:
    """`matrix_of_given` for a matrix or a vector on all the systems: dense, sparse, or from QuTiP or Qiskit."""
    if foreign.is_foreign(given):
        sizes = [dims.sizes[wire] for wire in order or dims.sizes]
        given = foreign.as_matrix(given, sizes, sizes)
    if hasattr(given, "toarray"):  # a sparse matrix
        _check_shape(np.shape(given), dims, 16)
        given = given.toarray()
    if isinstance(given, np.ndarray) and not (given.dtype in (float, complex) and given.flags.forc):
        _check_shape(given.shape, dims, 16)
    array, noise = as_numbers(given, _NAME_IN_ERRORS), None
    _check_shape(array.shape, dims, 0)
    if array.shape != (dims.side, dims.side):
        require_matrix(dims.side, array.itemsize)
        array, noise = (
            np.outer(array, array.conj()),
            rounding.uncertainty_from_rounded_values(array, "the process vector"),
        )
    return as_numbers(array if order is None else to_standard_order(array, dims, order), _NAME_IN_ERRORS), noise


def _check_shape(shape: tuple[int, ...], dims: Dims, itemsize: int) -> None:
    """Raise an error unless the shape is that of a matrix or a vector on `dims`, and the matrix is not too large.

    `itemsize` is the number of bytes that each entry of a copy will take, or 0 if no copy is to be made.
    """
    if shape not in ((dims.side,), (dims.side, 1)):
        dims.check_shape(shape)
    require_matrix(dims.side, itemsize)


def _matrix_of_operator_or_channel(given: Operator | Channel | foreign.Foreign, dims: Dims) -> Array:
    """The process matrix for an `Operator` or a `Channel`, with the identity on the systems that it lacks.

    A channel or a unitary of QuTiP or Qiskit is first turned into its Choi matrix, from all outputs to all inputs.
    """
    require_matrix(dims.side)
    if isinstance(given, Channel):
        given = given.operator
    elif not isinstance(given, Operator):
        sources, targets = ({wire: dims.sizes[wire] for wire in wires} for wires in (dims.outputs, dims.inputs))
        given = Channel(given, sources, targets).operator
    wires = dims.wires(list(given.systems))
    if len(set(wires)) < len(wires):
        raise InputError(f"Two of the names {', '.join(map(str, given.systems))} stand for the same system.")
    return Operator(given.matrix, dict(zip(wires, given.systems.values()))).on(dims.sizes).matrix
