"""Matrices whose systems stand in another order than ours."""

import math
from collections.abc import Sequence

from qcd.algebra import sectors
from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator
from qcd.algebra.weights import sector_weights
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

_NAMED = {
    "reversed": lambda wire: (-wire.party, -wire.subsystem),
    "output-input": lambda wire: (wire.party, wire.is_input, wire),
    "inputs-first": lambda wire: (not wire.is_input, wire),
    "outputs-first": lambda wire: (wire.is_input, wire),
    "qiskit": lambda wire: (wire.is_input, -wire.party, -wire.subsystem),  # the bare data of its Choi matrix
}


def file_order(dims: Dims, systems: str | Sequence[str]) -> list[Wire]:
    """`systems` lists the file's order, as in "1i,2i,1o,2o2,2o1", or names one. "1o" is all of party 1's output."""
    if isinstance(systems, str) and systems in _NAMED:
        return sorted(dims.sizes, key=_NAMED[systems])
    names = systems.replace(",", " ").split() if isinstance(systems, str) else list(map(str, systems))
    wires = [wire for name in names for wire in _wires(name, dims) if wire in dims.sizes]
    if wrong := [str(wire) for wire in dims.sizes if wires.count(wire) != 1]:
        raise InputError(f"--systems must list each system once, and does not for {', '.join(wrong)}.")
    return wires


def to_standard_order(matrix: Array, dims: Dims, order: Sequence[Wire]) -> Array:
    require_matrix(dims.side, 2 * matrix.itemsize)
    return Operator(matrix, {wire: dims.sizes[wire] for wire in order}).on(dims.sizes).matrix


def orders_that_fit(matrix: Array, dims: Dims, read_as: Sequence[Wire] | None, tol: float) -> list[str]:
    """The usual orders of systems in which a matrix meets the linear conditions within `tol`, as --systems takes them.

    The matrix is in our order, and `read_as` is the order from which it was brought there.
    """
    if read_as is not None:
        matrix = Operator(matrix, dims.sizes).on({wire: dims.sizes[wire] for wire in read_as}).matrix
    usual = {name: sorted(dims.sizes, key=key) for name, key in _NAMED.items()}
    for order in (list(dims.sizes), sorted(dims.sizes, key=lambda wire: (-wire.party, wire.subsystem))):
        usual[",".join(map(str, order))] = order
    tried, fitting = [list(read_as or dims.sizes)], []
    for name, order in usual.items():
        if order not in tried:
            tried.append(order)
            weights = sector_weights(matrix, [dims.sizes[wire] for wire in order])
            every = sectors.all_sectors(dims)
            ours = sum((every >> k & 1) * sectors.bits(dims, [wire]) for k, wire in enumerate(order))
            if math.sqrt(weights[~sectors.valid_sectors(dims)[ours]].sum() / weights.sum()) <= tol:
                fitting.append(name)
    return fitting


def _wires(name: str, dims: Dims) -> tuple[Wire, ...]:
    wire = Wire.parse(name)
    if wire is None or wire not in dims.all_sizes:
        raise InputError(
            f"--systems names {name!r}, but the systems are {', '.join(map(str, dims.all_sizes))}. "
            f"List those in the file's order, or give one of {', '.join(_NAMED)}."
        )
    return dims.outputs_of(wire.party) if name.lower().endswith("o") else (wire,)
