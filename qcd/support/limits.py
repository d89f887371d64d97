"""Size limits, applied before memory is taken."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from qcd.support.errors import InputError, TooLargeError

MAX_MATRIX_DIMENSION = 2**15  # the most rows of any dense matrix; a complex matrix of this size takes 17 GB
_UNCHECKED_BYTES = 2**20  # a request up to this size is granted without asking the machine


@functools.cache
def _machine_memory() -> int:
    """The bytes of memory that qcd can have: the machine's, or a container's or batch job's limit if that is lower."""
    import psutil

    return min([int(psutil.virtual_memory().total), *_group_limits(Path("/"))])


def _group_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's control groups and of all those above them, as Docker and Slurm set them."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if not controllers:  # version 2
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = root / "sys/fs/cgroup" / controllers, "memory.limit_in_bytes"
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" says that there is no limit
                yield int((mount / folder / name).read_text())


def memory_limit() -> int:
    """The most bytes one step may take: QCD_MAX_MEMORY_GB if set, or else half of the machine's memory."""
    setting = os.environ.get("QCD_MAX_MEMORY_GB")
    if not setting:
        return _machine_memory() // 2
    try:
        return int(float(setting) * 1e9)
    except (ValueError, OverflowError):
        raise InputError(f"QCD_MAX_MEMORY_GB must be a number of gigabytes; got {setting!r}.") from None


def format_count(count: int) -> str:
    """A count as text: in full below 10¹², and otherwise as a power of ten, such as "10^602"."""
    return str(count) if count < 10**12 else f"10^{math.log10(count):.0f}"


def format_bytes(count: int) -> str:
    """A number of bytes to three digits with its unit, such as "17.2 GB"."""
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if count < 999 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"{format_count(count)} bytes"


def format_square(rows: int) -> str:
    """The size of a square matrix as text, such as "64×64"."""
    return f"{format_count(rows)}×{format_count(rows)}"


def require_memory(count: int, what: str, advice: str = "") -> None:
    """Raise TooLargeError if `count` bytes exceed the memory limit. The message names `what` and ends with `advice`."""
    if count > _UNCHECKED_BYTES and count > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} is too large for memory: it needs {format_bytes(count)}, and the limit is {format_bytes(limit)} "
            f"(the environment variable QCD_MAX_MEMORY_GB sets it). {advice}".strip()
        )


def require_matrix(side: int, itemsize: int = 16, what: str = "The matrix", advice: str = "") -> None:
    """Raise TooLargeError if a dense side × side matrix has over 32768 rows or exceeds the memory limit."""
    if side > MAX_MATRIX_DIMENSION:
        raise TooLargeError(
            f"{what} is too large for memory: it is {format_square(side)}, "
            f"and the limit is {format_square(MAX_MATRIX_DIMENSION)}. {advice}".strip()
        )
    require_memory(side * side * itemsize, f"{what} ({format_square(side)})", advice)
