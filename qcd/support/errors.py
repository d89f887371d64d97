"""What can go wrong with a user's input, and the checks that many entry points share."""

import numbers
import os
from collections.abc import Collection, Iterable
from pathlib import Path


class InputError(ValueError):
    """The input cannot be used. The message names the cause."""


class InvalidProcessError(InputError):
    """The matrix is not a physical process. `accepting_tol` is a tolerance that would let it pass."""

    def __init__(self, message: str, accepting_tol: float | None = None) -> None:
        super().__init__(message)
        self.accepting_tol = accepting_tol


class TooLargeError(InputError):
    """The work would pass a size limit, so it was not started."""


class NoDrawFitsError(InputError):
    """A generator drew no process whose matrix is within the size that was asked for."""


class TraceWarning(UserWarning):
    """The matrix had the wrong trace and was rescaled."""


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Raise InputError unless the argument called `name` is one of the allowed strings."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> int:
    """The argument called `name` as an int. Raises InputError unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_fraction(name: str, value: object, *, closed: bool = False) -> float:
    """The argument called `name` as a float. Raises InputError unless 0 < value < 1, or 0 ≤ value ≤ 1 if `closed`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < 1 or (closed and number in (0, 1)):
            return number
    raise InputError(f"{name} must be a number {'from 0 to' if closed else 'above 0 and below'} 1; got {value!r}.")


def check_path(name: str, value: object) -> Path:
    """The argument called `name` as a `Path`. Raises InputError unless it is text or a path."""
    if not isinstance(value, (str, os.PathLike)):
        raise InputError(f"{name} must be the name of a file or folder, as text or a Path; got {type(value).__name__}.")
    return Path(value)


def check_choices(name: str, values: Iterable[str] | str, allowed: Collection[str]) -> list[str]:
    """An argument that is one string or several, as a list. Raises InputError unless each is among the allowed."""
    chosen = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    for value in chosen:
        check_choice(name, value, allowed)
    return chosen
