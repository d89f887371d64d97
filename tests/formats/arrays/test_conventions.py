"""Separate real and imaginary parts, matrices of a stack, other forms of a channel, and other orders of systems."""

import shutil
import subprocess
from fractions import Fraction

import h5py
import numpy as np
import pytest
import scipy.io
import sympy
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit import quantum_info as qi

import qcd
from qcd import generators as g

DIMS = "1:2,2:2,2:1"
W, OTHER = (g.causal_model(DIMS, [(1, 1, 2), (2, 1, 3)], seed=seed).matrix for seed in (0, 1))


def notes(process):
    return " ".join(process.notes)


@pytest.mark.parametrize("suffix", ["mat", "npz"])
@pytest.mark.parametrize("names", ["W_real W_imag", "Wre Wim", "ReW ImW", "Wr Wi", "W_R W_I", "rho_re_1 rho_im_1"])
def test_two_parts_are_joined_and_one_alone_is_warned_of(tmp_path, names, suffix):
    path, (real, imag) = tmp_path / f"W.{suffix}", names.split()
    parts = {imag: W.imag, real: W.real}
    scipy.io.savemat(path, parts) if suffix == "mat" else np.savez(path, **parts)
    whole = qcd.load(path, DIMS)
    assert np.array_equal(whole.matrix, W)
    assert f"{real} and {imag} were read as the real and the imaginary part" in notes(whole)
    assert f"Add imag_var='{imag}'" in notes(qcd.load(path, DIMS, var=real))
    assert not qcd.load(path, DIMS, var=real, imag_var=imag).notes


def test_two_processes_with_such_names_are_not_joined(tmp_path):
    for small in (1, 0.01):
        np.savez(tmp_path / "W.npz", Wr=W.real, Wi=small * OTHER.real)
        with pytest.raises(qcd.InputError, match="Choose one with the argument var: Wr"):
            qcd.load(tmp_path / "W.npz", DIMS)
        np.save(tmp_path / "W.npy", [W.real, small * OTHER.real])
        with pytest.raises(qcd.InputError, match=r"Use sum_stack=True .* var='\(1,:,:\)'"):
            qcd.load(tmp_path / "W.npy", DIMS)


def test_a_file_with_a_real_part_points_to_its_neighbour(cli, tmp_path):
    for name, part in (("W_re.csv", W.real), ("W_im.csv", W.imag)):
        np.savetxt(tmp_path / name, part, delimiter=",")
    assert f"Add imag={str(tmp_path / 'W_im.csv')!r}" in notes(qcd.load(tmp_path / "W_re.csv", DIMS))
    assert "Add --imag W_im.csv" in cli("convert", "W_re.csv", "W.npz", "--dims", DIMS).stdout
    assert not qcd.load(tmp_path / "W_re.csv", DIMS, imag=tmp_path / "W_im.csv").notes


@pytest.mark.parametrize("axis", [0, 2])
def test_an_axis_with_the_two_parts(tmp_path, axis):
    np.save(tmp_path / "W.npy", np.stack([W.real, W.imag], axis))
    for sum_stack in (False, True):
        process = qcd.load(tmp_path / "W.npy", DIMS, sum_stack=sum_stack)
        assert np.array_equal(process.matrix, W)
        assert "one complex matrix" in notes(process)


def indexed(path):
    cell, runs = np.empty((2, 3), object), np.empty((2, 2), [("W", object)])
    for place in np.ndindex(2, 3):
        cell[place] = W if place == (0, 1) else OTHER
    for place in np.ndindex(2, 2):
        runs["W"][place] = W if place == (0, 1) else OTHER
    four = np.stack([np.dstack([OTHER, OTHER, OTHER]), np.dstack([OTHER, W, OTHER])], 3)
    scipy.io.savemat(path, {"C": cell, "runs": runs, "S": np.dstack([OTHER, W]), "T": four})
    return path


PAGES = [
    "C{1,2}",
    "C{ 1, 2 }",
    "C{3}",
    "runs(1,2).W",
    "S(:,:,2)",
    "S(:, :, 2, 1)",
    "T(:,:,2,2)",
    "T(:,:,5)",
    "C{3}(:,:)",
]


