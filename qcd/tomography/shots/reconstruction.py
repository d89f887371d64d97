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
from qcd.discovery.wording import describe_parties
from qcd.processes.validity import Validity
from qcd.support.errors import InputError
from qcd.support.summary import Detail, Rows, Summarised, detail_unless
from qcd.support.threads import one_thread
from qcd.tomography.shots.artefacts import resets_between
from qcd.tomography.shots.circuit_effects import find_in_circuits
from qcd.tomography.shots.circuits import circuits_of
from qcd.tomography.shots.effects import Limit, find_in_shots
from qcd.tomography.shots.evidence import correlation_line, influence_lines, limit_lines, shared_output_lines
from qcd.tomography.shots.judge import ShotJudge
from qcd.tomography.shots.randomness import MIN_SHOTS_OR_CIRCUITS
from qcd.tomography.shots.table import Shots

# The note on every result from shots: which effects the tests do not look for.
_NOT_TESTED = "Most effects among four or more systems are not looked for, such as an XOR of three outputs."
# The notes on every result from repeated circuits.
_INSTRUMENT_ERRORS = "Errors of preparation and readout count as part of the channels."
_READOUT_CROSSTALK = "A readout that disturbs a neighbouring qubit would also show as an influence or a correlation."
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
        """The headline and the labelled rows that are printed: the structure, its evidence, limits and notes."""
        dims, verdict = self.discovery.dims, self.discovery.verdict
        data = f"{self.shots:,} shots" + (f" of {self.circuits:,} circuits" if self.circuits else "")
        check = influence_lines(dims, self.p_values)
        if verdict == "markovian":
            check.append(
                "No output was found to influence two inputs, and no correlation that the arrows do not explain."
            )
        elif verdict == "unordered":
            check.append("In every order of the parties, some party would signal to an earlier one.")
            check.append(
                "Whether the process is causally separable is not tested on shots. That needs a table of counts."
            )
        reasons = shared_output_lines(dims, self.p_values) if verdict == "ordered" else []
        reasons += [correlation_line(dims, wires, p) for wires, p in self.correlations.items()]
        return f"{self.discovery._headline()}, at significance level {self.alpha:g}", [
            *self.discovery._structure_rows(),
            ("Why not Markovian", reasons),
            ("Check", check),
            ("Data", [data]),
            ("Detection limit", limit_lines(self.limits, is_markovian=verdict == "markovian")),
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
        (*_standing_notes(judge, discovery.verdict == "markovian"), *effects.notes, *_notes_on_resets(judge)),
    )


def _standing_notes(judge: ShotJudge, is_markovian: bool) -> list[str]:
    """The notes that every result of this kind of data carries. Each is a detail unless it could change the verdict.

    An effect that is not tested could overturn "Markovian", and a faulty readout could overturn "not Markovian".
    """
    notes = [detail_unless(is_markovian and len(judge.dims.sizes) >= 4, _NOT_TESTED)]
    if judge.circuits:
        notes += [Detail(_INSTRUMENT_ERRORS), detail_unless(not is_markovian, _READOUT_CROSSTALK)]
    return notes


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
    if not suspects:
        return []
    parties = describe_parties(judge.dims, sorted(suspects))
    return [f"A faulty reset at {parties}, which leaves a trace of the outcome, would also look like memory."]
