import numpy as np
import pytest
import qutip

import qcd
from qcd import generators as g

CHAIN = g.causal_model("1:3,3:2,2:1", [(1, 1, 2), (2, 1, 3)], kind="unitary", seed=0)
PURE = g.causal_model("1:3,3:2,2:1", [(1, 1, 2), (2, 1, 3)], rank=1, seed=0)
VECTOR = np.linalg.eigh(PURE.matrix)[1][:, -1] * 6**0.5


def test_systems_in_another_order():
    inputs_first = CHAIN.matrix.reshape(2 * (3, 3, 2, 2)).transpose(1, 3, 0, 2, 5, 7, 4, 6).reshape(36, 36)
    for matrix in (inputs_first, qutip.Qobj(inputs_first, dims=2 * [[3, 2, 3, 2]])):
        for systems in ("inputs-first", "2i,3i,1o,2o", ["2i", "3i", "1o", "2o"]):
            assert np.allclose(qcd.Process(matrix, CHAIN.dims, systems=systems).matrix, CHAIN.matrix)
    with pytest.raises(qcd.InvalidProcessError, match="inputs-first"):
        qcd.discover(qcd.Process(inputs_first, CHAIN.dims))


def test_a_vector():
    backwards = VECTOR.reshape(3, 3, 2, 2).T.ravel()
    for vector, systems in [(VECTOR, None), (VECTOR[:, None], None), (list(VECTOR), None), (backwards, "reversed")]:
        assert np.allclose(qcd.Process(vector, PURE.dims, systems=systems).matrix, PURE.matrix)


@pytest.mark.parametrize("decimals", [3, 5, 7])
def test_a_rounded_vector_brings_its_uncertainty(decimals):
    process = qcd.Process(VECTOR.round(decimals), PURE.dims)
    assert np.linalg.norm(process.matrix - PURE.matrix) / 6 <= process.uncertainty.size < 10.0 ** (1 - decimals)
    assert qcd.discover(process).arrows == PURE.truth.arrows


def test_an_operator_on_wires_is_the_identity_on_the_others():
    state, wire = np.diag([0.25, 0.75]), np.outer([1, 0, 0, 1], [1, 0, 0, 1])
    operator = qcd.Operator(np.kron(wire, state), {"2i": 2, qcd.Wire(1, 1): 2, "1i": 2})
    assert np.array_equal(qcd.Process(operator, "2:2,2:2").matrix, np.kron(np.kron(state, wire), np.eye(2)))


@pytest.mark.parametrize(
    ("given", "options", "cause"),
    [
        (np.ones(3), {}, "describes a 4×4"),
        (np.zeros(4), {}, "trace 0"),
        ([1, 0, np.nan, 1], {}, "NaN"),
        (np.eye(4) / 2, {"systems": "1o"}, "each system once"),
        (qcd.Operator(np.eye(2), {"memory": 2}), {}, "no system memory"),
        (qcd.Operator(np.eye(3), {"2i": 3}), {}, "resize 2i"),
        (qcd.Operator(np.eye(4), {"1o": 2, "1o1": 2}), {}, "the same system"),
        (qcd.Operator(np.eye(2) / 2, {"2i": 2}), {"systems": "reversed"}, "not an Operator"),
    ],
)
def test_what_does_not_fit_is_refused(given, options, cause):
    with pytest.raises(qcd.InputError, match=cause):
        qcd.Process(given, "1:2,2:1", **options)


def test_a_vector_whose_matrix_is_too_large_is_refused():
    with pytest.raises(qcd.TooLargeError):
        qcd.Process(np.ones(2**20), [(2, 2)] * 10)
