"""A system may be named after its party, as in "Ai" or "Alice_o1", wherever "1i" or "1o1" would do."""

import numpy as np
import pytest

import qcd
from qcd import Channel, Wire

DIMS = qcd.Dims.of("2:2x2,2:1", ["A", "Bob"])
MATRIX = qcd.generators.causal_model("2:2x2,2:1", [(1, 2, 2)], seed=0).matrix
PROCESS = qcd.Process(MATRIX, DIMS)


def test_each_spelling_names_its_system():
    labels = ["Ai", "A_I", "Ao", "A_o2", "Bobi", "Bob_i", "2i"]
    assert DIMS.wires(labels) == [Wire(1), Wire(1), Wire(1, 1), Wire(1, 2), Wire(2), Wire(2), Wire(2)]
    assert qcd.Dims.of("2:2,2:2", ["2", "1"]).wires("1i") == [Wire(1)]


def test_an_unknown_system_is_answered_with_the_names():
    with pytest.raises(qcd.InputError, match=r"no system Ci\. The systems are A_i, A_o1, A_o2, Bob_i"):
        PROCESS.marginal("Ci")


def test_marginals_and_strengths():
    assert np.array_equal(PROCESS.marginal(["Ao2", "Bob_i"]).matrix, PROCESS.marginal(["1o2", "2i"]).matrix)
    assert PROCESS.influences("Bob")["Ao2"] > 0.01 > PROCESS.influences("Bob")["Ao1"]
    assert PROCESS.dependence()["Ao2"] > 0.01


def test_the_order_of_a_file_and_an_operator(tmp_path):
    moved = MATRIX.reshape(8, 2, 8, 2).transpose(1, 0, 3, 2).reshape(16, 16)
    np.save(tmp_path / "w.npy", moved)
    loaded = qcd.load(tmp_path / "w.npy", "2:2x2,2:1", names=["A", "Bob B"], systems="Bob B_i, Ai, Ao")
    assert np.allclose(loaded.matrix, MATRIX)
    operator = qcd.Operator(moved, {"Bob_i": 2, "Ai": 2, "Ao1": 2, "Ao2": 2})
    assert np.allclose(qcd.Process(operator, DIMS).matrix, MATRIX)
    with pytest.raises(qcd.InputError, match="same system"):
        qcd.Process(qcd.Operator(np.eye(4), {"Ai": 2, "1i": 2}), DIMS)


def test_a_network():
    channels = [Channel.from_state([1, 0], {"Ai": 2}), Channel.from_kraus(np.eye(2), {"Ao2": 2}, {"Bob_i": 2})]
    network = qcd.Network(channels, DIMS)
    assert qcd.discover(network).arrows == ((1, 2, 2),)
    assert network.influences("Bob")["Ao2"] > 0.01


@pytest.mark.parametrize("hidden", ["Ai", "Ao"])
def test_a_hidden_system_that_looks_like_a_party_s_stays_hidden(hidden, tmp_path):
    first = Channel.from_state([1, 0], {"1i": 2})
    passed = [Channel.from_kraus(np.eye(2), *ends) for ends in (({"1o2": 2}, {hidden: 2}), ({hidden: 2}, {"2i": 2}))]
    discarded = [Channel.from_kraus(np.eye(2), {"1o2": 2}, {"2i": 2}), Channel.from_state([1, 0], {hidden: 2})]
    for rest in (passed, discarded):
        qcd.save(qcd.Network([first, *rest], DIMS), tmp_path / "n.npz")
        assert qcd.discover(qcd.load(tmp_path / "n.npz")).arrows == ((1, 2, 2),)


def test_an_operation_may_list_the_outputs_in_another_order():
    by_name, by_number = (
        qcd.intervene(PROCESS, {"A": Channel.from_state([0, 1, 0, 0], {f"{a}o2": 2, f"{a}o1": 2})}) for a in "A1"
    )
    assert np.allclose(by_name.matrix, by_number.matrix)
