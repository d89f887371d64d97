"""The dimensions in the form that other programs read."""

import numpy as np

from qcd.algebra.dims import Dims
from qcd.support.arrays import Array


def systems_table(dims: Dims) -> Array:
    """The dimensions as numbers: a row (party, subsystem, dimension) for each system. Inputs are subsystem 0."""
    return np.array([(*wire, size) for wire, size in dims.all_sizes.items()], dtype=np.int64)
