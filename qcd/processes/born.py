"""The Born rule for processes: the probabilities of the parties' outcomes are Tr[W (M_1 ⊗ … ⊗ M_n)].

An *instrument* is a stack of matrices M on a party's input and output, one for each outcome. Each M is the transposed
Choi matrix of the operation that the party applies if that outcome occurs.
"""

import warnings
from collections.abc import Mapping, Sequence, Sized

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Party
from qcd.processes.interface import ProcessLike
from qcd.processes.process import check_process
from qcd.support.arrays import Array, as_numbers, hermitian_part
from qcd.support.errors import InputError
from qcd.support.summary import counted

# How far an instrument's entries and eigenvalues may be off without a complaint. It is far above floating-point error.
_INSTRUMENT_TOL = 1e-6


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
    process = getattr(process, "process", process) if hasattr(process, "truth") else process  # a generator's case
    check_process(process)
    if not isinstance(instruments, Sized) or isinstance(instruments, Mapping):
        raise InputError(f"Give a list with one instrument for each party; got {type(instruments).__name__}.")
    if len(instruments) != len(process.dims):
        parties = counted(len(process.dims), "party needs one instrument", "parties need as many instruments")
        raise InputError(f"{parties}; got {len(instruments)}.")
    stacks = []
    for number, (party, instrument) in enumerate(zip(process.dims, instruments), 1):
        name = process.dims.name(number)
        stack, size = as_numbers(instrument, "An instrument"), party.input * party.output
        if stack.ndim not in (2, 3) or stack.shape[-2:] != (size, size):
            raise InputError(f"The instrument of party {name} needs {size}×{size} matrices; got {stack.shape}.")
        stacks.append(stack.reshape(-1, size, size))
        if fault := why_not_an_instrument(stacks[-1], party):
            message = f"The matrices of party {name} are no instrument, so the results are no probabilities: {fault}."
            warnings.warn(message, stacklevel=2)
    return born_rule(process.matrix, stacks)


def born_rule(matrix: Array, stacks: Sequence[Array]) -> Array:
    """Re Tr[W (M_1 ⊗ … ⊗ M_n)] for every combination of outcomes, with one axis for each party and no checks.

    `matrix` is W, and `stacks` holds each party's matrices M as an array with the axes (outcome, row, column).
    """
    table = matrix[None]  # [outcomes so far, row, column], on the parties that are still to come
    for stack in stacks:
        size, rest = stack.shape[1], table.shape[1] // stack.shape[1]
        table = np.tensordot(table.reshape(-1, size, rest, size, rest), stack, ([1, 3], [2, 1]))
        table = np.moveaxis(table, -1, 1).reshape(-1, rest, rest)
    return table.real.reshape([len(stack) for stack in stacks])


def why_not_an_instrument(stack: Array, party: Party) -> str | None:
    """The reason why these matrices are not outcomes of one instrument of this party, or None if they are.

    Each M must be Hermitian and positive, and Tr_O Σ M ≤ 1 must hold on the input. Equality is not required, since some
    of the instrument's outcomes may be left out.
    """
    if not np.allclose(stack, hermitian_part(stack), rtol=0, atol=_INSTRUMENT_TOL):
        return "one is not Hermitian, or not finite"
    if (smallest := np.linalg.eigvalsh(stack).min(initial=0)) < -_INSTRUMENT_TOL:
        return f"one has the eigenvalue {smallest:.3g}"
    effect = np.trace(stack.sum(axis=0).reshape(2 * (party.input, party.output)), axis1=1, axis2=3)
    if (largest := np.linalg.eigvalsh(effect)[-1]) > 1 + _INSTRUMENT_TOL:
        return f"on some state their probabilities add up to {largest:.6g}"
    return None
