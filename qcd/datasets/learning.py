"""A baseline that learns the verdict from cheap features, such as the dimensions and the purity, by a decision tree.

The features say nothing of causality. So if the tree does better than always guessing the commonest verdict, the
dataset gives its answers away.

A *baseline* is a guess with which real algorithms are compared. A *case* is one process of a dataset, with its true
causal structure. A *recipe* describes a dataset as a seed and a list of *suites*, each of which asks for a number of
random cases of one kind.
"""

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

FORMAT, VERSION = "qcd-training", 1  # the name and the version by which a file of training cases is recognised

_FEATURES = 8  # the length of the list from `cheap_features`
_TRAINING_CASES = 1000  # a larger recipe is thinned out to about this many cases, so that training stays quick
_MAX_PURITY_DIMENSION = 1024  # above 1024×1024, no feature is taken from the matrix, since that would not be cheap
_MAX_RANK_DIMENSION = 256  # the rank needs the eigenvalues, so it is taken only up to 256×256
_SPLIT_LEVEL = 0.05  # the level at which a split must be significant, allowing for the number of splits tried


class DecisionTree(NamedTuple):
    """A node of a decision tree. A leaf has no `branches`, and predicts its `verdict`.

    Any other node has two branches: for cases whose feature number `feature` is at most `cut`, and for the others.
    """

    verdict: str
    feature: int = 0
    cut: float = 0.0
    branches: tuple["DecisionTree", ...] = ()

    def predict(self, features: Sequence[float]) -> str:
        """The verdict at the leaf to which a case's features lead."""
        if not self.branches:
            return self.verdict
        up_to_cut, above_cut = self.branches
        return (above_cut if features[self.feature] > self.cut else up_to_cut).predict(features)


def cheap_features(dims: Dims, process: Process | Network | None) -> list[float]:
    """Eight numbers about a case that are quick to find and say nothing of causality.

    Five come from the dimensions: the number of parties, the numbers of inputs and of output subsystems above dimension
    1, the largest dimension of one of these systems, and log₂ d for a d×d matrix W. Three come from W: its purity
    d · Tr ρ² with ρ = W / Tr W, its rank divided by d, and 1 if it is stored as complex or else 0. A feature that is
    not available, or too slow to find, is -1.
    """
    sizes = list(dims.sizes.values())
    features = [len(dims), len(dims.inputs), len(dims.outputs), max(sizes, default=1), float(np.log2(sizes).sum())]
    if not isinstance(process, Process) or dims.side > _MAX_PURITY_DIMENSION:
        return [*features, -1, -1, -1]
    matrix, rank = process.matrix, -1.0
    if dims.side <= _MAX_RANK_DIMENSION:
        values = np.linalg.eigvalsh(matrix)
        rank = float(np.mean(values > 1e-9 * values[-1]))
    return [*features, round(purity(matrix), 9), rank, float(np.iscomplexobj(matrix))]


def learn(recipe: Recipe, kept: Path | None = None) -> DecisionTree | None:
    """A decision tree trained on fresh cases of the recipe, or None if no such case can be drawn.

    The cases are drawn with the seed `recipe.seed + 1`, so that the tree is not trained on the dataset that it is
    scored on. If a file `kept` is named, the training cases are read from it, or else drawn and stored there for the
    next run.
    """
    cases = None if kept is None else _read_training_cases(kept)
    if cases is None:
        cases = list(_training_cases(recipe))
        if kept is not None:
            write_file(kept, json.dumps({"format": FORMAT, "version": VERSION, "cases": cases}))
    return grow(np.array([row for row, _ in cases]), np.array([verdict for _, verdict in cases])) if cases else None


def _training_cases(recipe: Recipe) -> Iterator[tuple[list[float], str]]:
    """The features and the true verdict of up to about 1000 cases, drawn with the seed `recipe.seed + 1`.

    Every suite gives its share, and at least one case. A case that is stored as a network or as shots gives only the
    features of its dimensions.
    """
    share = min(1.0, _TRAINING_CASES / len(recipe))
    for first, count in replace(recipe, seed=recipe.seed + 1).variants():
        for index in range(max(1, round(share * count))):
            try:
                case, is_network = replace(first, index=index).draw()
            except InputError:  # a recipe that is hard to meet may fail on this seed and not on its own
                continue
            is_hidden = is_network or "shots" in first.settings or case.dims.side > _MAX_PURITY_DIMENSION
            yield cheap_features(case.dims, None if is_hidden else case.dense), case.truth.verdict


def _read_training_cases(path: Path) -> list[tuple[list[float], str]] | None:
    """The training cases in a file. If it is missing, damaged or of another version, None: they can be drawn again."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(path.read_bytes())
        cases = [([float(value) for value in row], verdict) for row, verdict in stored["cases"]]
        is_intact = all(len(row) == _FEATURES and verdict in HEADLINES for row, verdict in cases)
        if is_intact and (stored["format"], stored["version"]) == (FORMAT, VERSION):
            return cases
    return None


def grow(features: Array, verdicts: Array) -> DecisionTree:
    """The decision tree for training cases with these features (a row each) and these verdicts.

    The cases are split at the feature and the cut for which the verdicts of the two halves differ most, by the G-test.
    The split is kept if its p-value times the number of possible splits is at most 0.05, and each half is then split in
    turn.
    """
    kinds, labels = np.unique(verdicts, return_inverse=True)
    leaf = DecisionTree(majority(verdicts.tolist()))
    splits = []
    for k, column in enumerate(features.T):
        order = np.argsort(column)
        below = np.eye(len(kinds))[labels[order]].cumsum(axis=0)
        gains = _entropy(below[-1]) - _entropy(below) - _entropy(below[-1] - below)
        splits += [(gains[j], k, column[order[j : j + 2]].mean()) for j in np.flatnonzero(np.diff(column[order]))]
    if len(kinds) == 1 or not splits:
        return leaf
    gain, k, cut = max(splits)
    p_value = scipy.special.chdtrc(len(kinds) - 1, 2 * gain)
    if p_value * len(splits) > _SPLIT_LEVEL:
        return leaf
    halves = (features[:, k] <= cut, features[:, k] > cut)
    return DecisionTree(leaf.verdict, k, float(cut), tuple(grow(features[half], verdicts[half]) for half in halves))


def majority(verdicts: Sequence[str]) -> str:
    """The commonest verdict. A tie goes to the first in alphabetical order."""
    return Counter(sorted(verdicts)).most_common(1)[0][0]


def _entropy(counts: Array) -> Array:
    """N times the Shannon entropy of the counts n_i along the last axis: N ln N - Σ n_i ln n_i, with N = Σ n_i."""
    total = counts.sum(axis=-1)
    return scipy.special.xlogy(total, total) - scipy.special.xlogy(counts, counts).sum(axis=-1)
