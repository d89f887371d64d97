"""The judge that knows a process only by the effects which randomised shots have shown.

A *judge* answers the questions of the discovery algorithm, such as whether W depends on an output. In a randomised
*shot*, each party measures its input in a random basis and prepares a random state. The *effects* were found by tests
on a few systems at a time: outputs that influence an input, and inputs that are correlated. The outputs that influence
an input are its *parents*.

The input is then a *child* of each of them. On a device the same bases and states are run many times, and such a group
of shots is a *circuit*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcd.algebra.basis import from_coordinates
from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.operator import Operator
from qcd.discovery.judges.judge import Findings, Judge, Measurements
from qcd.discovery.wording import describe_parties
from qcd.processes.channel import Channel
from qcd.processes.nearest import nearest_channel
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.tomography.shots.effects import EFFECT_WORDS, Effects
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.residuals import fitted_shares, terms_of_fit
from qcd.tomography.shots.table import Shots

# The largest Choi matrix that is estimated from shots is 64×64, as for a qubit with five qubit parents.
MAX_ESTIMATED_CHANNEL_DIMENSION = 64
# The first warning of the `Discovery`, for a user who reads it without the reconstruction that it belongs to.
_SEE_THE_LIMITS = (
    "Randomised shots show only effects among a few systems. The result of qcd.reconstruct has the detection limits."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShotJudge(Judge):
    """A judge that takes the effects found in the shots as all there are, and estimates each channel from the shots."""

    shots: Shots
    effects: Effects
    circuits: int | None  # the number of circuits if the settings repeat, and None if each shot has its own

    @classmethod
    def of(cls, shots: Shots, effects: Effects, alpha: float, circuits: int | None) -> "ShotJudge":
        """The judge of these effects, which were found in these shots at the significance level `alpha`.

        The noise that it reports is 3/√N for N shots: the standard error of one Pauli term on two qubits.
        """
        size = 3 / math.sqrt(len(shots))
        uncertainty = Uncertainty("counts", size, f"{len(shots)} shots, on each term of two qubits", size, alpha=alpha)
        return cls(uncertainty=uncertainty, shots=shots, effects=effects, circuits=circuits)

    @property
    def dims(self) -> Dims:
        """The parties of the process, with the dimensions of their systems."""
        return self.shots.dims

    @cached_property
    def sectors(self) -> list[tuple[Wire, ...]]:
        """The systems of each effect that was found: an output and the input it influences, or a correlated set."""
        return [*((arrow.wire, Wire(arrow.target)) for arrow in self.influences), *self.effects.correlations]

    @property
    def influences(self) -> dict[Arrow, float]:
        """The arrows from an output to an input that the shots have shown, each with its p-value."""
        return self.effects.influences

    @property
    def candidate_dag(self) -> list[Arrow]:
        """The graph on which the process could be Markovian: all the influences."""
        return list(self.influences)

    def equals_product(self) -> bool:
        """Whether the effects fit a product of channels: no output has two children, and no inputs are correlated."""
        has_shared_output = len({arrow.wire for arrow in self.influences}) < len(self.influences)
        return not has_shared_output and not self.effects.correlations

    def senders(self, left: frozenset[int]) -> set[int]:
        """The parties in `left` that still send something to a party in `left`, once all other parties are traced out.

        The algorithm finds the causal order by removing the last parties again and again, and `left` holds those that
        remain. A party sends if its output takes part in an effect that involves only parties in `left`.
        """
        remaining = (sector for sector in self.sectors if all(wire.party in left for wire in sector))
        return {wire.party for sector in remaining for wire in sector if not wire.is_input}

    def depends_on(self, wire: Wire) -> bool:
        """Whether this output takes part in any effect that was found."""
        return any(wire in sector for sector in self.sectors)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the tests, then of channels too large to estimate, and then of too few shots or circuits."""
        warnings = list(self.effects.warnings)
        for party in self.dims.numbers:
            if not self._can_estimate(party, self._parents(party)):
                warnings.append(
                    f"The channel into {describe_parties(self.dims, [party])} is too large to be estimated."
                )
        units = "circuits" if self.circuits else "shots"
        warnings += [
            f"With so few {units}, {EFFECT_WORDS[each.effect]} may be missed even if it is strong."
            for each in self.effects.limits[:2]  # the limits are listed with the simplest effects first
            if each.weakest is None
        ]
        return tuple(warnings)

    def measure(self, findings: Findings) -> Measurements:
        """The strength of each influence, the detection limit for arrows, and the channels if all can be estimated.

        Let C be the Choi matrix of the channel into a party from its parents. The strength of a parent is
        ‖C - C'‖ / ‖C‖, in the Frobenius norm, where C' is C with that parent traced out and replaced by the maximally
        mixed state. If the channel is too large to estimate, a channel from one or two of the parents stands in for it.
        The detection limit is the weakest influence that the tests would find 19 times in 20.
        """
        dims, limits, channels, strengths = self.dims, self.effects.limits, {}, {}
        for party in dims.numbers:
            parents = self._parents(party)
            if self._can_estimate(party, parents):
                channels[party] = self._channel(party, parents)
            for wire in parents:
                channel = channels.get(party) or self._channel(party, self._with_clearest_parent(party, parents, wire))
                strengths[wire.to(party)] = channel.operator.dependence()[wire]
        return Measurements(
            strengths,
            weakest_arrow=limits[0].weakest if dims.outputs else None,
            mechanisms=channels if len(channels) == len(dims) else None,
            factors=[channel for channel in channels.values() if channel.targets],
            warnings=(_SEE_THE_LIMITS, *self.warnings),
        )

    def _parents(self, party: int) -> list[Wire]:
        """The outputs that were found to influence this party's input."""
        return [arrow.wire for arrow in self.influences if arrow.target == party]

    def _can_estimate(self, party: int, parents: Sequence[Wire]) -> bool:
        """Whether the channel from these parents into a party can be estimated.

        Its Choi matrix must be at most 64×64. If the settings repeat, there must also be two circuits for each
        coefficient that is fitted. A qubit with one qubit parent has 3 · 4 coefficients (see `terms_of_fit`), and so
        needs 24 circuits.
        """
        has_input = Wire(party) in self.dims.sizes
        if self.circuits and has_input and 2 * terms_of_fit(self.shots, Wire(party), parents) > self.circuits:
            return False
        dimension = self.dims.party(party).input * math.prod(self.dims.sizes[wire] for wire in parents)
        return dimension <= MAX_ESTIMATED_CHANNEL_DIMENSION

    def _with_clearest_parent(self, party: int, parents: Sequence[Wire], wire: Wire) -> list[Wire]:
        """The parents from which to estimate the strength of `wire`, if the channel from all of them is too large.

        They are `wire` and the parent with the smallest p-value, since in a few circuits a strong parent that is left
        out would swamp a weak one. If each shot has its own settings, or that pair is too large too, `wire` is taken
        alone.
        """
        both = sorted({wire, min(parents, key=lambda parent: self.influences[parent.to(party)])})
        return both if self.circuits and self._can_estimate(party, both) else [wire]

    def _channel(self, party: int, parents: Sequence[Wire]) -> Channel:
        """The channel from these parents into a party, estimated from the shots.

        It is the physical channel nearest to a linear estimate. Each state that is prepared or found has a dual
        operator, which for a qubit is a multiple of 3 |s⟩⟨s| - 1. The linear estimate is the sum of the tensor products
        of these operators, transposed on the parents, and weighted by how often each combination of states occurred. If
        the settings repeat, they occur unevenly, so the weights come from the least-squares fit in `fitted_shares`.
        """
        shots = self.shots
        systems = {wire: shots.dims.sizes[wire] for wire in (*parents, Wire(party)) if wire in shots.dims.sizes}
        frames = [frame(size) for size in systems.values()]
        if self.circuits and systems:  # a few circuits use the settings unevenly, so plain frequencies are biased
            tensor = fitted_shares(shots, Wire(party), parents)
        else:
            cells = math.prod(each.code_count for each in frames)
            tensor = np.bincount(shots.cells(list(systems)), minlength=cells) / len(shots)
        for each in frames:
            tensor = tensor.reshape(each.code_count, -1).T @ each.duals
        transfer = Operator(from_coordinates(tensor.ravel(), list(systems.values())), systems)
        return nearest_channel(Channel.from_operator(transfer.transposed(parents), systems.keys() & {Wire(party)}))
