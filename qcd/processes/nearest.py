"""The nearest physical process to a noisy matrix."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.basis import keep_sectors
from qcd.algebra.dims import Dims
from qcd.processes import coordinates
from qcd.processes.channel import Channel
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.choose_uncertainty import choose_uncertainty
from qcd.processes.noise.measure_noise import LARGEST_NOISE, noise_against_order, rough_noise
from qcd.processes.noise.uncertainty import AUTO, DEFAULT_TOL, Uncertainty
from qcd.processes.process import Process, check_process, dense
from qcd.support.arrays import Array, hermitian_part, positive_part, squared_norm
from qcd.support.errors import InvalidProcessError, TooLargeError
from qcd.support.fixed_point import accelerate

MAX_PROJECTION_SIDE = 1024
_ACCURACY = 1e-11
_MAX_STEPS = 5000
_MAX_CHANNEL_SIDE = 256


@dataclass(frozen=True)
class Projection:
    """A physical process, and its Frobenius distance from the input, relative to the input's norm."""

    process: Process
    moved: float

    def __str__(self) -> str:
        return f"The matrix was replaced by the nearest physical one, which moved it by {self.moved:.3g} of its norm."


def nearest(process: ProcessLike, order: Iterable[int] | None = None) -> Projection:
    """Project a matrix onto the physical processes: minimise ‖V - W‖ in the Frobenius norm over valid V.

    A projection hides noise and does not remove it. So the noise is measured first, as by `tol="auto"`, and the new
    process carries it as its uncertainty.

    Args:
        process: A `Process` or a `Network`, of side up to 1024.
        order: An order of the parties. With it, V is a comb in that order.

    Returns:
        The new `process`, and how far it `moved`, relative to the norm of the old one.

    >>> nearest(Process(np.diag([1.25, -0.25]), "2:1")).process.matrix.round(6) + 0
    array([[1., 0.],
           [0., 0.]])
    """
    check_process(process)
    dims = process.dims
    if dims.side > MAX_PROJECTION_SIDE:
        raise TooLargeError(
            f"The nearest process is computed up to side {MAX_PROJECTION_SIDE}, and this matrix is larger."
        )
    whole = dense(process)
    parties = None if order is None else dims.check_order(order)
    allowed = sectors.valid_sectors(dims) if parties is None else sectors.comb_sectors(dims, parties)
    matrix = project(whole.matrix, dims, allowed)
    moved = float(np.linalg.norm(matrix - whole.matrix) / np.linalg.norm(whole.matrix))
    uncertainty = _noise_before(whole, parties, moved)
    if not uncertainty.is_treated_as_exact:
        estimate = uncertainty.unprojected(whole.matrix)
        if parties is not None:
            estimate = keep_sectors(estimate, tuple(dims.sizes.values()), allowed)
        uncertainty = replace(uncertainty, estimate=estimate)
    return Projection(Process(matrix, dims, uncertainty=uncertainty), moved)


def _noise_before(process: Process, order: Sequence[int] | None, moved: float) -> Uncertainty:
    """The uncertainty of a matrix that is about to be projected, however unphysical it is."""
    try:
        uncertainty = choose_uncertainty(process, AUTO).uncertainty
    except InvalidProcessError:
        return rough_noise(min(moved, LARGEST_NOISE), "the distance that the projection moved")
    if order is not None and uncertainty.is_treated_as_exact and process._entries.stated is None:
        # A valid matrix shows no noise by itself. But to ask for an order is to say that what breaks it is noise.
        size = noise_against_order(process._entries.shares(), order)
        if size > DEFAULT_TOL:
            return rough_noise(size, "the signalling that the projection removed")
    return uncertainty


def nearest_channel(channel: Channel) -> Channel:
    """The nearest physical channel to a noisy one. Above side 256 that is slow, and the channel is left as it is."""
    return channel if len(channel.choi) > _MAX_CHANNEL_SIDE else physical_channel(channel, _MAX_STEPS)


def physical_channel(channel: Channel, most_steps: int) -> Channel:
    """A physical channel near a noisy one, from at most so many steps of the projection."""
    if not channel.targets or channel.validity(DEFAULT_TOL).worst < 1e-12:
        return channel
    dims = Dims.of([(1, channel.source_size), (channel.target_size, 1)])
    choi = project(channel.choi, dims, sectors.valid_sectors(dims), 1e-8, most_steps)
    return Channel(choi, channel.sources, channel.targets)


def nearest_if_asked(process: ProcessLike, option: bool | Sequence[int]) -> Projection | None:
    """The keyword `nearest` of an analysis: False, True for the nearest valid process, or an order for a comb."""
    if isinstance(option, Iterable):
        return nearest(process, option)
    return nearest(process) if option else None


def project(
    matrix: Array, dims: Dims, allowed: Array, accuracy: float = _ACCURACY, most_steps: int = _MAX_STEPS
) -> Array:
    """Project onto the positive matrices that have the right trace and only the allowed sectors.

    With a Lagrange multiplier Y for the linear conditions, the answer is the positive part of W + Y, where Y lies in
    the forbidden sectors and the identity. Each step adds to Y what that positive part still has wrong there. That is
    gradient ascent on the dual problem. What little negativity is left at the end is removed by a step towards white
    noise.
    """
    sizes = tuple(dims.sizes.values())
    free = allowed & (sectors.all_sectors(dims) != 0)
    white = coordinates.white(dims)
    start = np.ascontiguousarray(hermitian_part(matrix))

    def positive_at(point: Array) -> Array:
        """The iteration works on real vectors, which hold the entries of W + Y."""
        return positive_part(point.view(start.dtype).reshape(start.shape))

    def step(point: Array) -> Array:
        positive = positive_at(point)
        return point + (white + keep_sectors(positive, sizes, free) - positive).ravel().view(float)

    bound = accuracy * math.sqrt(squared_norm(start))
    steps = enumerate(accelerate(step, start.ravel().view(float)))
    last = next(point for count, (point, size) in steps if size <= bound or count >= most_steps)
    traceless = keep_sectors(positive_at(last), sizes, free)
    return white + traceless / max(1.0, -np.linalg.eigvalsh(traceless)[0] / white[0, 0])
