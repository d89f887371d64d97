"""Parties, their systems and their dimensions. Everything here counts from 1.

Each party has one input, and an output that is a product of subsystems. A `Wire` names one such system, and an `Arrow`
says that an output subsystem feeds some party's input. In a process matrix the systems stand party by party. For
`2:2x3,2:1` the order is 1's input, its output qubit, its output qutrit, and 2's input.
"""

import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar, cast

from qcd.support.errors import InputError, check_count
from qcd.support.limits import format_count
from qcd.support.summary import counted, shortened

Label = TypeVar("Label")
Key = TypeVar("Key")
Value = TypeVar("Value")

# A system as text: the party's number, then "i" for its input, or "o" and perhaps the number of an output subsystem.
_WIRE = re.compile(r"(\d{1,9})_?(?:(i)|o([1-9]\d{0,8})?)", re.IGNORECASE)
_NAMED_SYSTEM = re.compile(r"(.+)(i|o(?:[1-9]\d{0,8})?)", re.IGNORECASE)  # the same, with a name for the number


class Wire(NamedTuple):
    """One system of a party: its input (subsystem 0), or an output subsystem."""

    party: int
    subsystem: int = 0

    @property
    def is_input(self) -> bool:
        """Whether this system is a party's input, and not an output subsystem."""
        return self.subsystem == 0

    def to(self, target: int) -> "Arrow":
        """The arrow from this output subsystem to a party."""
        return Arrow(self.party, self.subsystem, target)

    def __str__(self) -> str:
        return f"{self.party}i" if self.is_input else f"{self.party}o{self.subsystem}"

    @classmethod
    def parse(cls, text: str) -> "Wire | None":
        """The wire that a text spells, as in `2i`, `2o3` or `2o` (short for `2o1`); None for any other text."""
        match = _WIRE.fullmatch(text)
        if match is None:
            return None
        party, is_input, subsystem = match.groups()
        return cls(int(party), 0 if is_input else int(subsystem or 1))


def parse_system(text: str, names: Sequence[str] | None) -> Wire | None:
    """The system that a text spells with its party's number or with one of the `names`; None for any other text.

    If party 1 is called "A", then "1i", "Ai" and "A_I" are its input, and "Ao" and "A_o1" its first output subsystem.
    """
    if (wire := Wire.parse(text)) or not names or not (match := _NAMED_SYSTEM.fullmatch(text)):
        return wire
    name = match[1] if match[1] in names else match[1].removesuffix("_")
    return Wire.parse(f"{names.index(name) + 1}{match[2]}") if name in names else None


def system_name(wire: Wire, dims: "Dims") -> str:
    """A system as the user may type it: "2o1", or "Bob_o1" if the parties have names."""
    if dims.names and wire.party in dims.numbers:
        named = f"{dims.name(wire.party)}_{str(wire).removeprefix(str(wire.party))}"
        if parse_system(named, dims.names) == wire:  # a party that is named "2" need not be party 2
            return named
    return str(wire)


def listed_systems(wires: Iterable[Wire], dims: "Dims") -> str:
    """Some systems for a message, joined by commas, as in "Alice_i, Alice_o1"."""
    return ", ".join(shortened([system_name(wire, dims) for wire in wires]))


class Arrow(NamedTuple):
    """Output `subsystem` of party `source` feeds the input of party `target`."""

    source: int
    subsystem: int
    target: int

    @property
    def wire(self) -> Wire:
        """The output subsystem that the arrow leaves from."""
        return Wire(self.source, self.subsystem)


class Lookup(dict[Key, Value]):
    """A dict whose keys may also be spelt as a user would write them.

    The text "2i" finds the key `Wire(2, 0)`. If `names` is ("Alice", "Bob"), then "Bob" finds the key 2, "Bob_i"
    finds `Wire(2, 0)`, and ("Bob", "Alice") finds the order (2, 1).
    """

    names: Sequence[str] = ()  # of the parties 1, 2, …

    def __missing__(self, key: Key) -> Value:
        """The value for a key that is not stored as it was spelt, or else a KeyError."""
        if not dict.__contains__(self, plain := self._stored_key(key)):
            raise KeyError(key)
        return self[plain]

    def __contains__(self, key: object) -> bool:
        """Whether the key is present, in any of its spellings."""
        if dict.__contains__(self, key):
            return True
        return (isinstance(key, str) or bool(self.names)) and dict.__contains__(self, self._stored_key(key))

    def get(self, key: Key, default: Value | None = None) -> Value | None:  # type: ignore[override]
        """The value for any spelling of the key, or `default` if there is none."""
        return super().get(key if dict.__contains__(self, key) else self._stored_key(key), default)

    def _stored_key(self, key: object) -> Key:
        """The key as it would be stored: with a number for each party's name, and a `Wire` for a system's text."""
        if isinstance(key, tuple):
            return cast(Key, tuple(map(self._stored_key, key)))
        if isinstance(key, str):
            return cast(Key, self.names.index(key) + 1 if key in self.names else parse_system(key, self.names) or key)
        return cast(Key, key)


