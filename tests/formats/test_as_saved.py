"""Files as people's programs save them. Where the program can be had, it writes the file."""

import io
import json
import shutil
import subprocess

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import qcd
from qcd import generators as g
from qcd.algebra.operator import Operator

DIMS = "1:2,2:2,2:1"
CASE = g.causal_model(DIMS, [(1, 1, 2), (2, 1, 3)], seed=0)
W, OTHER = CASE.matrix, np.eye(16) / 4
BITS = [f"{k:04b}" for k in range(16)]


def read(path, dims=DIMS, **options):
    return qcd.load(path, dims, **options).matrix


@pytest.mark.parametrize(
    "name",
    [
        *("with_matlab_object.mat", "struct.mat", "cell.mat", "octave_default.mat", "octave_hdf5.mat"),
        *("pairs_in_parentheses.txt", "bit_labels.csv", "sympy.txt", "re_im_columns.txt", "real_imag.json"),
        *("matrix.h5", "matrix.jld2", "matrix.mtx", "matrix.xlsx"),
    ],
)
def test_the_shared_files_hold_the_clean_matrix(shared, name):
    folder = shared / "data" / "as-saved"
    assert np.abs(read(folder / name) - np.load(folder / "clean.npy")).max() < 1e-15


@pytest.mark.parametrize(
    ("command", "name", "options", "words"),
    [
        ("discover", "struct_beside_noise.mat", ["--dims", DIMS], "--var: res.W (16×16), W_noise (16×16)"),
        ("discover", "octave_binary.mat", ["--dims", DIMS], "Octave's binary format. Save it with `save -v7`"),
        ("discover", "sparse_array.wl", ["--dims", DIMS], "SparseArray. Save it with"),
        ("discover", "output_first_choi.npy", ["--dims", "1:2,2:1"], "--systems reversed makes"),
        ("discover", "output_first_choi.npy", ["--dims", "1:2,2:1", "--tol", "auto"], "--systems reversed"),
        ("discover", "counts.xlsx", ["--dims", DIMS], "looks like counts"),
        ("reconstruct", "counts.mat", ["--dims", DIMS], "the settings are missing"),
        ("reconstruct", "two_runs.csv", [], "--var: a; b"),
        ("reconstruct", "little_endian.json", [], "--bit-order qiskit"),
        ("generate", "version_as_text.toml", ["--out", "set"], "version must be a whole number"),
    ],
)
def test_the_other_shared_files_name_the_cause(cli, shared, command, name, options, words):
    assert words in cli.error(command, shared / "data" / "as-saved" / name, *options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("counts.xlsx", {}),
        ("no_trivial_outcome.csv", {}),
        ("no_run_level.json", {}),
        ("two_runs.csv", {"var": "a"}),
        ("little_endian.json", {"bit_order": "qiskit"}),
    ],
)
def test_the_shared_counts_are_the_clean_ones(shared, name, options):
    folder = shared / "data" / "as-saved"
    clean, counts = (
        qcd.tomography.load_counts(folder / "clean_counts.csv"),
        qcd.tomography.load_counts(folder / name, DIMS, **options),
    )
    assert counts.table.keys() == clean.table.keys()
    assert all(np.array_equal(counts.table[setting], table) for setting, table in clean.table.items())


def test_answers_with_lists_of_one_as_scalars(shared):
    from qcd.testing.judging.answers import Attempt

    first = json.loads((shared / "data" / "as-saved" / "answers_jsonencode.json").read_text())[0]
    answer = Attempt.read(first, qcd.Dims.of("2:2,2:2")).answer
    assert (answer.layers, answer.arrows) == (((2,), (1,)), ((2, 1, 1),))


