"""The judge that knows a process only by the effects which randomised shots have shown."""

import math
from collections.abc import Sequence

import numpy as np

from qcd.algebra.basis import from_coordinates
from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.operator import Operator
from qcd.discovery.judges.judge import Findings, Judge, Measurements
from qcd.processes.channel import Channel
from qcd.processes.nearest import nearest_channel
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.validity import Validity
from qcd.tomography.shots.effects import Effects
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.residuals import fitted_shares, terms_of_fit
from qcd.tomography.shots.table import Shots

MAX_CHANNEL_SIDE = 64


class ShotJudge(Judge):
    validity = Validity(0.0, 0.0, 0.0)  # each channel is the nearest physical one

    def __init__(self, shots: Shots, effects: Effects, alpha: float, circuits: int | None) -> None:
        """`circuits` is their number, if the settings repeat."""
        self.shots, self.dims, self.effects, self.circuits = shots, shots.dims, effects, circuits
        size = 3 / math.sqrt(len(shots))
        self.uncertainty = Uncertainty(
            "counts", size, f"{len(shots)} shots, on each term of two qubits", size, alpha=alpha
        )
        self._sectors = [*((arrow.wire, Wire(arrow.target)) for arrow in effects.influences), *effects.correlations]

    @property
    def influences(self) -> dict[Arrow, float]:
        return self.effects.influences

    @property
    def candidate_dag(self) -> list[Arrow]:
        return list(self.influences)

    def equals_product(self) -> bool:
        """No output has two children, and no inputs are correlated."""
        return not self.effects.correlations and len({arrow.wire for arrow in self.influences}) == len(self.influences)

    def senders(self, left: set[int]) -> set[int]:
        remaining = (sector for sector in self._sectors if all(wire.party in left for wire in sector))
        return {wire.party for sector in remaining for wire in sector if not wire.is_input}

    def depends_on(self, wire: Wire) -> bool:
        return any(wire in sector for sector in self._sectors)

    def measure(self, findings: Findings) -> Measurements:
        dims, limits, channels, strengths = self.dims, self.effects.limits, {}, {}
        warnings = ["These shots show effects among a few wires only. The reconstruction has the limits."]
        warnings += self.effects.warnings
        for party in dims.numbers:
            parents = [arrow.wire for arrow in self.influences if arrow.target == party]
            if self._can_estimate(party, parents):
                channels[party] = self._channel(party, parents)
            else:
                warnings.append(f"The channel into party {dims.name(party)} is too large to be estimated.")
            for wire in parents:
                channel = channels.get(party) or self._channel(party, self._with_the_clearest(party, parents, wire))
                strengths[wire.to(party)] = channel.operator.dependence()[wire]
        units = "circuits" if self.circuits else "shots"
        warnings += [
            f"So few {units} show {each.effect} only if the effect is strong and has many terms."
            for each in limits[:2]
            if each.weakest is None
        ]
        return Measurements(
            strengths,
            weakest_arrow=limits[0].weakest if dims.outputs else None,
            mechanisms=channels if len(channels) == len(dims) else None,
            factors=[channel for channel in channels.values() if channel.targets],
            warnings=warnings,
        )

    def _can_estimate(self, party: int, parents: Sequence[Wire]) -> bool:
        if (
            self.circuits
            and Wire(party) in self.dims.sizes
            and 2 * terms_of_fit(self.shots, Wire(party), parents) > self.circuits
        ):
            return False
        return self.dims.party(party).input * math.prod(self.dims.sizes[wire] for wire in parents) <= MAX_CHANNEL_SIDE

    def _with_the_clearest(self, party: int, parents: Sequence[Wire], wire: Wire) -> list[Wire]:
        """In a few circuits, a strong parent that is left out would swamp a weak one."""
        both = sorted({wire, min(parents, key=lambda parent: self.influences[parent.to(party)])})
        return both if self.circuits and self._can_estimate(party, both) else [wire]

    def _channel(self, party: int, parents: Sequence[Wire]) -> Channel:
        """The mean over the shots of the product of the systems' dual states, and then the nearest physical channel."""
        shots = self.shots
        systems = {wire: shots.dims.sizes[wire] for wire in (*parents, Wire(party)) if wire in shots.dims.sizes}
        frames = [frame(size) for size in systems.values()]
        if self.circuits and systems:  # so few settings are far from even
            tensor = fitted_shares(shots, Wire(party), parents)
        else:
            cells = math.prod(each.codes for each in frames)
            tensor = np.bincount(shots.cells(list(systems)), minlength=cells) / len(shots)
        for each in frames:
            tensor = tensor.reshape(each.codes, -1).T @ each.duals
        transfer = Operator(from_coordinates(tensor.ravel(), list(systems.values())), systems)
        return nearest_channel(Channel.from_operator(transfer.transposed(parents), systems.keys() & {Wire(party)}))
