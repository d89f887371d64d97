"""Choosing the matrix in a file that holds several named arrays, perhaps inside structs, cells or groups.

The reader of each such format lists the file's *contents*, and `choose` picks one array. Names are written as in MATLAB
and as the option --var takes them: `res.W` is a field of a struct, `C{2}` an element of a cell array, and `runs(2).W` a
field of an element of a struct array.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from qcd.formats.arrays.parts import are_parts_of_hermitian, imaginary_part_names
from qcd.formats.stored import StoredArray, format_shape, require_room, subscript_sizes
from qcd.support.advice import option
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError
from qcd.support.summary import shortened

MAX_DEPTH = 20  # the deepest nesting of structs, cells and groups that is followed, so that a cycle ends

_MAX_VARIABLES = 100_000  # a file that lists more is refused, which bounds the time and memory of choosing
# Fields with just these names can be nothing but the two parts of a complex array, so they are joined unchecked.
_PART_FIELDS = ("real", "imag", "re", "im")


class Variable(NamedTuple):
    """A named numeric array in a file, whose shape is known before its entries are read."""

    name: str  # as --var takes it, such as res.W or C{2}
    shape: tuple[int, ...]
    fetch: Callable[[], Array]  # reads the entries, which is put off until they are needed
    parts: tuple[str, ...] = ()  # the names of the real and the imaginary part, if it was joined from two


class Container(NamedTuple):
    """A cell array or a struct array. Its elements are listed separately, each under a single index, as in C{3}.

    The shape serves to translate several subscripts, as in --var 'C{1,2}', into that single index.
    """

    name: str
    shape: tuple[int, ...]


class Unreadable(NamedTuple):
    """A value that could hold a matrix but that qcd cannot read, such as a MATLAB object. The user is told of it."""

    name: str
    kind: str  # what it is, for messages, such as "a MATLAB object"


Content = Variable | Container | Unreadable  # one item in the listing of a file


class ArrayRequest(NamedTuple):
    """What the user has said about the array to be read, which helps to choose it among several."""

    var: str | None = None  # the name given with --var
    dimension: int | None = None  # the n of the n×n matrix, if --dims gives it
    is_hermitian: bool = True  # False for a superoperator or a Pauli transfer matrix

    def may_refer_to(self, name: str) -> bool:
        """Whether the requested array may be the variable `name` or lie inside it, as `res.W` lies inside `res`.

        This is always true if no name was requested.
        """
        if self.var is None:
            return True
        itself_or_a_member = rf"{re.escape(_normalised_name(name))}($|[.({{\[])"
        return re.match(itself_or_a_member, _normalised_name(self.var)) is not None


def choose(path: Path, contents: Iterable[Content], request: ArrayRequest) -> StoredArray:
    """Read the array that the user named; or else the only matrix, or the only matrix that fits the dimensions.

    Real and imaginary parts that were saved separately count as one matrix. Scalars and vectors are considered only if
    there is no matrix. The result has notes on any choice that was made for the user. Raises InputError, with a list of
    the candidates, if the choice is not unique.
    """
    listed = list(itertools.islice(contents, _MAX_VARIABLES + 1))
    if len(listed) > _MAX_VARIABLES:
        raise InputError(f"{path.name} holds more than {_MAX_VARIABLES} variables. Save the matrix on its own.")
    variables = [each for each in listed if isinstance(each, Variable)]
    unreadable = [each for each in listed if isinstance(each, Unreadable)]
    whole = _with_parts_joined(path, variables, request)
    notes = []
    if request.var is not None:
        shapes = {_normalised_name(each.name): each.shape for each in listed if isinstance(each, Container)}
        chosen = _find_by_name(path, _with_single_indices(request.var, shapes), [*whole, *variables], unreadable)
    else:
        matrices = [each for each in whole if len(each.shape) >= 2 and min(each.shape[:2]) > 1] or whole
        fitting = [each for each in matrices if len(each.shape) <= 4 and each.shape.count(request.dimension or 0) >= 2]
        candidates = fitting or matrices
        if len(candidates) != 1:
            problem = "holds several variables" if matrices else "holds no numeric array"
            raise InputError(f"{path.name} {problem}.{_advice_on_choosing(candidates, unreadable)}")
        (chosen,) = candidates
        if len(matrices) > 1:
            notes.append(f"Of the matrices in {path.name}, {chosen.name} was read: no other fits the dimensions.")
        if unreadable:
            notes.append(f"{chosen.name} was read from {path.name}.{_advice_on_choosing([], unreadable)}")
    require_room(path, chosen.shape, itemsize=16)
    if chosen.parts and not all(part.rpartition(".")[2].lower() in _PART_FIELDS for part in chosen.parts):
        notes.append(f"{' and '.join(chosen.parts)} were read as the real and the imaginary part of one matrix.")
    imaginary_variable = next((each.parts[1] for each in whole if each.parts[:1] == (chosen.name,)), None)
    return StoredArray(
        chosen.fetch(), variable=chosen.name or None, notes=tuple(notes), imaginary_variable=imaginary_variable
    )


def loaded_variable(name: str, value: "Array | scipy.sparse.sparray") -> Variable:
    """A `Variable` for an array, dense or sparse, that has been read already."""
    return Variable(name, value.shape, lambda: made_dense(value))


def made_dense(value: "Array | scipy.sparse.sparray") -> Array:
    """An array or a SciPy sparse matrix as a plain NumPy array. Sparse indices are first checked to be in range."""
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    value = value.tocsc()
    value.check_format()
    return np.asarray(value.toarray())


def _find_by_name(path: Path, wanted: str, variables: list[Variable], unreadable: list[Unreadable]) -> Variable:
    """The variable named `wanted`: an exact match if there is any, and otherwise a match of `_normalised_name`.

    Raises InputError if there is no match. The error names the unreadable value that `wanted` lies in, or lists the
    variables that could be chosen.
    """
    for spelling in (str, _normalised_name):
        for variable in variables:
            if spelling(variable.name) == spelling(wanted):
                return variable
    inside = [each for each in variables if ArrayRequest(each.name).may_refer_to(wanted)]
    for each in unreadable:
        if ArrayRequest(wanted).may_refer_to(each.name):
            raise InputError(f"{each.name} in {path.name} is {each.kind}, which qcd cannot read. Save a plain matrix.")
    listed = list({each.name: each for each in inside or variables}.values())
    raise InputError(f"{path.name} has no numeric variable {wanted!r}.{_advice_on_choosing(listed, [])}")


def _advice_on_choosing(variables: list[Variable], unreadable: list[Unreadable]) -> str:
    """Sentences to append to a message: the variables that --var can take, and the values that qcd cannot read."""
    text = ""
    if variables:
        names = [f"{each.name} ({format_shape(each.shape) or 'scalar'})" for each in variables]
        text += f" Choose one with {option('var')}: {', '.join(shortened(names))}."
    if unreadable:
        text += f" qcd cannot look into {', '.join(shortened([f'{each.name} ({each.kind})' for each in unreadable]))}."
    return text


def _normalised_name(name: str) -> str:
    """A name without spaces and with points between its levels, so that HDF5's "/run/W" equals "run.W"."""
    return name.replace(" ", "").replace("/", ".").lstrip(".")


