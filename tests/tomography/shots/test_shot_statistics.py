"""The batched statistics of shots, against their definitions shot by shot."""

import itertools

import numpy as np
import pytest

import qcd
from qcd.support.nulls import ChiSquares
from qcd.tomography import Shots, simulate_shots
from qcd.tomography.shots.features import output_features
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.input_pairs import correlated_pairs
from qcd.tomography.shots.residuals import Residuals


def p_value_shot_by_shot(one, other):
    least, subtests = 1, max(len(one.subtest_widths), len(other.subtest_widths))
    for subtest in range(subtests):
        j, k = min(subtest, len(one.subtest_widths) - 1), min(subtest, len(other.subtest_widths) - 1)
        u, v = one.table[one.cells, : one.subtest_widths[j]], other.table[other.cells, : other.subtest_widths[k]]
        excess = (np.sum((u.T @ v) ** 2) - np.sum(u**2, axis=1) @ np.sum(v**2, axis=1)) / len(u)
        variances = np.outer(one.eigenvalues[j], other.eigenvalues[k]).ravel()
        least = min(least, ChiSquares(variances).tail(variances.sum() + excess))
    return subtests * least


def test_every_pair_of_inputs_gets_the_p_value_of_its_own_shots():
    """The inputs differ in size and in their parents, and those that are alike fill more than one batch."""
    dims = qcd.Dims.of([(2, 2)] * 13 + [(3, 2)] * 2)
    shots = simulate_shots(qcd.generators.causal_model(dims, [], seed=0).process, 500, seed=0)
    residuals = {wire: Residuals(shots, wire, dims.outputs[k : k + k % 7 // 2]) for k, wire in enumerate(dims.inputs)}
    residuals |= {wire: Residuals(shots, wire, []) for wire in dims.inputs[:9]}
    pairs = itertools.combinations(dims.inputs, 2)
    expected = {pair: p for pair in pairs if (p := p_value_shot_by_shot(*map(residuals.get, pair))) < 0.12}
    assert len(expected) > 5
    assert correlated_pairs(residuals, 0.12) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("size", [2, 3])
def test_sums_of_features_do_not_overflow(size):
    shots = Shots(f"1:{size},2:1", np.zeros((70_000, 1), int), np.zeros((70_000, 1), int))
    sums = output_features(shots).sums_by_cell(np.ones(70_000, int), 2)
    assert sums == pytest.approx(np.outer([0, 70_000], frame(size).features[0]), rel=1e-3)
