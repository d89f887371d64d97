"""From randomised shots to a verdict, without the process matrix."""

import itertools
from dataclasses import dataclass
from typing import Any

from qcd.algebra.dims import Arrow, Wire
from qcd.discovery.result import Discovery
from qcd.discovery.stages import run_stages
from qcd.support.errors import InputError
from qcd.support.summary import Rows, Summarised, format_p
from qcd.support.threads import one_thread
from qcd.tomography.shots.artefacts import resets_between
from qcd.tomography.shots.circuit_effects import find_in_circuits
from qcd.tomography.shots.circuits import circuits_of
from qcd.tomography.shots.effects import Effects, Limit, find
from qcd.tomography.shots.judge import ShotJudge
from qcd.tomography.shots.randomness import LEAST
from qcd.tomography.shots.table import Shots

_UNSEEN = "Four or more wires that act together show only where all but two are parents that were found."
_RESET = "These data cannot tell a memory across party {} from a reset there that depends on the outcome before it."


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
    circuits: int | None = None  # their number, if the settings repeat
    notes: tuple[str, ...] = (_UNSEEN,)  # what these data cannot tell

    def __repr__(self) -> str:
        return f"ShotReconstruction(verdict={self.discovery.verdict!r}, shots={self.shots})"

    def to_dict(self) -> dict[str, Any]:
        return {
            "discovery": self.discovery.to_dict(),
            "alpha": self.alpha,
            "shots": self.shots,
            "circuits": self.circuits,
            "influences": [arrow._asdict() | {"p": p} for arrow, p in self.p_values.items()],
            "correlations": [{"systems": list(map(str, wires)), "p": p} for wires, p in self.correlations.items()],
            "limits": [limit._asdict() for limit in self.limits],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        headline, rows = self.discovery.summary()
        seen = [
            f"{limit.effect}: " + ("not at any strength" if limit.weakest is None else f"from {limit.weakest:.2g}")
            for limit in self.limits
        ]
        data = f"{self.shots} shots" + (f" of {self.circuits} circuits" if self.circuits else "")
        return f"{headline}, at significance level {self.alpha:g} on {data}", [
            *(row for row in rows if row[0] == "Layers"),
            self.discovery.arrow_row(),
            *(row for row in rows if row[0] == "Open"),
            ("Correlated", [f"{', '.join(map(str, wires))}   {format_p(p)}" for wires, p in self.correlations.items()]),
            ("Could see", seen),
            ("Note", list(self.notes)),
            ("Warning", list(self.warnings)),
        ]


def reconstruct_shots(shots: Shots, alpha: float) -> ShotReconstruction:
    if len(shots) < LEAST:
        raise InputError(f"The tests need at least {LEAST} shots; got {len(shots)}.")
    if not shots.dims.inputs:
        raise InputError("No party has an input above dimension 1, so nothing was measured.")
    with one_thread():  # the matrices are small
        circuits = circuits_of(shots)
        effects = find_in_circuits(circuits, alpha) if circuits else find(shots, alpha)
        judge = ShotJudge(shots, effects, alpha, len(circuits) if circuits else None)
        discovery = judge.discovery(run_stages(judge))
    return ShotReconstruction(
        discovery,
        alpha,
        len(shots),
        effects.influences,
        effects.correlations,
        effects.limits,
        discovery.warnings[1:],
        judge.circuits,
        (_UNSEEN, *effects.notes, *_notes_on_resets(shots, effects)),
    )


def _notes_on_resets(shots: Shots, effects: Effects) -> list[str]:
    """A faulty reset can have other forms than the one that is sifted out, so say where one may be behind a finding."""
    parents: dict[Wire, list[Wire]] = {wire: [] for wire in shots.dims.inputs}
    for arrow in effects.influences:
        parents[Wire(arrow.target)].append(arrow.wire)
    sectors = [*((arrow.wire, Wire(arrow.target)) for arrow in effects.influences), *effects.correlations]
    links = (link for sector in sectors for link in itertools.permutations(sector, 2) if link[1].is_input)
    resets = sorted({reset.party for link in links for reset in resets_between(parents, *link)})
    return [_RESET.format(" or ".join(map(shots.dims.name, resets)))] if resets else []
