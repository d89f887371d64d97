"""The Born rule agrees before and after an intervention, which changes only its party's descendants."""

import networkx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import qcd
from qcd import testing

CASES = testing.markovian_cases(max_side=64) | testing.comb_cases(max_side=64) | testing.unordered_cases(max_side=64)
GENERATORS = st.integers(0, 2**32).map(np.random.default_rng)


def instrument(party, rng):
    """Two outcomes, as transposed Choi matrices."""
    isometry = np.linalg.qr(rng.standard_normal((2 * party.input * party.output, party.input, 2)) @ [1, 1j])[0]
    vectors = isometry.reshape(2, party.input, party.output, party.input).swapaxes(2, 3).reshape(2, party.input, -1)
    return np.einsum("kri,krj->kji", vectors, vectors.conj())


@given(CASES, GENERATORS, st.data())
def test_the_born_rule_agrees(case, rng, data):
    dims = case.dims
    assume(len(dims) > 1)
    chosen = data.draw(st.sets(st.sampled_from(dims.numbers), min_size=1, max_size=len(dims) - 1))
    instruments = [instrument(party, rng) for party in dims]
    expected = qcd.probabilities(case.dense, instruments).sum(axis=tuple(party - 1 for party in chosen))
    for process in (case.process, case.dense):
        rest = qcd.intervene(process, {party: instruments[party - 1].sum(axis=0) for party in chosen})
        rest.validate()
        assert rest.probability == 1
        others = [each for party, each in enumerate(instruments, 1) if party not in chosen]
        assert np.allclose(qcd.probabilities(rest, others), expected)


@given(CASES, GENERATORS, st.data())
def test_an_outcome_gives_the_joint_probabilities_or_is_one_that_others_influence(case, rng, data):
    dims = case.dims
    assume(len(dims) > 1)
    party = data.draw(st.sampled_from(dims.numbers))
    own = instrument(dims.party(party), rng)

    def joint(others):
        return qcd.probabilities(case.dense, [*others[: party - 1], own, *others[party - 1 :]]).take(0, axis=party - 1)

    trials = [[instrument(each, rng) for k, each in enumerate(dims, 1) if k != party] for _ in range(4)]
    spread = np.ptp([joint(others).sum() for others in trials])
    assume(not 1e-12 < spread < 1e-5)
    for process in (case.process, case.dense):
        if spread > 1e-12:
            with pytest.raises(qcd.InputError, match="can influence this outcome"):
                qcd.intervene(process, {party: own[0]})
        else:
            rest = qcd.intervene(process, {party: own[0]})
            assert np.allclose(rest.probability * qcd.probabilities(rest, trials[0]), joint(trials[0]))


@given(testing.markovian_cases(max_side=128), GENERATORS, st.data())
def test_only_descendants_change(case, rng, data):
    dims = case.dims
    assume(len(dims) > 1)
    party = data.draw(st.sampled_from(dims.numbers))
    graph = networkx.DiGraph([(arrow.source, arrow.target) for arrow in case.truth.arrows])
    graph.add_node(party)
    others = [other for other in dims.numbers if other != party]
    later = networkx.descendants(graph, party)
    one, other = (
        qcd.intervene(case.process, {party: instrument(dims.party(party), rng).sum(axis=0)}) for _ in range(2)
    )
    kept = [wire for wire in one.dims.sizes if not wire.is_input or others[wire.party - 1] not in later]
    assert np.allclose(one.marginal(kept).matrix, other.marginal(kept).matrix)
    if later:
        assert not np.allclose(one.matrix, other.matrix, rtol=0, atol=1e-12)


@given(st.integers(1, 4), st.integers(1, 4), GENERATORS)
def test_a_channel_acts_as_its_kraus_operators_do(source, target, rng):
    isometry = np.linalg.qr(rng.standard_normal((4 * target, source, 2)) @ [1, 1j])[0]
    kraus, vector = isometry.reshape(4, target, source), rng.standard_normal((source, 2)) @ [1, 1j]
    channel, state = qcd.Channel.from_kraus(kraus, {"a": source}, {"b": target}), np.outer(vector, vector.conj())
    assert len(channel.kraus()) == min(4, source * target)
    for operators in (kraus, channel.kraus()):
        expected = sum(each @ state @ each.conj().T for each in operators)
        assert np.allclose(channel.apply(state), expected)
        assert np.allclose(channel.apply(vector), expected)
