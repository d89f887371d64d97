"""Every file format gives back what was written."""

import numpy as np
import pytest
from hypothesis import given

import qcd
from properties.oracles import structure
from qcd import testing
from qcd.formats.files.atomic import replacing
from qcd.formats.records import truth


@pytest.mark.parametrize("name", ["p.npz", "p.npy", "p.mat", "p.csv", "p.tsv", "p.txt", "p.dat", "Wp.dat"])
@given(testing.cases(max_side=36))
def test_a_matrix_round_trips_exactly(covered, tmp_path, name, case):
    qcd.save(covered(case).dense, tmp_path / name)
    loaded = qcd.load(tmp_path / name, case.dims if name == "p.npy" else None)
    assert loaded.dims == case.dims
    assert np.array_equal(loaded.matrix, case.matrix)


@given(testing.network_cases())
def test_a_network_round_trips_exactly(covered, tmp_path, case):
    qcd.save(covered(case).process, tmp_path / "network.npz")
    loaded = qcd.load(tmp_path / "network.npz")
    assert repr(loaded.channels) == repr(case.process.channels)
    assert all(np.array_equal(a.choi, b.choi) for a, b in zip(loaded.channels, case.process.channels))
    assert loaded.dims == case.dims


@given(testing.cases(max_side=64))
def test_a_truth_round_trips(covered, tmp_path, case):
    with replacing(tmp_path / "truth.npz") as file:
        truth.write(covered(case), file)
    loaded = truth.read(tmp_path / "truth.npz", case.process)
    assert (structure(loaded.truth), loaded.tags, loaded.family) == (structure(case.truth), case.tags, case.family)
    assert (loaded.truth.signalling, loaded.truth.hidden_groups) == (case.truth.signalling, case.truth.hidden_groups)
    for got, wanted in zip(loaded.truth.terms, case.truth.terms, strict=True):
        assert got.weight == wanted.weight
        assert np.allclose(got.case.matrix, wanted.case.matrix, atol=1e-15)
    for party, channel in (case.truth.mechanisms or {}).items():
        assert np.array_equal(loaded.truth.mechanisms[party].choi, channel.choi)