@pytest.mark.parametrize("option", [None, *(pytest.param(each, marks=pytest.mark.long) for each in ("-text", "-hdf5"))])
def test_matlabs_own_indexing(tmp_path, option):
    path = indexed(tmp_path / "W.mat")
    if option and not shutil.which("octave"):
        pytest.skip("Octave is not installed")
    if option:
        subprocess.run(["octave", "-q", "--eval", f"load W.mat; save {option} W.mat"], cwd=tmp_path, check=True)
    for var in PAGES:
        assert np.allclose(qcd.load(path, DIMS, var=var).matrix, W), var


def test_cells_of_version_7_3_are_indexed_as_matlab_does(tmp_path):
    with h5py.File(tmp_path / "W.mat", "w") as file:
        cell = file.create_dataset("C", (3, 2), h5py.ref_dtype)  # 2×3, columns first
        for row, column in np.ndindex(2, 3):
            cell[column, row] = file.create_dataset(f"#refs#/{row}{column}", data=np.diag([row + 1, column + 1])).ref
    with pytest.warns(qcd.TraceWarning):
        assert qcd.load(tmp_path / "W.mat", "2:1", var="C{1,3}").matrix[0, 0] == 0.25


@pytest.mark.parametrize("var", ["C{3,1}", "C{0,1}", "S(:,:,0)", "S(:,:,3)", "S(:,1,1)", "T(:,:,1,3)", "S(:,:,1:2)"])
def test_an_index_outside_is_refused(tmp_path, var):
    with pytest.raises(qcd.InputError, match=r"no element|no page"):
        qcd.load(indexed(tmp_path / "W.mat"), DIMS, var=var)


def test_a_stack_with_four_axes_is_summed(tmp_path):
    np.save(tmp_path / "W.npy", np.array([[W, OTHER], [W, W]]) / 4)
    assert np.allclose(qcd.load(tmp_path / "W.npy", DIMS, sum_stack=True).matrix, (3 * W + OTHER) / 4)
    with pytest.warns(qcd.TraceWarning):
        assert np.allclose(qcd.load(tmp_path / "W.npy", DIMS, var="(1,2,:,:)").matrix, OTHER)


@pytest.mark.parametrize(("form", "kind"), [("pauli", qi.PTM), ("superoperator", qi.SuperOp)])
@pytest.mark.parametrize("dims", ["1:2,2:1", "1:2,1:2,2:1,2:1"])
def test_a_channel_as_qiskit_saves_it(tmp_path, form, kind, dims):
    channel = qi.random_quantum_channel(2 ** dims.count("1:"), seed=0)
    np.save(path := tmp_path / "T.npy", kind(channel).data)
    assert np.allclose(qcd.load(path, dims, form=form, systems="qiskit").matrix, qcd.Process(channel, dims).matrix)
    with pytest.raises(qcd.InputError, match=f"form='{form}'"):
        qcd.load(path, dims)
    with pytest.raises(qcd.InputError, match=r"is 64×16; got"):
        qcd.load(path, "1:4,8:1", form=form)


def test_a_superoperator_between_other_dimensions(tmp_path):
    kraus = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 2, 2)) @ [1, 1j])[0]
    np.save(path := tmp_path / "T.npy", np.kron(kraus.conj(), kraus))
    process = qcd.load(path, "1:2,3:1", form="superoperator")
    assert np.allclose(process.matrix, np.outer(kraus.T, kraus.T.conj()))
    assert "stacked by columns" in notes(process)
    for form, cause in (("pauli", "is for qubits"), ("choi", "form must be"), (None, "form='superoperator'")):
        with pytest.raises(qcd.InputError, match=cause):
            qcd.load(path, "1:2,3:1", form=form)


