"""The Born rule for processes."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from qcd.processes.interface import ProcessLike
from qcd.support.arrays import Array, as_numbers
from qcd.support.errors import InputError


def probabilities(process: ProcessLike, instruments: Sequence[npt.ArrayLike]) -> Array:
    """The Born rule: Tr[W (M_1 ⊗ … ⊗ M_n)] for every combination of outcomes.

    Args:
        process: A `Process` or a `Network`.
        instruments: For each party, a stack of matrices M on its input and whole output, one per outcome. Each is the
            **transposed** Choi matrix of the operation, so measuring E and preparing ρ is E ⊗ ρᵀ.

    Returns:
        An array with one axis per party.

    >>> from qcd import Process
    >>> probabilities(Process(np.diag([0.25, 0.75]), "2:1"), [[np.diag([1, 0]), np.diag([0, 1])]])
    array([0.25, 0.75])
    """
    if len(instruments) != len(process.dims):
        raise InputError(f"{len(process.dims)} parties need as many instruments; got {len(instruments)}.")
    table = process.matrix[None]  # [outcomes so far, row, column], on the parties that are still to come
    shape = []
    for number, (party, instrument) in enumerate(zip(process.dims, instruments), 1):
        stack = as_numbers(instrument, "An instrument")
        size = party.input * party.output
        if stack.ndim not in (2, 3) or stack.shape[-2:] != (size, size):
            raise InputError(f"The instrument of party {number} needs {size}×{size} matrices; got {stack.shape}.")
        stack = stack.reshape(-1, size, size)
        rest = table.shape[1] // size
        table = np.tensordot(table.reshape(-1, size, rest, size, rest), stack, ([1, 3], [2, 1]))
        table = np.moveaxis(table, -1, 1).reshape(-1, rest, rest)
        shape.append(len(stack))
    return table.real.reshape(shape)
