"""Discovery recovers what was built."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcd
from properties import oracles
from properties.oracles import structure
from qcd import generators, testing
from qcd.testing.drawing import transforms
from qcd.testing.drawing.strategies import seeds


@given(testing.markovian_cases(max_side=256))
def test_the_minimal_dag_is_recovered(covered, case):
    assert structure(qcd.discover(covered(case).dense)) == structure(case.truth)


@given(testing.markovian_cases())
def test_the_mechanisms_are_the_true_ones_and_rebuild_the_process(covered, case):
    result = qcd.discover(covered(case).dense)
    for party, channel in case.truth.mechanisms.items():
        assert result.mechanisms[party].sources == channel.sources
        assert np.allclose(result.mechanisms[party].choi, channel.choi, atol=1e-12)
    assert oracles.distance(result.model.matrix, case.matrix) < 1e-12


@given(testing.markovian_cases())
def test_removing_any_arrow_breaks_the_markov_property(covered, case):
    reference = testing.reference.Reference(covered(case).matrix, case.dims.to_list())
    arrows = qcd.discover(case.dense).arrows

    def is_markovian(kept):
        """The product of marginals for these arrows, with the other outputs idle."""
        wires = [s for s in reference.systems if not s[1] or any(arrow.wire == s for arrow in kept)]
        idle = all(reference.is_idle(case.matrix, reference.systems, s) for s in reference.systems if s not in wires)
        return idle and reference.is_markovian(reference.marginal(case.matrix, reference.systems, wires), wires, kept)

    assert is_markovian(list(arrows))
    assert not any(is_markovian([arrow for arrow in arrows if arrow != gone]) for gone in arrows)


@given(testing.comb_cases(max_side=256))
def test_combs_are_ordered_and_not_markovian(covered, case):
    assert structure(qcd.discover(covered(case).dense)) == ("ordered", case.truth.layers, None, case.truth.open)


@given(st.one_of(testing.mixture_cases(cyclic=True), testing.unordered_cases()))
def test_cyclic_mixtures_are_unordered(covered, case):
    assert structure(qcd.discover(covered(case).dense)) == ("unordered", None, None, case.truth.open)


@given(testing.mixture_cases(cyclic=False))
def test_mixtures_within_one_order_are_ordered(covered, case):
    assert structure(qcd.discover(covered(case).dense)) == ("ordered", case.truth.layers, None, case.truth.open)


@pytest.mark.parametrize("change", [transforms.relabel, transforms.rotate, transforms.add_open_subsystem])
@given(testing.cases(), seeds)
def test_answers_follow_a_change(covered, change, case, seed):
    changed = change(covered(case), np.random.default_rng(seed))
    assert structure(qcd.discover(changed.dense)) == structure(changed.truth)


@given(testing.cases(), st.sampled_from(["perturbation", "white"]), st.sampled_from([1e-12, 1e-8, 2e-7]), seeds)
def test_noise_below_the_tolerance_changes_nothing(covered, case, kind, level, seed):
    noisy = generators.add_noise(covered(case), level, kind, seed=seed)
    assert structure(qcd.discover(noisy.process)) == structure(case.truth)


@given(testing.cases(["markovian", "comb"]), seeds)
def test_layers_agree_with_signalling_under_the_born_rule(covered, case, seed):
    """No party's choice shows in its own layer or earlier ones, and it does show in the next layer."""
    rng, dims, layers = np.random.default_rng(seed), covered(case).dims, qcd.discover(case.dense).layers

    def draw(party):
        return generators.random_instrument(party.input, party.output, 2, seed=rng)

    def effect(sender, receivers):
        fixed = [draw(party) for party in dims]
        other = [draw(dims.party(p)) if p == sender else fixed[p - 1] for p in dims.numbers]
        change = qcd.probabilities(case.dense, fixed) - qcd.probabilities(case.dense, other)
        return np.abs(change.sum(axis=tuple(p - 1 for p in dims.numbers if p == sender or p not in receivers))).max()

    for k, layer in enumerate(layers):
        for sender in layer:
            assert effect(sender, set(itertools.chain(*layers[: k + 1]))) < 1e-12
            assert k == len(layers) - 1 or max(effect(sender, layers[k + 1]) for _ in range(3)) > 1e-10


@given(st.one_of(testing.cases(), testing.commuting_cases()))
def test_the_fast_route_agrees_with_the_literal_one(covered, case):
    literal = testing.literal(covered(case).matrix, case.dims.to_list())
    assert literal.items() <= qcd.discover(case.dense).to_dict().items()


@given(testing.network_cases())
def test_networks_and_their_matrices_give_the_same_answer(covered, case):
    network, dense = qcd.discover(covered(case).process), qcd.discover(case.dense)
    assert structure(network) == structure(dense) == structure(case.truth)
    assert network.influences == pytest.approx(dense.influences, abs=1e-12)
    assert network.markov_distance == pytest.approx(dense.markov_distance, abs=1e-12)
    assert case.process.dependence() == pytest.approx(case.dense.dependence(), abs=1e-12)


def test_all_543_labelled_dags_on_four_parties():
    pairs, count = list(itertools.combinations(range(1, 5), 2)), 0
    for directions in itertools.product([0, 1, -1], repeat=len(pairs)):
        graph = nx.DiGraph([pair[::way] for pair, way in zip(pairs, directions) if way])
        graph.add_nodes_from(range(1, 5))
        if nx.is_directed_acyclic_graph(graph):
            count += 1
            arrows = [(p, k, child) for p in range(1, 5) for k, child in enumerate(graph[p], 1)]
            dims = [(2, [2] * graph.out_degree(party)) for party in range(1, 5)]
            result = qcd.discover(generators.causal_model(dims, arrows, seed=count).dense)
            assert result.arrows == tuple(arrows)
            assert result.layers == tuple(tuple(sorted(g)) for g in nx.topological_generations(graph.reverse()))[::-1]
    assert count == 543


@settings(max_examples=3 * settings().max_examples)
@given(testing.structured_cases())
def test_structured_processes_get_their_true_structure(covered, case):
    assert structure(qcd.discover(covered(case).dense)) == structure(case.truth)
