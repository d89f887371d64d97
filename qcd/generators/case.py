"""A generated process together with what is true of it by construction.

A `Case` holds a process and its `Truth`: the answers that a discovery algorithm should give. The *verdict* is
"markovian", "ordered" (causally ordered but not Markovian) or "unordered" (no fixed causal order). The *margin* is the
relative Frobenius norm of the weakest signal or correlation that those answers rest on. A *sector* is a set of systems
on which some term of W is traceless, such as A_O B_I; the term is said to *touch* these systems.

Here a *term* of W is a summand of its expansion in products of traceless operators and identities. The class `Term` is
something else: one weighted part of a mixture. *Layers* give a causal order as sets of parties, earliest first: in
((1,), (2, 3)), party 1 comes first, and 2 and 3 do not signal to each other. A `Wire` is one system: a party's input,
or one subsystem of its output.
"""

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

# The least margin that generators accept by default. It is a hundred times the default tolerance of 1e-6, so that a
# correct algorithm cannot take a real effect for rounding error.
MIN_MARGIN = 1e-4
_MOST_DRAWS = 200  # after so many draws with too small a margin, the request is taken to be impossible


@dataclass(frozen=True, eq=False)
class Truth:
    """The answers that a discovery algorithm should give for a generated process.

    Fields that do not apply to a family of processes are None or empty.
    """

    verdict: str  # "markovian", "ordered" or "unordered"
    layers: Layers | None  # the causal order as sets of parties, earliest first; None if it is unordered
    arrows: tuple[Arrow, ...] | None  # if Markovian, the DAG, with no arrow that a party's channel ignores
    # An arrow from each output subsystem to each party that it can signal to without another party passing it on.
    signalling: tuple[Arrow, ...]
    open: tuple[Wire, ...]  # the output subsystems on which W is the identity
    margin: float  # the weakest signal or correlation that the answers rest on, as a relative norm
    mechanisms: Mapping[int, Channel] | None = field(default=None, repr=False)  # each party's channel, if Markovian
    hidden_groups: tuple[tuple[int, ...], ...] | None = None  # the sets of parties that share hidden causes, if known
    terms: tuple["Term", ...] = ()  # the weighted parts, if it was built as a mixture
    # The sectors of the terms of W, if known. `allows` then judges a causal order by these, in place of `signalling`.
    sectors: tuple[tuple[Wire, ...], ...] = ()
    # The least r for which W + r·Ω is, up to its trace, a mixture of fixed orders, where Ω ∝ 1 has the trace of W. It
    # is given if the process is unordered and a formula for r is known.
    robustness: float | None = None

    @classmethod
    def from_sectors(cls, dims: Dims, sectors: Iterable[Iterable[Wire]], margin: float) -> "Truth":
        """The truth of a process that is not Markovian, from the sectors of its terms.

        Each sector lists the systems that one term touches. Every sector that touches an output must be given. Such an
        output signals to each party whose input is in the sector and whose output is not. For example, the sector
        1_O 2_I 2_O 3_I gives signals from parties 1 and 2 to party 3, and none to party 2.
        """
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
        """Whether the process is causally ordered with these layers, which are sets of parties, earliest first.

        Without `sectors`, every signal must lead to a later layer. With them, the latest layer that each sector touches
        must be touched on inputs alone. For example, a term on 1_O 2_I 3_I shares a secret between parties 2 and 3, and
        only one of the two needs to come after party 1.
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
        """The truth of a process in which exactly these output subsystems signal to these parties.

        The verdict is "markovian" if `mechanisms`, the channel of each party, are given. Otherwise it is "unordered" if
        the signals contain a cycle, and "ordered" if they do not.
        """
        signals = tuple(sorted(set(signalling)))
        layers = layers_of(dims.numbers, edges_of(signals))
        if mechanisms is not None:
            verdict = "markovian"
        else:
            verdict = "ordered" if layers else "unordered"
        used = {arrow.wire for arrow in signals}
        idle = tuple(wire for wire in dims.outputs if wire not in used)
        if mechanisms is None:
            return cls(verdict, layers, None, signals, idle, margin, None, hidden_groups, terms)
        return cls(verdict, layers, signals, signals, idle, margin, mechanisms, ())

    @property
    def order(self) -> tuple[int, ...] | None:
        """One total order of the parties that the process respects, or None if it has no causal order."""
        return None if self.layers is None else tuple(party for layer in self.layers for party in layer)


@dataclass(frozen=True, eq=False)
class Case:
    """A generated process together with its `Truth`.

    Where possible, `process` is a `Network` of small channels, so that many parties fit in memory. The properties
    `matrix` and `dense` write it down in full.
    """

    process: Process | Network
    truth: Truth
    family: str  # the kind of construction, such as "markovian", "comb" or "mixture"
    tags: tuple[str, ...] = ()  # its features that may trip up an algorithm, such as "parallel" for parallel arrows
    noise: float = 0.0  # the level of the noise that `add_noise` added; the truth is that of the process without it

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
    """One part q_k W_k of a mixture: its probability `weight`, and the process W_k as a `Case`."""

    weight: float
    case: Case


def with_margin(draw: Callable[[], Case], margin: float) -> Case:
    """The first case from repeated calls of `draw` whose margin is at least `margin`. After 200 it is an error."""
    best = 0.0
    for _ in range(_MOST_DRAWS):
        case = draw()
        if case.truth.margin >= margin:
            return case
        best = max(best, case.truth.margin)
    raise InputError(
        f"No draw in {_MOST_DRAWS} had a margin of {margin:g}; the best was {best:.2g}. "
        "Raise the strength or the least weight, or lower `margin`."
    )


def structure_tags(dims: Dims, truth: Truth) -> set[str]:
    """The tags for features of the dimensions and the signals that may trip up an algorithm.

    - "no-arrows": no party signals;
    - "parallel": a party signals to another through two or more subsystems;
    - "open": W is the identity on some output subsystem;
    - "dimension-1": some input, or one of several subsystems of an output, has dimension 1;
    - "dimension-3": some system is a qutrit.
    """
    pairs = edges_of(truth.signalling)
    found = {
        "no-arrows": not pairs,
        "parallel": len(set(pairs)) < len(pairs),
        "open": bool(truth.open),
        "dimension-1": any(p.input == 1 or (1 in p.outputs and len(p.outputs) > 1) for p in dims),
        "dimension-3": 3 in dims.sizes.values(),
    }
    return {tag for tag, present in found.items() if present}
