"""`Channel`: a quantum channel between named systems, held as its Choi matrix.

A channel reads its *sources* and writes its *targets*. Each is a party's input, a subsystem of a party's
output, or a *hidden* system that passes between two channels and that no party can access.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Lookup, Wire
from qcd.algebra.operator import Name, Operator, Systems, known_labels, link
from qcd.processes import foreign
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.processes.validity import Validity, hermitian_defect, positive_defect
from qcd.support.arrays import Array, as_numbers, hermitian_part, squared_norm
from qcd.support.errors import InputError, check_count, check_fraction
from qcd.support.limits import require_matrix

# The name of a system: a `Wire` for a party's input or output subsystem, and text for a hidden system.
Label: TypeAlias = Wire | str


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Channel:
    """A channel T between named systems. A channel without sources is a state.

    Args:
        choi: Its Choi matrix Σ |i⟩⟨j| ⊗ T(|i⟩⟨j|), on the sources and then the targets. Or a channel, unitary or state
            of QuTiP or Qiskit in any representation, whose subsystem 0 is the first system.
        sources, targets: Each system with its dimension. "2i" is the input of party 2 and "2o1" (or "2o") its first
            output subsystem; any other name is a hidden system. In a `Network` whose parties have names, "Bob_i"
            and "Bob_o1" work too.

    >>> Channel.from_kraus([np.eye(2)], {"1o": 2}, {"memory": 2})
    Channel(1o1 → memory)
    """

    choi: Array
    sources: Systems
    targets: Systems

    def __init__(self, choi: npt.ArrayLike, sources: Systems, targets: Systems) -> None:
        object.__setattr__(self, "sources", _checked_systems(sources))
        object.__setattr__(self, "targets", _checked_systems(targets))
        if foreign.is_foreign(choi):
            choi = foreign.as_choi(choi, list(self.sources.values()), list(self.targets.values()))
        matrix = as_numbers(choi, "A Choi matrix")
        object.__setattr__(self, "choi", matrix)
        if not self.sources.keys().isdisjoint(self.targets):
            raise InputError(f"{self} has a system that is both a source and a target. Give the two different names.")
        side = self.source_size * self.target_size
        if matrix.shape != (side, side):
            raise InputError(f"{self} needs a {side}×{side} Choi matrix; got shape {matrix.shape}.")
        if not math.isfinite(squared_norm(matrix)):
            raise InputError(f"{self} has entries that are NaN or infinite.")

    @classmethod
    def from_kraus(cls, operators: npt.ArrayLike, sources: Systems, targets: Systems) -> "Channel":
        """The channel T(ρ) = Σ K ρ K† for a list of Kraus operators K, or for one unitary or isometry."""
        if foreign.is_foreign(operators) and foreign.shape_of(operators).kind == "channel":
            return cls(operators, sources, targets)
        kraus = as_numbers(_kraus_operators_as_arrays(operators, sources, targets), "A Kraus operator")
        shape = (math.prod(_checked_systems(targets).values()), math.prod(_checked_systems(sources).values()))
        if kraus.ndim not in (2, 3) or kraus.shape[-2:] != shape:
            raise InputError(f"These systems need {shape[0]}×{shape[1]} Kraus operators; got shape {kraus.shape}.")
        require_matrix(shape[0] * shape[1], what="The Choi matrix")
        vectors = kraus.swapaxes(-1, -2).reshape(-1, shape[0] * shape[1])
        return cls(vectors.T @ vectors.conj(), sources, targets)

    @classmethod
    def from_state(cls, state: npt.ArrayLike, targets: Systems) -> "Channel":
        """The channel without sources that prepares this density matrix or state vector on the targets."""
        if foreign.is_foreign(state):
            return cls(state, {}, targets)
        array = as_numbers(state, "A state")
        return cls(np.outer(array, array.conj()) if array.ndim == 1 else array, {}, targets)

    @classmethod
    def from_operator(cls, operator: Operator, targets: Collection[Label]) -> "Channel":
        """The channel whose Choi matrix is proportional to an operator, from its other systems to `targets`.

        The trace is set to the product of the sources' dimensions, as for a trace-preserving channel.
        """
        targets = known_labels(operator, targets)
        sources = {label: size for label, size in operator.systems.items() if label not in targets}
        written = {label: size for label, size in operator.systems.items() if label in targets}
        return cls(operator.on(sources | written).with_trace(math.prod(sources.values())).matrix, sources, written)

    def __repr__(self) -> str:
        return f"Channel({', '.join(map(str, self.sources)) or '∅'} → {', '.join(map(str, self.targets)) or '∅'})"

    @property
    def source_size(self) -> int:
        """The product of the sources' dimensions."""
        return math.prod(self.sources.values())

    @property
    def target_size(self) -> int:
        """The product of the targets' dimensions."""
        return math.prod(self.targets.values())

    @cached_property
    def operator(self) -> Operator:
        """The Choi matrix as an `Operator`, which carries the names of the sources and the targets."""
        return Operator(self.choi, {**self.sources, **self.targets})

    def apply(self, state: npt.ArrayLike) -> Array:
        """The output state T(ρ), for a density matrix or a state vector on the sources.

        >>> Channel.from_kraus([[0, 1], [1, 0]], {"1o": 2}, {"2i": 2}).apply([1, 0])
        array([[0., 0.],
               [0., 1.]])
        """
        return link(Channel.from_state(state, self.sources).operator, self.operator).matrix

    def kraus(self, tol: float = DEFAULT_TOL) -> Array:
        """The fewest Kraus operators K with T(ρ) = Σ K ρ K†, the largest first.

        Eigenvalues of the Choi matrix up to `tol` times its norm count as 0. Raises InputError if the matrix is farther
        than `tol` from Hermitian or from positive.

        >>> abs(Channel.from_kraus([[0, 1], [1, 0]], {"1o": 2}, {"2i": 2}).kraus()).round(6)
        array([[[0., 1.],
                [1., 0.]]])
        """
        validity = self.validity(check_fraction("tol", tol), positivity=True)
        if (defect := max(validity.hermitian, validity.positive or 0)) > tol:
            raise InputError(
                f"{self} has no Kraus operators: it is {defect:.2g} from positive. A larger tol allows that."
            )
        values, vectors = np.linalg.eigh(hermitian_part(self.choi))
        kept = np.flatnonzero(values > tol * np.linalg.norm(values))[::-1]
        operators = (vectors[:, kept] * np.sqrt(values[kept])).T
        return operators.reshape(-1, self.source_size, self.target_size).swapaxes(1, 2)

    def restricted(self, labels: Collection[Label]) -> "Channel":
        """The channel on these systems alone: other targets are traced out, and other sources are maximally mixed."""
        reduced = self.operator.keep(labels)
        if reduced is self.operator:  # nothing was traced out
            return self
        return Channel.from_operator(reduced, self.targets.keys() & reduced.systems)

    def renamed(self, names: Mapping[Name, Label]) -> "Channel":
        """The channel with its systems renamed by `names`, from old to new. Old names that it lacks are ignored."""
        names = {(Wire.parse(old) or old) if isinstance(old, str) else old: new for old, new in names.items()}
        sources = {names.get(label, label): size for label, size in self.sources.items()}
        targets = {names.get(label, label): size for label, size in self.targets.items()}
        if len(sources) + len(targets) < len(self.sources) + len(self.targets):
            raise InputError(f"Two systems of {self} would get the same name.")
        return Channel(self.choi, sources, targets)

    def validity(self, tol: float, positivity: bool | None = None) -> Validity:
        """How far the Choi matrix C is from being Hermitian, trace-preserving and positive.

        The result holds these three as `hermitian`, `linear` and `positive`. Each is a Frobenius distance relative to
        ‖C‖. The second is ‖Tr_T C - 1‖ / (√d_T ‖C‖), for the targets T. The third is the norm of the negative
        eigenvalues. Above 128×128 it is given as tol / 10 if a quick test proves that it is no larger.

        Positivity is checked always if `positivity` is True, never if it is False, and by default up to 4096×4096. If
        it is not checked, `positive` is None.
        """
        norm = math.sqrt(squared_norm(self.choi))
        if norm == 0:
            raise InputError(f"{self} is zero.")
        trace_defect = self.operator.keep(self.sources).matrix - np.eye(self.source_size)
        linear = math.sqrt(squared_norm(trace_defect) / self.target_size) / norm
        return Validity(hermitian_defect(self.choi, norm), linear, positive_defect(self.choi, norm, tol, positivity))


