"""Anderson acceleration of a fixed-point iteration."""

from collections.abc import Callable, Iterator

import numpy as np

from qcd.support.arrays import Array

MEMORY = 12
_LONGEST_JUMP = 1e4  # in steps; rounding dominates a longer extrapolation


def accelerate(step: Callable[[Array], Array], start: Array) -> Iterator[tuple[Array, float]]:
    """Yield points x with the length of step(x) - x, for ever, for a non-expansive map on real vectors.

    The plain iteration goes from x to its image. Anderson's method keeps the last few changes of the residual step(x) -
    x, finds the combination of them that best cancels the present residual, and subtracts the same combination of the
    changes of the image. An extrapolation that lengthens the step is dropped in favour of the plain iteration, which
    always converges.
    """
    image_changes, residual_changes = np.zeros((2, MEMORY, len(start)))
    gram = np.zeros((MEMORY, MEMORY))  # of the changes of the residual
    point, image = start, step(start)
    residual = image - point
    count = 0
    while True:
        size = float(np.linalg.norm(residual))
        yield point, size
        point = image
        used = min(count, MEMORY)
        if used and (scale := gram[:used, :used].trace()) > 0:
            damping = 1e-10 * scale + (size / _LONGEST_JUMP) ** 2
            mix = np.linalg.solve(gram[:used, :used] + damping * np.eye(used), residual_changes[:used] @ residual)
            point = image - mix @ image_changes[:used]
        following = step(point)
        if used and np.linalg.norm(following - point) > size:
            point, following = image, step(image)
            count = 0
        slot = count % MEMORY
        image_changes[slot] = following - image
        residual_changes[slot] = following - point - residual
        gram[slot] = gram[:, slot] = residual_changes @ residual_changes[slot]
        image, residual = following, following - point
        count += 1
