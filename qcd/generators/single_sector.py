"""Processes that differ from white noise, or from a Markovian process, in one sector alone.

A *term* is a product of Pauli or Gell-Mann matrices. It *touches* the systems on which it is not the identity, and
these systems are its *sector*, as in A_O B_I. *White noise* is the process W ∝ 1. A `Wire` names one system, which is a
party's input or a subsystem of its output.

A random process fills every sector that it may have, so an algorithm that tests only some of them still gets it right.
Here one term decides the answer, and the truth follows from which systems that term touches.
"""

import functools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from qcd.algebra.basis import hermitian_basis
from qcd.algebra.dims import Dims, DimsLike, Wire, listed_systems, parse_system
from qcd.algebra.operator import Operator
from qcd.generators.case import Case, Truth, structure_tags
from qcd.generators.markovian import causal_model, markovian_case
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array, squared_norm
from qcd.support.errors import InputError, check_choice, check_fraction
from qcd.support.seeds import Seed, as_rng

# Where the entries of the term may lie: on the diagonal, in the real parts off the diagonal, or in the imaginary parts.
PARTS = ("diagonal", "real", "imaginary")


def sector_model(
    dims: DimsLike,
    sector: Iterable[str | Wire],
    arrows: Iterable[Sequence[int]] | None = None,
    *,
    part: str = "real",
    strength: float | None = None,
    real: bool = False,
    seed: Seed = None,
) -> Case:
    """A base process B plus one term: W = B + ε σ ⊗ σ ⊗ …, with a traceless σ on each system of the sector.

    The term is the identity on all other systems. If B is white noise and the sector has one input, W is Markovian, and
    the sector's outputs are that party's parents. In every other case W is not a product of one channel for each party,
    so it is not Markovian. It is then ordered, unless the term and the arrows of B together leave no party that could
    be last.

    Args:
        dims: The dimensions, as for a `Process`.
        sector: The systems that the term touches, as in ["1i", "1o", "2i"] for party 1's input and output and party 2's
            input. It must touch some party's input, and not that party's output.
        arrows: With these, B is a random Markovian process on them, whose channels are half white noise. At least two
            parties must then have an input of dimension above 1. By default B is white noise.
        part: Whether the term is "diagonal", "real" with nothing on the diagonal, or "imaginary". Each σ is a random
            Gell-Mann matrix, which for a qubit is a Pauli matrix.
        strength: The wanted ‖W - B‖ / ‖B‖. If `arrows` are given and the sector has one input, it is that ratio times
            the relative distance of the other parties' channels from white noise. ε is capped at the least eigenvalue
            of B, which keeps W positive. By default ε is that eigenvalue.
        real: Whether B is real.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> keyed = sector_model("2:2,2:1", ["1i", "1o", "2i"], part="diagonal")
    >>> keyed.truth.verdict, keyed.truth.layers, 4 * keyed.matrix.diagonal()
    ('ordered', ((1,), (2,)), array([2., 0., 0., 2., 0., 2., 2., 0.]))
    """
    rng, dims = as_rng(seed), Dims.of(dims)
    check_choice("part", part, PARTS)
    wires = _checked_sector(dims, sector)
    inputs = [wire for wire in wires if wire.is_input]
    channels = _white_channels(dims) if arrows is None else noisy_channels(dims, arrows, real, rng)
    base = Network([channel for channel in channels.values() if channel.targets], dims).matrix
    term = Operator(
        _gell_mann_product([dims.sizes[wire] for wire in wires], part, rng), {w: dims.sizes[w] for w in wires}
    )
    whole_term = term.on(dims.sizes).matrix

    # With one input, the term joins that party's channel, and shows only as far as the other channels are not white.
    visible_share = _non_identity_share(channels, inputs[0]) if arrows is not None and len(inputs) == 1 else 1.0
    effect_per_unit = visible_share * math.sqrt(squared_norm(whole_term) / squared_norm(base))
    epsilon = math.prod(np.linalg.eigvalsh(channel.choi)[0] for channel in channels.values())  # B's least eigenvalue
    if strength is not None:
        epsilon = min(epsilon, check_fraction("strength", strength) / effect_per_unit)
    matrix = base + epsilon * whole_term
    margin = epsilon * visible_share * math.sqrt(squared_norm(whole_term) / squared_norm(matrix))
    tags = {"one-sector", f"{part}-term", "strong-term" if strength is None else "weak-term"}

    if arrows is None and len(inputs) == 1:
        scaled = Operator(np.eye(term.side) + epsilon / base[0, 0] * term.matrix, term.systems)
        channels[inputs[0].party] = Channel.from_operator(scaled, inputs)
        case = markovian_case(Network([c for c in channels.values() if c.targets], dims), channels, margin, tags)
        return replace(case, process=Process(matrix, dims))
    arrow_sectors = [(wire, Wire(party)) for party, channel in channels.items() for wire in channel.sources]
    weakest_arrow = min((channels[end.party].operator.dependence()[wire] for wire, end in arrow_sectors), default=1.0)
    truth = Truth.from_sectors(dims, [*arrow_sectors, wires], min(margin, weakest_arrow))
    family = "comb" if truth.verdict == "ordered" else "unordered"
    return Case(Process(matrix, dims), truth, family, tuple(sorted(tags | structure_tags(dims, truth))))


