"""Our algorithms in the calling convention of `check` and `score`, and the loading of anyone else's."""

import functools
import hashlib
import importlib
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy.typing as npt

from qcd.discovery.algorithm import discover
from qcd.discovery.result import Discovery
from qcd.processes.networks.network import Network
from qcd.processes.noise.measure_noise import ALPHA
from qcd.processes.noise.uncertainty import DEFAULT_TOL, Tolerance
from qcd.processes.process import Process
from qcd.support.errors import InputError
from qcd.testing.reference import Reference

Algorithm: TypeAlias = Callable[..., object]
PartyDims: TypeAlias = Sequence[tuple[int, int | Sequence[int]]]  # (input, output subsystems) for each party

_helpers: set[str] = set()  # the modules that the last file which was named by its path imported from beside it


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
    return _discover(matrix, dims, tol).to_dict()


def auto(matrix: npt.ArrayLike | Network, dims: PartyDims) -> dict[str, Any]:
    """`qcd.discover` with `tol="auto"`, in the calling convention.

    Args:
        matrix: The process matrix.
        dims: A pair (input, list of output subsystems) for each party.

    Returns:
        A mapping with `verdict`, `layers`, `arrows`, `open`, and the rate of false findings `alpha`.

    >>> import numpy as np
    >>> auto(np.outer([1, 0, 0, 1], [1, 0, 0, 1]), [(1, [2]), (2, [1])])["arrows"]
    [{'source': 1, 'subsystem': 1, 'target': 2}]
    """
    return fast(matrix, dims, "auto") | {"alpha": 3 * ALPHA}  # for arrows, for memory and for the order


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


def _discover(matrix: npt.ArrayLike | Network, dims: PartyDims, tol: Tolerance = None) -> Discovery:
    """`fast` with the whole result, so that its channels are checked too."""
    return discover(matrix if isinstance(matrix, Network) else Process(matrix, dims), tol)


_discover.accepts_networks = True  # type: ignore[attr-defined]


def _decompose(matrix: npt.ArrayLike, dims: PartyDims) -> dict[str, Any]:
    """`fast`, with the terms of a process that is not Markovian."""
    from qcd.mixtures.decomposition import decompose

    answer = fast(matrix, dims)
    if answer["verdict"] != "markovian":
        result = decompose(Process(matrix, dims))
        described = result.to_dict()["terms"]
        answer["terms"] = [each | {"matrix": term.process.matrix} for each, term in zip(described, result.terms)]
        answer["mixture"] = None if result.verdict == "inconclusive" else result.verdict == "mixture"
    return answer


def _robustness(matrix: npt.ArrayLike, dims: PartyDims) -> dict[str, Any]:
    from qcd.sdp.robustness import robustness

    return robustness(Process(matrix, dims), accuracy=1e-4).to_dict()


def _reconstruct(shots: Mapping[str, npt.ArrayLike], dims: PartyDims) -> Discovery:
    from qcd.tomography import Shots, reconstruct

    if not isinstance(shots, Mapping):
        raise InputError("qcd:reconstruct answers cases of shots. For a matrix, use qcd:discover.")
    return reconstruct(Shots(dims, shots["prepared"], shots["measured"])).discovery


_IN_THE_CONVENTION: dict[str, Algorithm] = {  # by name, so that the solvers are not imported before they are needed
    "qcd.discovery.algorithm:discover": _discover,
    "qcd.mixtures.decomposition:decompose": _decompose,
    "qcd.sdp.robustness:robustness": _robustness,
    "qcd.tomography.reconstruction:reconstruct": _reconstruct,
}


def load_algorithm(algorithm: Algorithm | str) -> Algorithm:
    """MODULE:FUNCTION, with MODULE looked up from the current folder too, or given as a path ending in .py."""
    function = import_named(algorithm) if isinstance(algorithm, str) else algorithm
    if not callable(function):
        raise InputError(f"{algorithm} is not a function but a {type(function).__name__}.")
    if isinstance(function, types.FunctionType):
        return _IN_THE_CONVENTION.get(name_of(function), function)
    return function


def name_of(algorithm: object) -> str:
    if not callable(algorithm):
        return str(algorithm)
    module = getattr(algorithm, "__module__", "MODULE")
    return f"{module}:{getattr(algorithm, '__qualname__', type(algorithm).__name__)}"


def import_named(spec: str) -> object:
    name, _, attribute = spec.rpartition(":")
    if not name or not attribute:
        raise InputError(f"Name a function as MODULE:FUNCTION, such as my_algorithm:discover; got {spec!r}.")
    is_path = name.endswith(".py")
    path = Path(name if is_path else f"{name}.py").resolve()
    if is_path and not path.is_file():
        raise InputError(f"Cannot import {name}: there is no such file.")
    try:
        if is_path or (path.is_file() and _is_another_module(name, path)):
            module = _run_file(path)
        else:
            _look_first_in(Path.cwd())
            module = importlib.import_module(name)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise InputError(f"Cannot import {name}: {type(error).__name__}: {error}") from error
    try:
        return functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"The module {name} has no {attribute!r}.") from None


def _is_another_module(name: str, path: Path) -> bool:
    """Whether a module of this name is already imported from somewhere else than this file."""
    return name in sys.modules and Path(getattr(sys.modules[name], "__file__", None) or "").resolve() != path


def _run_file(path: Path) -> types.ModuleType:
    """Run the file as it is now, under a name of its own, so that no other module with its stem is taken for it."""
    _look_first_in(path.parent)
    module = types.ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    before = set(sys.modules)
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    imported = set(sys.modules) - before
    beside = {name for name in imported if (path.parent / f"{name}.py").is_file() or (path.parent / name).is_dir()}
    _helpers.update(name for name in imported if name.partition(".")[0] in beside)
    return module


def _look_first_in(folder: Path) -> None:
    """Also forget the last file's helpers, since those in this folder may have the same names."""
    for name in _helpers:
        sys.modules.pop(name, None)
    _helpers.clear()
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