def test_the_rounding_of_a_pauli_transfer_matrix_is_not_taken_for_crosstalk(tmp_path):
    one, other = (qi.PTM(qi.random_quantum_channel(2, seed=seed)).data.real for seed in (0, 1))
    np.savetxt(tmp_path / "R.csv", np.kron(one, other), "%.4f", ",")
    assert (
        qcd.discover(qcd.load(tmp_path / "R.csv", "1:2,1:2,2:1,2:1", form="pauli")).gist
        == "Markovian, with 1 → 3, 2 → 4"
    )


def test_a_table_that_is_valid_in_two_forms_gets_a_note_unless_they_agree(tmp_path):
    np.savetxt(path := tmp_path / "R.txt", np.diag([1, 0.8, 0.8, 1]))
    with pytest.warns(qcd.TraceWarning):
        assert "form='pauli'" in notes(qcd.load(path, "1:2,2:1"))
    np.savetxt(path, np.diag([1, 0, 0, 1]))
    assert not qcd.load(path, "1:2,2:1").notes
    np.savetxt(path, g.perturb(qcd.load(path, "1:2,2:1"), 0.01, seed=0).matrix.real)
    assert qcd.discover(qcd.load(path, "1:2,2:1"), "auto").verdict == "markovian"


@pytest.mark.parametrize("noise", [0, 0.003])
def test_another_valid_order_is_named_if_it_changes_the_answer(tmp_path, noise):
    circuit, dims = QuantumCircuit(3), "1:2,1:2,1:2,2:1,2:1,2:1"
    circuit.swap(0, 1)
    bare = qcd.Process(qi.Choi(circuit).data, dims)
    np.save(path := tmp_path / "T.npy", g.perturb(bare, noise, seed=0).matrix if noise else bare.matrix)
    assert "systems='qiskit' it is valid too: Markovian, with 1 → 5, 2 → 4, 3 → 6" in notes(qcd.load(path, dims))
    assert not qcd.load(path, dims, systems="qiskit").notes
    qcd.save(bare, tmp_path / "ours.npz")
    assert not qcd.load(tmp_path / "ours.npz").notes


def test_an_order_that_changes_nothing_is_not_mentioned(tmp_path):
    for dims, kind in (("1:2,2:1", "unitary"), ("2:2,2:2", "generic")):
        np.save(tmp_path / "T.npy", g.causal_model(dims, [(1, 1, 2)], kind=kind, seed=0).matrix)
        assert not qcd.load(tmp_path / "T.npy", dims).notes


def test_orders_are_compared_by_their_causal_structure_and_not_by_its_wording(tmp_path, monkeypatch):
    circuit, dims = QuantumCircuit(3), "1:2,1:2,1:2,2:1,2:1,2:1"
    circuit.swap(0, 1)
    np.save(path := tmp_path / "T.npy", qi.Choi(circuit).data)
    count = len(qcd.load(path, dims).notes)
    monkeypatch.setattr(qcd.Discovery, "gist", "one wording for every answer")
    assert len(qcd.load(path, dims).notes) == count > 0

    np.save(path, g.causal_model("1:2,2:1", [(1, 1, 2)], kind="unitary", seed=0).matrix)
    wordings = (f"wording {k}" for k in range(99))
    monkeypatch.setattr(qcd.Discovery, "gist", property(lambda _: next(wordings)))
    assert not qcd.load(path, "1:2,2:1").notes


def test_the_papers_files_with_dimensions_as_floats_and_no_subdim_file(tmp_path):
    np.savetxt(tmp_path / "W1.dat", W.real)
    np.savetxt(tmp_path / "dmat1.dat", [[1, 2], [2, 2], [2, 1]])
    process = qcd.load(tmp_path / "W1.dat")
    assert (str(process.dims), process.notes) == (
        DIMS,
        ("There is no subdim1.m, so no output is divided into subsystems.",),
    )


@pytest.mark.parametrize("text", ["1:2 2:2x3 2:1", "1:2; 2:2x3; 2:1", " 1 : 2  2:2 x 3,\t2:1"])
def test_dimensions_with_other_separators(text):
    assert str(qcd.Dims.of(text)) == "1:2,2:2x3,2:1"