def touches_an_input_alone(sector: Collection[Wire]) -> bool:
    """Whether a sector touches some party's input but not that party's output, as each term of a process must."""
    senders = {wire.party for wire in sector if not wire.is_input}
    return any(wire.party not in senders for wire in sector)


def _checked_sector(dims: Dims, sector: Iterable[str | Wire]) -> tuple[Wire, ...]:
    """The systems that the user named, as sorted wires. It is an error if no valid process has a term on them."""
    wires = set()
    for name in [sector] if isinstance(sector, (str, Wire)) else sector:
        wire = parse_system(name, dims.names) if isinstance(name, str) else name
        if wire is None or wire not in dims.sizes:
            raise InputError(f"The systems above dimension 1 are {listed_systems(dims.sizes, dims)}; got {name!r}.")
        wires.add(wire)
    if not touches_an_input_alone(wires):
        raise InputError(
            "No valid process has a term on this sector: it must include some party's input alone, without its output."
        )
    return tuple(sorted(wires))


def _white_channels(dims: Dims) -> dict[int, Channel]:
    """For each party, the channel that reads no output and gives the party the maximally mixed state."""
    return {
        number: Channel(np.eye(party.input) / party.input, {}, {Wire(number): party.input})
        for number, party in enumerate(dims, 1)
    }


def noisy_channels(
    dims: Dims, arrows: Iterable[Sequence[int]], real: bool, rng: np.random.Generator
) -> dict[int, Channel]:
    """For each party, a random channel from its parents, mixed half and half with white noise.

    The white noise keeps every eigenvalue of a Choi matrix at 1 / (2 d_input) or more, so that a term can be added to
    the process without making it negative.
    """
    if len(dims.inputs) < 2:
        raise InputError(f"With arrows, two inputs above dimension 1 are needed; got {dims}.")
    mechanisms = causal_model(dims, arrows, real=real, seed=rng).truth.mechanisms or {}
    return {
        party: Channel((each.choi + np.eye(len(each.choi)) / each.target_size) / 2, each.sources, each.targets)
        for party, each in mechanisms.items()
    }


def _non_identity_share(channels: dict[int, Channel], end: Wire) -> float:
    """How far the channels of all parties but the owner of the input `end` are from white noise, from 0 to 1.

    The result is ‖P - P₀‖ / ‖P‖, where P is the tensor product of their Choi matrices, and P₀ is the multiple of the
    identity with the trace of P.

    If those channels were white noise, a term whose only input is `end` would merely change the channel into `end`. So
    `sector_model` multiplies the norm of such a term by this number, to measure how far it makes W non-Markovian.
    """
    others = [channel.choi for party, channel in channels.items() if party != end.party]
    return math.sqrt(1 - math.prod(choi.trace().real ** 2 / len(choi) / squared_norm(choi) for choi in others))


def _gell_mann_product(sizes: Sequence[int], part: str, rng: np.random.Generator) -> Array:
    """A random product of traceless Gell-Mann matrices, one for each dimension in `sizes`, of operator norm 1.

    It is redrawn until it is of the kind `part`. It is imaginary if an odd number of its factors are imaginary.
    """
    while True:
        factors = [hermitian_basis(d)[rng.integers(1, d if part == "diagonal" else d * d)].reshape(d, d) for d in sizes]
        term = functools.reduce(np.kron, [factor / np.linalg.norm(factor, 2) for factor in factors])
        if term.imag.any():
            drawn_part = "imaginary"
        else:
            drawn_part = "diagonal" if term.diagonal().any() else "real"
        if drawn_part == part:
            return term if part == "imaginary" else term.real
