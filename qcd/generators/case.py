"""A generated process together with what is true of it by construction."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers, depths, edges_of, layers_of, layers_of_sectors, respects
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.process import Process, dense
from qcd.support.arrays import Array
from qcd.support.errors import InputError

MIN_MARGIN = 1e-4  # a hundred times the default tolerance
_ATTEMPTS = 200


@dataclass(frozen=True, eq=False)
class Truth:
    """The right answers. Fields that do not apply to a family are None or empty."""

    verdict: str
    layers: Layers | None
    arrows: tuple[Arrow, ...] | None  # the minimal DAG, if Markovian
    signalling: tuple[Arrow, ...]  # which subsystem can signal to which party, with no party in between
    open: tuple[Wire, ...]
    margin: float  # the weakest signal or correlation that the answers rest on, as a relative norm
    mechanisms: Mapping[int, Channel] | None = field(default=None, repr=False)
    hidden_groups: tuple[tuple[int, ...], ...] | None = None
    terms: tuple["Term", ...] = ()
    sectors: tuple[tuple[Wire, ...], ...] = ()  # if given, these decide which layers are right, and not `signalling`
    robustness: float | None = None  # the white one, against fixed orders, if it is unordered and a formula gives that

    @classmethod
    def from_sectors(cls, dims: Dims, sectors: Iterable[Iterable[Wire]], margin: float) -> "Truth":
        """The truth of a process that is not Markovian, from the sectors in which it touches an output."""
        effects = tuple(sorted({tuple(sorted(sector)) for sector in sectors}))
        signals = set()
        for sector in effects:
            outputs = [wire for wire in sector if not wire.is_input]
            receivers = {wire.party for wire in sector} - {wire.party for wire in outputs}
            signals |= {wire.to(party) for wire in outputs for party in receivers}
        layers = layers_of_sectors(dims.numbers, effects)
        verdict = "unordered" if layers is None else "ordered"
        return replace(cls.from_signalling(dims, signals, margin), verdict=verdict, layers=layers, sectors=effects)

    def allows(self, layers: Layers) -> bool:
        """Whether the process respects these layers.

        A secret that is shared among several parties needs only one of them to come after its sender. In general, the
        latest layer that a sector touches must be touched on inputs alone.
        """
        if not self.sectors:
            return respects(layers, edges_of(self.signalling))
        depth = depths(layers)
        for sector in self.sectors:
            latest = max(depth[wire.party] for wire in sector)
            if any(depth[wire.party] == latest and not wire.is_input for wire in sector):
                return False
        return True

    @classmethod
    def from_signalling(
        cls,
        dims: Dims,
        signalling: Iterable[Arrow],
        margin: float,
        *,
        mechanisms: Mapping[int, Channel] | None = None,
        hidden_groups: tuple[tuple[int, ...], ...] | None = None,
        terms: tuple["Term", ...] = (),
    ) -> "Truth":
        """The truth of a process that is Markovian if and only if `mechanisms` are given."""
        signals = tuple(sorted(set(signalling)))
        layers = layers_of(dims.numbers, edges_of(signals))
        verdict = "markovian" if mechanisms is not None else "ordered" if layers else "unordered"
        used = {arrow.wire for arrow in signals}
        idle = tuple(wire for wire in dims.outputs if wire not in used)
        if mechanisms is None:
            return cls(verdict, layers, None, signals, idle, margin, None, hidden_groups, terms)
        return cls(verdict, layers, signals, signals, idle, margin, mechanisms, ())

    @property
    def order(self) -> tuple[int, ...] | None:
        """One total order that the process respects."""
        return None if self.layers is None else tuple(party for layer in self.layers for party in layer)


@dataclass(frozen=True, eq=False)
class Case:
    """One draw. `process` stays a network of small channels where it can; `matrix` and `dense` write it down."""

    process: Process | Network
    truth: Truth
    family: str
    tags: tuple[str, ...] = ()  # the hard cases that it contains
    noise: float = 0.0  # the truth is that of the process before this noise was added

    @property
    def dims(self) -> Dims:
        """The dimensions of the parties."""
        return self.process.dims

    @property
    def matrix(self) -> Array:
        """The process matrix."""
        return self.process.matrix

    @cached_property
    def dense(self) -> Process:
        """The process as a `Process`, even if it was drawn as a `Network`."""
        return dense(self.process)

    def __repr__(self) -> str:
        dims = f"dims='{self.dims}'" if len(self.dims) <= 12 else f"parties={len(self.dims)}"
        return f"Case(family={self.family!r}, {dims}, verdict={self.truth.verdict!r}, tags={self.tags})"


@dataclass(frozen=True)
class Term:
    """One part of a mixture."""

    weight: float
    case: Case


def with_margin(draw: Callable[[], Case], margin: float) -> Case:
    """Draw until the truth is clear of the tolerance."""
    best = 0.0
    for _ in range(_ATTEMPTS):
        case = draw()
        if case.truth.margin >= margin:
            return case
        best = max(best, case.truth.margin)
    raise InputError(
        f"No draw in {_ATTEMPTS} had a margin of {margin:g}; the best was {best:.2g}. "
        "Raise the strength or the least weight, or lower `margin`."
    )


def layout_tags(dims: Dims, truth: Truth) -> set[str]:
    """The hard cases that show in the dimensions and the arrows."""
    pairs = edges_of(truth.signalling)
    found = {
        "no-arrows": not pairs,
        "parallel": len(set(pairs)) < len(pairs),
        "open": bool(truth.open),
        "dimension-1": any(p.input == 1 or (1 in p.outputs and len(p.outputs) > 1) for p in dims),
        "dimension-3": 3 in dims.sizes.values(),
    }
    return {tag for tag, present in found.items() if present}
