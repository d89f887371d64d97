"""A baseline that learns the verdict from cheap features. How far it beats the majority is what a dataset leaks."""

import contextlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from qcd.algebra.dims import Dims
from qcd.datasets.recipe import Recipe
from qcd.discovery.result import HEADLINES
from qcd.formats.files.atomic import write_file
from qcd.generators.purity import purity
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError

FORMAT, VERSION = "qcd-training", 1

_FEATURES = 8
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


def learn(recipe: Recipe, kept: Path | None = None) -> Tree | None:
    """From the same recipe on the next seed. The training cases are `kept` in this file, for the next run."""
    cases = None if kept is None else _read(kept)
    if cases is None:
        cases = list(_training_cases(recipe))
        if kept is not None:
            write_file(kept, json.dumps({"format": FORMAT, "version": VERSION, "cases": cases}))
    return grow(np.array([row for row, _ in cases]), np.array([verdict for _, verdict in cases])) if cases else None


def _training_cases(recipe: Recipe) -> Iterator[tuple[list[float], str]]:
    """The features and the verdict. It sees of each case only what a function under test would get."""
    share = min(1.0, _TRAINING_CASES / len(recipe))
    for first, count in replace(recipe, seed=recipe.seed + 1).variants():
        for index in range(max(1, round(share * count))):
            try:
                case, is_network = replace(first, index=index).draw()
            except InputError:  # a recipe that is hard to meet may fail on this seed and not on its own
                continue
            is_hidden = is_network or "shots" in first.settings or case.dims.side > _MATRIX_SIDE
            yield cheap_features(case.dims, None if is_hidden else case.dense), case.truth.verdict


def _read(path: Path) -> list[tuple[list[float], str]] | None:
    """None if the file is missing, damaged or of another version, since its cases can be drawn again."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(path.read_bytes())
        cases = [([float(value) for value in row], verdict) for row, verdict in stored["cases"]]
        is_sound = all(len(row) == _FEATURES and verdict in HEADLINES for row, verdict in cases)
        if is_sound and (stored["format"], stored["version"]) == (FORMAT, VERSION):
            return cases
    return None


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
