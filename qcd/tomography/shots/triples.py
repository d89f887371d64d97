"""Effects that need three systems, and that no two of them show: the XOR of two parents, or a one-time pad.

An output is described in each shot by the *features* of its state, which are its Bloch vector scaled to covariance 1.
An input is described by its *residual* r, the features of its outcome minus what its known parents predict.

n systems have about n³ triples, and we allow work that grows only as n². So all triples are *screened* on a part of the
shots, and the few that stand out are tested on all the shots. Where even that is too much, the search keeps to an input
with two *childless* outputs, which influence no input so far. In a Markovian process no other output can be a missing
parent.

A *parent* of an input is an output that influences it. An *entry* of a triple is a choice of one component of the
features or residual of each of its systems, so three qubits have 27 entries.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.special

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.features import Features, output_tables
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

SCREENING_Z = 4.0  # standard deviations by which a triple must stand out in the screening. Noise does in 1 of 16,000

_MIN_SCREENING_SHOTS = 1500  # on so many shots the XOR of two qubits stands out by √(1500/27) ≈ 7 standard deviations
_MAX_CANDIDATES = 100  # for each input, only so many of the strongest triples pass, which bounds the time

# The screening may use 10¹⁰ multiplications, or 10 × shots × inputs × the number of features of all systems if that is
# more. The second budget grows as n², like the cost of testing all pairs.
_MULTIPLICATIONS_IN_ALL = 1e10
_MULTIPLICATIONS_A_FEATURE = 10  # for each shot, input and feature


class TripleSearch(NamedTuple):
    """The triples of systems that were found to act together, and the numbers that set the search's detection limit."""

    found: dict[tuple[Wire, ...], float]  # each triple with its p-value, which allows for the number of entries
    threshold: float  # the |z| above which a triple counts as found
    shots_for_all: int  # the number of shots on which all triples were screened; 0 if that cost too much
    shots_for_parents: int  # the number of shots for screening an input with two childless outputs


def search_triples(
    shots: Shots, residuals: Mapping[Wire, Residuals], outputs_with_child: Collection[Wire], alpha: float
) -> TripleSearch:
    """Find the triples of an input and two other systems that act together, at the significance level `alpha`.

    Null hypothesis, for each entry: the product r a b has mean 0. Here r is a component of the input's residual, and a
    and b are components of the features or residuals of the other two systems.

    Statistic: z = Σ r a b / √N over the N shots, divided by the root mean square of r a b if that is above 1.

    Tail: the two-sided Gaussian tail, times the number of entries of all triples, whether or not they pass the
    screening. So the screening can lose a true effect, but cannot add a false one.
    """
    dims = shots.dims
    tables = output_tables(shots, dims.outputs) | {wire: (each.r_table, each.cells) for wire, each in residuals.items()}
    childless = [wire for wire in dims.outputs if wire not in outputs_with_child]
    width, input_width = (sum(tables[wire][0].shape[1] for wire in wires) for wires in (tables, residuals))
    budget = max(
        _MULTIPLICATIONS_IN_ALL / len(residuals), _MULTIPLICATIONS_A_FEATURE * len(shots) * width
    )  # for each input
    least = min(_MIN_SCREENING_SHOTS, len(shots))
    for_all = min(len(shots), int(budget / width**2))
    if for_all < least:
        for_all = 0
    childless_width = sum(tables[wire][0].shape[1] for wire in childless)
    for_parents = min(len(shots), max(least, int(budget / max(1, childless_width) ** 2)))
    entries = input_width * width**2 / 2
    threshold = -float(scipy.special.ndtri(alpha / entries / 2))

    screening_z = min(SCREENING_Z, threshold)

    def z(triple: tuple[Wire, ...], count: int) -> float:
        """The largest |z| of a triple, on the first `count` shots."""
        return _largest_z([(table, rows[:count]) for table, rows in (tables[wire] for wire in triple)])

    def screened(wires: Collection[Wire], count: int) -> set[tuple[Wire, ...]]:
        """The triples of an input and two of `wires` that stand out on `count` shots, and on four times as many.

        Most triples that pass the first step do so by chance, and the second step shows that cheaply.
        """
        first = set(_candidate_triples(residuals, Features({wire: tables[wire] for wire in wires}, count), screening_z))
        return {triple for triple in first if z(triple, 4 * count) > screening_z}

    candidates = screened(tables, for_all) if for_all else set()
    if for_parents > for_all and len(childless) > 1:
        candidates |= screened(childless, for_parents)
    scores = {triple: z(triple, len(shots)) for triple in sorted(candidates)}
    found = {triple: math.erfc(s / math.sqrt(2)) * entries for triple, s in scores.items() if s > threshold}
    return TripleSearch(found, threshold, for_all, for_parents)


def _candidate_triples(
    residuals: Mapping[Wire, Residuals], others: Features, threshold: float
) -> Iterator[tuple[Wire, ...]]:
    """The triples of an input and two of the `others` for which some entry of |Σ r ⊗ a ⊗ b| / √N exceeds `threshold`.

    The sum runs over the N first shots, which `others` holds. Each input gives at most its 100 strongest triples.
    """
    count = len(others.values)
    owner = np.repeat(np.arange(len(others.wires)), others.widths)
    for wire, own in residuals.items():
        sums = np.zeros((len(owner), len(owner)), np.float32)
        for weights in own.r_table[own.cells[:count]].astype(np.float32).T:
            rows = others.values[weights != 0]  # a shot measures one basis, so many weights are 0
            np.maximum(sums, abs(rows.T @ (rows * weights[weights != 0, None])), out=sums)
        first, second = np.nonzero(sums > threshold * math.sqrt(count))
        strongest = np.argsort(-sums[first, second])
        pairs = dict.fromkeys(zip(owner[first[strongest]].tolist(), owner[second[strongest]].tolist()))
        triples = [tuple(sorted({wire, others.wires[j], others.wires[k]})) for j, k in pairs if j < k]
        yield from [triple for triple in triples if len(triple) == 3 and _is_allowed_term(triple)][:_MAX_CANDIDATES]


def _is_allowed_term(triple: tuple[Wire, ...]) -> bool:
    """Whether the linear conditions on a process allow a product of traceless operators on just these systems.

    They do if some party has its input in the triple, and none of its output subsystems. For example, the inputs of
    parties 1 and 2 with the output of party 1 are allowed, because of party 2.
    """
    return any(all(other.is_input for other in triple if other.party == wire.party) for wire in triple)


def _largest_z(tables: list[tuple[Array, Array]]) -> float:
    """The largest |z| = |Σ a b c| / √max(Σ (a b c)², N), over the components a, b and c of three systems in N shots.

    Each system is given as a pair: an array whose rows are its possible vectors of features or residuals, and for each
    shot the number of its row. The variance is taken as at least 1 a shot, which is its value for white noise, so that
    rare events cannot pass for effects.
    """
    first, second, third = (table.astype(np.float32).take(rows, axis=0) for table, rows in tables)
    pairs = (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
    return float((abs(pairs.T @ third) / np.sqrt(np.maximum((pairs**2).T @ third**2, len(first)))).max())
