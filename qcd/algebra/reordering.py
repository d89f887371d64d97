"""Matrices whose systems do not stand in the standard order.

The *standard order* goes party by party, with each party's input before its output subsystems: 1i, 1o1, 1o2, 2i, and so
on. A user states any other order with the option --systems.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Dims, Wire, listed_systems, parse_system
from qcd.algebra.operator import Operator
from qcd.algebra.weights import sector_weights
from qcd.support.advice import option
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

# The orders of systems that --systems knows by name, each as a key by which to sort the wires.
_NAMED_ORDERS = {
    "reversed": lambda wire: (-wire.party, -wire.subsystem),
    "output-input": lambda wire: (wire.party, wire.is_input, wire),
    "inputs-first": lambda wire: (not wire.is_input, wire),
    "outputs-first": lambda wire: (wire.is_input, wire),
    "qiskit": lambda wire: (wire.is_input, -wire.party, -wire.subsystem),  # as in the array of a qiskit Choi
}


def file_order(dims: Dims, systems: str | Sequence[str]) -> list[Wire]:
    """The systems above dimension 1, in the order in which a file's matrix has them.

    `systems` lists that order, as in "1i,2i,1o,2o2,2o1", where "1o" is all of party 1's output. Or it names an order,
    such as "inputs-first". It is an error unless each system occurs once.
    """
    if isinstance(systems, str) and systems in _NAMED_ORDERS:
        return sorted(dims.sizes, key=_NAMED_ORDERS[systems])
    if not isinstance(systems, Iterable):
        raise InputError(f"Give the order of the systems as in '1i,2i,1o,2o' or 'reversed'; got {systems!r}.")
    names = _split(systems, dims) if isinstance(systems, str) else list(map(str, systems))
    wires = [wire for name in names for wire in _wires_named(name, dims) if wire in dims.sizes]
    if wrong := [wire for wire in dims.sizes if wires.count(wire) != 1]:
        raise InputError(
            f"The order in {option('systems')} must list each system once, "
            f"and does not for {listed_systems(wrong, dims)}."
        )
    return wires


def _split(systems: str, dims: Dims) -> list[str]:
    """The entries of a list of systems. Commas or spaces separate them, but a party's name may hold a space."""
    parts = [part.strip() for part in systems.split(",")]
    return [name for part in parts for name in ([part] if parse_system(part, dims.names) else part.split())]


def to_standard_order(matrix: Array, dims: Dims, order: Sequence[Wire]) -> Array:
    """The matrix with its systems permuted from `order` into the standard order."""
    require_matrix(dims.side, 2 * matrix.itemsize)
    return Operator(matrix, {wire: dims.sizes[wire] for wire in order}).on(dims.sizes).matrix


def orders_that_fit(matrix: Array, dims: Dims, read_as: Sequence[Wire] | None, tol: float) -> list[str]:
    """The other common orders of systems in which the user's matrix would meet the linear conditions on a process.

    This serves to suggest a value for --systems when a matrix is invalid, so each order is spelt as --systems takes it.
    Tried are the named orders, the standard order, and the standard order with the parties reversed. An order fits if
    the terms that no process may have are at most `tol` of the matrix, in Frobenius norm.

    `matrix` is in the standard order. `read_as` is the order from which it was brought there, or None if it was not
    permuted.
    """
    if read_as is not None:
        matrix = Operator(matrix, dims.sizes).on({wire: dims.sizes[wire] for wire in read_as}).matrix
    usual = {name: sorted(dims.sizes, key=key) for name, key in _NAMED_ORDERS.items()}
    for order in (list(dims.sizes), sorted(dims.sizes, key=lambda wire: (-wire.party, wire.subsystem))):
        usual[",".join(map(str, order))] = order
    tried, fitting = [list(read_as or dims.sizes)], []
    for name, order in usual.items():
        if order not in tried:
            tried.append(order)
            weights = sector_weights(matrix, [dims.sizes[wire] for wire in order])
            every = sectors.all_sectors(dims)
            # Bit k of a sector stands for order[k] here. Move each bit to that system's place in the standard order.
            in_standard_order = np.zeros_like(every)
            for k, wire in enumerate(order):
                in_standard_order[sectors.touches(every, 1 << k)] |= sectors.bits(dims, [wire])
            is_forbidden = ~sectors.valid_sectors(dims)[in_standard_order]
            if math.sqrt(weights[is_forbidden].sum() / weights.sum()) <= tol:
                fitting.append(name)
    return fitting


def _wires_named(name: str, dims: Dims) -> tuple[Wire, ...]:
    """The systems that one entry of --systems stands for: "1o" is all of party 1's output, and "1o2" one subsystem."""
    wire = parse_system(name, dims.names)
    if wire is None or wire not in dims.all_sizes:
        raise InputError(
            f"The order in {option('systems')} names {name!r}, "
            f"but the systems are {listed_systems(dims.all_sizes, dims)}. "
            f"List those in the order of the matrix, or give one of {', '.join(_NAMED_ORDERS)}."
        )
    return dims.outputs_of(wire.party) if name.lower().endswith("o") else (wire,)