def _kraus_operators_as_arrays(operators: npt.ArrayLike, sources: Systems, targets: Systems) -> npt.ArrayLike:
    """Convert Kraus operators of QuTiP or Qiskit, alone or in a list, to arrays. Others are left as they are."""
    rows, columns = list(_checked_systems(targets).values()), list(_checked_systems(sources).values())
    if foreign.is_foreign(operators):
        return foreign.as_matrix(operators, rows, columns)
    if isinstance(operators, (list, tuple)):
        return [foreign.as_matrix(each, rows, columns) if foreign.is_foreign(each) else each for each in operators]
    return operators


def _checked_systems(systems: Systems) -> dict[Label, int]:
    """Check a mapping from names to dimensions, parse names such as "2i" into `Wire`, and drop dimensions of 1."""
    if not isinstance(systems, (dict, Mapping)):
        raise InputError(f"Systems are given with their dimensions, as in {{'1o': 2, 'memory': 2}}; got {systems!r}.")
    wires: dict[Label, int] = {}
    for name, size in systems.items():
        if not isinstance(name, (Wire, str)):
            raise InputError(f"A system is named by text such as '2i', '1o2' or 'memory'; got {name!r}.")
        label = name if isinstance(name, Wire) else Wire.parse(name) or name
        if label in wires:
            raise InputError(f"The system {label} is listed twice.")
        wires[label] = size if type(size) is int and size > 0 else check_count(f"The dimension of {label}", size)
    return Lookup((label, size) for label, size in wires.items() if size > 1)
