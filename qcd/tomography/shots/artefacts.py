"""What imperfect instruments do to repeated circuits, so that it is not taken for a property of the process."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy.special

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.circuits import CircuitResiduals, Circuits, row_labels
from qcd.tomography.shots.coincidences import Coincidences
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.pairwise import Features, influence_p_values
from qcd.tomography.shots.parents import Parents
from qcd.tomography.shots.residuals import Residuals

_SHOWN = 0.01  # the chance of a warning about a fault that is not there
_INVERTED = 0.8  # of the states. No true error turns more than 2/3 of them into their opposites
_SECOND_LOOK = 0.2  # of the significance level, for a finding that a reset may have caused
_LASTS = 0.4  # a correlation is drift, if this share of it is there between one shot and the next few
_SLOW_WAVES = 4  # drift is looked for with cosines of up to so many half periods
_LARGEST_BIAS = 0.1  # of a readout

_INSIDE = (
    "Errors of preparation and readout cannot be told from the channels, and are part of them. Nor can a readout that "
    "disturbs its neighbour be told from a shared error, or from an influence."
)
_NO_ORDER = "The rows are not in the order of time, so these data cannot tell a shared error from a shared drift."
_ONE_SEED = (
    "Shots at the same place in different circuits go together, as when a simulator gives every circuit the same seed. "
    "Correlations that no single circuit shows were set aside. Run without a seed, or use the SamplerV2 of Qiskit Aer."
)


def resets_between(parents: Mapping[Wire, Collection[Wire]], wire: Wire, child: Wire) -> list[Wire]:
    """The inputs through whose reset `wire` could reach `child`.

    A reset that depends on the outcome joins a party's input to its output. That input carries what its parents sent,
    and is correlated with their other children.
    """
    before = sorted({Wire(parent.party) for parent in parents[child] if parent != wire} & parents.keys())
    carried = {wire, *parents.get(wire, ())}
    return [each for each in before if each == wire or not carried.isdisjoint(parents[each])]


class Sifter:
    """It sets aside the findings that a faulty instrument explains, and says so.

    A failed reset prepares the opposite state. That changes an outcome in proportion to what the channel delivers along
    the measured axis. So a finding stands if it shows where nothing is delivered, or plainly has no such proportion.
    """

    def __init__(self, circuits: Circuits, parents: Parents, coincidences: Coincidences, alpha: float) -> None:
        self._circuits, self._parents, self._coincidences, self._alpha = circuits, parents, coincidences, alpha
        self.warnings: list[str] = []
        self.notes = [_INSIDE]

    def drop_influences_of_resets(self) -> None:
        found = self._parents.found
        suspects = [
            (output, child) for child in found for output in found[child] if resets_between(found, output, child)
        ]
        for output, child in sorted(suspects, key=lambda each: -found[each[1]][each[0]]):  # the faintest first
            if resets := self._suspect_resets(output, child):
                level = _SECOND_LOOK * self._alpha / len(suspects)
                residuals = CircuitResiduals(self._circuits, child, [each for each in found[child] if each != output])
                residuals.table *= self._is_across(child, residuals)[:, None]
                if influence_p_values(residuals, self._circuits.outputs, level)[output] >= level:
                    del found[child][output]
                    self._blame_reset(f"An influence of {output} on {child}", resets[0])

    def true_correlations(self, pairs: Sequence[tuple[Wire, Wire]]) -> list[tuple[Wire, Wire]]:
        level = _SECOND_LOOK * self._alpha / max(1, len(pairs))
        if pairs and self._next_shots is not None and _share_random_numbers(self._circuits.stretches):
            pairs = [pair for pair in pairs if self._coincidences.shows_in_one_circuit(*pair, level)]
            self.warnings.append(_ONE_SEED)
        kept = []
        for one, other in pairs:
            finding = f"A correlation of {one} and {other}"
            if self._next_shots is not None and self._coincidences.lasting_share(one, other, self._next_shots) > _LASTS:
                self.warnings.append(f"{finding} was set aside as drift: it lasts from one shot to the next.")
            elif reset := self._reset_behind(one, other, level) or self._reset_behind(other, one, level):
                self._blame_reset(finding, reset)
            else:
                kept.append((one, other))
        if kept and self._next_shots is None:
            self.notes.append(_NO_ORDER)
        return kept

    def _reset_behind(self, wire: Wire, child: Wire, level: float) -> Wire | None:
        """A shared error shows best where the first outcome is nearly certain, and a failed reset where it is not.

        The exception is a reset that acts on what was read. Every misreading then gives the opposite state.
        """
        if not (resets := self._suspect_resets(wire, child)):
            return None
        residuals = CircuitResiduals(self._circuits, child, list(self._parents.found[child]))
        spread, shifts = self._coincidences.spread(wire), self._shifts(wire, child)

        def shows(among: Array, level: float) -> bool:
            return self._coincidences.log_p(wire, child, level, among) < math.log(level)

        follows_errors = shifts is not None and self._coincidences.share_after_errors(wire, child, shifts) > _INVERTED
        is_like_one = follows_errors or shows(spread >= np.median(spread), 0.2)
        return resets[0] if is_like_one and not shows(self._is_across(child, residuals), level) else None

    def _suspect_resets(self, wire: Wire, child: Wire) -> list[Wire]:
        return [
            reset
            for reset in resets_between(self._parents.found, wire, child)
            if (shifts := self._shifts(reset, child)) is None
            or self._coincidences.is_proportional(reset, child, shifts, _SHOWN / 10)
        ]

    def _shifts(self, reset: Wire, child: Wire) -> Array | None:
        """For each circuit, how the opposite state after a reset changes the child's chances. For qubits only."""
        circuits, found, sizes = self._circuits, self._parents.found, self._circuits.dims.sizes
        own = [parent for parent in found[child] if parent.party == reset.party]
        if len(own) != 1 or {sizes[reset], sizes[own[0]], sizes[child]} != {2}:
            return None
        others = [parent for parent in found[child] if parent not in (*own, *found[reset])]
        residuals = CircuitResiduals(circuits, child, own + others)
        by_state = residuals.expected.reshape(3, 2, -1, *residuals.expected.shape[1:])
        shifts = np.linalg.norm(by_state - by_state[:, ::-1], axis=-1).reshape(-1, 3) / math.sqrt(12)
        return shifts[circuits.firsts.cells(residuals.context), circuits.firsts.settings(child)]

    def _is_across(self, child: Wire, residuals: CircuitResiduals) -> Array:
        """The circuits in which little is delivered along the measured axis, beside the best and the shot noise."""
        circuits = self._circuits
        delivered = np.linalg.norm(residuals.expected - residuals.expected.mean(axis=0), axis=2)
        in_circuit = delivered[circuits.firsts.cells(residuals.context), circuits.firsts.settings(child)]
        return in_circuit < np.minimum(delivered.max() / 5, 2 * np.sqrt(residuals.width / circuits.sizes))

    def _blame_reset(self, finding: str, reset: Wire) -> None:
        self.warnings.append(
            f"{finding} was set aside: it looks like a reset at party {self._circuits.dims.name(reset.party)} that "
            "depends on the outcome. These data cannot tell that from a memory of the same form."
        )

    @cached_property
    def _next_shots(self) -> Array | None:
        """For each shot, the next one of its circuit, in a ring. None if the rows cannot be in the order of time."""
        circuits = self._circuits
        if 2 * len(circuits.stretches) > len(circuits.shots) or _is_written_out_from_counts(circuits.stretches):
            return None
        by_circuit, ends = np.argsort(circuits.of_shot, kind="stable"), circuits.sizes.cumsum()
        following = np.arange(1, len(by_circuit) + 1)
        following[ends - 1] = ends - circuits.sizes
        return by_circuit[following][np.argsort(by_circuit)]


