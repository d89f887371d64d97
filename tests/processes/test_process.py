import numpy as np
import pytest
import scipy.sparse

import qcd
from qcd import generators

Z = np.diag([1.0, -1])


def test_dimensions_in_every_spelling():
    assert (
        qcd.Dims.of(" 2:2×3, 2 : 4")
        == qcd.Dims.of([(2, [2, 3]), (2, 4)])
        == qcd.Dims.of([(np.int8(2), (2, 3)), [2, [4]]])
    )


@pytest.mark.parametrize(
    "dims", ["", "2", "2:0", "2:2,", "2:2x", "a:b", [], [(2,)], [(2, 1.5)], [(2, -1)], [2, 2], 4, None]
)
def test_bad_dimensions_are_refused(dims):
    with pytest.raises(qcd.InputError):
        qcd.Dims.of(dims)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(3), r"3×3, but dims 2:2 describes a 4×4 matrix \(2·2\)"),
        (np.ones(16), "is 16, but"),
        (np.diag([1, np.nan, 1, 1]), "row 2, column 2 is NaN"),
        (np.diag([1, 1, np.inf, 1]), "row 3, column 3 is infinite"),
        (np.zeros((4, 4)), "trace 0"),
        (-np.eye(4), "trace -4"),
        ([[1, 2], [3]], "rows differ"),
        ("W.npy", "array of numbers"),
    ],
)
def test_bad_matrices_are_refused(matrix, message):
    with pytest.raises(qcd.InputError, match=message):
        qcd.Process(matrix, "2:2")


@pytest.mark.parametrize("factor", [0.25, 7, 1e-200, 1e200])
def test_a_wrong_trace_is_rescaled_with_a_warning(factor):
    case = generators.random_model(3, 2, seed=0)
    with pytest.warns(qcd.TraceWarning, match="rescaled"):
        process = qcd.Process(factor * case.matrix, case.dims)
    result = qcd.discover(process)
    assert np.allclose(process.matrix, case.matrix)
    assert np.allclose(result.model.matrix, case.matrix)
    assert "rescaled" in result.warnings[0]


def test_the_matrix_is_shared_and_left_alone():
    matrix = np.eye(4) / 2
    process = qcd.Process(matrix, "2:2")
    assert np.shares_memory(process.matrix, matrix)
    assert matrix.flags.writeable
    assert not process.matrix.flags.writeable


@pytest.mark.parametrize("convert", [scipy.sparse.csr_array, np.float32, np.ndarray.tolist, np.asfortranarray])
def test_other_kinds_of_array(convert):
    case = generators.random_model(2, real=True, seed=0)
    assert qcd.discover(qcd.Process(convert(case.matrix), case.dims)).arrows == case.truth.arrows


@pytest.mark.parametrize(
    ("matrix", "dims", "condition", "size"),
    [
        (np.array([[0.5, 0.1], [-0.1, 0.5]]), "2:1", "not Hermitian", np.sqrt(0.02 / 0.52)),
        (np.diag([1.1, -0.1]), "2:1", "not positive", 0.1 / np.hypot(1.1, 0.1)),
        (np.eye(4) / 2 + 0.05 * np.kron(Z, Z), "2:2", "linear conditions", 0.1 / np.sqrt(1.01)),
    ],
)
def test_each_violation_is_named_with_its_size_and_a_tolerance_that_accepts_it(matrix, dims, condition, size):
    process = qcd.Process(matrix, dims)
    with pytest.raises(qcd.InvalidProcessError, match=rf"{condition}[^;]*\(by {size:.2g}\)\..*tol='auto'") as caught:
        qcd.discover(process)
    assert 2 * size < caught.value.accepting_tol < 1  # what shows of the noise is only a part of it
    assert qcd.discover(process, caught.value.accepting_tol).verdict == "markovian"


def test_a_loop_of_two_channels_is_positive_with_the_right_trace_and_still_invalid():
    loop = qcd.Network(
        [qcd.Channel.from_kraus(np.eye(2), {f"{a}o": 2}, {f"{b}i": 2}) for a, b in ("12", "21")], "2:2,2:2"
    )
    for process in (loop, qcd.Process(loop.matrix, loop.dims)):
        with pytest.raises(qcd.InvalidProcessError, match="linear conditions"):
            qcd.discover(process)


def test_positivity_of_a_larger_matrix_is_checked_or_said_not_to_be(monkeypatch):
    comb = generators.random_comb(dims="2:2,2:2,2:2,2:2", rank=1, seed=0)
    negative = qcd.Process(1.2 * comb.matrix - 0.2 * np.eye(256) / 16, comb.dims)
    assert qcd.discover(comb.dense).validity.positive <= 1e-6
    with pytest.raises(qcd.InvalidProcessError, match="not positive"):
        qcd.discover(negative)
    monkeypatch.setattr("qcd.processes.validity.MAX_POSITIVITY_DIMENSION", 128)
    result = qcd.discover(negative)
    assert not result.to_dict()["validity"]["positivity_checked"]
    assert "Positivity was not checked" in str(result)
    with pytest.raises(qcd.InvalidProcessError):
        qcd.discover(negative, positivity=True)


@pytest.mark.parametrize("tol", [0, -1, 1, float("nan"), "1e-6"])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(qcd.InputError, match="tol must be"):
        qcd.discover(generators.ocb().process, tol)


def test_a_case_or_an_array_is_not_a_process():
    for thing, hint in ((generators.ocb(), "case.process"), (np.eye(4), r"qcd.Process\(matrix")):
        with pytest.raises(qcd.InputError, match=hint):
            qcd.discover(thing)
