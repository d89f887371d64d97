"""The paper's example, and each trap of the algorithm."""

import json
import tracemalloc

import numpy as np
import pytest

import qcd
from qcd import generators

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
PAPER = {
    "verdict": "markovian",
    "layers": [[3], [1], [2], [4]],
    "arrows": [dict(zip(("source", "subsystem", "target"), a)) for a in [(1, 1, 2), (1, 2, 4), (2, 3, 4), (3, 1, 1)]],
    "open": [{"party": 2, "subsystem": 1}, {"party": 2, "subsystem": 2}, {"party": 4, "subsystem": 1}],
}


@pytest.mark.long
def test_the_papers_example_as_a_triple_of_files(cli):
    qcd.save(generators.paper_example(real=True).process, "Wpaper.dat")
    result = cli.json("discover", "Wpaper.dat")
    assert PAPER.items() <= result.items()
    assert [arrow["kind"] for arrow in result["arrow_details"]] == ["primal", "secondary", "primal", "primal"]


def test_the_papers_example_is_discovered_without_a_copy(tmp_path):
    case = generators.paper_example()
    np.save(tmp_path / "W.npy", case.matrix / 256)
    tracemalloc.start()
    with pytest.warns(qcd.TraceWarning):
        result = qcd.discover(qcd.load(tmp_path / "W.npy", case.dims))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert PAPER.items() <= result.to_dict().items()
    assert peak < case.matrix.nbytes / 2


@pytest.mark.parametrize("strength", [5e-3, 1e-5, 1e-12])
def test_a_weak_arrow_is_found_with_its_strength(strength):
    """Subtracting squared norms could not resolve the last of these."""
    matrix = np.kron(np.eye(64) / 64, np.eye(4) + strength * np.kron(X, X)) / 2
    result = qcd.discover(qcd.Process(matrix, "64:2,2:1"), tol=strength / 3)
    assert result.arrows == ((1, 1, 2),)
    assert result.influences[1, 1, 2] == pytest.approx(strength, rel=1e-3)
    assert result.closest.margin == pytest.approx(3, rel=1e-3)
    assert "only 3× above the tolerance" in str(result)
    assert qcd.discover(qcd.Process(matrix, "64:2,2:1"), tol=strength * 3).arrows == ()


def test_dimension_one_is_never_an_arrow_and_never_open():
    result = qcd.discover(generators.causal_model("1:1x2x2,2:1,1:1", [(1, 1, 2), (1, 2, 2), (1, 3, 3)], seed=0).dense)
    assert (result.arrows, result.open) == (((1, 2, 2),), ((1, 3),))
    assert qcd.discover(qcd.Process([[1]], "1:1")).layers == ((1,),)


def test_both_parents_of_an_xor_are_found():
    process = qcd.Process((np.eye(8) + np.kron(Z, np.kron(Z, Z))) / 2, "1:2,1:2,2:1")
    assert np.allclose(process.marginal([qcd.Wire(1, 1), qcd.Wire(3)]).matrix, np.eye(4) / 2)
    assert qcd.discover(process).arrows == ((1, 1, 3), (2, 1, 3))


def test_entangled_inputs_are_ordered_and_not_markovian():
    result = qcd.discover(qcd.Process(np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2, "2:1,2:1"))
    assert (result.verdict, result.layers, result.arrows, result.model) == ("ordered", ((1, 2),), None, None)


def test_an_output_copied_to_two_children_is_only_commuting_markov():
    process = qcd.Process(np.diag([1.0, 0, 0, 0, 0, 0, 0, 1]), "1:2,2:1,2:1")
    result = qcd.discover(process)
    assert (result.verdict, result.layers, result.arrows) == ("ordered", ((1,), (2, 3)), None)
    assert qcd.discover(process, markov="commuting").arrows == ((1, 1, 2), (1, 1, 3))


def test_channels_that_do_not_commute_are_not_commuting_markov():
    one, other = (
        np.eye(8) + 0.3 * np.kron(np.kron(X, X), np.eye(2)),
        np.eye(8) + 0.3 * np.kron(np.kron(Z, np.eye(2)), Z),
    )
    result = qcd.discover(qcd.Process((one @ other + other @ one) / 8, "1:2,2:1,2:1"), markov="commuting")
    assert result.verdict == "ordered"
    assert not next(decision for decision in result.decisions if decision.test == "commuting").vanishes


def test_a_product_that_is_not_positive_is_refused():
    with pytest.raises(qcd.InvalidProcessError, match="not positive"):
        qcd.discover(qcd.Process(np.eye(4)[[0, 2, 1, 3]], "1:2,2:1"))  # the transpose map


@pytest.mark.parametrize("name", ["ocb", "quantum_switch", "classical_switch", "lugano"])
def test_the_named_processes_are_valid_and_unordered(name):
    case = getattr(generators, name)()
    assert qcd.discover(case.process).verdict == case.truth.verdict == "unordered"


def test_the_result_as_a_graph_as_json_and_in_a_notebook():
    case = generators.causal_model("2:2x2,2:1", [(1, 1, 2), (1, 2, 2)], seed=0)
    result = qcd.discover(qcd.Process(case.matrix, case.dims, names=["<b>Alice", "Bob"]))
    graph = result.to_networkx()
    assert list(graph.edges) == [(1, 2, 1), (1, 2, 2)]
    assert graph.nodes[2] == {"name": "Bob", "layer": 2}
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert "from <b>Alice's output subsystem 2" in str(result)
    assert "&lt;b&gt;Alice" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_only_a_close_call_is_pointed_out_and_in_words():
    def text(strength):
        matrix = np.diag([1 + strength, 1 - strength, 1 - strength, 1 + strength]) / 2
        return str(qcd.discover(qcd.Process(matrix, "1:2,2:1", uncertainty=0)))

    assert "Close call" not in text(0.5)
    assert "The effect of subsystem 1 of party 1 is 3e-06, only 3× above the tolerance" in text(3e-6)


def test_hidden_causes_that_are_left_out_for_size_are_said_to_be():
    result = qcd.analyse(generators.memory_chain(8, seed=0).process)
    assert result.hidden_causes is None
    assert "Hidden causes were not sought" in str(result)
    assert "latent=True" in result.to_dict()["warnings"][-1]
