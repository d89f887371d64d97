"""Matrices whose systems stand in another order than ours."""

from collections.abc import Sequence

import numpy as np

from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

_NAMED = {
    "inputs-first": lambda wire: (not wire.is_input, wire),
    "outputs-first": lambda wire: (wire.is_input, wire),
    "output-input": lambda wire: (wire.party, wire.is_input, wire),
    "reversed": lambda wire: (-wire.party, -wire.subsystem),
}


def to_standard_order(matrix: Array, dims: Dims, systems: str | Sequence[str]) -> Array:
    """`systems` lists the file's order, as in "1i,2i,1o,2o2,2o1", or names one. "1o" is all of party 1's output."""
    require_matrix(dims.side, 2 * matrix.itemsize)
    if isinstance(systems, str) and systems in _NAMED:
        wires = sorted(dims.sizes, key=_NAMED[systems])
    else:
        names = systems.replace(",", " ").split() if isinstance(systems, str) else list(map(str, systems))
        wires = [wire for name in names for wire in _wires(name, dims)]
        wrong = [str(wire) for wire in dims.sizes if wires.count(wire) != 1]
        if wrong:
            raise InputError(f"--systems must list each system once, and does not for {', '.join(wrong)}.")
    return Operator(matrix, {wire: dims.all_sizes[wire] for wire in wires}).on(dims.sizes).matrix


def _wires(name: str, dims: Dims) -> tuple[Wire, ...]:
    wire = Wire.parse(name)
    if wire is None or wire not in dims.all_sizes:
        raise InputError(
            f"--systems names {name!r}, but the systems are {', '.join(map(str, dims.all_sizes))}. "
            f"List those in the file's order, or give one of {', '.join(_NAMED)}."
        )
    return dims.outputs_of(wire.party) if name.lower().endswith("o") else (wire,)


def systems_table(dims: Dims) -> Array:
    """The dimensions as numbers: a row (party, subsystem, dimension) for each system. Inputs are subsystem 0."""
    return np.array([(*wire, size) for wire, size in dims.all_sizes.items()], dtype=np.int64)
