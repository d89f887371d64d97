"""What discovery, hidden causes and memory print: the user's names, and a caveat only where it matters."""

import pickle
import re

import numpy as np
import pytest

import qcd
from qcd import generators as g
from qcd.render.pictures import picture_of
from qcd.support.advice import on_command_line

NAMES = ["Alice", "Bob", "Carol"]
CNOT = qcd.Network(
    [qcd.Channel.from_kraus(np.eye(4)[[0, 1, 3, 2]], {"1o": 2, "2o": 2}, {"3i": 2, "4i": 2})], "1:2,1:2,2:1,2:1"
)


def named(case, **options):
    return qcd.Process(case.matrix, case.dims, names=NAMES[: len(case.dims)], **options)


def correlated_inputs(strength, **options):
    return qcd.Process((np.eye(4) + strength * np.diag([1, -1, -1, 1])) / 4, "2:1,2:1", **options)


def test_an_arrow_names_the_subsystem_of_its_source():
    result = qcd.discover(named(g.causal_model("1:2x2,2:1,2:1", [(1, 1, 2), (1, 2, 3)], seed=0)))
    assert re.search(r"Alice → Carol +strength [\d.]+, from Alice's output subsystem 2", str(result))
    assert "Alice (output subsystem 2) → Carol" in result.gist


def test_the_strength_that_is_quoted_for_a_perfect_qubit_channel_is_its_strength():
    text = str(qcd.discover(g.causal_model("1:2,2:1", [(1, 1, 2)], kind="identity").process))
    assert text.count("0.87") == 2


@pytest.mark.parametrize("tol", [None, 0.3, "auto"])
@pytest.mark.parametrize("order", [None, NAMES])
def test_parties_with_names_are_never_printed_as_numbers(tol, order):
    process = named(g.memory_chain(3, shuffle=False, seed=0))
    result = qcd.analyse(g.perturb(process, 0.02, seed=0) if tol == "auto" else process, tol, order=order)
    assert "Alice" in result.text(verbose=True)
    assert not re.search(
        r"\b\d[io]\d?\b|part(y|ies) \d", result.text(verbose=True) + result._repr_html_().split("<img")[0]
    )


def test_detection_limits_are_printed_unasked_only_where_they_matter():
    process = g.random_model(3, 2, seed=0).process
    exact, noisy = qcd.discover(process), qcd.discover(g.perturb(process, 0.1, seed=0), "auto")
    assert "Detection limit" not in str(exact)
    assert "Detection limit" in exact.text(verbose=True)
    assert "<details>" in exact._repr_html_()
    assert "Detection limit" in str(noisy)


def test_the_advice_to_state_an_error_needs_a_plausible_error_that_was_not_stated():
    assert "the argument uncertainty of qcd.Process" in str(qcd.discover(correlated_inputs(0.125)))
    with on_command_line():
        assert "--uncertainty" in str(qcd.discover(correlated_inputs(0.125)))
    for process in (CNOT, correlated_inputs(0.125, uncertainty=0), correlated_inputs(0.125, uncertainty=0.001)):
        result = qcd.discover(process)
        assert result.verdict == "ordered"
        assert "Sensitivity" not in str(result)
        assert "would make W Markovian" in result.text(verbose=True)
        assert "state its error" not in result.text(verbose=True)


def test_a_stated_error_is_still_stated_after_saving(tmp_path):
    qcd.save(correlated_inputs(0.125, uncertainty=0.001), tmp_path / "W.npz")
    assert "state its error" not in str(qcd.discover(qcd.load(tmp_path / "W.npz")))


@pytest.mark.parametrize("analysis", [qcd.discover, qcd.hidden_causes, qcd.analyse])
def test_a_lone_cnot_is_pointed_to_commuting_channels_once(analysis):
    assert str(analysis(CNOT)).count("markov='commuting'") == 1
    assert qcd.discover(CNOT, markov="commuting").verdict == "markovian"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("draw", [g.memory_chain, g.random_commuting, g.random_comb])
def test_that_hint_is_given_exactly_where_the_option_makes_the_process_markovian(draw, seed):
    process = draw(3, seed=seed).process
    plain, commuting = qcd.discover(process), qcd.discover(process, markov="commuting")
    is_simpler = plain.verdict == "ordered" and commuting.verdict == "markovian"
    assert ("Simpler model" in str(plain)) == (is_simpler and process.dims.side <= 1024)


@pytest.mark.parametrize(("process", "children"), [(g.textbook_comb("ghz", 3).process, 3), (CNOT, 2)])
def test_a_shared_state_or_one_gate_is_one_common_cause(process, children):
    hidden = qcd.hidden_causes(process)
    (scene,) = picture_of(hidden).scenes
    (cause,) = (number for number, node in scene.nodes.items() if node.latent)
    assert len(hidden.nodes) == sum(edge.source == cause for edge in scene.edges) == children
    assert "L1" in str(hidden)
    assert "L2" not in str(hidden)


@pytest.mark.parametrize("process", [CNOT, qcd.Process(CNOT.matrix, CNOT.dims)])
def test_a_result_that_has_yet_to_look_for_that_hint_can_be_sent_to_another_process(process):
    assert "markov='commuting'" in str(pickle.loads(pickle.dumps(qcd.discover(process))))
