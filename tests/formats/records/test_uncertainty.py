"""A process's uncertainty survives saving and loading."""

import numpy as np
import pytest
import scipy.io

import qcd
from qcd import generators as g
from tests.textbook import CHAIN, TWO_STEPS, pauli

NAMES = ["p.npz", "p.npy", "p.mat", "p.csv", "p.txt", "Wp.dat"]
CASE = g.causal_model(TWO_STEPS, CHAIN, seed=0)


def inexact(source):
    if source == "stated":
        return qcd.Process(g.perturb(CASE.process, 0.01, seed=0).matrix, TWO_STEPS, uncertainty=0.01)
    if source == "rescaled digits":
        return qcd.Process(CASE.matrix.round(4) + np.diag([1e-4] + [0] * 15), TWO_STEPS)
    if source == "projection":
        return qcd.nearest(g.perturb(CASE.process, 0.01, seed=0)).process
    return qcd.reconstruct(qcd.tomography.simulate_counts(CASE.process, 3000, seed=0), resamples=0).process


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("source", ["stated", "rescaled digits", "projection", "counts"])
def test_every_format_keeps_the_uncertainty(tmp_path, name, source):
    process = inexact(source)
    qcd.save(process, tmp_path / name)
    loaded = qcd.load(tmp_path / name, TWO_STEPS)
    assert np.array_equal(loaded.matrix, process.matrix)
    assert (loaded.uncertainty.size, loaded.uncertainty.source) == (
        process.uncertainty.size,
        process.uncertainty.source,
    )
    before, after = qcd.discover(process), qcd.discover(loaded)
    assert before.arrows == after.arrows == CHAIN
    if name in ("p.npz", "p.npy", "p.mat"):  # text keeps the size alone, as a bound
        assert (after.uncertainty.kind, after.weakest_memory) == (
            before.uncertainty.kind,
            pytest.approx(before.weakest_memory),
        )


@pytest.mark.parametrize("name", NAMES)
def test_stated_exactness_is_kept_where_the_digits_would_say_otherwise(tmp_path, name):
    matrix = np.kron(np.diag([0.3141, 0.6859]), np.diag([0.2718, 0.7282])).round(4)
    qcd.save(qcd.Process(matrix, "2:1,2:1", uncertainty=0), tmp_path / name)
    assert qcd.discover(qcd.load(tmp_path / name, "2:1,2:1")).verdict == "ordered"


def test_a_network_keeps_its_uncertainty(tmp_path):
    qcd.save(qcd.Network(CASE.process.channels, TWO_STEPS, uncertainty=0.02), tmp_path / "n.npz")
    assert qcd.load(tmp_path / "n.npz", names="abc").uncertainty.size == 0.02
    assert qcd.load(tmp_path / "n.npz", uncertainty=0.03).uncertainty.size == 0.03


def test_other_programs_still_open_the_files(tmp_path):
    process = inexact("counts")
    for name in NAMES:
        qcd.save(process, tmp_path / name)
    assert np.array_equal(np.load(tmp_path / "p.npy"), process.matrix)
    assert np.array_equal(np.loadtxt(tmp_path / "p.csv", complex, delimiter=","), process.matrix)
    assert np.array_equal(scipy.io.loadmat(tmp_path / "p.mat")["W"], process.matrix)


def test_other_arrays_after_the_first_of_a_npy_are_passed_over(tmp_path):
    with (tmp_path / "two.npy").open("wb") as file:
        np.save(file, pauli("11") / 4)
        np.save(file, "a note")
    assert qcd.load(tmp_path / "two.npy", "2:1,2:1").uncertainty.kind == "exact"


def test_read_with_other_dimensions_only_the_size_is_kept(tmp_path):
    qcd.save(inexact("counts"), tmp_path / "p.npz")
    assert qcd.load(tmp_path / "p.npz", "1:4,4:1").uncertainty.kind == "bound"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("qcd-uncertainty 1", "qcd-uncertainty 3", "format version 3"),
        ('"size": 0.01', '"size": -1', "out of range"),
        ('"kind": "bound"', '"kind": "counts"', "do not fit its kind"),
        ('"radius"', '"radius', "record of its uncertainty"),
    ],
)
def test_a_damaged_record_is_refused(tmp_path, old, new, message):
    qcd.save(inexact("stated"), path := tmp_path / "p.csv")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(qcd.InputError, match=message):
        qcd.load(path)


def test_a_covariance_of_the_wrong_size_is_refused(tmp_path):
    qcd.save(inexact("counts"), tmp_path / "p.npz")
    with np.load(tmp_path / "p.npz") as file:
        np.savez(tmp_path / "cut.npz", **{**file, "covariance": np.eye(3)})
    with pytest.raises(qcd.InputError, match="covariance of its uncertainty is no 204×204"):
        qcd.load(tmp_path / "cut.npz")
