"""Matrices on labelled systems, and the few primitives that the physics is written in.

A system is a tensor factor, and its label is any hashable value: a `Wire` for a party's input or output subsystem, or
text for any other system. The *side* of an n×n matrix is n.
"""

import functools
import itertools
import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from qcd.algebra.dims import Lookup, Wire, as_labels
from qcd.algebra.weights import sector_weights
from qcd.support.arrays import Array, as_numbers
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

# A system's name is any hashable value. It is annotated as Any, since to a type checker a Mapping[Wire, int] is no
# Mapping[Hashable, int].
Name: TypeAlias = Any
Systems: TypeAlias = Mapping[Name, int]  # each system's name → its dimension, in the order of the tensor product


@dataclass(frozen=True, eq=False)
class Operator:
    """A matrix on named systems. Systems of dimension 1 are left out.

    Args:
        matrix: A square array.
        systems: Each system's name with its dimension, in the order of the tensor product.

    >>> bell = Operator(np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2, {"a": 2, "b": 2})
    >>> bell.keep(["a"]).matrix
    array([[0.5, 0. ],
           [0. , 0.5]])
    """

    matrix: Array
    systems: Systems
    _left_out: ClassVar[Systems] = {}  # the systems of dimension 1 that were given, whose names stay acceptable

    def __post_init__(self) -> None:
        """Set the systems of dimension 1 aside, and check that the matrix fits the others."""
        if not isinstance(self.systems, (dict, Mapping)):
            raise InputError(f"Give the systems with their dimensions, as in {{'1o': 2}}; got {self.systems!r:.60}.")
        if not hasattr(self.matrix, "shape"):
            object.__setattr__(self, "matrix", as_numbers(self.matrix, "An operator's matrix"))
        if 1 in self.systems.values():
            object.__setattr__(self, "_left_out", {label: 1 for label, size in self.systems.items() if size == 1})
            object.__setattr__(self, "systems", {label: size for label, size in self.systems.items() if size > 1})
        if type(self.systems) is not Lookup:
            object.__setattr__(self, "systems", Lookup(self.systems))
        if self.matrix.shape != (math.prod(self.systems.values()),) * 2:
            raise InputError(f"A matrix of shape {self.matrix.shape} does not fit the systems {dict(self.systems)}.")

    @classmethod
    def identity(cls, systems: Systems) -> "Operator":
        """The identity on these systems."""
        return cls(np.eye(math.prod(systems.values())), systems)

    @property
    def side(self) -> int:
        """The number of rows."""
        return len(self.matrix)

    @property
    def tensor(self) -> Array:
        """The matrix with one axis for each system's row, then one for each system's column."""
        return self.matrix.reshape(2 * tuple(self.systems.values()))

    def scaled(self, factor: complex) -> "Operator":
        """The operator times a number."""
        return self if factor == 1 else Operator(self.matrix * factor, {**self.systems, **self._left_out})

    def with_trace(self, trace: float) -> "Operator":
        """The multiple of the operator that has this trace."""
        return self.scaled(trace / self.matrix.trace().real)

    def keep(self, labels: Collection[Hashable]) -> "Operator":
        """The partial trace over every system that is not in `labels`. It reads only the entries that it sums."""
        labels = known_labels(self, labels)
        systems = {label: size for label, size in self.systems.items() if label in labels}
        if len(systems) == len(self.systems):
            return self
        shape, axes, kept = _partial_trace_indices(
            tuple((size, label in systems) for label, size in self.systems.items())
        )
        side = math.prod(systems.values())
        return Operator(
            np.einsum(self.matrix.reshape(shape), axes, kept).reshape(side, side), {**systems, **self._left_out}
        )

    def trace_out(self, labels: Collection[Hashable]) -> "Operator":
        """The partial trace over these systems."""
        labels = known_labels(self, labels)
        return self.keep([label for label in self.systems if label not in labels])

    def trace_and_replace(self, labels: Collection[Hashable]) -> "Operator":
        """Trace these systems X out, and put the maximally mixed state in their place: _X W = Tr_X W ⊗ 1/d_X.

        W does not depend on X exactly if _X W = W. Every linear condition on a process is written with this map.

        >>> Operator(np.diag([1, 0, 0, 0]), {"a": 2, "b": 2}).trace_and_replace(["b"]).matrix.diagonal()
        array([0.5, 0.5, 0. , 0. ])
        """
        rest = self.trace_out(labels)
        replaced = rest.on(self.systems).matrix / (self.side // rest.side)
        return Operator(replaced, {**self.systems, **self._left_out})

    def on(self, systems: Systems) -> "Operator":
        """This operator with its systems in the order of `systems`, and with the identity on any that are new."""
        if not self.systems.keys() <= systems.keys():
            systems = {_spelt_as_in(self, label): size for label, size in systems.items()}
        if wrong := [str(label) for label, size in self.systems.items() if systems.get(label) != size]:
            raise InputError(f"The new systems must include the operator's own, and lack or resize {', '.join(wrong)}.")
        new = {label: size for label, size in systems.items() if size > 1 and label not in self.systems}
        whole = tensor_product([self, Operator.identity(new)]) if new else self
        position = {label: k for k, label in enumerate(whole.systems)}
        rows = [position[label] for label in systems if label in position]
        tensor = whole.tensor.transpose(rows + [len(rows) + k for k in rows])
        return Operator(tensor.reshape(whole.side, whole.side), systems)

    def transposed(self, labels: Collection[Hashable]) -> "Operator":
        """The partial transpose on these systems."""
        labels, count = known_labels(self, labels), len(self.systems)
        axes = list(range(2 * count))
        for k, label in enumerate(self.systems):
            if label in labels:  # exchange this system's row and column
                axes[k], axes[count + k] = count + k, k
        return Operator(self.tensor.transpose(axes).reshape(self.side, self.side), self.systems)

    def dependence(self) -> dict[Name, float]:
        """For each system X, the ratio ‖W - _X W‖ / ‖W‖ of Frobenius norms. It is 0 if W is the identity on X."""
        weights = sector_weights(self.matrix, tuple(self.systems.values()))
        shares = np.sqrt(_sectors_touching_each_system(len(self.systems)) @ weights / weights.sum())
        return Lookup(zip(self.systems, shares.tolist()))


def known_labels(operator: Operator, labels: Iterable[Hashable]) -> set[Name]:
    """The operator's own names for these labels. It is an error if a label names none of its systems.

    Text such as "2i" also names the `Wire` that it spells.
    """
    known = {labels} if isinstance(labels, str) and labels in operator.systems else set(as_labels(labels))
    if not known <= operator.systems.keys():
        known = {_spelt_as_in(operator, label) for label in known}
        if unknown := sorted(map(str, known - operator.systems.keys() - operator._left_out.keys())):
            own = ", ".join(map(str, operator.systems)) or "none"
            raise InputError(f"There is no system {', '.join(unknown)}. The systems above dimension 1 are {own}.")
    return known


def _spelt_as_in(operator: Operator, label: Hashable) -> Name:
    """The operator's own name for a system, such as `Wire(2, 0)` for "2i". An unknown label is returned unchanged."""
    own = {**operator.systems, **operator._left_out}
    if label in own:
        return label
    wanted = _as_wire(label)
    return next((each for each in own if _as_wire(each) == wanted), label)


def _as_wire(label: Hashable) -> Hashable:
    """The `Wire` that a text such as "2i" spells. Any other label is returned unchanged."""
    return Wire.parse(label) or label if isinstance(label, str) else label


def link(first: Operator, second: Operator) -> Operator:
    """The link product Tr_S[first^(T_S) second] over the shared systems S. It composes Choi matrices.

    Systems are shared if they have the same name, as "1o" and `Wire(1, 1)` do. The result is on the other systems, with
    those of `first` in front.

    >>> flip = Operator(np.outer([0, 1, 1, 0], [0, 1, 1, 0]), {"a": 2, "b": 2})
    >>> link(Operator(np.diag([1, 0]), {"a": 2}), flip).matrix
    array([[0, 0],
           [0, 1]])
    """
    second = Operator(second.matrix, {_spelt_as_in(first, label): size for label, size in second.systems.items()})
    shared = [label for label in first.systems if label in second.systems]
    if any(first.systems[label] != second.systems[label] for label in shared):
        raise InputError(f"Linked systems differ in dimension: {dict(first.systems)} and {dict(second.systems)}.")
    systems = {label: size for label, size in {**first.systems, **second.systems}.items() if label not in shared}
    side = math.prod(systems.values())
    require_matrix(side, what="The link product")
    left, right = _split_own_and_shared(first, shared), _split_own_and_shared(second, shared)
    joined = np.tensordot(left, right, ([1, 3], [1, 3])).transpose(0, 2, 1, 3)
    return Operator(joined.reshape(side, side), systems)


def tensor_product(operators: Iterable[Operator]) -> Operator:
    """The tensor product of operators on different systems, in the order given. An empty product is the number 1."""
    matrix = None
    systems: dict[Name, int] = {}
    for operator in operators:
        matrix = operator.matrix if matrix is None else kron(matrix, operator.matrix)
        systems.update(operator.systems)
    return Operator(np.ones((1, 1)) if matrix is None else matrix, systems)


def kron(left: Array, right: Array) -> Array:
    """The Kronecker product of two matrices, without the overhead of np.kron, which dominates on small matrices."""
    return (left[:, None, :, None] * right[:, None, :]).reshape(len(left) * len(right), -1)


def _split_own_and_shared(operator: Operator, shared: list[Hashable]) -> Array:
    """The operator as a tensor with four axes: (own row, shared row, own column, shared column).

    The shared systems stand in the order of `shared`, and all other systems count as the operator's own.
    """
    common = {label: operator.systems[label] for label in shared}
    own = {label: size for label, size in operator.systems.items() if label not in common}
    return operator.on(own | common).matrix.reshape(2 * (math.prod(own.values()), math.prod(common.values())))


@functools.cache
def _sectors_touching_each_system(count: int) -> Array:
    """A table of shape (count, 2**count) whose entry [k, s] is bit k of the integer s.

    The integer s stands for a *sector*: the part of an operator that is traceless on the systems whose bits are set,
    and the identity on the others. So row k picks out the parts that are traceless on system k, or *touch* it.
    """
    sectors, system_bits = np.arange(1 << count), 1 << np.arange(count)
    return (sectors & system_bits[:, None] != 0).astype(float)


@functools.lru_cache(maxsize=4096)
def _partial_trace_indices(systems: tuple[tuple[int, bool], ...]) -> tuple[list[int], list[int], list[int]]:
    """The arguments with which np.einsum takes a partial trace, for systems given as (dimension, whether it is kept).

    They are the shape to give the matrix, the indices of its axes, and the indices of the result. Neighbouring systems
    that are all kept, or all traced out, are merged into one axis.
    """
    sizes, rows, columns, kept = [], [], [], []
    runs = [(is_kept, list(run)) for is_kept, run in itertools.groupby(systems, lambda system: system[1])]
    for k, (is_kept, run) in enumerate(runs):
        sizes.append(math.prod(size for size, _ in run))
        rows.append(k)
        columns.append(len(runs) + k if is_kept else k)  # a repeated index is summed
        if is_kept:
            kept.append(k)
    return sizes + sizes, rows + columns, kept + [len(runs) + k for k in kept]
