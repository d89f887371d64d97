"""Single sectors, textbook channels and textbook combs."""

import itertools

import networkx as nx
import numpy as np
import pytest

import qcd
from properties import oracles
from qcd import generators as g
from qcd.generators.textbook_combs import TEXTBOOK_COMBS
from qcd.testing.drawing.shapes import dag_shapes
from tests.textbook import CHAIN, PAULIS, TWO_STEPS, pauli


def pauli_terms(matrix):
    words = map("".join, itertools.product(PAULIS, repeat=len(matrix).bit_length() - 1))
    return {word: value for word in words if abs(value := np.trace(pauli(word) @ matrix).real) > 1e-12}


@pytest.mark.parametrize(("part", "ys"), [("diagonal", {0}), ("real", {0, 2}), ("imaginary", {1, 3})])
def test_a_sector_model_is_white_noise_and_one_pauli_term(part, ys):
    for seed in range(10):
        case = g.sector_model("2:2,2:2", ["1i", "1o", "2i"], part=part, strength=1e-3, seed=seed)
        (word,) = pauli_terms(case.matrix).keys() - {"1111"}
        assert (word.index("1"), word.count("Y") in ys, word == "ZZZ1") == (3, True, part == "diagonal")
        assert oracles.distance(np.eye(16) / 4, case.matrix) == pytest.approx(case.truth.margin) == pytest.approx(1e-3)


def test_the_truth_follows_from_the_sector():
    def truth(sector, arrows=None):
        return g.sector_model("2:2,2:2,2:2", sector, arrows, seed=0).truth

    assert truth(["1o", "2o", "3i"]).arrows == ((1, 1, 3), (2, 1, 3))
    assert (truth(["1i", "3i"]).verdict, truth(["3o", "1i"], CHAIN).verdict) == ("ordered", "unordered")
    shared = truth(["1o", "2i", "3i"])
    assert [shared.allows(layers) for layers in (((2,), (1,), (3,)), ((2,), (1, 3)))] == [True, False]


@pytest.mark.parametrize(
    ("sector", "message"), [(["1i", "1o"], "input alone"), ([], "input alone"), (["3i"], "above dimension 1")]
)
def test_a_sector_that_no_process_has_is_refused(sector, message):
    with pytest.raises(qcd.InputError, match=message):
        g.sector_model("2:2,2:2", sector)


@pytest.mark.parametrize("real", [False, True])
def test_each_textbook_channel_is_what_its_name_says(real):
    for seed in range(10):
        kinds = ("identity", "pauli", "clifford", "classical")
        choi = {k: g.causal_model("1:2,2:1", [(1, 1, 2)], kind=k, real=real, seed=seed).matrix for k in kinds}
        assert np.array_equal(choi["identity"], np.outer([1, 0, 0, 1], [1, 0, 0, 1]))
        assert pauli_terms(choi["pauli"]).keys() <= {"11", "XX", "YY", "ZZ"}
        assert np.abs(list(pauli_terms(choi["clifford"]).values())) == pytest.approx([2] * 4)
        assert choi["classical"].diagonal().tolist() in ([1, 0, 0, 1], [0, 1, 1, 0])
        assert not real or not any(map(np.iscomplexobj, choi.values()))


def test_the_option_equal_gives_parties_of_the_same_dimensions_one_channel():
    mechanisms = g.causal_model(TWO_STEPS, CHAIN, equal=True, seed=0).truth.mechanisms
    assert np.array_equal(mechanisms[2].choi, mechanisms[3].choi)
    assert [list(mechanisms[party].sources) for party in (2, 3)] == [[(1, 1)], [(2, 1)]]


@pytest.mark.parametrize("kind", TEXTBOOK_COMBS)
@pytest.mark.parametrize(("parties", "dimension"), [(3, 2), (4, 2), (3, 3)])
def test_a_textbook_comb_is_valid_and_has_its_hidden_cause(kind, parties, dimension):
    case = g.textbook_comb(kind, parties, dimension)
    oracles.assert_valid(case.matrix, case.dims)
    hidden = qcd.hidden_causes(case.dense)
    assert (oracles.structure(hidden.discovery), hidden.groups) == (
        oracles.structure(case.truth),
        case.truth.hidden_groups,
    )


def test_the_listed_dags_are_complete_and_the_basic_dags_give_every_partial_order():
    """There are 302 DAGs and 63 partial orders on five unlabelled nodes. One of each has no edges."""
    small = [shape for shape in dag_shapes() if shape.parties <= 5]
    assert len(small) == 302 - 1
    orders = []
    for graph in (nx.transitive_closure_dag(nx.DiGraph(shape.edges)) for shape in small if shape.is_basic):
        if not any(nx.is_isomorphic(graph, other) for other in orders):
            orders.append(graph)
    assert len(orders) == 63 - 1
