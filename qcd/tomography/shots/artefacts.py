"""What imperfect instruments do to repeated circuits, so that it is not taken for a property of the process.

A *circuit* is one random draw of the settings, with all its shots, and a *block* is an unbroken sequence of rows from
one circuit. A *parent* is an output that influences an input, its *child*. A party *resets* its qubit between its
measurement and its preparation, and a reset is named here by that party's input. If the reset fails, the party prepares
the opposite of the state that it meant to. If the failure depends on the outcome, it looks like memory.

The data are a table with a row for each shot. A *shared error* is one that hits two qubits in the same shot, and so
correlates their outcomes. It is a property of the process, unlike a slow drift or a failed reset.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy.special

from qcd.algebra.dims import Dims, Wire
from qcd.discovery.wording import describe_parties, describe_systems, format_arrow
from qcd.support.arrays import Array
from qcd.tomography.shots.circuits import CircuitResiduals, Circuits, row_labels
from qcd.tomography.shots.coincidences import Coincidences
from qcd.tomography.shots.features import Features
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.influences import influence_p_values
from qcd.tomography.shots.parents import ParentSearch
from qcd.tomography.shots.residuals import Residuals

_WARNING_LEVEL = 0.01  # the probability of a warning about a fault that is not there
_RETEST_SHARE = 0.2  # of the significance level, for testing again the findings that a fault may have caused

# The lenient significance level at which `_reset_explaining` tests a correlation again, on the half of the circuits in
# which the outcome at the first input is the most uncertain.
_UNCERTAIN_OUTCOME_LEVEL = 0.2

# Take the shots in which a party reads an unexpected outcome. If the state that it then sends seems to be the opposite
# of the intended one in more than this share of them, its reset is suspected. No physical operation turns an unknown
# qubit into its opposite with a probability above 2/3, so an error in the channel cannot do that.
_INVERTED_SHARE = 0.8

_LASTING_SHARE = 0.4  # a correlation is drift if more than this share of it remains between a shot and the next few
_DRIFT_COSINES = 4  # drift is searched for with cosines of 1 to so many half periods over the whole experiment
_LARGEST_BIAS = 0.1  # a mean outcome beyond ± this is too large to be put down to the readout

# The note on a correlation that could not be checked for drift.
_NO_TIME_ORDER_NOTE = (
    "The rows are not in the order of time, so a correlation could come from a shared drift of two qubits."
)
# The warning if the circuits seem to share their random numbers.
_SHARED_SEED_WARNING = (
    "The circuits' outcomes are correlated shot by shot, as when a simulator gives every circuit the same seed. "
    "So a correlation of two inputs was counted only if a single circuit shows it. "
    "Run without a seed, or use the SamplerV2 of Qiskit Aer."
)


def resets_between(parents: Mapping[Wire, Collection[Wire]], wire: Wire, child: Wire) -> list[Wire]:
    """The resets whose failure could make the input `child` depend on `wire`, each named by its party's input.

    A reset that depends on the outcome joins a party's input to its output. So the party must own a parent of `child`
    other than `wire`, and its input must be `wire`, or a child of `wire`, or share a parent with `wire`. For example,
    in the chain 1 → 2 → 3 the reset at party 2 can make 3's input depend on 1's output and on 2's input. `parents` maps
    every input to its parents.
    """
    senders = {Wire(parent.party) for parent in parents[child] if parent != wire}  # the inputs of the parents' parties
    carried = {wire, *parents.get(wire, ())}
    return [each for each in sorted(senders & parents.keys()) if each == wire or not carried.isdisjoint(parents[each])]


class ArtefactFilter:
    """Sets aside the findings (influences and correlations) that a faulty instrument explains, and warns of each.

    A failed reset prepares the opposite state. Suppose that the channel to the child is the identity, and that the
    party means to prepare |0⟩. Then a failure flips the child's outcome if the child measures Z, and has no effect if
    it measures X. In general, the effect in a circuit is proportional to how much the child's probabilities differ
    between the intended state and its opposite. So a finding is kept if it also shows in the circuits where they do not
    differ, or if its size from circuit to circuit is plainly not proportional to that difference.
    """

    def __init__(self, circuits: Circuits, parents: ParentSearch, coincidences: Coincidences, alpha: float) -> None:
        """Take the data, the parents found so far, the tests of joint outcomes, and the significance level."""
        self._circuits, self._parents, self._coincidences, self._alpha = circuits, parents, coincidences, alpha
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def drop_influences_of_resets(self) -> None:
        """Remove from the known parents each influence that a failed reset explains, and add a warning for it.

        An influence that a reset may have caused is tested again by `influence_p_values`, on only the circuits in which
        a failed reset would have no effect. It is removed unless it is significant there. These tests share 20% of
        `alpha`.
        """
        found = self._parents.found
        suspects = [
            (output, child) for child in found for output in found[child] if resets_between(found, output, child)
        ]
        for output, child in sorted(suspects, key=lambda each: -found[each[1]][each[0]]):  # largest p-value first
            if resets := self._suspect_resets(output, child):
                level = _RETEST_SHARE * self._alpha / len(suspects)
                residuals = CircuitResiduals(self._circuits, child, [each for each in found[child] if each != output])
                residuals.table *= self._insensitive_circuits(child, residuals)[:, None]  # the other circuits become 0
                if influence_p_values(residuals, self._circuits.output_features, level)[output] >= level:
                    del found[child][output]
                    arrow = format_arrow(self._circuits.dims, output.to(child.party))
                    self._warn_of_reset(f"The influence {arrow}", resets[0])

    def unexplained_correlations(self, pairs: Sequence[tuple[Wire, Wire]]) -> list[tuple[Wire, Wire]]:
        """The `pairs` of correlated inputs that no fault explains. A warning tells of the pairs that are set aside.

        Three faults are tried in turn: a simulator that gave every circuit the same seed, a drift that both inputs
        share, and a failed reset. The first two can be checked only if the rows are in the order of time.
        """
        level = _RETEST_SHARE * self._alpha / max(1, len(pairs))
        if pairs and self._next_shots is not None and _share_random_numbers(self._circuits.blocks):
            pairs = [pair for pair in pairs if self._coincidences.shows_in_one_circuit(*pair, level)]
            self.warnings.append(_SHARED_SEED_WARNING)
        kept = []
        for one, other in pairs:
            finding = f"A correlation between {describe_systems(self._circuits.dims, (one, other))}"
            if (
                self._next_shots is not None
                and self._coincidences.lasting_share(one, other, self._next_shots) > _LASTING_SHARE
            ):
                self.warnings.append(
                    f"{finding} was left out of the verdict. It lasts from shot to shot, so it looks like drift."
                )
            elif reset := self._reset_explaining(one, other, level) or self._reset_explaining(other, one, level):
                self._warn_of_reset(finding, reset)
            else:
                kept.append((one, other))
        if kept and self._next_shots is None:
            self.notes.append(_NO_TIME_ORDER_NOTE)
        return kept

    def _reset_explaining(self, wire: Wire, child: Wire, level: float) -> Wire | None:
        """The reset whose failure explains the correlation of the inputs `wire` and `child`, or None if there is none.

        The first of the `_suspect_resets` is blamed if there is either of two signs, unless the correlation also shows,
        at `level`, in the circuits where a failed reset has no effect.

        The first sign is that the correlation shows in the half of the circuits where the outcome at `wire` is nearest
        to a coin toss. A reset that depends on that outcome shows best there, whereas a shared error shows best where
        the outcome is nearly certain.

        The second sign is that an unexpected outcome at `wire` shifts the child's probabilities by over 80% of what
        sending the opposite state would. This happens on devices that reset by flipping the qubit if they read 1, since
        every misreading then leaves the opposite state.
        """
        if not (resets := self._suspect_resets(wire, child)):
            return None
        residuals = CircuitResiduals(self._circuits, child, list(self._parents.found[child]))
        variance, shifts = self._coincidences.outcome_variance(wire), self._shifts_by_failed_reset(wire, child)

        def shows(among: Array, level: float) -> bool:
            return self._coincidences.log_p(wire, child, level, among) < math.log(level)

        follows_errors = (
            shifts is not None and self._coincidences.proportion_after_errors(wire, child, shifts) > _INVERTED_SHARE
        )
        is_like_a_reset = follows_errors or shows(variance >= np.median(variance), _UNCERTAIN_OUTCOME_LEVEL)
        if is_like_a_reset and not shows(self._insensitive_circuits(child, residuals), level):
            return resets[0]
        return None

    def _suspect_resets(self, wire: Wire, child: Wire) -> list[Wire]:
        """Those of the `resets_between` `wire` and `child` that the data do not rule out as the cause of a dependence.

        A failing reset correlates its party's input with `child`, in each circuit in proportion to
        `_shifts_by_failed_reset`. The reset is ruled out if `Coincidences.is_proportional` rejects that proportionality
        at the level 0.001. A reset whose shifts cannot be computed stays suspect.
        """
        return [
            reset
            for reset in resets_between(self._parents.found, wire, child)
            if (shifts := self._shifts_by_failed_reset(reset, child)) is None
            or self._coincidences.is_proportional(reset, child, shifts, _WARNING_LEVEL / 10)
        ]

    def _shifts_by_failed_reset(self, reset: Wire, child: Wire) -> Array | None:
        """For each circuit, how much the child's outcome probability changes if the opposite state follows this reset.

        The result is None unless the reset's party has just one output among the child's parents, and that output and
        both inputs are qubits.
        """
        circuits, found, sizes = self._circuits, self._parents.found, self._circuits.dims.sizes
        own = [parent for parent in found[child] if parent.party == reset.party]
        if len(own) != 1 or {sizes[reset], sizes[own[0]], sizes[child]} != {2}:
            return None
        others = [parent for parent in found[child] if parent not in (*own, *found[reset])]
        residuals = CircuitResiduals(circuits, child, own + others)
        by_state = residuals.fitted_features.reshape(3, 2, -1, *residuals.fitted_features.shape[1:])
        shifts = np.linalg.norm(by_state - by_state[:, ::-1], axis=-1).reshape(-1, 3) / math.sqrt(12)
        return shifts[circuits.first_shots.cells(residuals.conditioned_on), circuits.first_shots.settings(child)]

    def _insensitive_circuits(self, child: Wire, residuals: CircuitResiduals) -> Array:
        """A mask of the circuits in which the parents, and so a failed reset, barely change the child's outcome.

        The parents' fitted effect there is under a fifth of their largest effect, and within twice the shot noise.
        """
        circuits = self._circuits
        effect_of_parents = np.linalg.norm(residuals.fitted_features - residuals.fitted_features.mean(axis=0), axis=2)
        in_circuit = effect_of_parents[
            circuits.first_shots.cells(residuals.conditioned_on), circuits.first_shots.settings(child)
        ]
        return in_circuit < np.minimum(
            effect_of_parents.max() / 5, 2 * np.sqrt(residuals.feature_count / circuits.shot_counts)
        )

    def _warn_of_reset(self, finding: str, reset: Wire) -> None:
        """Add the warning that the `finding`, given in words, was set aside because this reset explains it."""
        party = describe_parties(self._circuits.dims, [reset.party])
        self.warnings.append(
            f"{finding} was left out of the verdict. It looks like a reset at {party} that fails depending on the "
            "outcome. A true memory of that form would look the same, so calibrate the reset to decide."
        )

    @cached_property
    def _next_shots(self) -> Array | None:
        """For each shot, the row of the next shot of its circuit. After a circuit's last shot comes its first.

        The result is None if the rows cannot be in the order of time: if the blocks average under two shots, or the
        rows were written out from counts.
        """
        circuits = self._circuits
        if 2 * len(circuits.blocks) > len(circuits.shots) or _is_written_out_from_counts(circuits.blocks):
            return None
        by_circuit, ends = np.argsort(circuits.circuit_of_shot, kind="stable"), circuits.shot_counts.cumsum()
        following = np.arange(1, len(by_circuit) + 1)
        following[ends - 1] = ends - circuits.shot_counts
        return by_circuit[following][np.argsort(by_circuit)]


def _is_written_out_from_counts(blocks: Circuits) -> bool:
    """Whether the rows seem to have been expanded from a table of counts, and so are not in the order of time.

    There are two signs. Equal rows of outcomes occur, and always stand together within a block. Or one input's outcome
    changes more than 20 times within the blocks, and always in the same direction.
    """
    measured = blocks.shots.measured
    labels = row_labels(list(measured.T)) * len(blocks) + blocks.circuit_of_shot
    distinct, unbroken_sequences = len(np.unique(labels)), 1 + np.count_nonzero(np.diff(labels))
    outcomes_repeat = distinct < len(labels)
    repeats_stand_together = distinct == unbroken_sequences
    steps = np.diff(measured.astype(np.int8), axis=0)[np.diff(blocks.circuit_of_shot) == 0]
    moves_one_way = (steps > 0).any(axis=0) != (steps < 0).any(axis=0)
    is_sorted = moves_one_way & (np.count_nonzero(steps, axis=0) > 20)
    return bool((outcomes_repeat and repeats_stand_together) or is_sorted.any())


def _share_random_numbers(blocks: Circuits) -> bool:
    """Whether the shots at the same place in different blocks go together, as when a simulator reuses one seed.

    Null hypothesis: the step s in an input's outcome, from one shot to the next, is as likely up as down, independently
    in each block. Statistic: (Σ s)² / Σ s² over the blocks, added up over the inputs and over the steps from shot 2 to
    3, from 4 to 5, and so on. Tail: χ² with a degree of freedom for each term, at the level 10⁻⁴. Steps are blind to
    drift, and the first shot is left out.
    """
    places = np.arange(1, blocks.shot_counts.min() - 1, 2)
    rows, measured = blocks.first_rows[:, None] + places, blocks.shots.measured
    steps = measured[rows + 1].astype(np.int8) - measured[rows].astype(np.int8)
    sums, squares = steps.sum(axis=0), np.square(steps).sum(axis=0)
    terms = sums[squares > 0] ** 2 / squares[squares > 0]
    return bool(len(terms) and scipy.special.chdtrc(len(terms), terms.sum()) < _WARNING_LEVEL / 100)


def fault_warnings(circuits: Circuits, parents: ParentSearch) -> Iterator[str]:
    """The warnings that one input drifts or has a biased readout, if the data show it.

    Such a fault of a single input causes no false finding.
    Each of the two warnings appears without cause with a probability of at most about 1%.
    """
    level = _WARNING_LEVEL / len(parents.found)
    if drifting := [wire for wire, known in parents.found.items() if _drifts(circuits, wire, list(known), level)]:
        yield (
            f"The outcomes at {_listed(circuits.dims, drifting)} drift during the run. The tests allow for that, and "
            "the channels are averages over time."
        )
    biases = {wire: _readout_bias(circuits, wire, each, level) for wire, each in parents.residuals.items()}
    if biased := [wire for wire, bias in biases.items() if bias]:
        yield (
            f"The readout seems biased at {_listed(circuits.dims, biased)}. The outcomes lean the same way in all "
            f"three bases, with a mean of up to {max(map(abs, biases.values())):.2g} on the scale of ±1. The estimated "
            "channels include that bias."
        )


def _drifts(circuits: Circuits, wire: Wire, parents: Sequence[Wire], level: float) -> bool:
    """Whether the outcomes of the input `wire` change slowly with time, at the significance level `level`.

    Null hypothesis: what the `parents` leave unexplained in each block is independent of time. The test asks whether
    that remainder is correlated with cos(π k t) for k = 1 to 4, where t runs from 0 to 1 over the blocks. It uses
    `influences.influence_p_values`, with those cosines in place of the Bloch vector of an output's state.
    """
    blocks = circuits.blocks
    clock = Features({wire: (blocks.drift_cosines(_DRIFT_COSINES), np.arange(len(blocks)))}, len(blocks))
    return influence_p_values(CircuitResiduals(blocks, wire, parents), clock, level)[wire] < level


def _readout_bias(circuits: Circuits, wire: Wire, residuals: Residuals, level: float) -> float:
    """The bias of a qubit's readout, as the mean of its outcome ±1 over all states and bases. It is 0 if none shows.

    Each basis gives a mean outcome, and the bias b is their average, weighted by one over their variances. Three things
    must hold. The null hypothesis b = 0 is rejected at `level`, by b² over its variance as χ² on 1 degree of freedom.
    The null hypothesis that the three means are equal is not rejected at 1%, by their χ² on 2 degrees of freedom. And
    |b| is below 0.1.
    """
    if circuits.dims.sizes[wire] != 2:
        return 0.0
    axes = frame(2).features[::2]  # each of length √3, as the features are
    offsets = (residuals.fitted_features.mean(axis=0) * axes).sum(axis=1) / 3
    variances = np.maximum(circuits.shot_counts @ (residuals.r_table @ axes.T) ** 2 / len(circuits.shots) ** 2, 1e-12)
    bias = float(np.average(offsets, weights=1 / variances))
    is_significant = scipy.special.chdtrc(1, bias**2 * (1 / variances).sum()) < level
    is_same = scipy.special.chdtrc(2, ((offsets - bias) ** 2 / variances).sum()) > _WARNING_LEVEL
    return bias if is_significant and is_same and abs(bias) < _LARGEST_BIAS else 0.0


def _listed(dims: Dims, inputs: Sequence[Wire]) -> str:
    """Up to four inputs in words, for a message: "the inputs of parties 1, 2, 3 and 4, and 3 more"."""
    first_four = describe_systems(dims, inputs[:4])
    return f"{first_four}, and {len(inputs) - 4} more" if len(inputs) > 4 else first_four
