"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Callable, Iterator

import numpy as np

from qcd.support.arrays import Array

MEMORY = 12
_LONGEST_JUMP = 1e4  # in steps; rounding dominates a longer extrapolation


def accelerate(step: Callable[[Array], Array], start: Array) -> Iterator[tuple[Array, float]]:
    """Yield points x with the length of step(x) - x, for ever, for a non-expansive map on real vectors.

    An extrapolation that lengthens the step is dropped in favour of the plain iteration, which always converges.
    """
    images, residuals = np.zeros((2, MEMORY, len(start)))
    gram = np.zeros((MEMORY, MEMORY))
    point, image, count = start, step(start), 0
    residual = image - point
    while True:
        size = float(np.linalg.norm(residual))
        yield point, size
        point, used = image, min(count, MEMORY)
        if used and (scale := gram[:used, :used].trace()) > 0:
            damping = 1e-10 * scale + (size / _LONGEST_JUMP) ** 2
            mix = np.linalg.solve(gram[:used, :used] + damping * np.eye(used), residuals[:used] @ residual)
            point = image - mix @ images[:used]
        following = step(point)
        if used and np.linalg.norm(following - point) > size:
            point, following, count = image, step(image), 0
        slot = count % MEMORY
        images[slot], residuals[slot] = following - image, following - point - residual
        gram[slot] = gram[:, slot] = residuals @ residuals[slot]
        image, residual, count = following, following - point, count + 1
