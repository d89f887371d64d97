"""`load` and `save`: choose the module for a file's format, and convert between the file's array and a process.

A *stack* is an array that holds several square matrices, and a *page* is one of those matrices, such as S(:,:,2). A
*triple* is the paper's set of three files, W<tag>.dat, dmat<tag>.dat and subdim<tag>.m.

A *network* is a process that is kept as a list of small channels, and not as one matrix. A *request* holds what the
caller has said of the array to be read, such as its name and its number of rows.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from qcd.algebra.dims import Dims, DimsLike
from qcd.formats.arrays import conventions, forms
from qcd.formats.arrays.shapes import SourcedArray, as_stack, describe_source, page_of, split_off_page, square_matrix
from qcd.formats.arrays.variables import ArrayRequest
from qcd.formats.binary import npy, npz
from qcd.formats.files.atomic import PathLike, replacing
from qcd.formats.kinds import first_bytes, kind_of
from qcd.formats.records.uncertainty import check_arrays
from qcd.formats.stored import StoredArray, format_shape
from qcd.formats.text import json_matrix, octave, triple
from qcd.formats.text import table as text_table
from qcd.processes.networks.network import Network
from qcd.processes.noise import rounding
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.process import Process, check_process, dense, record_origin
from qcd.support.advice import option
from qcd.support.arrays import Array
from qcd.support.errors import InputError, check_choice, check_path
from qcd.support.limits import require_matrix

EXTENSIONS = (".npz", ".npy", ".mat", *text_table.SEPARATORS)  # the formats that `save` writes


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
    form: str | None = None,
) -> Process | Network:
    """Read a process from a file. Nothing in it is unpickled or evaluated.

    Args:
        path: A file from NumPy, MATLAB, Octave, Julia, Mathematica or Excel; HDF5, Matrix Market, JSON or text; or the
            paper's W<tag>.dat with its two companions beside it.
        dims: The dimensions. They are needed where the file has none, and override those that it has.
        var: The name of one array of several, such as "W", "res.W" for a field, "C{1,2}" for a cell or "S(:,:,2)".
        imag, imag_var: The file and the variable of a separate imaginary part.
        systems: The order of the file's systems, as in "1i,2i,1o,2o" or "reversed".
        sum_stack: Whether to sum a stack of matrices.
        names, uncertainty: As for a `Process`. They override what the file says.
        steps: How many time steps to read of a process tensor that OQuPy saved.
        form: "pauli" if the file holds the Pauli transfer matrix of the channel from all outputs to all inputs, or
            "superoperator" if it holds that channel's superoperator. By default it holds the process matrix.

    Returns:
        A `Process`, whose `source` says what was read; or a `Network` if the file holds one.

    >>> np.savetxt("W.csv", np.eye(4) / 2, delimiter=",")
    >>> load("W.csv", dims="1:2,2:1")
    Process(dims='1:2,2:1')
    """
    file = existing_file(path)
    notes: list[str] = []
    given = None if dims is None else Dims.of(dims)
    if form is not None:
        check_choice("form", form, forms.FORMS)
    if given is None and triple.is_triple(file) and not text_table.read_header(file, "qcd-process", text_table.VERSION):
        given, notes = triple.read_dims(file)
    request = ArrayRequest(var, None if given is None or form else given.side, is_hermitian=form is None)
    stored = _read_variable_or_page(file, request) if steps is None else _read_oqupy_steps(file, steps, var)
    if isinstance(stored, Network):
        if var or imag or imag_var or systems or sum_stack or form:
            raise InputError(f"{file.name} is a network, to which options for reading a matrix do not apply.")
        return _network_with_overrides(stored, given, names, uncertainty)

    known_dims = given or stored.dims

    def matrix_in(part: StoredArray, place: Path) -> SourcedArray:
        """The array as it is if it holds a channel in another form, and otherwise reduced to one square matrix."""
        if form:
            return SourcedArray(part.array, describe_source(part, place))
        return square_matrix(part, place, known_dims, sum_stack)

    is_one_array = imag is None and imag_var is None
    is_convention_assumed = stored.dims is None and not triple.is_triple(file) and form is None and systems is None
    if is_one_array:
        notes += conventions.notes_on_missing_imaginary_part(file, stored.imaginary_variable)
    if is_one_array and is_convention_assumed and known_dims is not None:
        notes += conventions.notes_on_channel_forms(stored.array, known_dims, describe_source(stored, file))
    table = matrix_in(stored, file)
    if known_dims is None:
        raise InputError(
            f"{file.name} holds a {format_shape(table.array.shape)} matrix but not its dimensions, which are never "
            f"guessed. Give input:output for each party, as in {option('dims', '2:2x2,2:1')}."
        )
    if not is_one_array:
        other = file if imag is None else existing_file(imag)
        imaginary_part = _read_imaginary_part(other, request._replace(var=imag_var))
        table = _with_imaginary_part(table, matrix_in(imaginary_part, other))

    if names is None and known_dims.names is None and stored.dims is not None and len(stored.dims) == len(known_dims):
        names = stored.dims.names
    named_dims = Dims.of(known_dims, names)
    if form is None:
        is_as_saved = is_one_array and systems is None
        noise = _stored_uncertainty(file, stored, table.array, known_dims, is_as_saved)
    else:
        table, noise = forms.as_process_matrix(form, table, named_dims, systems)
    order = None if form else systems  # a channel in another form has been put in qcd's order already
    stated_noise = noise if uncertainty is None else uncertainty
    process = Process(table.array, named_dims, systems=order, uncertainty=stated_noise)
    if is_convention_assumed:
        notes += conventions.notes_on_system_orders(process, table.source)
    record_origin(process, table.source, (*stored.notes, *table.notes, *notes))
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
        from qcd.formats.binary import mat

        mat.write(dense(process), file)
    elif suffix == ".npy":
        npy.write(dense(process), file)
    elif triple.is_triple(file):
        triple.write(dense(process), file)
    else:
        text_table.write(dense(process), file)


def check_destination(path: PathLike) -> Path:
    """The path as a `Path`. Raises InputError unless its extension names a format that `save` writes."""
    if check_path("The path", path).suffix.lower() not in EXTENSIONS:
        raise InputError(f"Cannot tell the format of {path}. Use one of the extensions {', '.join(EXTENSIONS)}.")
    return Path(path)


def existing_file(path: PathLike) -> Path:
    """The path as a `Path`. Raises InputError unless it leads to a regular file that is not empty."""
    file = check_path("The path", path)
    if not file.is_file():
        raise InputError(f"{file} is not a regular file." if file.exists() else f"{file} does not exist.")
    if file.stat().st_size == 0:
        raise InputError(f"{file.name} is empty.")
    return file


def _read_variable_or_page(path: Path, request: ArrayRequest) -> StoredArray | Network:
    """Read the requested array or network. If the name ends in subscripts, as S(:,:,2) does, take only that page."""
    var, subscripts = split_off_page(request.var)
    stored = _read(path, request._replace(var=var))
    return stored if subscripts is None or isinstance(stored, Network) else page_of(stored, subscripts)


def _read(path: Path, request: ArrayRequest) -> StoredArray | Network:
    """Read the requested array or network with the reader for the file's format.

    The libraries behind most formats take a while to import, so each is imported only when it is needed.
    """
    kind = kind_of(path)
    match kind:
        case "npz":
            return npz.read(path, request)
        case "mat":
            from qcd.formats.binary import mat

            return mat.read(path, request)
        case "hdf5":
            from qcd.formats.binary import hdf5

            return hdf5.read(path, request, first_bytes(path)[:128])
        case "excel":
            from qcd.formats.binary import excel

            return excel.read(path, request)
        case "octave":
            return octave.read(path, request)
        case "json":
            return json_matrix.read(path, request)
    if request.var is not None:
        raise InputError(f"{path.name} holds one array with no name, so {option('var')} does not apply.")
    if kind == "market":
        from qcd.formats.text import market

        return market.read(path)
    return npy.read(path) if kind == "npy" else text_table.read(path, request.dimension)


def _read_oqupy_steps(path: Path, steps: int, var: str | None) -> StoredArray:
    """Read the first `steps` time steps of an OQuPy process tensor. The file must be HDF5, and `var` must be None."""
    from qcd.formats.binary import oqupy

    if var is not None or kind_of(path) != "hdf5":
        raise InputError(
            f"Only a whole process tensor of OQuPy, in HDF5, is read with {option('steps')}; got {var or path.name}."
        )
    return oqupy.read(path, steps)


def _network_with_overrides(
    network: Network, dims: Dims | None, names: Iterable[str] | None, uncertainty: float | None
) -> Network:
    """A network with the dimensions, names and uncertainty that the caller gave in place of the stored values."""
    if dims is None and names is None and uncertainty is None:
        return network
    stated = network._entries.stated if uncertainty is None else uncertainty
    return Network(network.channels, dims or network.dims, names=names, uncertainty=stated)


def _read_imaginary_part(path: Path, request: ArrayRequest) -> StoredArray:
    """Read the array that --imag or --imag-var names. Raises InputError if the file holds a network."""
    if isinstance(part := _read_variable_or_page(path, request), Network):
        raise InputError(f"{path.name} is a network, and no imaginary part.")
    return part


def _with_imaginary_part(real: SourcedArray, imag: SourcedArray) -> SourcedArray:
    """The matrix real + i·imag. Raises InputError unless both parts are real and have one shape."""
    if real.array.imag.any() or imag.array.imag.any() or real.array.shape != imag.array.shape:
        raise InputError(
            f"Separate real and imaginary parts must both be real matrices of one shape: {real.source}, {imag.source}."
        )
    require_matrix(len(real.array), 32)
    return SourcedArray(real.array + 1j * imag.array, f"{real.source}, with the imaginary part from {imag.source}")


def _stored_uncertainty(
    file: Path, stored: StoredArray, matrix: Array, dims: Dims, is_as_saved: bool
) -> Uncertainty | None:
    """The uncertainty that a file records for its matrix, or the rounding bound of a summed stack; otherwise None.

    A file may also record the measured matrix before it was projected onto the physical processes, and the covariance
    of its coefficients in a product basis. Both refer to the systems as they were saved. They are dropped, and only the
    bound on the error is kept, if `dims` differs from the saved dimensions or `is_as_saved` is False, which means that
    the systems are reordered or an imaginary part is added.
    """
    noise = stored.uncertainty
    if noise is None and triple.is_triple(file):
        noise = triple.read_uncertainty(file)
    if noise is None and (stack := as_stack(stored.array, dims)) is not None:
        noise = _rounding_of_sum(stack, matrix)
    if noise is None:
        return None
    if not is_as_saved or (stored.dims or dims).parties != dims.parties:
        return noise.as_bound()
    check_arrays(file, noise, dims)
    return noise


def _rounding_of_sum(stack: Array, total: Array) -> Uncertainty | None:
    """A bound on the relative error of `total`, the sum of a stack of matrices W_k with rounded entries.

    The sum need not show how its terms were rounded, so the bound is Σ_k ε_k ‖W_k‖ / ‖total‖, where ε_k bounds the
    relative rounding error of W_k. The result is None if the entries seem exact, if some W_k is not finite or has no
    positive trace, or if the bound exceeds 0.25 and so would explain anything.
    """
    if not all(np.isfinite(matrix).all() and matrix.trace().real > 0 for matrix in stack):
        return None
    digits = rounding.number_format_of(np.vstack([rounding.sample_of(matrix) for matrix in stack]).astype(complex))
    if digits is None or digits.looks_handwritten:
        return None
    error = sum(digits.uncertainty(matrix).size * np.linalg.norm(matrix) for matrix in stack)
    size = float(error / np.linalg.norm(total))
    return Uncertainty.bound(size, digits.name) if size <= rounding.MAX_ROUNDING_ERROR else None
