"""Whatever an answer has wrong shows in its graph or in the true one."""

import itertools
from dataclasses import replace

import pytest

from qcd import generators
from qcd.render.figure import to_figure
from qcd.render.pictures import true_and_found_scenes
from qcd.render.scene import RED, Picture
from qcd.testing.judging.answers import Answer

CASES = {
    "markovian": generators.causal_model("2:2,2:2", [(1, 1, 2)], seed=0),
    "ordered": generators.memory_chain(2, shuffle=False, seed=0),
    "unordered": generators.ocb(),
}


def red_parts(scene):
    (axes,) = to_figure(Picture("", [scene])).axes
    return [part for part in (*axes.texts, *axes.lines) if part.get_color() == RED]


def test_a_missed_memory_is_a_marked_hidden_cause():
    case = CASES["ordered"]
    true, found = true_and_found_scenes(case, Answer("markovian", case.truth.layers, case.truth.signalling))
    assert [number for number, node in true.nodes.items() if node.latent and node.is_wrong] == [3]
    assert [edge[:2] for edge in true.edges if edge.kind == "wrong"] == [(3, 1), (3, 2)]
    assert not any(node.latent for node in found.nodes.values())


def test_an_invented_memory_is_a_marked_hidden_cause():
    true, found = true_and_found_scenes(CASES["markovian"], Answer("ordered", ((1,), (2,)), None))
    assert [node.is_wrong for node in found.nodes.values() if node.latent] == [True]
    assert not any(node.latent for node in true.nodes.values())


@pytest.mark.parametrize(("true", "claimed"), list(itertools.product(CASES, CASES)))
def test_something_is_red_exactly_if_the_verdict_is_wrong(true, claimed):
    scenes = true_and_found_scenes(CASES[true], Answer.of(CASES[claimed].truth))
    assert [bool(red_parts(scene)) for scene in scenes] == [true != claimed] * 2


@pytest.mark.parametrize("verdict", ["markovian", "ordered"])
def test_a_wrong_order_is_spelt_out(verdict):
    answer = replace(Answer.of(CASES[verdict].truth), layers=((2,), (1,)))
    scenes = true_and_found_scenes(CASES[verdict], answer)
    assert [[part.get_text() for part in red_parts(scene)] for scene in scenes] == [["Order 1 ≺ 2"], ["Order 2 ≺ 1"]]
