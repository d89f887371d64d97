"""Our algorithms in the calling convention of `check` and `score`, and the loading of anyone else's."""

import functools
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy.typing as npt

from qcd.discovery.algorithm import discover
from qcd.processes.network import Network
from qcd.processes.process import Process
from qcd.processes.uncertainty import DEFAULT_TOL, Tolerance
from qcd.support.errors import InputError
from qcd.testing.reference import Reference

Algorithm: TypeAlias = Callable[..., object]
PartyDims: TypeAlias = Sequence[tuple[int, int | Sequence[int]]]  # (input, output subsystems) for each party


def fast(matrix: npt.ArrayLike | Network, dims: PartyDims, tol: Tolerance = None) -> dict[str, Any]:
    """`qcd.discover` in the calling convention. It takes a `Network` in place of the matrix too.

    Args:
        matrix: The process matrix.
        dims: A pair (input, list of output subsystems) for each party.
        tol: As in `qcd.discover`.

    Returns:
        A mapping with `verdict`, `layers`, `arrows` and `open`.

    >>> import numpy as np
    >>> fast(np.outer([1, 0, 0, 1], [1, 0, 0, 1]), [(1, [2]), (2, [1])])["arrows"]
    [{'source': 1, 'subsystem': 1, 'target': 2}]
    """
    return discover(matrix if isinstance(matrix, Network) else Process(matrix, dims), tol).to_dict()


def auto(matrix: npt.ArrayLike | Network, dims: PartyDims) -> dict[str, Any]:
    """`qcd.discover` with `tol="auto"`, in the calling convention.

    Args:
        matrix: The process matrix.
        dims: A pair (input, list of output subsystems) for each party.

    Returns:
        A mapping with `verdict`, `layers`, `arrows` and `open`.

    >>> import numpy as np
    >>> auto(np.outer([1, 0, 0, 1], [1, 0, 0, 1]), [(1, [2]), (2, [1])])["arrows"]
    [{'source': 1, 'subsystem': 1, 'target': 2}]
    """
    return fast(matrix, dims, "auto")


fast.accepts_networks = True  # type: ignore[attr-defined]
auto.accepts_networks = True  # type: ignore[attr-defined]


def literal(matrix: npt.ArrayLike, dims: PartyDims, tol: float = DEFAULT_TOL) -> dict[str, Any]:
    """The paper's three stages, each on the whole matrix. It takes the process to be valid.

    Args:
        matrix: The process matrix.
        dims: A pair (input, list of output subsystems) for each party.
        tol: The relative Frobenius norm below which two matrices count as equal.

    Returns:
        A mapping with `verdict`, `layers`, `arrows` and `open`.

    >>> import numpy as np
    >>> literal(np.outer([1, 0, 0, 1], [1, 0, 0, 1]), [(1, [2]), (2, [1])])["arrows"]
    [{'source': 1, 'subsystem': 1, 'target': 2}]
    """
    return Reference(matrix, dims, tol).answer()


def load_algorithm(algorithm: Algorithm | str) -> Algorithm:
    """MODULE:FUNCTION, with MODULE looked up from the current folder too, or given as a path ending in .py."""
    function = _import(algorithm) if isinstance(algorithm, str) else algorithm
    if not callable(function):
        raise InputError(f"{algorithm} is not a function but a {type(function).__name__}.")
    return fast if function is discover else function


def name_of(algorithm: Algorithm | str) -> str:
    if isinstance(algorithm, str):
        return algorithm
    return (
        f"{getattr(algorithm, '__module__', 'MODULE')}:{getattr(algorithm, '__qualname__', type(algorithm).__name__)}"
    )


def _import(spec: str) -> object:
    name, _, attribute = spec.rpartition(":")
    if not name or not attribute:
        raise InputError(f"Name a function as MODULE:FUNCTION, such as my_algorithm:discover; got {spec!r}.")
    folder = os.getcwd()
    if name.endswith(".py"):
        folder, name = str(Path(name).resolve().parent), Path(name).stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        module = importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot import {name}: {type(error).__name__}: {error}") from error
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"The module {name} has no {attribute!r}.") from None
