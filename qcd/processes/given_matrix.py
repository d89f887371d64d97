"""From the forms in which a process may be given to its matrix, in our order of systems."""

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

_WHAT = "A process matrix"


def as_process_matrix(
    given: npt.ArrayLike | Operator, dims: Dims, order: Sequence[Wire] | None
) -> tuple[Array, Uncertainty | None]:
    """A read-only array, with the rounding that it hides if it was made from a vector.

    Where that takes a copy, the shape and the size are checked before it.
    """
    if isinstance(given, Operator) or (foreign.is_foreign(given) and not foreign.is_whole(given, dims.side)):
        if order is not None:
            raise InputError("systems= orders a matrix or a vector. It does not apply to an Operator or a channel.")
        return as_numbers(_on_wires(given, dims), _WHAT), None
    return _of_entries(given, dims, order)


def _of_entries(given: npt.ArrayLike, dims: Dims, order: Sequence[Wire] | None) -> tuple[Array, Uncertainty | None]:
    if foreign.is_foreign(given):
        sizes = [dims.sizes[wire] for wire in order or dims.sizes]
        given = foreign.as_matrix(given, sizes, sizes)
    if hasattr(given, "toarray"):  # a sparse matrix
        _check_shape(np.shape(given), dims, 16)
        given = given.toarray()
    if isinstance(given, np.ndarray) and not (given.dtype in (float, complex) and given.flags.forc):
        _check_shape(given.shape, dims, 16)
    array, noise = as_numbers(given, _WHAT), None
    _check_shape(array.shape, dims, 0)
    if array.shape != (dims.side, dims.side):
        require_matrix(dims.side, array.itemsize)
        array, noise = np.outer(array, array.conj()), rounding.hidden_rounding(array, "the process vector")
    return as_numbers(array if order is None else to_standard_order(array, dims, order), _WHAT), noise


def _check_shape(shape: tuple[int, ...], dims: Dims, itemsize: int) -> None:
    if shape not in ((dims.side,), (dims.side, 1)):
        dims.check_shape(shape)
    require_matrix(dims.side, itemsize)


def _on_wires(given: Operator | foreign.Foreign, dims: Dims) -> Array:
    require_matrix(dims.side)
    if not isinstance(given, Operator):
        sources, targets = ({wire: dims.sizes[wire] for wire in wires} for wires in (dims.outputs, dims.inputs))
        given = Channel(given, sources, targets).operator
    wires = dims.wires(list(given.systems))
    return Operator(given.matrix, dict(zip(wires, given.systems.values()))).on(dims.sizes).matrix
