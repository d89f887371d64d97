"""Files that hold several arrays by name, perhaps nested: which one is meant."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from qcd.formats.arrays.parts import join_to_hermitian, partners
from qcd.formats.stored import Stored, format_shape, require_room, subscript_sizes
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError
from qcd.support.summary import shortened

MAX_DEPTH = 20  # of structs, cells and groups within each other

_MOST_VARIABLES = 100_000
_BARE = ("real", "imag", "re", "im")  # fields that can be nothing but the two parts


class Variable(NamedTuple):
    name: str  # as --var takes it, such as res.W or C{2}
    shape: tuple[int, ...]
    fetch: Callable[[], Array]
    parts: tuple[str, ...] = ()  # the names of the real and the imaginary part, if it was joined from two


class Container(NamedTuple):
    """A cell or a struct array. Its elements are named by one number, and its shape lets --var take several."""

    name: str
    shape: tuple[int, ...]


class Unreadable(NamedTuple):
    """Something that could hold a matrix, and that qcd cannot look into."""

    name: str
    kind: str


Content = Variable | Container | Unreadable


class Request(NamedTuple):
    """What the user has said of the matrix."""

    var: str | None = None
    side: int | None = None
    is_hermitian: bool = True  # unlike a superoperator

    def may_lie_in(self, name: str) -> bool:
        """Whether the variable of this name needs to be looked into."""
        return self.var is None or re.match(rf"{re.escape(_plain(name))}($|[.({{\[])", _plain(self.var)) is not None


def choose(path: Path, contents: Iterable[Content], request: Request) -> Stored:
    """The array that was asked for; or else the only matrix, or the only one that fits the dimensions."""
    listed = list(itertools.islice(contents, _MOST_VARIABLES + 1))
    if len(listed) > _MOST_VARIABLES:
        raise InputError(f"{path.name} holds more than {_MOST_VARIABLES} variables. Save the matrix on its own.")
    variables = [each for each in listed if isinstance(each, Variable)]
    closed = [each for each in listed if isinstance(each, Unreadable)]
    whole = _with_parts_joined(path, variables, request)
    notes = []
    if request.var is not None:
        shapes = {_plain(each.name): each.shape for each in listed if isinstance(each, Container)}
        chosen = _named(path, _with_single_indices(request.var, shapes), [*whole, *variables], closed)
    else:
        matrices = [each for each in whole if len(each.shape) >= 2 and min(each.shape[:2]) > 1] or whole
        fitting = [each for each in matrices if len(each.shape) <= 4 and each.shape.count(request.side or 0) >= 2]
        if len(fitting or matrices) != 1:
            problem = "holds several variables" if matrices else "holds no numeric array"
            raise InputError(f"{path.name} {problem}.{_choices(fitting or matrices, closed)}")
        (chosen,) = fitting or matrices
        if len(matrices) > 1:
            notes.append(f"Of the matrices in {path.name}, {chosen.name} was read: no other fits the dimensions.")
        if closed:
            notes.append(f"{chosen.name} was read from {path.name}.{_choices([], closed)}")
    require_room(path, chosen.shape, itemsize=16)
    if chosen.parts and not all(part.rpartition(".")[2].lower() in _BARE for part in chosen.parts):
        notes.append(f"{' and '.join(chosen.parts)} were read as the real and the imaginary part of one matrix.")
    other_half = next((each.parts[1] for each in whole if each.parts[:1] == (chosen.name,)), None)
    return Stored(chosen.fetch(), variable=chosen.name or None, notes=tuple(notes), other_half=other_half)


def in_memory(name: str, value: "Array | scipy.sparse.sparray") -> Variable:
    return Variable(name, value.shape, lambda: made_dense(value))


def made_dense(value: "Array | scipy.sparse.sparray") -> Array:
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    value = value.tocsc()
    value.check_format()
    return np.asarray(value.toarray())


def _named(path: Path, wanted: str, variables: list[Variable], closed: list[Unreadable]) -> Variable:
    for spelling in (str, _plain):
        for variable in variables:
            if spelling(variable.name) == spelling(wanted):
                return variable
    inside = [each for each in variables if Request(each.name).may_lie_in(wanted)]
    for each in closed:
        if Request(wanted).may_lie_in(each.name):
            raise InputError(f"{each.name} in {path.name} is {each.kind}, which qcd cannot read. Save a plain matrix.")
    listed = list({each.name: each for each in inside or variables}.values())
    raise InputError(f"{path.name} has no numeric variable {wanted!r}.{_choices(listed, [])}")


def _choices(variables: list[Variable], closed: list[Unreadable]) -> str:
    text = ""
    if variables:
        names = [f"{each.name} ({format_shape(each.shape) or 'scalar'})" for each in variables]
        text += f" Choose one with --var: {', '.join(shortened(names))}."
    if closed:
        text += f" qcd cannot look into {', '.join(shortened([f'{each.name} ({each.kind})' for each in closed]))}."
    return text


def _plain(name: str) -> str:
    """A slash does as well as a point between the levels, and spaces do not count."""
    return name.replace(" ", "").replace("/", ".").lstrip(".")


def _with_single_indices(wanted: str, shapes: dict[str, tuple[int, ...]]) -> str:
    """In a 2×2 cell, C{1,2} is C{3}: MATLAB counts down the columns."""
    done = ""
    for part in re.split(r"([({] *\d{1,9}(?: *, *\d{1,9})* *[)}])", wanted):
        if part[:1] in ("(", "{") and (shape := shapes.get(_plain(done))):
            indices = [int(each) - 1 for each in re.findall(r"\d+", part)]
            sizes = subscript_sizes(shape, len(indices))
            if not all(0 <= index < size for index, size in zip(indices, sizes)):
                raise InputError(f"{done} is {format_shape(shape)}, so it has no element {part}.")
            number = np.ravel_multi_index(indices, sizes, order="F") + 1
            done += "" if part[0] == "(" and math.prod(shape) == 1 else f"{part[0]}{number}{part[-1]}"
        else:
            done += part
    return done


def _with_parts_joined(path: Path, variables: list[Variable], request: Request) -> list[Variable]:
    """Fields called real and imag make one variable, with the name of what holds them.

    So do W_real and W_imag, or ReW and ImW, if together they are Hermitian.
    """
    by_name = {each.name: each for each in variables}
    for real in variables:
        holder, point, field = real.name.rpartition(".")
        for partner, stem in partners(field):
            if real.name not in by_name or (imag := by_name.get(holder + point + partner)) is None:
                continue
            if field.lower() in _BARE or _are_parts(path, real, imag, request):
                del by_name[real.name], by_name[imag.name]
                name = holder + point + stem if stem else holder
                name = name if name and name not in by_name else f"{real.name}+{imag.name}"
                by_name[name] = Variable(name, real.shape, _complex(real, imag), (real.name, imag.name))
    return list(by_name.values())


def _are_parts(path: Path, real: Variable, imag: Variable, request: Request) -> bool:
    if real.shape != imag.shape or len(real.shape) != 2 or min(real.shape) < 2:
        return False
    if not request.is_hermitian:
        return True
    try:
        require_room(path, real.shape, itemsize=48)
    except TooLargeError:  # which is said if it is chosen
        return True
    return join_to_hermitian(real.fetch(), imag.fetch())


def _complex(real: Variable, imag: Variable) -> Callable[[], Array]:
    def fetch() -> Array:
        if real.shape != imag.shape:
            raise InputError(
                f"{real.name} is {format_shape(real.shape)}, but {imag.name} is {format_shape(imag.shape)}."
            )
        return real.fetch() + 1j * imag.fetch()

    return fetch
