"""What the readers have in common."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from qcd.algebra.dims import Dims
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix, require_memory


@dataclass(frozen=True)
class Stored:
    """An array as a file holds it, with the dimensions and the uncertainty if the file carries them."""

    array: Array
    dims: Dims | None = None
    uncertainty: Uncertainty | None = None
    variable: str | None = None  # its name, in a file that could hold several
    notes: tuple[str, ...] = ()  # on what was chosen or put together without being asked for
    other_half: str | None = None  # the variable with the imaginary part, if the real part was asked for alone


def require_room(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    if len(shape) == 2 and shape[0] == shape[1]:
        require_matrix(shape[0], itemsize, f"The matrix in {path.name}")
    require_memory(math.prod(shape) * itemsize, f"The {format_shape(shape)} array in {path.name}")


def format_shape(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def subscript_sizes(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """The range of each of `count` subscripts. As in MATLAB, the last runs through all the axes that are left."""
    padded = (*shape, *[1] * count)
    return (*padded[: count - 1], math.prod(padded[count - 1 :]))


def check_version(path: Path, found: object, newest: int) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{path.name}: its version must be a whole number such as 1, without quotes; got {found!r}.")
    if found > newest:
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
