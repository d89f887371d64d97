"""From randomised shots to a verdict, without the process matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcd.algebra.basis import from_coordinates
from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import layers_of_sectors
from qcd.algebra.operator import Operator
from qcd.discovery.result import Discovery
from qcd.processes.channel import Channel
from qcd.processes.nearest import nearest_channel
from qcd.processes.network import Network
from qcd.processes.uncertainty import Uncertainty
from qcd.processes.validity import Validity
from qcd.support.errors import InputError
from qcd.support.summary import Rows, Summarised, format_p
from qcd.support.threads import one_thread
from qcd.tomography.shots.findings import Findings, Limit, find
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.randomness import require_random_settings
from qcd.tomography.shots.table import Shots

MIN_SHOTS = 30
MAX_CHANNEL_SIDE = 64

_UNSEEN = "Four or more wires that act together show only where all but two are parents that were found."


@dataclass(frozen=True, eq=False, repr=False)
class ShotReconstruction(Summarised):
    """What randomised shots show. "Markovian" means that no effect within the `limits` says otherwise."""

    discovery: Discovery
    alpha: float
    shots: int
    p_values: dict[Arrow, float]  # of the influences. They allow for the number of tests, so each is below alpha
    correlations: dict[tuple[Wire, ...], float]  # inputs that are correlated beyond their parents, with the p-value
    limits: tuple[Limit, ...]  # what could have been seen
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"ShotReconstruction(verdict={self.discovery.verdict!r}, shots={self.shots})"

    def to_dict(self) -> dict[str, Any]:
        return {
            "discovery": self.discovery.to_dict(),
            "alpha": self.alpha,
            "shots": self.shots,
            "influences": [arrow._asdict() | {"p": p} for arrow, p in self.p_values.items()],
            "correlations": [{"systems": list(map(str, wires)), "p": p} for wires, p in self.correlations.items()],
            "limits": [limit._asdict() for limit in self.limits],
            "notes": [_UNSEEN],
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        headline, rows = self.discovery.summary()
        seen = [
            f"{limit.effect}: " + ("not at any strength" if limit.weakest is None else f"from {limit.weakest:.2g}")
            for limit in self.limits
        ]
        return f"{headline}, at significance level {self.alpha:g} on {self.shots} shots", [
            *(row for row in rows if row[0] == "Layers"),
            self.discovery.arrow_row(),
            *(row for row in rows if row[0] == "Open"),
            ("Correlated", [f"{', '.join(map(str, wires))}   {format_p(p)}" for wires, p in self.correlations.items()]),
            ("Could see", seen),
            ("Note", [_UNSEEN]),
            ("Warning", list(self.warnings)),
        ]


def reconstruct_shots(shots: Shots, alpha: float) -> ShotReconstruction:
    if len(shots) < MIN_SHOTS:
        raise InputError(f"The tests need at least {MIN_SHOTS} shots; got {len(shots)}.")
    if not shots.dims.inputs:
        raise InputError("No party has an input above dimension 1, so nothing was measured.")
    with one_thread():  # the matrices are small
        require_random_settings(shots)
        findings = find(shots, alpha)
        discovery = _discovery(shots, findings, alpha)
    return ShotReconstruction(
        discovery,
        alpha,
        len(shots),
        findings.influences,
        findings.correlations,
        findings.limits,
        discovery.warnings[1:],
    )


def _discovery(shots: Shots, findings: Findings, alpha: float) -> Discovery:
    """It is Markovian if the influences have no cycle, no output has two children, and no inputs are correlated."""
    dims, arrows = shots.dims, tuple(findings.influences)
    sectors = [*((arrow.wire, Wire(arrow.target)) for arrow in arrows), *findings.correlations]
    layers = layers_of_sectors(dims.numbers, sectors)
    is_markovian = layers is not None and not findings.correlations and len({a.wire for a in arrows}) == len(arrows)

    channels, strengths, warnings = {}, {}, []
    for party in dims.numbers:
        parents = [arrow.wire for arrow in arrows if arrow.target == party]
        side = dims.party(party).input * math.prod(dims.sizes[wire] for wire in parents)
        if side <= MAX_CHANNEL_SIDE:
            channels[party] = _channel(shots, party, parents)
        else:
            warnings.append(f"The channel into party {dims.name(party)} is too large to be estimated.")
        for wire in parents:
            channel = channels.get(party) or _channel(shots, party, [wire])
            strengths[wire.to(party)] = channel.operator.dependence()[wire]
    warnings += [
        f"So few shots show {each.effect} only if the effect is strong and has many terms."
        for each in findings.limits[:2]
        if each.weakest is None
    ]
    has_model = is_markovian and len(channels) == len(dims)
    touched = {wire for sector in sectors for wire in sector}
    size = 3 / math.sqrt(len(shots))
    return Discovery(
        verdict="markovian" if is_markovian else "unordered" if layers is None else "ordered",
        dims=dims,
        layers=layers,
        arrows=arrows if is_markovian else None,
        open=tuple(wire for wire in dims.outputs if wire not in touched),
        influences={arrow: strengths[arrow] for arrow in arrows},
        mechanisms=channels if has_model else None,
        model=Network([each for each in channels.values() if each.targets], dims) if has_model else None,
        markov="tensor",
        markov_distance=None,
        tol=None,
        decisions=(),
        validity=Validity(0.0, 0.0, 0.0),  # each channel is the nearest physical one
        warnings=("These shots show effects among a few wires only. The reconstruction has the limits.", *warnings),
        uncertainty=Uncertainty("counts", size, f"{len(shots)} shots, on each term of two qubits", size, alpha=alpha),
        weakest_arrow=findings.limits[0].weakest if dims.outputs else None,
    )


def _channel(shots: Shots, party: int, parents: Sequence[Wire]) -> Channel:
    """The mean over the shots of the product of the systems' dual states, and then the nearest physical channel."""
    systems = {wire: shots.dims.sizes[wire] for wire in (*parents, Wire(party)) if wire in shots.dims.sizes}
    frames = [frame(size) for size in systems.values()]
    tensor = np.bincount(shots.cells(list(systems)), minlength=math.prod(each.codes for each in frames)) / len(shots)
    for each in frames:
        tensor = tensor.reshape(each.codes, -1).T @ each.duals
    transfer = Operator(from_coordinates(tensor.ravel(), list(systems.values())), systems)
    return nearest_channel(Channel.from_operator(transfer.transposed(parents), systems.keys() & {Wire(party)}))