@pytest.fixture(scope="module")
def octave_files(tmp_path_factory):
    if not shutil.which("octave"):
        pytest.skip("Octave is not installed")
    folder = tmp_path_factory.mktemp("octave")
    scipy.io.savemat(folder / "in.mat", {"W": W})
    script = """
        load in.mat; S = sparse(W); D = eye(16) / 4; F = single(full(D)); note = sprintf("two\\nlines"); f = @(x) x * W;
        res.note = note; res.inner.W = W; runs(1).W = D; runs(2).W = W; C = {1, "text"; D, W}; stack = cat(3, W, W) / 2;
        parts.re = real(W); parts.im = imag(W); R = real(W); range = 1:5; nothing = []; flag = true; count = int32(3);
        names = {"W", "S", "D", "F", "note", "res", "runs", "C", "stack", "parts", "range", "nothing", "flag", "count"};
        save("text.mat", "f", names{:}); save("-hdf5", "hdf5.mat", names{:});
        D = full(D); runs(1).W = D; C{2} = D;
        save("-v7", "v7.mat", names{:}); save("-v6", "v6.mat", names{:}); save("-ascii", "-double", "ascii.mat", "R");
        function put(name, text) file = fopen(name, "w"); fputs(file, text); fclose(file); end
        put("mat2str.txt", mat2str(W, 17)); format long; put("long.txt", evalc("W")); put("sparse.txt", evalc("S"));
        format long e; put("long_e.txt", evalc("W")); format short; put("diagonal.txt", evalc("eye(16) / 4"));
    """
    subprocess.run(["octave", "-q", "--eval", script], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ["text.mat", "hdf5.mat", "v7.mat", "v6.mat"])
def test_what_octave_saves(octave_files, name):
    for var in ("W", "S", "res.inner.W", "runs(2).W", "C{4}", "parts"):
        assert np.abs(read(octave_files / name, var=var) - W).max() < 1e-15, var
    for var in ("D", "F", "C{2}"):
        assert np.array_equal(read(octave_files / name, var=var), OTHER)
    summed = qcd.load(octave_files / name, DIMS, var="stack", sum_stack=True)
    assert np.abs(summed.matrix - W).max() < 1e-15
    assert summed.source == f"the sum of the 2 matrices of stack in {name}"
    with pytest.raises(qcd.InputError, match=r"several variables.*res\.inner\.W"):
        read(octave_files / name)


def test_what_octave_prints(octave_files):
    for name in ("mat2str.txt", "long.txt", "long_e.txt", "sparse.txt"):
        assert np.abs(read(octave_files / name) - W).max() < 1e-14, name
    assert np.array_equal(read(octave_files / "diagonal.txt"), OTHER)
    assert np.abs(read(octave_files / "ascii.mat") - W.real).max() < 1e-15


def test_the_output_names_the_variable_that_was_read(cli):
    scipy.io.savemat("lab.mat", {"res": {"W": W}, "rho": np.eye(2) / 2, "gain": 3.0})
    result = cli("discover", "lab.mat", "--dims", DIMS)
    assert "Read res.W in lab.mat" in result.stderr
    assert "no other fits the dimensions" in result.stdout
    assert cli.json("discover", "lab.mat", "--dims", DIMS)["source"] == "res.W in lab.mat"
    assert "--var: res.W (16×16)." in cli.error("discover", "lab.mat", "--dims", DIMS, "--var", "res")


