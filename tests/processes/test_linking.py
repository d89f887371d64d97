"""`qcd.link` on channels, against products of their Kraus operators."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import qcd
from qcd import Channel

U, V = unitary_group.rvs(4, random_state=0), unitary_group.rvs(2, random_state=1)
GATE = Channel.from_kraus(U, {"1o": 2, "2o": 2}, {"a": 2, "3i": 2})
LATER = Channel.from_kraus(V, {"a": 2}, {"4i": 2})


@pytest.mark.parametrize("pair", [(GATE, LATER), (LATER, GATE)])
def test_two_channels_compose_in_either_order(pair):
    expected = Channel.from_kraus(np.kron(V, np.eye(2)) @ U, GATE.sources, {"4i": 2, "3i": 2})
    linked = qcd.link(*pair)
    assert (linked.sources, linked.targets) == (expected.sources, expected.targets)
    assert np.allclose(linked.operator.on(expected.operator.systems).matrix, expected.choi)


def test_a_channel_and_an_operator_give_an_operator():
    assert np.allclose(
        qcd.link(qcd.Operator([[1, 0], [0, 0]], {"a": 2}), LATER).matrix, np.outer(V[:, 0], V[:, 0].conj())
    )


def test_linked_channels_make_a_process():
    dims = "1:2,1:2,2:1,2:1"
    assert np.allclose(qcd.Process(qcd.link(GATE, LATER), dims).matrix, qcd.Network([GATE, LATER], dims).matrix)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (LATER, "both read a"),
        (Channel.from_state([1, 0], {"4i": 2}), "both write 4i"),
        (Channel.from_kraus(V, {"4i": 2}, {"a": 2}), "loop"),
        (V, "qcd.Operator"),
        (qcd.Process(np.eye(2) / 2, "2:1"), "qcd.intervene"),
    ],
)
def test_what_cannot_be_composed_is_explained(other, words):
    with pytest.raises(qcd.InputError, match=words):
        qcd.link(LATER, other)