def _is_written_out_from_counts(stretches: Circuits) -> bool:
    """Then equal outcomes stand together, or the rows are sorted by an outcome."""
    measured = stretches.shots.measured
    labels = row_labels(list(measured.T)) * len(stretches) + stretches.of_shot
    distinct = len(np.unique(labels))
    steps = np.diff(measured.astype(np.int8), axis=0)[np.diff(stretches.of_shot) == 0]
    is_sorted = ((steps > 0).any(axis=0) != (steps < 0).any(axis=0)) & (np.count_nonzero(steps, axis=0) > 20)
    return bool(distinct == 1 + np.count_nonzero(np.diff(labels)) < len(labels) or is_sorted.any())


def _share_random_numbers(stretches: Circuits) -> bool:
    """The step from one shot to the next, added up over the circuits. It is blind to drift, and to the first shot."""
    places = np.arange(1, stretches.sizes.min() - 1, 2)
    rows, measured = stretches.first_rows[:, None] + places, stretches.shots.measured
    steps = measured[rows + 1].astype(np.int8) - measured[rows].astype(np.int8)
    sums, squares = steps.sum(axis=0), np.square(steps).sum(axis=0)
    terms = sums[squares > 0] ** 2 / squares[squares > 0]
    return bool(len(terms) and scipy.special.chdtrc(len(terms), terms.sum()) < _SHOWN / 100)


