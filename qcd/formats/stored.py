"""What the readers of all formats share: the type of their result, and checks of size, version and damage."""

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
class StoredArray:
    """An array as a file holds it, with the dimensions and the uncertainty if the file carries them.

    The array has not yet been checked to be a process matrix, or even to be square.
    """

    array: Array
    dims: Dims | None = None
    uncertainty: Uncertainty | None = None
    variable: str | None = None  # the array's name, in a file that could hold several arrays
    # Sentences for the user on what the reader decided by itself, such as which of several matrices to read, or that
    # two arrays are the real and the imaginary part of one matrix.
    notes: tuple[str, ...] = ()
    # If the array is only the real part of a matrix whose imaginary part is in the same file, the name of that part.
    imaginary_variable: str | None = None


def require_room(path: Path, shape: tuple[int, ...], itemsize: int) -> None:
    """Raise TooLargeError if an array of this shape, at `itemsize` bytes an entry, would exceed the memory limit.

    A square matrix is also held to the largest dimension that qcd takes. `path` serves for the message.
    """
    if len(shape) == 2 and shape[0] == shape[1]:
        require_matrix(shape[0], itemsize, f"The matrix in {path.name}")
    require_memory(math.prod(shape) * itemsize, f"The {format_shape(shape)} array in {path.name}")


def format_shape(shape: tuple[int, ...]) -> str:
    """A shape as it is written in messages, such as "16×16"."""
    return "×".join(map(str, shape))


def subscript_sizes(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """The range of each subscript when an array of this shape is indexed with `count` subscripts, as in MATLAB.

    The last subscript runs through all the axes that are left, and subscripts beyond the last axis have the range 1.

    >>> subscript_sizes((4, 4, 3, 2), 3), subscript_sizes((4, 4), 3)
    ((4, 4, 6), (4, 4, 1))
    """
    padded = (*shape, *[1] * count)
    return (*padded[: count - 1], math.prod(padded[count - 1 :]))


def check_version(path: Path, found: object, newest: int) -> None:
    """Raise InputError unless the format version `found` in a file is a whole number from 1 to `newest`."""
    if type(found) is not int or found < 1:
        raise InputError(f"{path.name}: its version must be a whole number such as 1, without quotes; got {found!r}.")
    if found > newest:
        raise InputError(f"{path.name} has format version {found}, and this qcd reads up to {newest}. Upgrade qcd.")


@contextlib.contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Inside this block, turn whatever a library raises on a damaged file into an InputError that names the file.

    `kind` says what the file should be, such as "a .mat file". An InputError, a lack of memory, a missing file and a
    denied permission pass through unchanged.
    """
    try:
        yield
    except (InputError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(f"{path.name} is truncated, damaged or not {kind}: {cause}") from error
