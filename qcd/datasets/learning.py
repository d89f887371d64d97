"""A baseline that learns the verdict from cheap features. How far it beats the majority is what a dataset leaks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from qcd.algebra.dims import Dims
from qcd.datasets.recipe import Recipe
from qcd.generators.purity import purity
from qcd.processes.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError

_TRAINING_CASES = 1000  # at most
_MATRIX_SIDE = 1024  # up to which the purity is taken
_RANK_SIDE = 256
_LEVEL = 0.05  # at which a split must be significant, allowing for the number that were tried


class Tree(NamedTuple):
    """A decision tree. A leaf has no branches."""

    verdict: str
    feature: int = 0
    cut: float = 0.0
    branches: tuple["Tree", ...] = ()

    def predict(self, features: Sequence[float]) -> str:
        return self.branches[features[self.feature] > self.cut].predict(features) if self.branches else self.verdict


def cheap_features(dims: Dims, process: Process | Network | None) -> list[float]:
    """The dimensions, and of a matrix its purity, its rank, and whether it is real. A missing one is -1."""
    sizes = list(dims.sizes.values())
    features = [len(dims), len(dims.inputs), len(dims.outputs), max(sizes, default=1), float(np.log2(sizes).sum())]
    if not isinstance(process, Process) or dims.side > _MATRIX_SIDE:
        return [*features, -1, -1, -1]
    matrix, rank = process.matrix, -1.0
    if dims.side <= _RANK_SIDE:
        values = np.linalg.eigvalsh(matrix)
        rank = float(np.mean(values > 1e-9 * values[-1]))
    return [*features, round(purity(matrix), 9), rank, float(np.iscomplexobj(matrix))]


def learn(recipe: Recipe) -> Tree | None:
    """From the same recipe on the next seed. It sees of each case only what a function under test would get."""
    share = min(1.0, _TRAINING_CASES / len(recipe))
    rows, verdicts = [], []
    for first, count in replace(recipe, seed=recipe.seed + 1).variants():
        for index in range(max(1, round(share * count))):
            try:
                case, is_network = replace(first, index=index).draw()
            except InputError:  # a recipe that is hard to meet may fail on this seed and not on its own
                continue
            is_hidden = is_network or "shots" in first.settings or case.dims.side > _MATRIX_SIDE
            rows.append(cheap_features(case.dims, None if is_hidden else case.dense))
            verdicts.append(case.truth.verdict)
    return grow(np.array(rows), np.array(verdicts)) if rows else None


def grow(features: Array, verdicts: Array) -> Tree:
    """Split where the G-test between the two sides is most significant, for as long as one is."""
    kinds, labels = np.unique(verdicts, return_inverse=True)
    leaf = Tree(majority(verdicts.tolist()))
    splits = []
    for k, column in enumerate(features.T):
        order = np.argsort(column)
        below = np.eye(len(kinds))[labels[order]].cumsum(axis=0)
        gains = _entropy(below[-1]) - _entropy(below) - _entropy(below[-1] - below)
        splits += [(gains[j], k, column[order[j : j + 2]].mean()) for j in np.flatnonzero(np.diff(column[order]))]
    if len(kinds) == 1 or not splits:
        return leaf
    gain, k, cut = max(splits)
    if scipy.special.chdtrc(len(kinds) - 1, 2 * gain) * len(splits) > _LEVEL:
        return leaf
    sides = (features[:, k] <= cut, features[:, k] > cut)
    return Tree(leaf.verdict, k, float(cut), tuple(grow(features[side], verdicts[side]) for side in sides))


def majority(verdicts: Sequence[str]) -> str:
    return Counter(sorted(verdicts)).most_common(1)[0][0]


def _entropy(counts: Array) -> Array:
    """Of the counts along the last axis, times their sum."""
    total = counts.sum(axis=-1)
    return scipy.special.xlogy(total, total) - scipy.special.xlogy(counts, counts).sum(axis=-1)
