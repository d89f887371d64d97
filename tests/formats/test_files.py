import errno
import io
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import qcd
from qcd import generators

CASE = generators.causal_model("2:2x3,2:1", [(1, 2, 2)], seed=0)
W, DIMS = CASE.matrix, str(CASE.dims)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_mat73(path, matrix, sparse):
    """The layout that MATLAB gives a complex double in version 7.3."""

    def compound(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag")

    with h5py.File(path, "w", userblock_size=512) as file:
        if sparse:
            item, stored = file.create_group("W"), scipy.sparse.csc_array(matrix)
            item.attrs["MATLAB_sparse"] = np.uint64(len(matrix))
            item["data"], item["ir"], item["jc"] = (
                compound(stored.data),
                np.uint64(stored.indices),
                np.uint64(stored.indptr),
            )
        else:
            item = file.create_dataset("W", data=compound(matrix.T))
        item.attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("sparse", [False, True])
def test_mat_files_of_both_generations(sparse):
    write_mat73("new.mat", W, sparse)
    scipy.io.savemat("old.mat", {"W": scipy.sparse.csc_array(W) if sparse else W, "n": 3, "note": "text"})
    assert np.array_equal(qcd.load("new.mat", DIMS).matrix, W)
    assert np.array_equal(qcd.load("old.mat", DIMS).matrix, W)


def test_a_version_7_3_file_that_matlab_itself_wrote():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its test data")
    with pytest.raises(qcd.InputError, match="is 1×9, but a process matrix is square"):
        qcd.load(path)


def test_other_programs_open_our_files():
    for name in ("p.npz", "p.mat", "p.csv"):
        qcd.save(qcd.Process(W, DIMS, names=["Ä", "B"]), name)
    with np.load("p.npz") as file:
        assert (file["format"], file["version"], file["dims"]) == ("qcd-process", 1, DIMS)
        assert np.array_equal(file["matrix"], W)
    assert np.array_equal(scipy.io.loadmat("p.mat")["W"], W)
    assert np.array_equal(np.loadtxt("p.csv", complex, delimiter=","), W)
    assert qcd.load("p.npz").dims.names == qcd.load("p.mat").dims.names == ("Ä", "B")


def test_the_papers_three_files(tmp_path):
    qcd.save(CASE.process, "W7.dat")
    assert (tmp_path / "dmat7.dat").read_text() == "2\t6\n2\t1\n"
    assert (tmp_path / "subdim7.m").read_text() == "subdim{1} = [2 3 ];\n"
    (tmp_path / "subdim7.m").write_text("% divided outputs\r\nsubdim{1}=[2, 3]\r\n", encoding="utf-16")
    assert qcd.load("W7.dat").dims == CASE.dims
    for content, message in (("subdim{1} = [2 2];", "gives it dimension 6"), ("system('x')", "expected a line")):
        (tmp_path / "subdim7.m").write_text(content)
        with pytest.raises(qcd.InputError, match=message):
            qcd.load("W7.dat")
    (tmp_path / "dmat7.dat").unlink()
    with pytest.raises(qcd.InputError, match=r"companion dmat7\.dat"):
        qcd.load("W7.dat")
    assert np.array_equal(qcd.load("W7.dat", DIMS).matrix, W)


def test_separate_real_and_imaginary_parts():
    np.savetxt("re.txt", W.real), np.savetxt("im.txt", W.imag), np.savez("both.npz", re=W.real, im=W.imag)
    assert np.array_equal(qcd.load("re.txt", DIMS, imag="im.txt").matrix, W)
    assert np.array_equal(qcd.load("both.npz", DIMS, var="re", imag_var="im").matrix, W)


@pytest.mark.parametrize(
    ("systems", "axes"),
    [
        ("inputs-first", [0, 3, 1, 2]),
        ("outputs-first", [1, 2, 0, 3]),
        ("output-input", [1, 2, 0, 3]),
        ("reversed", [3, 2, 1, 0]),
        ("2i,1o,1i", [3, 1, 2, 0]),
        ("1o2, 2I, 2o, 1i, 1o1", [2, 3, 0, 1]),
    ],
)
def test_systems_in_another_order(systems, axes):
    np.save("p.npy", W.reshape((2, 2, 3, 2) * 2).transpose(axes + [4 + k for k in axes]).reshape(24, 24))
    assert np.array_equal(qcd.load("p.npy", DIMS, systems=systems).matrix, W)


@pytest.mark.parametrize("name", ["p.npz", "p.npy", "p.mat", "p.csv"])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
def test_a_truncated_file_is_refused(cli, tmp_path, name, share):
    qcd.save(CASE.process, name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    assert name in cli.error("discover", name, "--dims", DIMS)


def test_pickles_are_never_loaded(cli):
    np.save("p.npy", np.array([{}], dtype=object)), np.savez("p.npz", W=np.array([[{}, {}]] * 2, dtype=object))
    assert "pickled" in cli.error("discover", "p.npy", "--dims", "2:1")
    assert "pickled" in cli.error("discover", "p.npz", "--dims", "2:1")


def test_a_matrix_too_large_for_memory_is_refused_from_its_header(cli, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (2**20, 2**20)})
    with open("p.npy", "wb") as file, zipfile.ZipFile("p.npz", "w") as archive:
        file.write(header.getvalue())
        archive.writestr("W.npy", header.getvalue())
    scipy.io.savemat("p.mat", {"W": scipy.sparse.csc_array((2**20, 2**20))})
    for name in ("p.npy", "p.npz", "p.mat"):
        assert "too large for memory" in cli.error("discover", name, "--dims", "1024:1024")
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.001")
    np.savez("small.npz", np.eye(512))
    assert "limit is 1 MB" in cli.error("discover", "small.npz", "--dims", "1:512")


def test_errors_that_help(cli):
    np.savez("two.npz", first=W, second=W), np.save("p.npy", W), np.save("stack.npy", np.stack([W / 2, W / 2]))
    np.savez("future.npz", format="qcd-process", version=3)
    assert "--var: first (24×24), second (24×24)" in cli.error("discover", "two.npz")
    assert "no numeric variable 'third'" in cli.error("discover", "two.npz", "--var", "third")
    assert "never guessed" in cli.error("discover", "p.npy")
    assert "p.npy is 24×24, but --dims 2:2,2:4 describes a 32×32 matrix (2·2·2·4)." in cli.error(
        "discover", "p.npy", "--dims", "2:2,2:4"
    )
    assert "--sum" in cli.error("discover", "stack.npy", "--dims", DIMS)
    assert cli.json("discover", "stack.npy", "--dims", DIMS, "--sum")["verdict"] == "markovian"
    assert "does not for 1o2" in cli.error("discover", "p.npy", "--dims", DIMS, "--systems", "1i,1o1,2i")
    assert "format version 3" in cli.error("discover", "future.npz")
    assert "does not exist" in cli.error("discover", "absent.npz")
    assert "extensions .npz" in cli.error("convert", "p.npy", "p.xlsx", "--dims", DIMS)


@pytest.mark.parametrize("name", ["p.npz", "p.npy", "p.mat", "p.csv", "Wp.dat"])
def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch, name):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    qcd.save(CASE.process, name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=name):
        qcd.save(generators.ocb().process, name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
