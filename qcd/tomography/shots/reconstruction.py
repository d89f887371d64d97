"""From randomised shots to a verdict, without the process matrix."""

from dataclasses import dataclass
from typing import Any

from qcd.algebra.dims import Arrow, Wire
from qcd.discovery.result import Discovery
from qcd.discovery.stages import run_stages
from qcd.support.errors import InputError
from qcd.support.summary import Rows, Summarised, format_p
from qcd.support.threads import one_thread
from qcd.tomography.shots.effects import Limit, find
from qcd.tomography.shots.judge import ShotJudge
from qcd.tomography.shots.randomness import require_random_settings
from qcd.tomography.shots.table import Shots

MIN_SHOTS = 30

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
        effects = find(shots, alpha)
        judge = ShotJudge(shots, effects, alpha)
        discovery = judge.discovery(run_stages(judge))
    return ShotReconstruction(
        discovery,
        alpha,
        len(shots),
        effects.influences,
        effects.correlations,
        effects.limits,
        discovery.warnings[1:],
    )
