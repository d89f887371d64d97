"""`load` and `save`: choose the format, and turn what it holds into a process."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from qcd.algebra.dims import Dims, DimsLike
from qcd.formats import json_matrix, npy, npz, octave, text, triple
from qcd.formats.atomic import PathLike, replacing
from qcd.formats.kinds import kind_of, start_of
from qcd.formats.shapes import square_matrix
from qcd.formats.stored import Stored
from qcd.formats.uncertainty import check_arrays
from qcd.formats.variables import Request
from qcd.processes import rounding
from qcd.processes.network import Network
from qcd.processes.process import Process, check_process, dense, record_origin
from qcd.processes.uncertainty import Uncertainty
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

EXTENSIONS = (".npz", ".npy", ".mat", *text.SEPARATORS)


def load(
    path: PathLike,
    dims: DimsLike | None = None,
    *,
    var: str | None = None,
    imag: PathLike | None = None,
    imag_var: str | None = None,
    systems: str | Sequence[str] | None = None,
    sum_stack: bool = False,
    names: Iterable[str] | None = None,
    uncertainty: float | None = None,
    steps: int | None = None,
) -> Process | Network:
    """Read a process from a file. Nothing in it is unpickled or evaluated.

    Args:
        path: A file from NumPy, MATLAB, Octave, Julia, Mathematica or Excel; HDF5, Matrix Market, JSON or text; or the
            paper's W<tag>.dat with its two companions beside it.
        dims: The dimensions. They are needed where the file has none, and override those that it has.
        var: The name of one array of several, such as "W", "res.W" for a field or "C{2}" for a cell.
        imag, imag_var: The file and the variable of a separate imaginary part.
        systems: The order of the file's systems, as in "1i,2i,1o,2o" or "reversed".
        sum_stack: Whether to sum a three-dimensional array over its stacking axis.
        names, uncertainty: As for a `Process`. They override what the file says.
        steps: How many time steps to read of a process tensor that OQuPy saved.

    Returns:
        A `Process`, whose `source` says what was read; or a `Network` if the file holds one.

    >>> np.savetxt("W.csv", np.eye(4) / 2, delimiter=",")
    >>> load("W.csv", dims="1:2,2:1")
    Process(dims='1:2,2:1')
    """
    file = existing_file(path)
    given = None if dims is None else Dims.of(dims)
    if given is None and triple.is_triple(file) and not text.read_header(file, "qcd-process", text.VERSION):
        given = triple.read_dims(file)
    stored = _read(file, var, given) if steps is None else _first_steps(file, steps, var)
    if isinstance(stored, Network):
        if var or imag or imag_var or systems or sum_stack:
            raise InputError(f"{file.name} is a network, to which options for reading a matrix do not apply.")
        if given is None and names is None and uncertainty is None:
            return stored
        stated = stored._entries.stated if uncertainty is None else uncertainty
        return Network(stored.channels, given or stored.dims, names=names, uncertainty=stated)

    layout = given or stored.dims
    matrix, source = square_matrix(stored, file, layout, sum_stack)
    if layout is None:
        raise InputError(
            f"{file.name} holds a {len(matrix)}×{len(matrix)} matrix but not its dimensions, which are never guessed. "
            "Give input:output for each party, as in --dims 2:2x2,2:1."
        )
    is_as_saved = systems is None and imag is None and imag_var is None
    if imag is not None or imag_var is not None:
        other = file if imag is None else existing_file(imag)
        matrix, second = _with_imaginary_part(matrix, file, other, imag_var, layout, sum_stack)
        source += f", with the imaginary part from {second}"
    if names is None and layout.names is None and stored.dims is not None and len(stored.dims) == len(layout):
        names = stored.dims.names
    noise = _stored_uncertainty(file, stored, matrix, layout, is_as_saved) if uncertainty is None else uncertainty
    process = Process(matrix, layout, systems=systems, names=names, uncertainty=noise)
    record_origin(process, source, stored.notes)
    return process


def save(process: Process | Network, path: PathLike) -> None:
    """Write a process with its uncertainty. The file is either whole afterwards, or untouched.

    Args:
        process: A `Process` or a `Network`.
        path: Its extension names the format: .npz, .npy, .mat, .csv, .tsv, .txt or .dat. Only .npz keeps a network as a
            network.

    >>> from qcd.generators import ocb
    >>> save(ocb().process, "ocb.mat")
    >>> load("ocb.mat")
    Process(dims='2:2,2:2')
    """
    check_process(process)
    file = check_destination(path)
    suffix = file.suffix.lower()
    if suffix == ".npz":
        with replacing(file) as handle:
            npz.write(process, handle)
    elif suffix == ".mat":
        from qcd.formats import mat

        mat.write(dense(process), file)
    elif suffix == ".npy":
        npy.write(dense(process), file)
    elif triple.is_triple(file):
        triple.write(dense(process), file)
    else:
        text.write(dense(process), file)


def check_destination(path: PathLike) -> Path:
    if Path(path).suffix.lower() not in EXTENSIONS:
        raise InputError(f"Cannot tell the format of {path}. Use one of the extensions {', '.join(EXTENSIONS)}.")
    return Path(path)


def existing_file(path: PathLike) -> Path:
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file} is not a regular file." if file.exists() else f"{file} does not exist.")
    if file.stat().st_size == 0:
        raise InputError(f"{file.name} is empty.")
    return file


def _read(path: Path, var: str | None, dims: Dims | None) -> Stored | Network:
    """The libraries behind most formats take a while to import, so each waits until it is needed."""
    kind, request = kind_of(path), Request(var, None if dims is None else dims.side)
    match kind:
        case "npz":
            return npz.read(path, request)
        case "mat":
            from qcd.formats import mat

            return mat.read(path, request)
        case "hdf5":
            from qcd.formats import hdf5

            return hdf5.read(path, request, start_of(path)[:128])
        case "excel":
            from qcd.formats import excel

            return excel.read(path, request)
        case "octave":
            return octave.read(path, request)
        case "json":
            return json_matrix.read(path, request)
    if var is not None:
        raise InputError(f"{path.name} holds one array with no name, so --var does not apply.")
    if kind == "market":
        from qcd.formats import market

        return market.read(path)
    return npy.read(path) if kind == "npy" else text.read(path, request.side)


def _first_steps(path: Path, steps: int, var: str | None) -> Stored:
    from qcd.formats import oqupy

    if var is not None or kind_of(path) != "hdf5":
        raise InputError(f"--steps takes a whole process tensor of OQuPy, in HDF5; got {var or path.name}.")
    return oqupy.read(path, steps)


def _with_imaginary_part(
    real: Array, file: Path, other: Path, var: str | None, dims: Dims, sum_stack: bool
) -> tuple[Array, str]:
    part = _read(other, var, dims)
    if isinstance(part, Network) or part.array.imag.any() or real.imag.any():
        raise InputError(f"Separate real and imaginary parts must both be real matrices: {file.name}, {other.name}.")
    require_matrix(dims.side, 32)
    imag, source = square_matrix(part, other, dims, sum_stack)
    return real + 1j * imag, source


def _stored_uncertainty(file: Path, stored: Stored, matrix: Array, dims: Dims, is_as_saved: bool) -> Uncertainty | None:
    """What the file says of the matrix's error. Its arrays hold only for the systems as they were saved."""
    noise = stored.uncertainty
    if noise is None and triple.is_triple(file):
        noise = triple.read_uncertainty(file)
    if noise is None and stored.array.ndim == 3:
        noise = _rounding_of_sum(stored.array, matrix)
    if noise is None:
        return None
    if not is_as_saved or (stored.dims or dims).parties != dims.parties:
        return noise.as_bound()
    check_arrays(file, noise, dims)
    return noise


def _rounding_of_sum(stack: Array, total: Array) -> Uncertainty | None:
    """The errors of a stack's matrices add up, and their sum need not show its digits."""
    layers = np.moveaxis(stack, 2 if stack.shape[0] == stack.shape[1] else 0, 0)
    if not all(np.isfinite(layer).all() and layer.trace().real > 0 for layer in layers):
        return None
    digits = rounding.digits_of(np.vstack([rounding.sample_of(layer) for layer in layers]).astype(complex))
    if digits is None or digits.typed:
        return None
    error = sum(digits.uncertainty(layer).size * np.linalg.norm(layer) for layer in layers)
    size = float(error / np.linalg.norm(total))
    return Uncertainty.bound(size, digits.name) if size <= rounding.COARSEST else None
