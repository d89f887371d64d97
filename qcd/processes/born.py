"""The Born rule for processes."""

import warnings
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Party
from qcd.processes.interface import ProcessLike
from qcd.support.arrays import Array, as_numbers, hermitian_part
from qcd.support.errors import InputError

_SLACK = 1e-6


def probabilities(process: ProcessLike, instruments: Sequence[npt.ArrayLike]) -> Array:
    """The Born rule: Tr[W (M_1 ⊗ … ⊗ M_n)] for every combination of outcomes.

    Args:
        process: A `Process` or a `Network`.
        instruments: For each party, a stack of matrices M on its input and whole output, one per outcome. Each is the
            **transposed** Choi matrix of the operation, so measuring E and preparing ρ is E ⊗ ρᵀ. Other matrices
            get a warning, and still give the real part of that trace, which serves for expectation values.

    Returns:
        An array with one axis per party.

    >>> from qcd import Process
    >>> probabilities(Process(np.diag([0.25, 0.75]), "2:1"), [[np.diag([1, 0]), np.diag([0, 1])]])
    array([0.25, 0.75])
    """
    if len(instruments) != len(process.dims):
        raise InputError(f"{len(process.dims)} parties need as many instruments; got {len(instruments)}.")
    stacks = []
    for number, (party, instrument) in enumerate(zip(process.dims, instruments), 1):
        stack, size = as_numbers(instrument, "An instrument"), party.input * party.output
        if stack.ndim not in (2, 3) or stack.shape[-2:] != (size, size):
            raise InputError(f"The instrument of party {number} needs {size}×{size} matrices; got {stack.shape}.")
        stacks.append(stack.reshape(-1, size, size))
        if fault := why_no_instrument(stacks[-1], party):
            message = f"The matrices of party {number} are no instrument, so the results are no probabilities: {fault}."
            warnings.warn(message, stacklevel=2)
    return born_rule(process.matrix, stacks)


def born_rule(matrix: Array, stacks: Sequence[Array]) -> Array:
    table = matrix[None]  # [outcomes so far, row, column], on the parties that are still to come
    for stack in stacks:
        size, rest = stack.shape[1], table.shape[1] // stack.shape[1]
        table = np.tensordot(table.reshape(-1, size, rest, size, rest), stack, ([1, 3], [2, 1]))
        table = np.moveaxis(table, -1, 1).reshape(-1, rest, rest)
    return table.real.reshape([len(stack) for stack in stacks])


def why_no_instrument(stack: Array, party: Party) -> str | None:
    """Some of an instrument's outcomes may be left out, so the effects need only sum to at most 1."""
    if not np.allclose(stack, hermitian_part(stack), rtol=0, atol=_SLACK):
        return "one is not Hermitian, or not finite"
    if (least := np.linalg.eigvalsh(stack).min(initial=0)) < -_SLACK:
        return f"one has the eigenvalue {least:.3g}"
    effect = np.trace(stack.sum(axis=0).reshape(2 * (party.input, party.output)), axis1=1, axis2=3)
    if (most := np.linalg.eigvalsh(effect)[-1]) > 1 + _SLACK:
        return f"on some state their probabilities add up to {most:.6g}"
    return None
