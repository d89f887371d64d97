"""Small processes in which nothing is held fixed that the verdict does not need.

The other generators each keep something the same: the sign and phase of a term, how pure an input is, which dimensions
occur. An algorithm can rely on that by mistake. Here every such choice is drawn, with its special values made common.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcd.algebra.basis import hermitian_basis
from qcd.algebra.dims import Dims, Party, Wire
from qcd.algebra.graph import layers_of_sectors
from qcd.algebra.operator import Operator, Systems, kron
from qcd.algebra.product import assemble
from qcd.generators.case import Case, Truth, layout_tags
from qcd.generators.channels import KINDS, draw_mechanism, ginibre, random_state, random_unitary
from qcd.generators.markovian import markovian_case, weakest_arrow
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array, hermitian_part, relative_distance, squared_norm
from qcd.support.errors import InputError

DIMENSIONS = (2, 3, 1, 4, 6, 5, 7, 8, 9, 16)

_ATTEMPTS = 2000
_INPUTS_NEEDED = {"markovian": 1, "ordered": 2, "unordered": 2}
_STRONG = 0.01  # a weaker effect is tagged as weak


@dataclass(frozen=True)
class FreeForm:
    """The limits of the draws. No effect is weaker than `weakest`, as a relative norm."""

    rng: np.random.Generator
    dimensions: Sequence[int] = DIMENSIONS
    max_side: int = 128
    parties: Sequence[int] = (1, 2, 3, 4, 5)
    weakest: float = 2.5e-6
    real: bool = False

    def twins(self, verdict: str, dims: Dims | None = None) -> list[Case]:
        """A Markovian process and, for the other verdicts, its twin with one more term, or with a shared state."""
        for _ in range(_ATTEMPTS):
            maker = replace(self, real=self.real or self.rng.random() < 0.3)
            drawn = maker._attempt(verdict, dims or self.dims(verdict))
            if drawn and drawn[-1].truth.margin >= self.weakest:
                return drawn
        raise InputError(f"No {verdict} process on these dimensions has all its effects above {self.weakest:g}.")

    def dims(self, verdict: str) -> Dims:
        """Systems are dealt out to the parties until a side is reached that is itself random."""
        rng, unit = self.rng, min(size for size in self.dimensions if size > 1)
        for _ in range(_ATTEMPTS):
            count, room = int(rng.choice(self.parties)), self.max_side ** rng.uniform(0.45, 1.05)
            sizes = [*self.dimensions, *[unit] * int(rng.choice([2, 10, 100]))]
            inputs = [1 if 1 in self.dimensions else int(rng.choice(sizes)) for _ in range(count)]
            outputs: list[list[int]] = [[] for _ in range(count)]
            room /= math.prod(inputs)
            for size, owner in zip(rng.choice(sizes, 10).tolist(), rng.integers(count, size=10)):
                if size <= room and inputs[owner] == 1 and rng.random() < 0.6:
                    inputs[owner], room = size, room / size
                elif size <= room and (size > 1 or rng.random() < 0.5):
                    outputs[owner], room = [*outputs[owner], size], room / size
            dims = Dims(tuple(Party(size, tuple(own) or (1,)) for size, own in zip(inputs, outputs)))
            two_way = sum(party.input > 1 and party.output > 1 for party in dims)
            fits = dims.side <= self.max_side and len(dims.inputs) >= _INPUTS_NEEDED[verdict]
            if fits and (verdict != "unordered" or two_way >= 2):
                return dims
        raise InputError(f"No {verdict} process fits {list(self.parties)} parties within side {self.max_side}.")

    def _attempt(self, verdict: str, dims: Dims) -> list[Case]:
        rng, order = self.rng, self.rng.permutation(dims.numbers).tolist()
        parents: dict[int, dict[Wire, int]] = {party: {} for party in dims.numbers}
        density = rng.choice([0, 0.6, 1, 1])
        for wire in dims.outputs:
            later = [party for party in order[order.index(wire.party) + 1 :] if Wire(party) in dims.sizes]
            if later and rng.random() < density:
                parents[later[rng.integers(len(later))]][wire] = dims.sizes[wire]
        links = [(wire, Wire(party)) for party, own in parents.items() for wire in own]
        roots = [end for end in dims.inputs if not parents[end.party]]
        shares_a_state = verdict == "ordered" and len(roots) > 1 and rng.random() < 0.25
        sector = roots[:2] if shares_a_state else self._sector(dims, links, verdict)
        if not (sector if verdict != "markovian" else links or rng.random() < 0.1):  # arrows are of more interest
            return []

        channels = {party: self._channel(own, {Wire(party): dims.party(party).input}) for party, own in parents.items()}
        if shares_a_state:
            channels |= {
                end.party: Channel.from_state(np.eye(dims.sizes[end])[0], {end: dims.sizes[end]}) for end in sector
            }
        elif sector:  # white noise makes room for the term
            white = rng.choice([1, 0.5, rng.uniform(0.1, 0.9), rng.uniform(0.01, 0.1)])
            channels = {
                p: _with_white_noise(c, 0.5 if c.sources and white == 1 else white) for p, c in channels.items()
            }
        if (margin := min(map(weakest_arrow, channels.values()))) < self.weakest:
            return []
        network = Network([channel for channel in channels.values() if channel.targets], dims)
        tags = {"free-form", *(["weak-arrow"] if margin < _STRONG else []), *_purity_tags(network.channels)}
        markovian = replace(markovian_case(network, channels, margin, tags), process=Process(network.matrix, dims))
        if not sector:
            return [markovian]

        matrix, strength = (self._with_a_shared_state if shares_a_state else self._with_a_term)(network, sector)
        truth = Truth.from_sectors(dims, [*links, sector], min(margin, strength))
        tags |= {"weak-term" if strength < _STRONG else "strong-term", *layout_tags(dims, truth)}
        family = "comb" if verdict == "ordered" else "unordered"
        return [markovian, Case(Process(matrix, dims), truth, family, tuple(sorted(tags)))]

    def _with_a_term(self, base: Network, sector: list[Wire]) -> tuple[Array, float]:
        """The matrix with as much of a term as is wanted and positivity allows, and that term's relative norm."""
        systems = {wire: base.dims.sizes[wire] for wire in sector}
        term = Operator(self._term(list(systems.values())), systems).on(base.dims.sizes).matrix
        room = math.prod(np.linalg.eigvalsh(channel.choi)[0] for channel in base.channels)  # its least eigenvalue
        term = term * min(room, self._strength() * math.sqrt(squared_norm(base.matrix) / squared_norm(term)))
        return base.matrix + term, math.sqrt(squared_norm(term) / squared_norm(base.matrix + term))

    def _with_a_shared_state(self, base: Network, pair: list[Wire]) -> tuple[Array, float]:
        """Two inputs in |00⟩ get a share of other levels, coherently or not. So each alone may be nearly pure."""
        systems = {wire: base.dims.sizes[wire] for wire in pair}
        levels, share = np.eye(math.prod(systems.values())), 0.6 * self._strength()
        other = levels[np.ravel_multi_index([self.rng.integers(1, d) for d in systems.values()], [*systems.values()])]
        vector = math.sqrt(1 - share**2) * levels[0] + share * self._phases(1)[0] * other
        matrix = (
            np.outer(vector, vector.conj())
            if self.rng.random() < 0.7
            else np.diag((1 - share) * levels[0] + share * other)
        )
        state = Operator(matrix, systems)
        others = [channel.operator for channel in base.channels if systems.keys().isdisjoint(channel.targets)]
        product = kron(*(state.keep([wire]).matrix for wire in pair))
        return assemble([state, *others], base.dims.sizes), relative_distance(product, matrix)

    def _sector(self, dims: Dims, links: list[tuple[Wire, Wire]], verdict: str) -> list[Wire]:
        """A valid one that gives the verdict, or none. With one input it must close a cycle, or it is an arrow."""
        for _ in range(20 if verdict != "markovian" else 0):
            density = self.rng.uniform(0.2, 1.2)
            sector = [wire for wire in dims.sizes if self.rng.random() < density]
            senders = {wire.party for wire in sector if not wire.is_input}
            if all(wire.party in senders for wire in sector):
                continue
            if layers_of_sectors(dims.numbers, [*links, sector]) is None:
                if verdict == "unordered":
                    return sector
            elif verdict == "ordered" and sum(wire.is_input for wire in sector) > 1:
                return sector
        return []

    def _channel(self, sources: Systems, targets: Systems) -> Channel:
        """A usual kind, a constant channel plus terms, or a damping; perhaps faded, and perhaps in another basis."""
        rng, size, width = self.rng, math.prod(targets.values()), math.prod(sources.values())
        style = rng.choice(["usual", "terms", "terms", "damping"]) if size > 1 else None
        if style is None:
            return Channel(np.ones((1, 1)), {}, targets)
        if style == "usual":
            choi = draw_mechanism(str(rng.choice(KINDS)), sources, targets, None, self.real, rng)[0].choi
        elif style == "terms" or not sources:
            choi = self._terms_on_a_state(list(sources.values()), size)
        else:
            choi = self._damping(width, size)
        if rng.random() < 0.2:  # it acts only now and then, and otherwise gives a pure state
            chance = self._strength()
            choi = chance * choi + (1 - chance) * kron(np.eye(width), np.diag(np.eye(size)[rng.integers(size)]))
        if rng.random() < 0.25:
            basis = functools.reduce(kron, map(self._basis, (*sources.values(), size)))
            choi = basis @ choi @ basis.conj().T
        return Channel(hermitian_part(choi), sources, targets)

    def _terms_on_a_state(self, sources: list[int], size: int) -> Array:
        """1 ⊗ ρ, and terms of different strengths that between them touch every source."""
        rng = self.rng
        state = np.eye(size) / size
        if rng.random() < 0.5:
            other = random_state(size, real=self.real, seed=rng)
            state = (state + (other if rng.random() < 0.5 else np.diag(other.diagonal().real))) / 2
        groups = rng.integers(max(1, len(sources)), size=len(sources))
        choi = kron(np.eye(math.prod(sources)), state)
        room = np.linalg.eigvalsh(state)[0] / max(1, len(set(groups)))
        norm = math.sqrt(squared_norm(choi))
        for group in sorted(set(groups)) or [0][: rng.integers(2)]:
            term = self._term([*sources, size], [*(groups == group), True])
            choi = choi + term * min(room, self._strength() * norm / math.sqrt(squared_norm(term)))
        return choi

    def _damping(self, width: int, size: int) -> Array:
        """Every level decays to the first, except that one survives with a small amplitude, or a large one.

        The input is then pure to second order in that amplitude, whereas the arrow is of first order.
        """
        rng, amplitude = self.rng, min(1.0, self._strength() * math.sqrt(width))
        level, kraus = rng.integers(1, width), np.zeros((width, size, width))
        kraus[np.arange(width), 0, np.arange(width)] = 1
        kraus[level, 0, level], kraus[0, rng.integers(1, size), level] = math.sqrt(1 - amplitude**2), amplitude
        return Channel.from_kraus(kraus, {"in": width}, {"out": size}).choi

    def _term(self, sizes: Sequence[int], touched: Sequence[bool] | None = None) -> Array:
        """e^(iφ) F ⊗ F ⊗ … plus its adjoint, of operator norm 1. Each F is traceless, or 1 if not `touched`."""
        is_touched = touched or [True] * len(sizes)
        while True:
            # With one seed for all, the factors are of one kind, so that the term may be a single pair of entries.
            seeds = self.rng.integers(2**32, size=len(sizes) if self.rng.random() < 0.6 else 1).tolist() * len(sizes)
            factors = [
                self._factor(d, seed) if is_on else np.eye(d) for d, is_on, seed in zip(sizes, is_touched, seeds)
            ]
            term = hermitian_part(self._phases(1)[0] * functools.reduce(kron, factors))
            if (norm := np.abs(np.linalg.eigvalsh(term)).max()) > 1e-6:
                return term / norm

    def _factor(self, size: int, seed: int) -> Array:
        """One coherence, one level against the rest, a Gell-Mann matrix, all coherences alike, or anything."""
        rng, levels = np.random.default_rng(seed), np.eye(size)
        kind, at_the_ends = rng.integers(6), rng.random() < 0.5
        one, other = rng.permutation([0, size - 1] if at_the_ends else size)[:2]
        gell_mann = hermitian_basis(size)[rng.integers(1, size * size)].reshape(size, size)
        choices = [
            np.outer(levels[one], levels[other]),
            np.outer(levels[one], levels[other]),
            np.diag(levels[one]),
            gell_mann.real + gell_mann.imag,  # the phase of the whole term stands in for its own
            1 - levels,
            ginibre((size, size), self.real, rng),
        ]
        factor = choices[kind]
        return factor - levels * factor.trace() / size

    def _basis(self, size: int) -> Array:
        shuffled = np.eye(size)[self.rng.permutation(size)]
        if self.rng.random() < 0.3:
            return random_unitary(size, real=self.real, seed=self.rng)
        is_fourier = not self.real and self.rng.random() < 0.4
        return (np.fft.fft(shuffled, norm="ortho") if is_fourier else shuffled) * self._phases(size)

    def _phases(self, count: int) -> Array:
        """Mostly multiples of π/4, and often only signs."""
        if self.real or self.rng.random() < 0.25:
            return self.rng.choice([1, -1], count)
        eighths = self.rng.integers(8, size=count) if self.rng.random() < 0.8 else self.rng.uniform(0, 8, count)
        return np.exp(0.25j * np.pi * eighths)

    def _strength(self) -> float:
        """As strong as can be, barely above the weakest, or anything between."""
        return float(
            self.rng.choice([1, self.weakest * self.rng.uniform(1.05, 1.6), self.weakest ** self.rng.random()])
        )


def _with_white_noise(channel: Channel, share: float) -> Channel:
    white = np.eye(len(channel.choi)) / channel.target_size
    return Channel((1 - share) * channel.choi + share * white, channel.sources, channel.targets)


def _purity_tags(channels: Sequence[Channel]) -> list[str]:
    """Whether some party with parents gets a nearly pure state, when those send noise."""
    states = [channel.restricted(channel.targets).choi for channel in channels if channel.sources]
    return ["nearly-pure"] if any(squared_norm(state) > 0.999 for state in states) else []


def free_form_model(
    parties: int, *, verdict: str = "markovian", max_side: int = 128, real: bool = False, seed: np.random.Generator
) -> Case:
    """For datasets. The dimensions are drawn as for an unordered process, so that they do not give the verdict away."""
    maker = FreeForm(seed, max_side=max_side, parties=[parties], weakest=4e-6, real=real)
    return maker.twins(verdict, maker.dims("unordered"))[-1]