class Party(NamedTuple):
    """The dimension of a party's input, and the dimensions of its output subsystems."""

    input: int
    outputs: tuple[int, ...]

    @property
    def output(self) -> int:
        """The dimension of the whole output: the product of the dimensions of its subsystems."""
        return math.prod(self.outputs)


@dataclass(frozen=True)
class Dims:
    """The dimensions of every party, with optional names.

    >>> dims = Dims.of([(2, [2, 3]), (2, 1)])
    >>> str(dims), dims.side
    ('2:2x3,2:1', 24)
    """

    parties: tuple[Party, ...]
    names: tuple[str, ...] | None = None

    @classmethod
    def of(cls, spec: "DimsLike", names: Iterable[str] | None = None) -> "Dims":
        """The dimensions that `spec` describes, with `names` for the parties if they are given.

        `spec` is text such as `2:2x2,2:1`, or one (input, output or list of subsystems) pair per party, or a `Dims`.
        """
        if isinstance(spec, Dims):
            dims = spec
        elif isinstance(spec, str):
            dims = cls(tuple(_parse_party(text, spec) for text in re.split(r"[,;]|(?<=\d)\s+(?=\d)", spec)))
        elif isinstance(spec, Iterable):
            dims = cls(tuple(_party_from_pair(number, pair) for number, pair in enumerate(spec, 1)))
        else:
            raise InputError(f"Dimensions look like '2:2x2,2:1' or [(2, [2, 2]), (2, 1)]; got {spec!r}.")
        if not dims.parties:
            raise InputError("The dimensions name no party.")
        if names is None:
            return dims
        if not isinstance(names, Iterable):
            raise InputError(f"Give the names as a list, such as ['Alice', 'Bob']; got {names!r}.")
        names = tuple(map(str, names))
        if len(names) != len(dims) or len(set(names)) != len(names):
            raise InputError(
                f"{counted(len(dims), 'party needs', 'parties need')} {counted(len(dims), 'name', 'different names')}; "
                f"got {list(names)}."
            )
        return cls(dims.parties, names)

    def __len__(self) -> int:
        return len(self.parties)

    def __iter__(self) -> Iterator[Party]:
        return iter(self.parties)

    def __str__(self) -> str:
        return ",".join(f"{party.input}:{'x'.join(map(str, party.outputs))}" for party in self)

    def to_list(self) -> list[tuple[int, list[int]]]:
        """The dimensions as plain Python values: `2:2x3,2:1` gives [(2, [2, 3]), (2, [1])].

        This is the form in which `qcd check` and `qcd score` pass them to a user's discovery function.
        """
        return [(party.input, list(party.outputs)) for party in self]

    def party(self, number: int | str) -> Party:
        """The dimensions of one party: its `input`, its `outputs`, and their product `output`."""
        return self.parties[self.number(number) - 1]

    def name(self, number: int | str) -> str:
        """A party's name, or its number as text if it has none."""
        return self.names[self.number(number) - 1] if self.names else str(self.number(number))

    def number(self, party: int | str) -> int:
        """A party's number, given either its number or its name. It is an error if there is no such party."""
        if type(party) is int and 0 < party <= len(self.parties):
            return party
        if isinstance(party, str) and party in (self.names or ()):
            return (self.names or ()).index(party) + 1
        if isinstance(party, numbers.Integral) and not isinstance(party, bool) and 0 < int(party) <= len(self.parties):
            return int(party)
        named = f", and are named {', '.join(shortened(list(self.names)))}" if self.names else ""
        raise InputError(f"There is no party {party!r}. The parties count from 1 to {len(self)}{named}.")

    def _keyed_by_party_names(self, values: Mapping[Key, Value] | Iterable[tuple[Key, Value]]) -> Lookup[Key, Value]:
        """A copy of a mapping, in whose keys a party may be given by its name as well as by its number."""
        lookup = Lookup(values)
        lookup.names = self.names or ()
        return lookup

    def wires(self, labels: Iterable[Wire | str]) -> list[Wire]:
        """The systems that these labels name, such as "2i", or "Bob_i" if party 2 is called Bob."""
        wires = []
        for label in [labels] if isinstance(labels, str) else as_labels(labels):
            wire = parse_system(label, self.names) if isinstance(label, str) else label
            if isinstance(wire, tuple) and wire[:1] and wire[0] in (self.names or ()):
                wire = Wire(self.number(wire[0]), *wire[1:])
            if not isinstance(wire, tuple) or wire not in self.all_sizes:
                known = listed_systems(self.all_sizes, self)
                raise InputError(f"There is no system {label!s}. The systems are {known} (i is input, o is output).")
            wires.append(Wire(*wire))
        return wires

    @property
    def numbers(self) -> range:
        """The numbers of the parties, from 1."""
        return range(1, len(self) + 1)

    @cached_property
    def all_sizes(self) -> dict[Wire, int]:
        """The dimension of every system, in the order of the matrix."""
        return self._keyed_by_party_names(
            (Wire(number, subsystem), size)
            for number, party in enumerate(self, 1)
            for subsystem, size in enumerate((party.input, *party.outputs))
        )

    @cached_property
    def sizes(self) -> dict[Wire, int]:
        """The dimension of every system above dimension 1, in the order of the matrix.

        Systems of dimension 1 take no part in any test.
        """
        return self._keyed_by_party_names((wire, size) for wire, size in self.all_sizes.items() if size > 1)

    @cached_property
    def inputs(self) -> tuple[Wire, ...]:
        """The inputs above dimension 1."""
        return tuple(wire for wire in self.sizes if wire.is_input)

    @cached_property
    def outputs(self) -> tuple[Wire, ...]:
        """The output subsystems above dimension 1."""
        return tuple(wire for wire in self.sizes if not wire.is_input)

    @cached_property
    def side(self) -> int:
        """The number of rows of the process matrix: the product of all dimensions."""
        return math.prod(self.sizes.values())

    @cached_property
    def trace(self) -> int:
        """The trace of a valid process: the product of the output dimensions."""
        return math.prod(party.output for party in self)

    def outputs_of(self, number: int | str) -> tuple[Wire, ...]:
        """One party's output subsystems above dimension 1."""
        number = self.number(number)
        return tuple(Wire(number, k) for k, size in enumerate(self.party(number).outputs, 1) if size > 1)

    def check_order(self, order: Iterable[int | str]) -> tuple[int, ...]:
        """An order of the parties as a tuple of their numbers. It is an error unless it lists each party once."""
        if not isinstance(order, Iterable):
            raise InputError(f"An order is a list of the parties, such as [2, 1]; got {order!r}.")
        listed = [self.number(p) if isinstance(p, str) else check_count("A party of an order", p) for p in order]
        if sorted(listed) != list(self.numbers):
            raise InputError(f"An order must list each of the parties 1 to {len(self)} once; got {listed}.")
        return tuple(listed)

    def check_shape(self, shape: tuple[int, ...], what: str = "The matrix", option: str = "dims") -> None:
        """Raise an error unless a matrix of this shape fits the dimensions.

        In the message, `what` names the matrix, and `option` names the argument that gave the dimensions.
        """
        if shape != (self.side, self.side):
            side, factors = format_count(self.side), "·".join(map(str, self.all_sizes.values()))
            found = "×".join(map(str, shape)) or "a single number"
            raise InputError(f"{what} is {found}, but {option} {self} describes a {side}×{side} matrix ({factors}).")


