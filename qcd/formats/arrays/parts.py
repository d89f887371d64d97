"""Recognising the real and the imaginary part of a matrix that were saved as two arrays, by name and by content."""

import re
from collections.abc import Iterator

import numpy as np

from qcd.support.arrays import Array

# Each word that marks the name of a real part, with the word that marks the matching imaginary part.
_IMAGINARY_WORDS = {"real": "imag", "re": "im", "r": "i"}
# The limit on ‖M - M†‖ / ‖M‖. It allows for noise, whereas a wrong way of joining two parts gives about 1.
_MAX_HERMITIAN_DEFECT = 0.2


def imaginary_part_names(name: str) -> Iterator[tuple[str, str]]:
    """For the name of a real part, yield pairs: a possible name of the imaginary part, and a name for the whole.

    The word "real", "re" or "r", in lower, title or upper case, must start or end the name, or stand between
    underscores or hyphens. Any other name yields nothing.

    >>> list(imaginary_part_names("W_real")), list(imaginary_part_names("ReW"))[0]
    ([('W_imag', 'W'), ('W_imaginary', 'W')], ('ImW', 'W'))
    """
    for real, imag in (*_IMAGINARY_WORDS.items(), ("real", "imaginary")):
        for spelt in (str.lower, str.title, str.upper):
            word = spelt(real)
            for match in re.finditer(rf"^{word}|{word}$|(?<=[_-]){word}(?=[_-])", name):
                before, after = name[: match.start()], name[match.end() :]
                yield before + spelt(imag) + after, (before + after).strip("_-")


def are_parts_of_hermitian(real: Array, imag: Array) -> bool:
    """Whether two real square matrices are the parts of one nearly Hermitian matrix M = real + i·imag.

    This needs ‖M - M†‖ < 0.2 ‖M‖ in the Frobenius norm. It also needs Tr imag ≤ 0.9 ‖imag‖, so that a second process
    matrix with small entries is not mistaken for an imaginary part.
    """
    if real.shape != imag.shape or real.ndim != 2 or real.shape != real.T.shape:
        return False
    if real.dtype.kind not in "iuf" or imag.dtype.kind not in "iuf":
        return False
    real, imag = real.astype(float), imag.astype(float)
    defect = np.hypot(np.linalg.norm(real - real.T), np.linalg.norm(imag + imag.T))
    is_no_process = imag.trace() <= 0.9 * np.linalg.norm(imag)  # a positive matrix has a trace of at least its norm
    is_nearly_hermitian = defect < _MAX_HERMITIAN_DEFECT * np.hypot(np.linalg.norm(real), np.linalg.norm(imag))
    return bool(is_nearly_hermitian and is_no_process)
