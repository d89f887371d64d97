"""The real and the imaginary part of a matrix, saved apart."""

import re
from collections.abc import Iterator

import numpy as np

from qcd.support.arrays import Array

_WORDS = {"real": "imag", "re": "im", "r": "i"}
_NEARLY_HERMITIAN = 0.2  # the wrong way of joining two parts gives about 1


def partners(name: str) -> Iterator[tuple[str, str]]:
    """If this names a real part: what the imaginary part may be called, and the name without that word.

    >>> list(partners("W_real")), list(partners("ReW"))[0]
    ([('W_imag', 'W'), ('W_imaginary', 'W')], ('ImW', 'W'))
    """
    for real, imag in (*_WORDS.items(), ("real", "imaginary")):
        for spelt in (str.lower, str.title, str.upper):
            word = spelt(real)
            for match in re.finditer(rf"^{word}|{word}$|(?<=[_-]){word}(?=[_-])", name):
                before, after = name[: match.start()], name[match.end() :]
                yield before + spelt(imag) + after, (before + after).strip("_-")


def join_to_hermitian(real: Array, imag: Array) -> bool:
    """Whether real + i·imag is nearly Hermitian. A second process in place of `imag` is symmetric, and fails."""
    if real.shape != imag.shape or real.ndim != 2 or real.shape != real.T.shape:
        return False
    if real.dtype.kind not in "iuf" or imag.dtype.kind not in "iuf":
        return False
    real, imag = real.astype(float), imag.astype(float)
    defect = np.hypot(np.linalg.norm(real - real.T), np.linalg.norm(imag + imag.T))
    is_no_process = imag.trace() <= 0.9 * np.linalg.norm(imag)  # a positive matrix has a trace of at least its norm
    return bool(defect < _NEARLY_HERMITIAN * np.hypot(np.linalg.norm(real), np.linalg.norm(imag)) and is_no_process)
