"""From randomised shots to a verdict on the causal structure, without the process matrix.

In a randomised *shot*, each party measures its input in a random basis and prepares a random state. A *circuit* is one
choice of all those settings that is run many times, as on a device.

The tests look for two kinds of *effect*. An *influence* is a dependence of an input's outcomes on the state of an
output, which is then a *parent* of that input. A *correlation* is a dependence among inputs that their parents do not
explain. The *detection limit* for a kind of effect is the least strength that would be found 19 times in 20. The
*discovery* holds the verdict, the arrows and the *layers*, which are groups of parties in causal order.
"""

import itertools
from dataclasses import dataclass
from typing import Any

from qcd.algebra.dims import Arrow, Wire
from qcd.discovery.result import Discovery
from qcd.discovery.stages import run_stages
from qcd.processes.validity import Validity
from qcd.support.errors import InputError
from qcd.support.summary import Rows, Summarised, format_p
from qcd.support.threads import one_thread
from qcd.tomography.shots.artefacts import resets_between
from qcd.tomography.shots.circuit_effects import find_in_circuits
from qcd.tomography.shots.circuits import circuits_of
from qcd.tomography.shots.effects import Limit, find_in_shots
from qcd.tomography.shots.judge import ShotJudge
from qcd.tomography.shots.randomness import MIN_SHOTS_OR_CIRCUITS
from qcd.tomography.shots.table import Shots

# The note on every result from shots: which effects the tests do not look for.
_NOT_TESTED = "Four or more wires that act together show only where all but two are parents that were found."
# The note on findings that a faulty reset could explain. The gap takes the names of the parties.
_RESET = "These data cannot tell a memory across party {} from a reset there that depends on the outcome before it."
# A discovery records by how much W fails to be Hermitian, to meet the linear conditions, and to be positive. From shots
# all three are given as 0, since no W is formed and each estimated channel is made physical.
_NO_VIOLATIONS = Validity(0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class ShotReconstruction(Summarised):
    """What randomised shots show. "Markovian" means that no effect within the `limits` says otherwise."""

    discovery: Discovery
    alpha: float  # the significance level: about the chance of any false finding
    shots: int  # the number of shots
    p_values: dict[Arrow, float]  # of the influences. They allow for the number of tests, so each is below alpha
    correlations: dict[tuple[Wire, ...], float]  # inputs that are correlated beyond their parents, with the p-value
    limits: tuple[Limit, ...]  # the detection limit for each kind of effect
    warnings: tuple[str, ...]
    circuits: int | None = None  # the number of circuits, if the settings repeat
    notes: tuple[str, ...] = (_NOT_TESTED,)  # what these data cannot tell

    def __repr__(self) -> str:
        return f"ShotReconstruction(verdict={self.discovery.verdict!r}, shots={self.shots})"

    def to_dict(self) -> dict[str, Any]:
        """The discovery, the p-values of the influences and correlations, and the detection limits, for JSON."""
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
        """The headline and the labelled rows that are printed: the structure, correlations, limits and notes."""
        limits = [
            f"{limit.effect}: " + ("not at any strength" if limit.weakest is None else f"from {limit.weakest:.2g}")
            for limit in self.limits
        ]
        data = f"{self.shots} shots" + (f" of {self.circuits} circuits" if self.circuits else "")
        return f"{self.discovery._headline()}, at significance level {self.alpha:g} on {data}", [
            *self.discovery._structure_rows(),
            ("Correlated", [f"{', '.join(map(str, wires))}   {format_p(p)}" for wires, p in self.correlations.items()]),
            ("Could see", limits),
            ("Note", list(self.notes)),
            ("Warning", list(self.warnings)),
        ]


def reconstruct_shots(shots: Shots, alpha: float) -> ShotReconstruction:
    """The causal structure that these shots show, with a chance of about `alpha` of any false finding.

    Tests on a few systems at a time find the influences and correlations, by circuit if the settings repeat. The stages
    of the discovery algorithm then turn those effects into layers and arrows.
    """
    if len(shots) < MIN_SHOTS_OR_CIRCUITS:
        raise InputError(f"The tests need at least {MIN_SHOTS_OR_CIRCUITS} shots; got {len(shots)}.")
    if not shots.dims.inputs:
        raise InputError("No party has an input above dimension 1, so nothing was measured.")
    with one_thread():  # the matrices are small
        circuits = circuits_of(shots)
        effects = find_in_circuits(circuits, alpha) if circuits else find_in_shots(shots, alpha)
        judge = ShotJudge.of(shots, effects, alpha, len(circuits) if circuits else None)
        discovery = judge.discovery(run_stages(judge), _NO_VIOLATIONS)
    return ShotReconstruction(
        discovery,
        alpha,
        len(shots),
        effects.influences,
        effects.correlations,
        effects.limits,
        judge.warnings,
        judge.circuits,
        (_NOT_TESTED, *effects.notes, *_notes_on_resets(judge)),
    )


def _notes_on_resets(judge: ShotJudge) -> list[str]:
    """A note that names the parties at which a faulty reset could be behind a finding, or no note if there are none.

    A party resets its qubit to |0⟩ between its measurement and its preparation. A reset that depends on the outcome
    before it joins the party's input to its output, and so looks like memory. The tests on repeated circuits set aside
    the findings that are explained by a reset which leaves the opposite state. A reset can fail in other ways too, so
    the findings that remain get this note.
    """
    parents: dict[Wire, list[Wire]] = {wire: [] for wire in judge.dims.inputs}
    for arrow in judge.influences:
        parents[Wire(arrow.target)].append(arrow.wire)
    suspects: set[int] = set()
    for sector in judge.sectors:
        for cause, effect in itertools.permutations(sector, 2):
            if effect.is_input:
                suspects.update(reset.party for reset in resets_between(parents, cause, effect))
    return [_RESET.format(" or ".join(map(judge.dims.name, sorted(suspects))))] if suspects else []
