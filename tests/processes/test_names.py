"""A wire's text works wherever its Wire does, and a party's name wherever its number does."""

import pickle
import warnings

import numpy as np
import pytest

import qcd
from qcd import Operator, Wire
from qcd import generators as g
from tests.textbook import PAULIS, TWO_STEPS

DIMS = qcd.Dims.of(TWO_STEPS, names="ABC")
CASE = g.causal_model(DIMS, [("A", 1, "B"), ("B", 1, "C")], seed=0)
NAMED = qcd.Process(CASE.matrix, DIMS)


@pytest.mark.parametrize("name", ["1o", "1o1", "1O", Wire(1, 1)])
def test_link_matches_a_wire_however_it_is_spelt(name):
    state = g.random_state(2, seed=0)
    choi = CASE.truth.mechanisms[2].choi
    expected = np.einsum("ij,iajb->ab", state, choi.reshape(2, 2, 2, 2))
    for channel in (NAMED.marginal(["1o", "2i"]), Operator(choi, {"1o": 2, "2i": 2})):
        for linked in (qcd.link(Operator(state, {name: 2}), channel), qcd.link(channel, Operator(state, {name: 2}))):
            assert np.allclose(linked.matrix, expected)
        assert channel.trace_out([name]).side == channel.on({"2i": 2, name: 2}).keep([name]).side == 2


@pytest.mark.parametrize("process", [NAMED, qcd.Network(CASE.process.channels, DIMS)])
def test_results_are_looked_up_by_name_and_by_text(process):
    result = pickle.loads(pickle.dumps(qcd.discover(process)))
    assert result.mechanisms["C"] is result.mechanisms[3] is result.mechanisms.get("C")
    assert ("C" in result.mechanisms, "D" in result.mechanisms, list(result.mechanisms)) == (True, False, [1, 2, 3])
    with pytest.raises(KeyError, match="D"):
        result.mechanisms["D"]
    assert result.influences["A", 1, "B"] == process.influences("B")["1o"] == process.influences(2)[Wire(1, 1)]
    assert process.dependence(["C"])["2o"] < 1e-12 < process.dependence()["2o"]
    assert result.mechanisms["C"].sources["2o"] == process.marginal([Wire("B", 1)]).systems["2o"] == DIMS.sizes["2o"]
    assert DIMS.outputs_of("B") == (Wire(2, 1),)


def test_orders_take_names(cli):
    assert qcd.memory(NAMED, order=["A", ["B"], 3]).order == ((1,), (2,), (3,))
    assert qcd.nearest(NAMED, ["A", "B", "C"]).moved < 1e-9
    assert qcd.decompose(NAMED, orders=[["A", "B", "C"]], ranges=True).ranges["A", "B", "C"] == pytest.approx(
        (1, 1), abs=1e-4
    )
    with pytest.raises(qcd.InputError, match="are named A, B, C"):
        qcd.robustness(NAMED, orders=[["A", "B", "D"]])
    qcd.save(NAMED, "w.npz")
    assert cli.json("discover", "w.npz", "--order", "A,B,C", "--nearest-comb", "A,B,3")["memory"]["order"] == [
        [1],
        [2],
        [3],
    ]
    assert cli.json("robustness", "w.npz", "--orders", "A,B,C")["robustness"] < 1e-6


def test_counts_and_shots_take_them_too():
    counts = qcd.tomography.simulate_counts(NAMED, 2, seed=0)
    assert counts.instrument("C", "z") is counts.instrument(3, "z")
    shots = qcd.tomography.simulate_shots(NAMED, 5, seed=0)
    assert np.array_equal(shots.codes("3i"), shots.measured[:, 1])


@pytest.mark.parametrize(
    ("matrices", "fault", "values"),
    [
        ([PAULIS["Z"]], "eigenvalue -1", [-0.5]),
        ([np.eye(2), np.eye(2)], "add up to 2", [1, 1]),
        ([[[0, 1], [0, 0]]], "not Hermitian", [0]),
    ],
)
def test_matrices_that_are_no_instrument_get_a_warning_and_their_values(matrices, fault, values):
    with pytest.warns(UserWarning, match=f"party 1 are no instrument.*{fault}"):
        assert qcd.probabilities(qcd.Process(np.diag([0.25, 0.75]), "2:1"), [matrices]) == pytest.approx(values)


def test_an_instrument_or_some_of_its_outcomes_get_none():
    instruments = [g.random_instrument(party.input, party.output, 3, seed=0) for party in DIMS]
    with warnings.catch_warnings(action="error"):
        assert qcd.probabilities(NAMED, instruments).sum() == pytest.approx(1)
        assert 0 < qcd.probabilities(NAMED, [each[0] for each in instruments]).item() < 1
