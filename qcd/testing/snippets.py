"""A counterexample as a few lines of Python, so that the log of a CI job is enough to rebuild it."""

import base64
import zlib
from pathlib import Path

from qcd.generators.case import Case
from qcd.testing.drawing.layouts import LAYOUTS, PLAIN

_WRITTEN_OUT_SIDE = 8
_LONGEST_LINE = 4000  # of packed entries. A larger matrix is read from its file, if it has one


def rebuilding(case: Case, layout: str, file: Path | None) -> str:
    """The lines need NumPy alone, and give every entry to the last bit."""
    matrix = case.matrix
    packed = base64.b64encode(zlib.compress(matrix.tobytes())).decode()
    if case.dims.side <= _WRITTEN_OUT_SIDE:
        lines = ["import numpy as np", "matrix = np.array([", *(f"    {row}," for row in matrix.tolist()), "])"]
    elif len(packed) > _LONGEST_LINE and file is not None:
        lines = ["import numpy as np", f"matrix = np.load({str(file)!r})['matrix']"]
    else:
        lines = [
            "import base64, zlib",
            "import numpy as np",
            f"entries = zlib.decompress(base64.b64decode({packed!r}))",
        ]
        lines.append(f"matrix = np.frombuffer(entries, {matrix.dtype.str!r}).reshape{matrix.shape}.copy()")
    if layout != PLAIN:
        lines.append(f"matrix = {LAYOUTS[layout]}")
    return "\n".join([*lines, f"dims = {case.dims.to_list()}"])