def _with_single_indices(wanted: str, shapes: dict[str, tuple[int, ...]]) -> str:
    """The name `wanted` with each list of subscripts replaced by one index, counted down the columns as in MATLAB.

    `shapes` gives the shape of each cell array and struct array by name.

    >>> _with_single_indices("C{1,2}", {"C": (2, 2)})
    'C{3}'
    """
    done = ""
    for part in re.split(r"([({] *\d{1,9}(?: *, *\d{1,9})* *[)}])", wanted):
        if part[:1] in ("(", "{") and (shape := shapes.get(_normalised_name(done))):
            indices = [int(each) - 1 for each in re.findall(r"\d+", part)]
            sizes = subscript_sizes(shape, len(indices))
            if not all(0 <= index < size for index, size in zip(indices, sizes)):
                raise InputError(f"{done} is {format_shape(shape)}, so it has no element {part}.")
            number = np.ravel_multi_index(indices, sizes, order="F") + 1
            is_single_struct = part[0] == "(" and math.prod(shape) == 1  # listed as res.W, and not as res(1).W
            if not is_single_struct:
                done += f"{part[0]}{number}{part[-1]}"
        else:
            done += part
    return done


def _with_parts_joined(path: Path, variables: list[Variable], request: ArrayRequest) -> list[Variable]:
    """The variables, with each pair of a real and an imaginary part replaced by one complex variable.

    The fields W.real and W.imag, or W.re and W.im, always become W. Pairs such as W_real and W_imag, or ReW and ImW,
    become W only if they pass `_are_real_and_imaginary_parts`. If the name W is taken, the result is named
    "W_real+W_imag".
    """
    by_name = {each.name: each for each in variables}
    for real in variables:
        holder, point, field = real.name.rpartition(".")
        for partner, stem in imaginary_part_names(field):
            if real.name not in by_name or (imag := by_name.get(holder + point + partner)) is None:
                continue
            if field.lower() in _PART_FIELDS or _are_real_and_imaginary_parts(path, real, imag, request):
                del by_name[real.name], by_name[imag.name]
                name = holder + point + stem if stem else holder
                name = name if name and name not in by_name else f"{real.name}+{imag.name}"
                by_name[name] = Variable(name, real.shape, _complex_fetcher(real, imag), (real.name, imag.name))
    return list(by_name.values())


def _are_real_and_imaginary_parts(path: Path, real: Variable, imag: Variable, request: ArrayRequest) -> bool:
    """Whether two variables with matching names are matrices of one shape, with real + i·imag nearly Hermitian.

    The shape alone decides if the requested matrix need not be Hermitian, or if the parts are too large to load.
    """
    if real.shape != imag.shape or len(real.shape) != 2 or min(real.shape) < 2:
        return False
    if not request.is_hermitian:
        return True
    try:
        require_room(path, real.shape, itemsize=48)
    except TooLargeError:  # the user gets this error later, if the joined variable is chosen
        return True
    return are_parts_of_hermitian(real.fetch(), imag.fetch())


def _complex_fetcher(real: Variable, imag: Variable) -> Callable[[], Array]:
    """A function that reads both parts and returns real + i·imag, or raises InputError if their shapes differ."""

    def fetch() -> Array:
        """The complex array real + i·imag."""
        if real.shape != imag.shape:
            raise InputError(
                f"{real.name} is {format_shape(real.shape)}, but {imag.name} is {format_shape(imag.shape)}."
            )
        return real.fetch() + 1j * imag.fetch()

    return fetch