def test_version_7_3_with_a_struct_a_cell_and_an_object(tmp_path):
    def put(group, name, matrix):
        data = np.rec.fromarrays([matrix.real.T, matrix.imag.T], names=["real", "imag"])
        group.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_("double")
        return group[name]

    with h5py.File(path := tmp_path / "w.mat", "w", userblock_size=512) as file:
        file.create_group("res").attrs["MATLAB_class"] = np.bytes_("struct")
        put(file["res"], "W", W)
        references = [[put(file.require_group("#refs#"), name, each).ref] for name, each in (("a", OTHER), ("b", W))]
        file.create_dataset("C", data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
        file.create_dataset("label", data=np.zeros((1, 6), "u4")).attrs.update(
            MATLAB_class="string", MATLAB_object_decode=3
        )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert np.array_equal(read(path, var="res.W"), W)
    assert np.array_equal(read(path, var="C{2}"), W)
    with pytest.raises(qcd.InputError, match=r"label in w\.mat is a MATLAB object"):
        read(path, var="label")


def test_hdf5_that_leads_in_circles_or_to_other_files(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["W"] = W
    with h5py.File(tmp_path / "w.h5", "w") as file:
        file["run/W"] = W
        file["elsewhere"] = h5py.ExternalLink("other.h5", "W")
    assert np.array_equal(read(tmp_path / "w.h5", var="/run/W"), W)
    assert qcd.load(tmp_path / "w.h5", DIMS).source == "run.W in w.h5"
    with h5py.File(tmp_path / "w.h5", "a") as file:
        file["run/again"] = file["run"]
    assert np.array_equal(read(tmp_path / "w.h5", var="run/W"), W)


def table(cells, rows=None, header=None, separator=","):
    lines = [] if header is None else [header]
    lines += [[*([rows[k]] if rows else []), *row] for k, row in enumerate(cells)]
    return "\n".join(separator.join(line) for line in lines)


def entries(template):
    return [
        [template.format(re=z.real, im=z.imag, sign="-" if z.imag < 0 else "+", abs=abs(z.imag)) for z in row]
        for row in W.tolist()
    ]


def numbers(array):
    return [[repr(x) for x in row] for row in array.tolist()]


PYTHON, JULIA = entries("{re!r}{im:+.17g}j"), entries("{re!r} {sign} {abs!r}im")
TEXTS = {
    "bit labels": table(PYTHON, BITS, ["", *BITS]),
    "bits without their zeros": table(PYTHON, [str(int(b)) for b in BITS], ["", *(str(int(b)) for b in BITS)]),
    "bits above only": table(PYTHON, None, BITS),
    "bits before only": table(PYTHON, BITS),
    "a named corner": table(PYTHON, BITS, ["state", *BITS]),
    "no corner, as from R": table(PYTHON, BITS, BITS, " "),
    "kets and bras": table(PYTHON, [f"<{b}|" for b in BITS], ["", *(f"|{b}>" for b in BITS)]),
    "words before only": table(PYTHON, [f"row{k}" for k in range(16)]),
    "tabs": table(PYTHON, BITS, ["", *BITS], "\t"),
    "pairs, as from C++": table(entries("({re!r},{im!r})"), separator=" "),
    "pairs with commas": table(entries("({re!r}, {im!r})"), separator=", "),
    "parts side by side": table(numbers(np.hstack([W.real, W.imag]))),
    "parts one above the other": table(numbers(np.vstack([W.real, W.imag]))),
    "Julia's display": "16×16 Matrix{ComplexF64}:\n" + table(entries("{re!r}{sign}{abs!r}im"), separator="  "),
    "Julia's Hermitian": "16×16 Hermitian{ComplexF64, Matrix{ComplexF64}}:\n" + table(JULIA, separator="  "),
    "Julia's print": "ComplexF64[" + table(JULIA, separator=" ").replace("\n", "; ") + "]",
    "SymPy's str": "Matrix([" + ", ".join(f"[{', '.join(row)}]" for row in entries("{re!r} {sign} {abs!r}*I")) + "])",
    "SymPy's pprint": "\n⎢   ⎥\n".join(f"⎢{'  '.join(row)}⎥" for row in entries("{re!r} {sign} {abs!r}⋅ⅈ")),
    "MATLAB's sparse display": "W =\n\n"
    + "\n".join(
        f"  ({i + 1},{j + 1})   {z.real!r} + {z.imag!r}i".replace("+ -", "- ")
        for (i, j), z in zip(np.ndindex(16, 16), W.ravel().tolist())
    ),
    "JSON pairs": json.dumps({"W": np.stack([W.real, W.imag], -1).tolist(), "shots": 5}),
    "JSON objects": json.dumps({"runs": [{"W": [[{"re": z.real, "im": z.imag} for z in row] for row in W.tolist()]}]}),
    "JSON texts": json.dumps({"W": PYTHON}),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_each_layout_of_text_gives_the_matrix(kind, tmp_path):
    (tmp_path / "w.txt").write_text(TEXTS[kind], encoding="utf-8")
    assert np.abs(read(tmp_path / "w.txt") - W).max() < 1e-15


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("Matrix([[1/2, sqrt(2)*exp(-I*pi/4)/4], [1/4 + I/4, 2**(-1)]])", [[0.5, 0.25 - 0.25j], [0.25 + 0.25j, 0.5]]),
        ("Rational{Int64}[1//4 0//1; 0//1 3//4]", [[0.25, 0], [0, 0.75]]),
        ("2×2 Diagonal{Float64, Vector{Float64}}:\n 0.25   ⋅ \n  ⋅    0.75", [[0.25, 0], [0, 0.75]]),
        ("Float32[0.25f0 0.0f0; 0.0f0 0.75f0]", [[0.25, 0], [0, 0.75]]),
    ],
)
def test_exact_entries(text, matrix, tmp_path):
    (tmp_path / "w.txt").write_text(text, encoding="utf-8")
    assert np.allclose(read(tmp_path / "w.txt", "2:1"), matrix, atol=1e-15)


@pytest.mark.parametrize(
    "text", [repr(np.eye(64)), "64×64 Matrix{Float64}:\n 0.5  0.0  …  0.0\n ⋮   ⋱\n 0.0  0.0  …  0.5"]
)
def test_a_display_that_leaves_entries_out_is_refused(text, tmp_path):
    (tmp_path / "w.txt").write_text(text, encoding="utf-8")
    with pytest.raises(qcd.InputError, match="only a part of its matrix"):
        qcd.load(tmp_path / "w.txt")


def test_a_workbook_with_a_title_a_margin_labels_and_two_parts(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the run"])
    for name, part in (("real", W.real), ("imag", W.imag)):
        sheet = book.create_sheet(name)
        for row in [
            [None, "The process"],
            [],
            [None, None, *BITS],
            *([None, b, *r] for b, r in zip(BITS, part.tolist())),
        ]:
            sheet.append(row)
    book.save(tmp_path / "w.xlsx")
    assert np.abs(read(tmp_path / "w.xlsx") - W).max() < 1e-15


@pytest.mark.parametrize("matrix", [W, scipy.sparse.coo_array(W)], ids=["dense", "sparse"])
def test_matrix_market(matrix, tmp_path):
    scipy.io.mmwrite(tmp_path / "w.mtx", matrix, symmetry="general")
    assert np.abs(read(tmp_path / "w.mtx") - W).max() < 1e-15


@pytest.mark.parametrize(
    "text",
    [
        "%%MatrixMarket matrix coordinate real general\n100000 100000 1\n1 1 1\n",
        "# name: W\n# type: sparse matrix\n# nnz: 1\n# rows: 100000\n# columns: 100000\n1 1 1\n",
        "Compressed Column Sparse (rows = 100000, cols = 100000, nnz = 1)\n  (1, 1) -> 1\n",
    ],
)
def test_a_sparse_matrix_that_is_too_large_is_refused_by_its_header(text, tmp_path):
    (tmp_path / "w.txt").write_text(text)
    with pytest.raises(qcd.TooLargeError, match="it is 100000×100000"):
        qcd.load(tmp_path / "w.txt")


def test_truncated_containers_are_errors(tmp_path):
    scipy.io.savemat(buffer := io.BytesIO(), {"res": {"W": W}})
    octave = "# name: W\n# type: matrix\n# rows: 2\n# columns: 2\n 0.5 0\n"
    for content in (buffer.getvalue()[:-100], octave.encode(), b"%%MatrixMarket matrix array real general\n2 2\n1\n"):
        (tmp_path / "w.mat").write_bytes(content)
        with pytest.raises(qcd.InputError, match="truncated"):
            qcd.load(tmp_path / "w.mat", "2:1")


@pytest.mark.parametrize("systems", ["reversed", "inputs-first", "output-input", "3i,3o1,2i,2o1,1i,1o1"])
@pytest.mark.parametrize("given", [None, "outputs-first"])
def test_the_order_of_systems_that_makes_a_matrix_valid_is_named(systems, given, tmp_path):
    from qcd.algebra.reordering import file_order

    case = g.random_unordered(dims="2:3,3:2,2:2", seed=0)
    saved = Operator(case.matrix, case.dims.sizes).on({w: case.dims.sizes[w] for w in file_order(case.dims, systems)})
    np.save(tmp_path / "w.npy", saved.matrix)
    with pytest.raises(qcd.InvalidProcessError, match=f"systems='{systems}'"):
        qcd.discover(qcd.load(tmp_path / "w.npy", case.dims, systems=given))
    assert np.array_equal(read(tmp_path / "w.npy", case.dims, systems=systems), case.matrix)


def test_noise_is_not_taken_for_another_order():
    for seed in range(30):
        noisy = g.perturb(
            g.causal_model("1:2,2:1", [(1, 1, 2)], kind="unitary", real=True, seed=seed).process, 0.01, seed=seed
        )
        assert qcd.discover(noisy, "auto").arrows == ((1, 1, 2),)


@pytest.mark.parametrize("imag", [[[None, 0], [0, 0]], [[0, 0.1]]])
def test_a_faulty_imaginary_part_is_not_left_out(imag, tmp_path):
    (tmp_path / "w.json").write_text(json.dumps({"real": [[0.5, 0], [0, 0.5]], "imag": imag}))
    with pytest.raises(qcd.InputError, match=r"not a number|imag is 1×2"):
        qcd.load(tmp_path / "w.json", "2:1")