def shown_faults(circuits: Circuits, parents: Parents) -> Iterator[str]:
    """Warnings about faults that the data show, though they cause no finding."""
    level = _SHOWN / len(parents.found)
    if drifting := [wire for wire, known in parents.found.items() if _drifts(circuits, wire, list(known), level)]:
        yield (
            f"The outcomes at {_listed(drifting)} drift during the run. The tests allow for that, and the channels are "
            "averages over time."
        )
    biases = {wire: _readout_bias(circuits, wire, each, level) for wire, each in parents.residuals.items()}
    if biased := [wire for wire, bias in biases.items() if bias]:
        yield (
            f"The outcomes at {_listed(biased)} lean the same way in all three bases, as when a readout errs more "
            f"often on one outcome, by up to {max(map(abs, biases.values())):.1%}. The channels include that."
        )


def _drifts(circuits: Circuits, wire: Wire, parents: Sequence[Wire], level: float) -> bool:
    """Time is tested as if it were an output."""
    stretches = circuits.stretches
    clock = Features({wire: (stretches.slow_waves(_SLOW_WAVES), np.arange(len(stretches)))}, len(stretches))
    return influence_p_values(CircuitResiduals(stretches, wire, parents), clock, level)[wire] < level


def _readout_bias(circuits: Circuits, wire: Wire, residuals: Residuals, level: float) -> float:
    """The mean outcome ±1 of a qubit, if it is small, not 0, and the same in each basis. Otherwise 0."""
    if circuits.dims.sizes[wire] != 2:
        return 0.0
    axes = frame(2).features[::2]  # each of length √3, as the features are
    offsets = (residuals.expected.mean(axis=0) * axes).sum(axis=1) / 3
    variances = np.maximum(circuits.sizes @ (residuals.plain @ axes.T) ** 2 / len(circuits.shots) ** 2, 1e-12)
    bias = float(np.average(offsets, weights=1 / variances))
    is_seen = scipy.special.chdtrc(1, bias**2 * (1 / variances).sum()) < level
    is_same = scipy.special.chdtrc(2, ((offsets - bias) ** 2 / variances).sum()) > _SHOWN
    return bias if is_seen and is_same and abs(bias) < _LARGEST_BIAS else 0.0


def _listed(wires: Sequence[Wire]) -> str:
    return ", ".join(map(str, wires[:4])) + (f" and {len(wires) - 4} more" if wires[4:] else "")