DimsLike: TypeAlias = Dims | str | Iterable[Sequence[int | Iterable[int]]]


def as_labels(labels: Iterable[Label]) -> Iterable[Label]:
    """The labels of some systems as an iterable, with a single wire wrapped in a list.

    A single wire would otherwise be taken apart: "2i" into its letters, and `Wire(2, 0)` into its numbers.
    """
    if isinstance(labels, Wire) or (isinstance(labels, str) and Wire.parse(labels)):
        return [cast(Label, labels)]
    if not isinstance(labels, Iterable):
        raise InputError(f"Give the systems as a list, such as ['1o', '2i']; got {labels!r}.")
    return labels


def check_same_systems(message_start: str, own: Dims, dims: Dims) -> None:
    """Raise an error unless `own` has the same inputs and whole outputs as `dims`, the dimensions of a process.

    How an output is divided into subsystems does not matter. `message_start` says what has the dimensions `own`, as in
    "The witness is".
    """
    if [(party.input, party.output) for party in own] != [(party.input, party.output) for party in dims]:
        raise InputError(f"{message_start} for dimensions {own}, but the process has {dims}.")


def _parse_party(text: str, whole: str) -> Party:
    """One party's dimensions from text such as `2:2x3`. `whole` is the text for all parties, which an error quotes."""
    if not re.fullmatch(r"\s*\d{1,12}\s*:\s*\d{1,12}\s*([xX×]\s*\d{1,12}\s*)*", text):
        raise InputError(
            f"Cannot read {text.strip()!r} in the dimensions {whole!r}. Give input:output for each party, "
            "with subsystems joined by x, as in 2:2x2,2:1."
        )
    first, *rest = (check_count("A dimension", int(size)) for size in re.findall(r"\d+", text))
    return Party(first, tuple(rest))


def _party_from_pair(number: int, pair: Sequence[int | Iterable[int]]) -> Party:
    """One party's dimensions from a pair such as (2, 4) or (2, [2, 2]). An error names the party by its `number`."""
    try:
        size, output = pair
        outputs = list(output) if isinstance(output, Iterable) else [output]
    except (TypeError, ValueError):
        raise InputError(f"Party {number} needs a pair (input, output or list of subsystems); got {pair!r}.") from None
    name = f"A dimension of party {number}"
    return Party(check_count(name, size), tuple(check_count(name, each) for each in outputs) or (1,))
