"""Effects that need three wires, and that no two of them show: the XOR of two parents, or a message with a key.

There are cubically many triples. So they are sifted on as many shots as a quadratic budget pays for, and the few that
stand out are tested on all the shots. Where even that is too much, only the outputs that have no child yet are
searched. In a Markovian process no other output can be a parent that is still missing.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.special

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.pairwise import Features, output_tables
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

SIFT = 4.0  # standard deviations

_LEAST_SHOTS = 1500  # on which the XOR of two qubits stands out by 7 standard deviations
_MOST_TESTED = 100  # for each input
_FREE_WORK = 1e10  # multiplications
_WORK_A_PAIR = 10  # and beyond those, this many for each shot, input and feature


class Search(NamedTuple):
    found: dict[tuple[Wire, ...], float]  # each triple with its p-value
    threshold: float  # in standard deviations
    shots_for_all: int  # on which all triples were sifted; 0 if they were not
    shots_for_parents: int  # on which the pairs of childless outputs were


def search_triples(shots: Shots, residuals: Mapping[Wire, Residuals], used: Collection[Wire], alpha: float) -> Search:
    """Test z = Σ r ⊗ a ⊗ b / √N entry by entry, for each input's residual r and any two other systems.

    `used` are the outputs that are known to have a child.
    """
    dims = shots.dims
    tables = output_tables(shots, dims.outputs) | {wire: (each.plain, each.cells) for wire, each in residuals.items()}
    childless = [wire for wire in dims.outputs if wire not in used]
    width, own_width = (sum(tables[wire][0].shape[1] for wire in wires) for wires in (tables, residuals))
    work = max(_FREE_WORK / len(residuals), _WORK_A_PAIR * len(shots) * width)  # for each input
    least = min(_LEAST_SHOTS, len(shots))
    for_all = min(len(shots), int(work / width**2))
    for_all = for_all if for_all >= least else 0
    childless_width = sum(tables[wire][0].shape[1] for wire in childless)
    for_parents = min(len(shots), max(least, int(work / max(1, childless_width) ** 2)))
    entries = own_width * width**2 / 2
    threshold = -float(scipy.special.ndtri(alpha / entries / 2))

    sift = min(SIFT, threshold)

    def z(triple: tuple[Wire, ...], count: int) -> float:
        return _largest_z([(table, rows[:count]) for table, rows in (tables[wire] for wire in triple)])

    def sifted(wires: Collection[Wire], count: int) -> set[tuple[Wire, ...]]:
        """Most that stand out do so by chance, and four times the shots show that cheaply."""
        first = set(_standing_out(residuals, Features({wire: tables[wire] for wire in wires}, count), sift))
        return {triple for triple in first if z(triple, 4 * count) > sift}

    candidates = sifted(tables, for_all) if for_all else set()
    if for_parents > for_all and len(childless) > 1:
        candidates |= sifted(childless, for_parents)
    scores = {triple: z(triple, len(shots)) for triple in sorted(candidates)}
    found = {triple: math.erfc(s / math.sqrt(2)) * entries for triple, s in scores.items() if s > threshold}
    return Search(found, threshold, for_all, for_parents)


def _standing_out(
    residuals: Mapping[Wire, Residuals], others: Features, threshold: float
) -> Iterator[tuple[Wire, ...]]:
    count = len(others.values)
    owner = np.repeat(np.arange(len(others.wires)), others.widths)
    for wire, own in residuals.items():
        sums = np.zeros((len(owner), len(owner)), np.float32)
        for weights in own.plain[own.cells[:count]].astype(np.float32).T:
            rows = others.values[weights != 0]  # a shot shows one basis only
            np.maximum(sums, abs(rows.T @ (rows * weights[weights != 0, None])), out=sums)
        first, second = np.nonzero(sums > threshold * math.sqrt(count))
        strongest = np.argsort(-sums[first, second])
        pairs = dict.fromkeys(zip(owner[first[strongest]].tolist(), owner[second[strongest]].tolist()))
        triples = [tuple(sorted({wire, others.wires[j], others.wires[k]})) for j, k in pairs if j < k]
        yield from [triple for triple in triples if len(triple) == 3 and _is_possible(triple)][:_MOST_TESTED]


def _is_possible(triple: tuple[Wire, ...]) -> bool:
    """A valid process touches some party on its input alone."""
    return any(all(other.is_input for other in triple if other.party == wire.party) for wire in triple)


def _largest_z(tables: list[tuple[Array, Array]]) -> float:
    """The variance is taken as at least 1, its value for white noise, so that rare events cannot pass for effects."""
    first, second, third = (table.astype(np.float32).take(rows, axis=0) for table, rows in tables)
    pairs = (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
    return float((abs(pairs.T @ third) / np.sqrt(np.maximum((pairs**2).T @ third**2, len(first)))).max())
