"""The record of a process's uncertainty, which every file format can hold beside the matrix.

It is one line of text, `qcd-uncertainty 1 {…}`. Binary formats add the arrays `estimate` and `covariance`.
"""

import contextlib
import itertools
import json
import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qcd.algebra.dims import Dims
from qcd.algebra.sectors import valid_sectors
from qcd.formats.stored import check_version, reading
from qcd.formats.text.decoding import read_lines
from qcd.processes.coordinates import coordinate_counts
from qcd.processes.networks.network import Network
from qcd.processes.noise.uncertainty import KINDS, RELIABILITIES, Uncertainty
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError

FORMAT, VERSION = "qcd-uncertainty", 2  # with a reliability, and otherwise 1

_ARRAYS = ("estimate", "covariance")
_RECORD = re.compile(rf"{FORMAT} (\d{{1,9}}) (.*)")


def worth_storing(process: Process | Network) -> Uncertainty | None:
    """The uncertainty, unless the entries that are written show the same by themselves."""
    if process._entries.stated is None and not process._entries.is_rescaled:
        return None
    if process.uncertainty.kind == "exact" and process._entries.digits is None:
        return None
    return process.uncertainty


def to_entries(process: Process | Network) -> dict[str, Array | str]:
    """The line and the arrays for a binary file, by name. Empty if there is nothing to record."""
    uncertainty = worth_storing(process)
    if uncertainty is None:
        return {}
    arrays = {name: getattr(uncertainty, name) for name in _ARRAYS if getattr(uncertainty, name) is not None}
    return {"uncertainty": _to_line(uncertainty, list(arrays)), **arrays}


def to_comment(process: Process, mark: str) -> str:
    """The line for a text file, which has no room for the arrays. Empty if there is nothing to record."""
    uncertainty = worth_storing(process)
    return "" if uncertainty is None else f"{mark} {_to_line(uncertainty.as_bound(), [])}\n"


def from_comment(path: Path) -> Uncertainty | None:
    with contextlib.closing(read_lines(path)) as lines:
        for line in itertools.islice(lines, 10):
            if FORMAT in line[:100]:
                return from_line(path, line, lambda name: np.zeros(0))
    return None


def from_line(path: Path, line: str, fetch: Callable[[str], Array]) -> Uncertainty:
    """`fetch` gives the arrays that the line lists, in its order."""
    with reading(path, "a file with a valid record of its uncertainty"):
        match = _RECORD.search(line)
        if match is None:
            raise ValueError(f"it does not start with {FORMAT} and a version")
        check_version(path, int(match[1]), VERSION)
        record = json.JSONDecoder().raw_decode(match[2])[0]
        uncertainty = Uncertainty(
            kind=record["kind"],
            size=float(record["size"]),
            source=str(record["source"]),
            error_bound=float(record["radius"]),
            unit=math.inf if record["unit"] is None else float(record["unit"]),
            freedom=int(record["freedom"]),
            alpha=float(record["alpha"]),
            bias=float(record["bias"]),
            reliability=record.get("reliability", "known"),
            warnings=tuple(map(str, record["warnings"])),
            **{name: fetch(name) for name in _ARRAYS if name in record["arrays"]},
        )
        if not _is_consistent(uncertainty):
            raise ValueError("its figures are out of range, or do not fit its kind")
    return uncertainty


def check_arrays(path: Path, uncertainty: Uncertainty, dims: Dims) -> None:
    """The arrays must be finite, and belong to a process of these dimensions."""
    if uncertainty.estimate is None and uncertainty.covariance is None:
        return
    free = int(coordinate_counts(dims, real=False)[valid_sectors(dims)].sum()) - 1
    for name, side in zip(_ARRAYS, (dims.side, free)):
        array = getattr(uncertainty, name)
        if array is None:
            continue
        if array.shape != (side, side) or array.dtype.kind not in "fc" or not np.isfinite(array).all():
            raise InputError(f"{path.name} is damaged: the {name} of its uncertainty is no {side}×{side} matrix.")


def _to_line(uncertainty: Uncertainty, arrays: list[str]) -> str:
    record = {
        **uncertainty.to_dict(),
        "radius": uncertainty.error_bound,
        "unit": uncertainty.unit if math.isfinite(uncertainty.unit) else None,
        "freedom": uncertainty.freedom,
        "alpha": uncertainty.alpha,
        "bias": uncertainty.bias,
        "warnings": uncertainty.warnings,
        "arrays": arrays,
    }
    if uncertainty.reliability == "known":  # which is what a record without it means
        del record["reliability"]
    return f"{FORMAT} {VERSION if 'reliability' in record else 1} {json.dumps(record)}"


def _is_consistent(uncertainty: Uncertainty) -> bool:
    if uncertainty.kind == "gaussian" and not (uncertainty.freedom > 0 and math.isfinite(uncertainty.unit)):
        return False
    if (uncertainty.kind == "counts") != (uncertainty.covariance is not None):
        return False
    in_range = 0 <= uncertainty.size <= uncertainty.error_bound < math.inf and uncertainty.error_bound > 0
    in_range = in_range and 0 <= uncertainty.bias <= uncertainty.error_bound
    is_named = uncertainty.kind in KINDS and uncertainty.reliability in RELIABILITIES
    return is_named and in_range and uncertainty.unit > 0 and 0 < uncertainty.alpha < 1