def test_exact_numbers():
    state = sympy.Matrix([[sympy.Rational(1, 2), -sympy.I / sympy.sqrt(8)], [sympy.I / sympy.sqrt(8), sympy.S.Half]])
    for given in (state, np.array(state), state.tolist(), sympy.SparseMatrix(state)):
        assert np.allclose(qcd.Process(given, "2:1").matrix, [[0.5, -1j / 8**0.5], [1j / 8**0.5, 0.5]])
    assert qcd.Process([[Fraction(1, 4), 0], [0, Fraction(3, 4)]], "2:1").matrix.dtype == float
    for entry, cause in (
        (sympy.Symbol("p"), "Give its symbols values"),
        ("1", "'1'"),
        (None, "None"),
        (10**400, "finite"),
    ):
        with pytest.raises(qcd.InputError, match=cause):
            qcd.Process(np.array([[entry, 0], [0, 1]], object), "2:1")


@pytest.mark.parametrize(
    ("key", "order"),
    [
        ((0, 0, 1), None),
        ((0, 1), None),
        ("[0, 1]", None),
        ("(0, 0, 1)", None),
        ("0,1", None),
        ((1, 0), "qiskit"),
        (2, None),
        (np.int64(2), "qiskit"),
        (1, "left-to-right"),
    ],
)
def test_counts_by_other_keys(key, order):
    counts = qcd.tomography.Counts(DIMS, {("zp", "z/zp", "z"): {key: 7}}, bit_order=order)
    assert counts.table["zp", "z/zp", "z"].tolist() == [[[0, 7], [0, 0]]]


def test_one_partys_outcomes_are_its_own_numbers_and_keys_that_do_not_fit_are_refused(tmp_path):
    assert qcd.tomography.Counts("3:1", {("z",): {2: 5, 0: 1}}).table["z",].tolist() == [1, 0, 5]
    for key in ((0, 2), (0,), 4, -1, True, (0.5, 1), "[]"):
        with pytest.raises(qcd.InputError, match="outcomes"):
            qcd.tomography.Counts(DIMS, {("zp", "z/zp", "z"): {key: 7}})
    (tmp_path / "c.json").write_text('{"zp,z,zp,z": {"[0, 1]": 7, "(1, 1)": 2}}')
    assert qcd.tomography.load_counts(tmp_path / "c.json").table["zp", "z/zp", "z"].ravel().tolist() == [0, 7, 0, 2]


def test_a_circuit_file_is_told_what_to_do(cli, tmp_path):
    circuit = QuantumCircuit(1)
    (tmp_path / "c.qasm").write_text("// made by us\n/* and\nmore */\n" + qasm2.dumps(circuit))
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    for name, kind in (("c.qasm", "OpenQASM"), ("c.qpy", "QPY")):
        for command in ("discover", "reconstruct"):
            assert all(word in cli.error(command, name) for word in (kind, "qcd.from_qiskit"))


def test_the_files_as_people_saved_them(shared):
    folder = shared / "data/as-saved"
    clean = np.load(folder / "clean.npy")
    pages = [("indexed.mat", var) for var in ("C{1,2}", "S(:,:,2)", "T(:,:,2,1)")]
    for name, var in [("real_and_imag_variables.mat", None), ("last_axis_re_im.h5", None), *pages]:
        assert np.allclose(qcd.load(folder / name, DIMS, var=var).matrix, clean)
    assert qcd.discover(qcd.load(folder / "triple_as_floats/W1.dat")).gist == "Markovian, with 1 → 2, 2 → 3"
    assert np.allclose(
        qcd.load(folder / "pauli_transfer.csv", "1:2,2:1", form="pauli").matrix, np.load(folder / "channel.npy")
    )
    with pytest.warns(qcd.TraceWarning):
        assert "form='pauli'" in notes(qcd.load(folder / "pauli_transfer_unital.csv", "1:2,2:1"))
    assert "1 → 5, 2 → 6, 3 → 4" in notes(qcd.load(folder / "unital_output_first.npy", "1:2,1:2,1:2,2:1,2:1,2:1"))
