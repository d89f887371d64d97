"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Callable, Iterator

import numpy as np

from qcd.support.arrays import Array

_MEMORY = 12  # how many past steps an extrapolation combines
_LONGEST_JUMP = 1e4  # in units of the present step; rounding would dominate a longer extrapolation


def accelerate(step: Callable[[Array], Array], start: Array, *, rough: bool = False) -> Iterator[tuple[Array, float]]:
    """Iterate towards a fixed point x = step(x). Yield each point x with ‖step(x) - x‖, until the caller stops.

    `step` is a map on real vectors that never increases distances. The plain iteration goes from x to its image.
    Anderson's method keeps the last 12 changes of the residual step(x) - x, finds the combination of them that best
    cancels the present residual, and subtracts the same combination of the changes of the image. An extrapolation that
    lengthens the residual is dropped in favour of the plain iteration, which always converges.

    Set `rough` if `step` is accurate to only a few digits of each change. The changes are then kept in single
    precision, and an extrapolation is dropped only if it more than doubles the residual.
    """
    precision, least_damping, most_growth = (np.float32, 1e-7, 2) if rough else (np.float64, 1e-10, 1)
    image_changes, residual_changes = np.zeros((2, _MEMORY, len(start)), precision)
    gram = np.zeros((_MEMORY, _MEMORY))  # of the changes of the residual
    point, image = start, step(start)
    residual = image - point
    count = 0
    while True:
        size = float(np.linalg.norm(residual))
        yield point, size
        point = image
        used = min(count, _MEMORY)
        if used and (scale := gram[:used, :used].trace()) > 0:
            damping = least_damping * (gram.diagonal()[:used] if rough else scale) + (size / _LONGEST_JUMP) ** 2
            overlaps = residual_changes[:used] @ residual.astype(precision, copy=False)
            mix = np.linalg.solve(gram[:used, :used] + damping * np.eye(used), overlaps)
            point = image - mix.astype(precision) @ image_changes[:used]
        following = step(point)
        new_residual = following - point
        if used and np.linalg.norm(new_residual) > most_growth * size:
            point, following = image, step(image)
            new_residual = following - point
            count = 0
        slot, used = count % _MEMORY, min(count + 1, _MEMORY)
        np.subtract(following, image, out=image_changes[slot], casting="same_kind")
        np.subtract(new_residual, residual, out=residual_changes[slot], casting="same_kind")
        gram[slot, :used] = gram[:used, slot] = residual_changes[:used] @ residual_changes[slot]
        image, residual = following, new_residual
        count += 1
