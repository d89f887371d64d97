import h5py
import numpy as np
import pytest
import scipy.stats

import qcd

START = 0.6 * np.outer([1, 1j], [1, -1j]) / 2 + 0.4 * np.diag([1, 0])
GATE = np.diag([1, 1j]) @ np.array([[1, 1], [1, -1]]) / 2**0.5


@pytest.mark.parametrize(
    ("name", "entries", "entropies", "negativities"),
    [
        ("dephasing", [0.5, 0.306200 - 0.181001j], [0.0375, 0.0837], [0, 0.0106]),
        ("tilted", [0.568683, 0.263264 - 0.196184j], [0.0413, 0.0907], [0, 0.0043]),
    ],
)
def test_oqupys_own_answers(shared, name, entries, entropies, negativities):
    two, three = (qcd.load(shared / f"data/oqupy/{name}.hdf5", steps=steps) for steps in (2, 3))
    state = qcd.intervene(two, {1: qcd.Channel.from_state(START, {"1o": 2}), 2: GATE}).matrix
    assert np.allclose(state[0], entries, atol=1e-6)
    amounts = [qcd.memory(each, order=each.dims.numbers) for each in (two, three)]
    assert [each.relative_entropy for each in amounts] == pytest.approx(entropies, abs=1e-4)
    assert [each.negativity for each in amounts] == pytest.approx(negativities, abs=1e-4)
    assert 1e-8 < three.uncertainty.size < 1e-5


UNITARY = scipy.stats.unitary_group.rvs(4, random_state=0)


def write(path, count=3, error=0.0, unitary=UNITARY, initial=np.nan):
    """A bath of one qubit, which starts in |0⟩ and meets the system through this unitary in every step."""
    u = unitary.reshape(2, 2, 2, 2)  # system and bath after, system and bath before
    step = np.einsum("abcd,ABCD->dDbBcCaA", u, u.conj()).reshape(4, 4, 4, 4)
    rng = np.random.default_rng(0)
    tensors = [each + error * rng.standard_normal(each.shape) for each in [step[:1], *[step] * (count - 1)]]
    lists = {"mpo_tensors": tensors, "cap_tensors": [np.ones(1), *[np.eye(2).ravel()] * count]}
    with h5py.File(path, "w") as file:
        file["hs_dim"], file["transform_in"], file["transform_out"] = [2], [np.nan], [np.nan]
        for name, arrays in (lists | {"initial_tensor": [np.array([initial])]}).items():
            data = file.create_dataset(f"{name}_data", (len(arrays),), h5py.vlen_dtype(np.dtype(complex)))
            shapes = file.create_dataset(f"{name}_shape", (len(arrays),), h5py.vlen_dtype(np.dtype("i")))
            for k, array in enumerate(arrays):
                data[k], shapes[k] = array.ravel().astype(complex), array.shape
    return path


def test_tensors_with_four_axes_give_the_circuit_that_they_stand_for(tmp_path):
    steps = [
        qcd.Channel.from_kraus(UNITARY, {f"{k}o": 2, f"b{k}": 2}, {f"{k + 1}i": 2, f"b{k + 1}": 2}) for k in (1, 2)
    ]
    circuit = qcd.Network([qcd.Channel.from_state([1, 0], {"b1": 2}), *steps], "1:2,2:2,2:1")
    assert np.allclose(qcd.load(write(tmp_path / "pt.hdf5"), steps=2).matrix, circuit.matrix)


@pytest.mark.parametrize("error", [1e-7, 1e-5, 1e-3])
def test_a_truncation_becomes_the_uncertainty_and_not_a_memory(tmp_path, error):
    apart = np.kron(GATE, GATE)
    exact, cut = (qcd.load(write(tmp_path / f"{each}.hdf5", 3, each, apart), steps=3) for each in (0, error))
    assert 0.1 < np.linalg.norm(cut.matrix - exact.matrix) / np.linalg.norm(exact.matrix) / cut.uncertainty.size < 1
    assert qcd.discover(cut).verdict == "markovian"


def test_errors_say_what_the_file_is_and_how_many_steps_fit(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.1")
    write(tmp_path / "pt.hdf5", 40)
    assert cli.json("discover", "pt.hdf5", "--steps", 1)["dims"] == "1:2,2:1"
    for options in ([], ["--steps", 6], ["--steps", 41]):
        text = " ".join(cli.error("discover", "pt.hdf5", *options).split())
        assert "process tensor of OQuPy, with 40 steps" in text
        assert "Up to 5 fit" in text
    assert "steps must be" in cli.error("discover", "pt.hdf5", "--steps", 0)


def test_other_files_are_refused(tmp_path):
    np.save(tmp_path / "W.npy", np.eye(2) / 2)
    with h5py.File(tmp_path / "W.hdf5", "w") as file:
        file["W"] = np.eye(2) / 2
    (tmp_path / "cut.hdf5").write_bytes(write(tmp_path / "whole.hdf5").read_bytes()[:3000])
    for path, cause in [
        (tmp_path / "W.npy", "Only a whole process tensor"),
        (tmp_path / "W.hdf5", "no process tensor"),
        (tmp_path / "cut.hdf5", "truncated"),
        (write(tmp_path / "wild.hdf5", error=1), "far from any process"),
        (write(tmp_path / "nan.hdf5", error=np.nan), "NaN"),
        (write(tmp_path / "start.hdf5", initial=1), "correlated with the bath"),
    ]:
        with pytest.raises(qcd.InputError, match=cause):
            qcd.load(path, steps=2)
