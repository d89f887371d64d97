"""Small random processes with a chosen verdict, whose other features vary as widely as possible.

The other generators each keep something the same: the sign and phase of a term, how pure an input is, which dimensions
occur. An algorithm can rely on that by mistake. Here every such choice is drawn, with its special values made common.

The *verdict* is "markovian", "ordered" (causally ordered but not Markovian) or "unordered". A *term* is a Hermitian
operator that is traceless on some systems, its *sector*, and the identity on the others. The *strength* of an effect is
its Frobenius norm, relative to the norm of the matrix that it is part of.

A `Case` is a process together with its *true answers*, which are the verdict, order and arrows that hold by
construction, and with *tags*, which are words for its features, such as "weak-arrow". A process that is not Markovian
is made from a Markovian process, its *twin*, by adding one term or by giving two inputs a correlated state.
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
from qcd.generators.case import Case, Truth, structure_tags
from qcd.generators.channels import KINDS, draw_mechanism, ginibre, random_state, random_unitary
from qcd.generators.dags import two_way_parties
from qcd.generators.markovian import markovian_case, weakest_arrow
from qcd.generators.single_sector import touches_an_input_alone
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array, hermitian_part, relative_distance, squared_norm
from qcd.support.errors import InputError, NoDrawFitsError
from qcd.support.limits import format_square

# The dimensions that a system may have by default: trivial, prime, composite and powers of a prime.
DIMENSIONS = (2, 3, 1, 4, 6, 5, 7, 8, 9, 16)

_MOST_DRAWS = 2000  # after so many unsuitable draws, the request is taken to be impossible
# The fewest inputs above dimension 1 for each verdict. A process with a single input is always Markovian.
_INPUTS_NEEDED = {"markovian": 1, "ordered": 2, "unordered": 2}
_WEAK_BELOW = 0.01  # an arrow or a term below this strength is tagged as weak, so that a failure can be traced to it


@dataclass(frozen=True)
class FreeFormSampler:
    """A source of random processes with a chosen verdict, and the limits within which it draws them.

    Args:
        rng: The generator that every draw uses.
        dimensions: The dimensions that a system may have.
        max_side: The most rows that a process matrix may have.
        parties: The numbers of parties to choose from.
        weakest: The least strength of any effect that the true answers rest on.
        real: Whether every process is real. Otherwise 30% of the attempts are.
    """

    rng: np.random.Generator
    dimensions: Sequence[int] = DIMENSIONS
    max_side: int = 128
    parties: Sequence[int] = (1, 2, 3, 4, 5)
    weakest: float = 2.5e-6
    real: bool = False

    def draw_with_markovian_twin(self, verdict: str, dims: Dims | None = None) -> list[Case]:
        """A list with one random process of this verdict, preceded by its Markovian twin unless it is Markovian.

        The two differ only by one added term, or by a state that two inputs share. The dimensions are drawn unless
        `dims` is given.
        """
        for _ in range(_MOST_DRAWS):
            sampler = replace(self, real=self.real or self.rng.random() < 0.3)
            drawn = sampler._draw_once(verdict, dims or self.dims(verdict))
            if drawn and drawn[-1].truth.margin >= self.weakest:
                return drawn
        raise InputError(f"No {verdict} process on these dimensions has all its effects above {self.weakest:g}.")

    def dims(self, verdict: str) -> Dims:
        """Random dimensions on which a process can have this verdict.

        A limit on the product of all dimensions is drawn first, as max_side^u with u uniform from 0.45 to 1.05. Then up
        to ten systems are given to random parties, as inputs or output subsystems, as far as the product stays within
        that limit. The least dimension above 1 is favoured. A draw with more than `max_side` rows is repeated.
        """
        rng, smallest = self.rng, min(size for size in self.dimensions if size > 1)
        for _ in range(_MOST_DRAWS):
            count, budget = int(rng.choice(self.parties)), self.max_side ** rng.uniform(0.45, 1.05)
            extra_copies = int(rng.choice([2, 10, 100]))
            sizes = [*self.dimensions, *[smallest] * extra_copies]
            inputs = [1 if 1 in self.dimensions else int(rng.choice(sizes)) for _ in range(count)]
            outputs: list[list[int]] = [[] for _ in range(count)]
            budget /= math.prod(inputs)
            for size, owner in zip(rng.choice(sizes, 10).tolist(), rng.integers(count, size=10)):
                if size <= budget and inputs[owner] == 1 and rng.random() < 0.6:
                    inputs[owner], budget = size, budget / size
                elif size <= budget and (size > 1 or rng.random() < 0.5):
                    outputs[owner], budget = [*outputs[owner], size], budget / size
            dims = Dims(tuple(Party(size, tuple(own) or (1,)) for size, own in zip(inputs, outputs)))
            fits = dims.side <= self.max_side and len(dims.inputs) >= _INPUTS_NEEDED[verdict]
            if fits and (verdict != "unordered" or len(two_way_parties(dims)) >= 2):
                return dims
        raise NoDrawFitsError(
            f"No {verdict} process on {' or '.join(map(str, self.parties))} parties fits a matrix of at most "
            f"{format_square(self.max_side)}."
        )

    def _draw_once(self, verdict: str, dims: Dims) -> list[Case]:
        """One attempt at `draw_with_markovian_twin`, or [] if it finds no suitable sector or has too weak an arrow.

        A Markovian process is drawn on a random DAG. For the other verdicts, a term is then added to it, or two inputs
        without parents are given a shared state.
        """
        rng, order = self.rng, self.rng.permutation(dims.numbers).tolist()
        parents: dict[int, dict[Wire, int]] = {party: {} for party in dims.numbers}
        density = rng.choice([0, 0.6, 1, 1])
        for wire in dims.outputs:
            later = [party for party in order[order.index(wire.party) + 1 :] if Wire(party) in dims.sizes]
            if later and rng.random() < density:
                parents[later[rng.integers(len(later))]][wire] = dims.sizes[wire]
        arrow_sectors = [(wire, Wire(party)) for party, own in parents.items() for wire in own]
        roots = [end for end in dims.inputs if not parents[end.party]]
        shares_a_state = verdict == "ordered" and len(roots) > 1 and rng.random() < 0.25
        sector = roots[:2] if shares_a_state else self._random_sector(dims, arrow_sectors, verdict)
        if verdict == "markovian":
            is_kept = bool(arrow_sectors) or rng.random() < 0.1  # a DAG without arrows is of less interest
        else:
            is_kept = bool(sector)
        if not is_kept:
            return []

        channels = {
            party: self._random_mechanism(own, {Wire(party): dims.party(party).input}) for party, own in parents.items()
        }
        if shares_a_state:
            channels |= {
                end.party: Channel.from_state(np.eye(dims.sizes[end])[0], {end: dims.sizes[end]}) for end in sector
            }
        elif sector:  # white noise raises the least eigenvalue above 0, so that W stays positive with the term
            white = rng.choice([1, 0.5, rng.uniform(0.1, 0.9), rng.uniform(0.01, 0.1)])
            channels = {
                p: _with_white_noise(c, 0.5 if c.sources and white == 1 else white) for p, c in channels.items()
            }
        if (margin := min(map(weakest_arrow, channels.values()))) < self.weakest:
            return []
        network = Network([channel for channel in channels.values() if channel.targets], dims)
        tags = {"free-form", *_purity_tags(network.channels)}
        if margin < _WEAK_BELOW:
            tags.add("weak-arrow")
        markovian = replace(markovian_case(network, channels, margin, tags), process=Process(network.matrix, dims))
        if not sector:
            return [markovian]

        if shares_a_state:
            matrix, strength = self._with_a_shared_state(network, sector)
        else:
            matrix, strength = self._with_a_term(network, sector)
        truth = Truth.from_sectors(dims, [*arrow_sectors, sector], min(margin, strength))
        tags |= {"weak-term" if strength < _WEAK_BELOW else "strong-term", *structure_tags(dims, truth)}
        family = "comb" if verdict == "ordered" else "unordered"
        return [markovian, Case(Process(matrix, dims), truth, family, tuple(sorted(tags)))]

    def _with_a_term(self, base: Network, sector: list[Wire]) -> tuple[Array, float]:
        """The matrix of `base` plus a random term on the sector, and the strength of that term.

        The strength is random, but the term's operator norm is at most the least eigenvalue of `base`, so that the sum
        stays positive.
        """
        systems = {wire: base.dims.sizes[wire] for wire in sector}
        term = Operator(self._random_term(list(systems.values())), systems).on(base.dims.sizes).matrix
        least_eigenvalue = math.prod(np.linalg.eigvalsh(channel.choi)[0] for channel in base.channels)
        term = term * min(
            least_eigenvalue, self._random_strength() * math.sqrt(squared_norm(base.matrix) / squared_norm(term))
        )
        return base.matrix + term, math.sqrt(squared_norm(term) / squared_norm(base.matrix + term))

    def _with_a_shared_state(self, base: Network, pair: list[Wire]) -> tuple[Array, float]:
        """The matrix of `base` with a correlated state ρ on a pair of inputs, and ‖ρ - ρ_A ⊗ ρ_B‖ / ‖ρ‖.

        In 70% of draws ρ is the pure state √(1 - s²) |00⟩ + s e^(iφ) |jk⟩, and otherwise it is |jk⟩ with probability s
        and else |00⟩. The levels j and k are above 0, and s is at most 0.6. For small s each input alone is nearly
        pure.
        """
        systems = {wire: base.dims.sizes[wire] for wire in pair}
        levels, share = np.eye(math.prod(systems.values())), 0.6 * self._random_strength()
        other = levels[np.ravel_multi_index([self.rng.integers(1, d) for d in systems.values()], [*systems.values()])]
        vector = math.sqrt(1 - share**2) * levels[0] + share * self._random_phases(1)[0] * other
        matrix = (
            np.outer(vector, vector.conj())
            if self.rng.random() < 0.7
            else np.diag((1 - share) * levels[0] + share * other)
        )
        state = Operator(matrix, systems)
        others = [channel.operator for channel in base.channels if systems.keys().isdisjoint(channel.targets)]
        product = kron(*(state.keep([wire]).matrix for wire in pair))
        return assemble([state, *others], base.dims.sizes), relative_distance(product, matrix)

    def _random_sector(self, dims: Dims, arrow_sectors: list[tuple[Wire, Wire]], verdict: str) -> list[Wire]:
        """A random sector whose term gives the verdict; [] for "markovian", or if 20 tries find none.

        The sector holds some party's input without that party's output, as each term of a process matrix must.

        `arrow_sectors` holds the pair (output, input) of each arrow of the Markovian process. For "unordered", the
        sector and the arrows must leave no causal order. For "ordered" they must leave one, and the sector must have
        two or more inputs, since a term with one input could be just another arrow.
        """
        if verdict == "markovian":
            return []
        for _ in range(20):
            density = self.rng.uniform(0.2, 1.2)
            sector = [wire for wire in dims.sizes if self.rng.random() < density]
            if not touches_an_input_alone(sector):
                continue
            has_order = layers_of_sectors(dims.numbers, [*arrow_sectors, sector]) is not None
            inputs = [wire for wire in sector if wire.is_input]
            if verdict == "unordered" and not has_order:
                return sector
            if verdict == "ordered" and has_order and len(inputs) > 1:
                return sector
        return []

    def _random_mechanism(self, sources: Systems, targets: Systems) -> Channel:
        """A random channel from a party's parents, the `sources`, to its input, the `targets`.

        It is one of the KINDS of `causal_model`, or has the Choi matrix 1 ⊗ ρ plus small random terms (see
        `_terms_on_a_state`), or is an amplitude damping. In 20% of draws it acts only with some probability, and
        otherwise sends a fixed basis state. In 25% of draws each of its systems is rotated into a random basis.
        """
        rng, size, source_size = self.rng, math.prod(targets.values()), math.prod(sources.values())
        style = rng.choice(["usual", "terms", "terms", "damping"]) if size > 1 else None
        if style is None:
            return Channel(np.ones((1, 1)), {}, targets)
        if style == "usual":
            choi = draw_mechanism(str(rng.choice(KINDS)), sources, targets, None, self.real, rng)[0].choi
        elif style == "terms" or not sources:
            choi = self._terms_on_a_state(list(sources.values()), size)
        else:
            choi = self._damping(source_size, size)
        if rng.random() < 0.2:  # it acts only now and then, and otherwise gives a pure state
            chance = self._random_strength()
            choi = chance * choi + (1 - chance) * kron(np.eye(source_size), np.diag(np.eye(size)[rng.integers(size)]))
        if rng.random() < 0.25:
            basis = functools.reduce(kron, map(self._random_basis, (*sources.values(), size)))
            choi = basis @ choi @ basis.conj().T
        return Channel(hermitian_part(choi), sources, targets)

    def _terms_on_a_state(self, sources: list[int], size: int) -> Array:
        """The Choi matrix 1 ⊗ ρ of a constant channel, plus random terms that make it depend on each source.

        `sources` lists the dimensions of the sources, and `size` is the dimension of the target. The sources are
        divided into random groups, and each group gets one term on its systems and the target. ρ is at least half white
        noise, and the terms are small enough to keep the sum positive.
        """
        rng = self.rng
        state = np.eye(size) / size
        if rng.random() < 0.5:
            other = random_state(size, real=self.real, seed=rng)
            state = (state + (other if rng.random() < 0.5 else np.diag(other.diagonal().real))) / 2
        groups = rng.integers(max(1, len(sources)), size=len(sources))
        choi = kron(np.eye(math.prod(sources)), state)
        most_per_term = np.linalg.eigvalsh(state)[0] / max(1, len(set(groups)))
        norm = math.sqrt(squared_norm(choi))
        groups_with_a_term = sorted(set(groups))
        if not sources and rng.integers(2) == 1:  # half of all states get a term on the target alone
            groups_with_a_term = [0]
        for group in groups_with_a_term:
            term = self._random_term([*sources, size], [*(groups == group), True])
            choi = choi + term * min(most_per_term, self._random_strength() * norm / math.sqrt(squared_norm(term)))
        return choi

    def _damping(self, source_size: int, size: int) -> Array:
        """The Choi matrix of an amplitude damping channel from dimension `source_size` to dimension `size`.

        Every level decays to |0⟩, except that one random level stays excited with a random amplitude a, coherently with
        |0⟩. For small a the party's input is then pure up to order a², whereas the arrow's strength is of order a.
        """
        rng, amplitude = self.rng, min(1.0, self._random_strength() * math.sqrt(source_size))
        level, kraus = rng.integers(1, source_size), np.zeros((source_size, size, source_size))
        kraus[np.arange(source_size), 0, np.arange(source_size)] = 1
        kraus[level, 0, level], kraus[0, rng.integers(1, size), level] = math.sqrt(1 - amplitude**2), amplitude
        return Channel.from_kraus(kraus, {"in": source_size}, {"out": size}).choi

    def _random_term(self, sizes: Sequence[int], touched: Sequence[bool] | None = None) -> Array:
        """A random term of operator norm 1: a multiple of e^(iφ) F ⊗ F ⊗ … plus its adjoint.

        There is one factor F for each dimension in `sizes`. It is traceless where `touched` is True, by default
        everywhere, and it is the identity elsewhere.
        """
        is_touched = touched or [True] * len(sizes)
        while True:
            # With one seed for all, the factors are of one kind, so that the term may be a single pair of entries.
            if self.rng.random() < 0.6:
                seeds = self.rng.integers(2**32, size=len(sizes)).tolist()
            else:
                seeds = self.rng.integers(2**32, size=1).tolist() * len(sizes)
            factors = [
                self._traceless_factor(d, seed) if is_on else np.eye(d)
                for d, is_on, seed in zip(sizes, is_touched, seeds)
            ]
            term = hermitian_part(self._random_phases(1)[0] * functools.reduce(kron, factors))
            if (norm := np.abs(np.linalg.eigvalsh(term)).max()) > 1e-6:
                return term / norm

    def _traceless_factor(self, size: int, seed: int) -> Array:
        """A traceless size × size matrix, not always Hermitian, that the seed decides.

        It is the traceless part of |j⟩⟨k| in a third of the draws. Otherwise it is the traceless part of |j⟩⟨j|, of a
        sum Re G + Im G for a Gell-Mann matrix G, of the matrix with 1 everywhere off the diagonal, or of a Gaussian
        matrix. In half of the draws j and k are chosen as the lowest and the highest level, in either order.
        """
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

    def _random_basis(self, size: int) -> Array:
        """A random unitary for a change of basis.

        It is Haar-random in 30% of draws. Otherwise it is a permutation, or sometimes a permuted Fourier transform,
        with a random phase on each column.
        """
        shuffled = np.eye(size)[self.rng.permutation(size)]
        if self.rng.random() < 0.3:
            return random_unitary(size, real=self.real, seed=self.rng)
        is_fourier = not self.real and self.rng.random() < 0.4
        return (np.fft.fft(shuffled, norm="ortho") if is_fourier else shuffled) * self._random_phases(size)

    def _random_phases(self, count: int) -> Array:
        """An array of `count` random phases e^(iφ), among which the special values are common.

        They are ±1 if `real`, and in a quarter of the other draws. Of the remaining draws, 80% have multiples of π/4
        for φ, and 20% have uniform φ.
        """
        if self.real or self.rng.random() < 0.25:
            return self.rng.choice([1, -1], count)
        eighths = self.rng.integers(8, size=count) if self.rng.random() < 0.8 else self.rng.uniform(0, 8, count)
        return np.exp(0.25j * np.pi * eighths)

    def _random_strength(self) -> float:
        """A random strength: 1, or 1.05 to 1.6 times `weakest`, or log-uniform from `weakest` to 1, each as likely."""
        return float(
            self.rng.choice([1, self.weakest * self.rng.uniform(1.05, 1.6), self.weakest ** self.rng.random()])
        )


def _with_white_noise(channel: Channel, share: float) -> Channel:
    """The channel that sends the maximally mixed state with probability `share`, and otherwise acts as `channel`."""
    white = np.eye(len(channel.choi)) / channel.target_size
    return Channel((1 - share) * channel.choi + share * white, channel.sources, channel.targets)


def _purity_tags(channels: Sequence[Channel]) -> list[str]:
    """The tag "nearly-pure" in a list, if some party with parents gets a nearly pure state; otherwise [].

    Nearly pure means Tr ρ² > 0.999 when the parents send maximally mixed states.
    """
    states = [channel.restricted(channel.targets).choi for channel in channels if channel.sources]
    return ["nearly-pure"] if any(squared_norm(state) > 0.999 for state in states) else []


def free_form_model(
    parties: int, *, verdict: str = "markovian", max_side: int = 128, real: bool = False, seed: np.random.Generator
) -> Case:
    """One `FreeFormSampler` process with this verdict and number of parties, for a dataset.

    The dimensions are always drawn as for an unordered process, so that they do not give the verdict away. The matrix
    has at most `max_side` rows, and no effect that the true answers rest on is weaker than 4e-6.
    """
    sampler = FreeFormSampler(seed, max_side=max_side, parties=[parties], weakest=4e-6, real=real)
    return sampler.draw_with_markovian_twin(verdict, sampler.dims("unordered"))[-1]
