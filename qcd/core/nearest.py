"""The nearest physical process to a noisy matrix."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qcd.core import sectors
from qcd.core.basis import keep_sectors
from qcd.core.dims import Dims
from qcd.core.errors import TooLargeError
from qcd.core.fixed_point import accelerate
from qcd.core.interface import ProcessLike
from qcd.core.process import Process, check_process
from qcd.core.sectors import Array
from qcd.core.validity import hermitian_part, positive_part

MAX_SIDE = 1024
_ACCURACY = 1e-11
_MAX_STEPS = 5000


@dataclass(frozen=True)
class Projection:
    """A physical process, and its Frobenius distance from the input, relative to the input's norm."""

    process: Process
    moved: float

    def __str__(self) -> str:
        return f"The matrix was replaced by the nearest physical one, which moved it by {self.moved:.3g} of its norm."


def nearest(process: ProcessLike, order: Iterable[int] | None = None) -> Projection:
    """The valid process, or the comb in `order`, that is nearest in Frobenius norm.

    >>> nearest(Process(np.diag([1.25, -0.25]), "2:1")).process.matrix.round(6) + 0
    array([[1., 0.],
           [0., 0.]])
    """
    check_process(process)
    dims = process.dims
    if dims.side > MAX_SIDE:
        raise TooLargeError(f"The nearest process is computed up to side {MAX_SIDE}, and this matrix is larger.")
    allowed = sectors.valid_sectors(dims) if order is None else sectors.comb_sectors(dims, dims.check_order(order))
    matrix = project(process.matrix, dims, allowed)
    moved = np.linalg.norm(matrix - process.matrix) / np.linalg.norm(process.matrix)
    return Projection(Process(matrix, dims), float(moved))


def nearest_if_asked(process: ProcessLike, option: bool | Sequence[int]) -> Projection | None:
    """The keyword `nearest` of an analysis: False, True for the nearest valid process, or an order for a comb."""
    if isinstance(option, Iterable):
        return nearest(process, option)
    return nearest(process) if option else None


def project(matrix: Array, dims: Dims, allowed: Array, accuracy: float = _ACCURACY) -> Array:
    """Project onto the positive matrices that have the right trace and only the allowed sectors.

    The answer is the positive part of W + Y for some Y in the forbidden sectors, found by ascent on the dual problem.
    """
    sizes, identity = tuple(dims.sizes.values()), np.eye(dims.side)
    free = allowed & (sectors.all_sectors(dims) != 0)
    white = identity * dims.trace / dims.side
    start = hermitian_part(matrix)

    def step(point: Array) -> Array:
        positive = positive_part(point.view(start.dtype).reshape(start.shape))
        return point + (white + keep_sectors(positive, sizes, free) - positive).ravel().view(float)

    bound = accuracy * math.sqrt(np.vdot(start, start).real)
    for count, (point, size) in enumerate(accelerate(step, start.ravel().view(float))):  # noqa: B007
        if size <= bound or count == _MAX_STEPS:
            break
    traceless = keep_sectors(positive_part(point.view(start.dtype).reshape(start.shape)), sizes, free)
    # What little negativity is left is removed by a step towards white noise.
    return white + traceless / max(1.0, -np.linalg.eigvalsh(traceless)[0] / white[0, 0])
