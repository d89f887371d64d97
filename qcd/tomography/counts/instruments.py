"""The standard measure-and-prepare instruments, and the check of any other.

An *instrument* is stored as a stack of transposed Choi matrices on a party's input and output, one for each outcome.
"""

import functools
import itertools
import math

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Party
from qcd.processes.channel import Channel
from qcd.processes.validity import hermitian_defect, positive_defect
from qcd.support.arrays import Array, as_numbers
from qcd.support.errors import InputError
from qcd.support.limits import require_memory

_TOL = 1e-6  # by so much a user's instrument may miss being positive and trace-preserving, as its entries are rounded


@functools.lru_cache(maxsize=32)
def standard_instruments(party: Party) -> dict[str, Array]:
    """A party's standard instruments by name. Together they are informationally complete.

    Each measures the input in a basis, and prepares a pure state on each output subsystem. A name joins the basis and
    the states with slashes, leaving out systems of dimension 1.

    >>> list(standard_instruments(Party(2, (2,))))[:3]
    ['z/zp', 'z/zm', 'z/xp']
    """
    count = party.input**2 * math.prod(2 * size * size for size in party.outputs)
    require_memory(16 * count * party.input * (party.input * party.output) ** 2, "The set of standard instruments")
    choices = [_preparations(size) for size in party.outputs if size > 1]
    if party.input > 1:
        choices.insert(0, _measurements(party.input))
    instruments = {}
    for parts in itertools.product(*(choice.items() for choice in choices)):
        name = "/".join(name for name, _ in parts) or "none"
        instruments[name] = functools.reduce(np.kron, [np.ones((1, 1, 1)), *(stack for _, stack in parts)])
    return instruments


def checked_instrument(values: npt.ArrayLike, party: Party, what: str) -> Array:
    """The `values` as a stack of matrices, once they are checked to be an instrument of this party.

    Each matrix must be positive semidefinite, and their sum a trace-preserving channel, to 10⁻⁶. Otherwise this raises
    an `InputError`, whose message calls the instrument `what`.
    """
    stack, size = as_numbers(values, what), party.input * party.output
    if stack.ndim != 3 or stack.shape[1:] != (size, size) or not len(stack):
        raise InputError(f"{what} must be a list of {size}×{size} matrices, one per outcome; got shape {stack.shape}.")
    if not np.isfinite(stack).all():
        raise InputError(f"{what} has entries that are NaN or infinite.")
    for outcome, matrix in enumerate(stack):
        if max(hermitian_defect(matrix, 1), positive_defect(matrix, 1, _TOL) or 0) > _TOL:
            raise InputError(f"{what}: the matrix of outcome {outcome} is not positive semidefinite.")
    total = Channel(stack.sum(axis=0), {"input": party.input}, {"output": party.output})
    if not stack.any() or total.validity(_TOL).linear > _TOL:
        raise InputError(f"{what}: its outcomes do not sum to a trace-preserving channel.")
    return stack


def _bases(size: int) -> dict[str, Array]:
    """The standard bases in dimension `size` by name, each with its vectors as rows.

    Basis "z" is the computational one. Bases "xj_k" and "yj_k" replace its levels j and k by (|j⟩ ± |k⟩)/√2 and (|j⟩ ±
    i|k⟩)/√2. For a qubit their names are "x" and "y".
    """
    bases = {"z": np.eye(size, dtype=complex)}
    for (j, k), (letter, phase) in itertools.product(itertools.combinations(range(size), 2), (("x", 1), ("y", 1j))):
        basis = np.eye(size, dtype=complex)
        basis[[j, k]] = np.array([basis[j] + phase * basis[k], basis[j] - phase * basis[k]]) / math.sqrt(2)
        bases[letter if size == 2 else f"{letter}{j}_{k}"] = basis
    return bases


def _measurements(size: int) -> dict[str, Array]:
    """The standard measurements in dimension `size` by name, each as the stack of the projectors onto its basis."""
    return {name: np.einsum("ki,kj->kij", basis, basis.conj()) for name, basis in _bases(size).items()}


def _preparations(size: int) -> dict[str, Array]:
    """The standard states in dimension `size` by name, each as a stack of one projector, transposed for the Born rule.

    A qubit has zp, zm, xp, xm, yp and ym. A larger system has the levels z0, z1, …, and for each two levels four
    superpositions, such as x0_1p for (|0⟩ + |1⟩)/√2.
    """
    states: dict[str, Array] = {}
    for name, projectors in _measurements(size).items():
        if name == "z" and size > 2:
            states |= {f"z{k}": projector[None] for k, projector in enumerate(projectors)}
        else:
            levels = (0, 1) if size == 2 else map(int, name[1:].split("_"))
            states |= {name + sign: projectors[k].T[None] for sign, k in zip("pm", levels)}
    return states
