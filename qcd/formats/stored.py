"""What the readers have in common."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from qcd.algebra.dims import Dims
from qcd.processes.uncertainty import Uncertainty
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix, require_memory


@dataclass(frozen=True)
class Stored:
    """An array as a file holds it, with the dimensions and the uncertainty if the file carries them."""

    array: Array
    dims: Dims | None = None
    uncertainty: Uncertainty | None = None


def choose_variable(path: Path, shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """The array that was asked for, or the file's only matrix."""
    if wanted is not None and wanted in shapes:
        return wanted
    matrices = [name for name, shape in shapes.items() if len(shape) >= 2 and min(shape[:2]) > 1] or list(shapes)
    if wanted is None and len(matrices) == 1:
        return matrices[0]
    if not shapes:
        raise InputError(f"{path.name} holds no numeric array. Cells and structs are not searched.")
    listing = ", ".join(f"{name} ({'×'.join(map(str, shape)) or 'scalar'})" for name, shape in shapes.items())
    problem = "holds several variables" if wanted is None else f"has no numeric variable {wanted!r}"
    raise InputError(f"{path.name} {problem}. Choose one with --var: {listing}.")


def require_room(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    if len(shape) == 2 and shape[0] == shape[1]:
        require_matrix(shape[0], itemsize, f"The matrix in {path.name}")
    require_memory(math.prod(shape) * itemsize, f"The {'×'.join(map(str, shape))} array in {path.name}")


def check_version(path: Path, found: object, newest: int) -> None:
    if type(found) is not int or not 1 <= found <= newest:
        raise InputError(f"{path.name} has format version {found}, and this qcd reads up to {newest}. Upgrade qcd.")


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except (InputError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(f"{path.name} is truncated, damaged or not {kind}: {cause}") from error
