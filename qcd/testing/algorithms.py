"""qcd's own algorithms in the calling convention of `check` and `score`, and the loading of anyone else's.

By the *calling convention* an algorithm is called as `function(matrix, dims)`, where `dims` has a pair (input
dimension, list of the output subsystems' dimensions) for each party. It returns a mapping with `verdict`, `layers` and
`arrows`.

The `layers` are the parties in groups from the earliest to the latest, such as [[1], [2, 3]]. The optional key `open`
lists the output subsystems that influence nothing. A `Network` is a process that is given by its channels, in place of
its whole matrix.
"""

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

Algorithm: TypeAlias = Callable[..., object]  # a function in the calling convention
PartyDims: TypeAlias = Sequence[tuple[int, int | Sequence[int]]]  # (input, output subsystems) for each party

# The names of the modules that the last file run by `_run_file` imported from its own folder. They are forgotten before
# the next algorithm is loaded, whose folder may have other modules of the same names.
_modules_beside_last_file: set[str] = set()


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
    return fast(matrix, dims, "auto") | {"alpha": 3 * ALPHA}  # ALPHA each for the arrows, the memory and the order


fast.accepts_networks = True  # type: ignore[attr-defined]
auto.accepts_networks = True  # type: ignore[attr-defined]


def literal(matrix: npt.ArrayLike, dims: PartyDims, tol: float = DEFAULT_TOL) -> dict[str, Any]:
    """The discovery algorithm of Giarmatzi and Costa, taken literally, as an independent check of `qcd.discover`.

    It traces out the open subsystems, sorts the parties into layers, and then finds the arrows and tests whether the
    process is Markovian. It works on dense matrices, and does not check that the process is valid.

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
    """What the name "qcd:discover" runs: like `fast`, but the whole result, so that its channels are checked too."""
    if isinstance(matrix, Mapping):
        raise InputError("This case has shots in place of a matrix. For shots, use qcd:reconstruct.")
    return discover(matrix if isinstance(matrix, Network) else Process(matrix, dims), tol)


_discover.accepts_networks = True  # type: ignore[attr-defined]


def _decompose(matrix: npt.ArrayLike, dims: PartyDims) -> dict[str, Any]:
    """What the name "qcd:decompose" runs: the answer of `fast`, with a decomposition if the process is not Markovian.

    The decomposition writes W as a mixture of combs. The added key "terms" has one mapping for each comb, with its
    process matrix under "matrix". The key "mixture" says whether W is such a mixture, and is None if that is undecided.
    """
    from qcd.mixtures.decomposition import decompose

    answer = fast(matrix, dims)
    if answer["verdict"] != "markovian":
        result = decompose(Process(matrix, dims))
        described = result.to_dict()["terms"]
        answer["terms"] = [each | {"matrix": term.process.matrix} for each, term in zip(described, result.terms)]
        answer["mixture"] = None if result.verdict == "inconclusive" else result.verdict == "mixture"
    return answer


def _robustness(matrix: npt.ArrayLike, dims: PartyDims) -> dict[str, Any]:
    """What the name "qcd:robustness" runs: the random robustness against fixed orders and its bounds, to 1e-4."""
    from qcd.sdp.robustness import robustness

    return robustness(Process(matrix, dims), accuracy=1e-4).to_dict()


def _reconstruct(shots: Mapping[str, npt.ArrayLike], dims: PartyDims) -> Discovery:
    """What the name "qcd:reconstruct" runs: causal discovery from experimental data, in place of a matrix.

    A shot is one run of the experiment, and has one row in each of two tables. `shots["prepared"]` says which state was
    put into each output, and `shots["measured"]` gives the basis and the outcome at each input.
    """
    from qcd.tomography import Shots, reconstruct

    if not isinstance(shots, Mapping):
        raise InputError("qcd:reconstruct answers cases of shots. For a matrix, use qcd:discover.")
    return reconstruct(Shots(dims, shots["prepared"], shots["measured"])).discovery


# For each of qcd's own functions, the version of it that follows the calling convention. The keys are names, so that
# the solvers are not imported before they are needed.
_ADAPTERS: dict[str, Algorithm] = {
    "qcd.discovery.algorithm:discover": _discover,
    "qcd.mixtures.decomposition:decompose": _decompose,
    "qcd.sdp.robustness:robustness": _robustness,
    "qcd.tomography.reconstruction:reconstruct": _reconstruct,
}


def load_algorithm(algorithm: Algorithm | str) -> Algorithm:
    """The function to call for an algorithm that is given as a function, or by a name for `import_named`.

    qcd's own `discover`, `decompose`, `robustness` and `reconstruct` are replaced by versions that follow the calling
    convention.
    """
    function = import_named(algorithm) if isinstance(algorithm, str) else algorithm
    if not callable(function):
        raise InputError(f"{algorithm} is not a function but a {type(function).__name__}.")
    if isinstance(function, types.FunctionType):
        return _ADAPTERS.get(name_of(function), function)
    return function


def name_of(algorithm: object) -> str:
    """The name of an algorithm for reports: "module:function" for a callable, and the text of a name or a command."""
    if not callable(algorithm):
        return str(algorithm)
    module = getattr(algorithm, "__module__", "MODULE")
    return f"{module}:{getattr(algorithm, '__qualname__', type(algorithm).__name__)}"


def import_named(spec: str) -> object:
    """The object that a name of the form MODULE:NAME refers to, such as "my_algorithm:discover".

    MODULE is looked for in the current folder first, and may also be a path that ends in .py. NAME may have dots. If
    the module cannot be imported or lacks the name, an InputError says why.
    """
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
    """Whether a module called `name` is already imported from somewhere other than the file at `path`."""
    return name in sys.modules and Path(getattr(sys.modules[name], "__file__", None) or "").resolve() != path


def _run_file(path: Path) -> types.ModuleType:
    """Run a Python file as it is now, and return it as a module.

    The module's name includes a hash of the path, so it cannot be confused with another module of the same file name.
    The modules that it imports from its own folder are noted in `_modules_beside_last_file`.
    """
    _look_first_in(path.parent)
    module = types.ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    before = set(sys.modules)
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    imported = set(sys.modules) - before
    beside = {name for name in imported if (path.parent / f"{name}.py").is_file() or (path.parent / name).is_dir()}
    _modules_beside_last_file.update(name for name in imported if name.partition(".")[0] in beside)
    return module


def _look_first_in(folder: Path) -> None:
    """Put the folder first on Python's import path.

    The modules that the last file imported from beside it are forgotten, since this folder may have others of the same
    names.
    """
    for name in _modules_beside_last_file:
        sys.modules.pop(name, None)
    _modules_beside_last_file.clear()
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
