"""Hidden causes, commuting models, memory and the nearest process."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcd
from properties import oracles
from qcd import generators, testing
from qcd.testing.drawing import transforms
from qcd.testing.drawing.strategies import seeds


@given(testing.cases(["markovian", "comb"]))
def test_groups_and_signalling_are_the_true_ones(covered, case):
    for process in (covered(case).dense, case.process):
        hidden = qcd.hidden_causes(process)
        assert hidden.groups == case.truth.hidden_groups
        assert tuple(hidden.signalling) == case.truth.signalling


@given(st.one_of(testing.comb_cases(max_side=64), testing.mixture_cases(cyclic=False, max_side=32)))
def test_the_extended_model_is_made_of_channels_and_rebuilds_the_process(covered, case):
    hidden = qcd.hidden_causes(covered(case).dense)
    assert oracles.distance(hidden.matrix, case.matrix) < 1e-8
    for node in hidden.nodes:
        stacked = node.kraus.reshape(-1, node.kraus.shape[3] * node.kraus.shape[4])
        assert np.allclose(stacked.conj().T @ stacked, np.eye(stacked.shape[1]), atol=1e-10)
    if max(node.memory for node in hidden.nodes) <= 8:
        assert oracles.distance(hidden.to_network().matrix, case.matrix) < 1e-8


@given(testing.commuting_cases())
def test_commuting_models_are_recovered(covered, case):
    for process in (covered(case).dense, case.process):
        result = qcd.discover(process, markov="commuting")
        assert (result.verdict, result.arrows, result.layers) == ("markovian", case.truth.signalling, case.truth.layers)
        assert oracles.distance(result.model.matrix, case.matrix) < 1e-10
        assert qcd.discover(process).verdict == case.truth.verdict


@given(st.one_of(testing.markovian_cases(), testing.comb_cases(memory="initial"), testing.unordered_cases()))
def test_commuting_discovery_keeps_tensor_models_and_rejects_shared_states(covered, case):
    assert oracles.structure(qcd.discover(covered(case).dense, markov="commuting")) == oracles.structure(case.truth)


@given(testing.cases(["markovian", "comb"], max_side=64), seeds)
def test_memory_vanishes_only_if_markovian_and_ignores_local_unitaries(covered, case, seed):
    memory = qcd.memory(covered(case).process)
    if case.truth.verdict == "markovian":
        assert max(memory.relative_entropy, memory.negativity) < 1e-11
    else:
        assert memory.relative_entropy > 1e-10
    rotated = qcd.memory(transforms.rotate(case, np.random.default_rng(seed)).process)
    assert rotated.relative_entropy == pytest.approx(memory.relative_entropy, abs=1e-10)


@given(testing.cases(max_side=36), st.sampled_from([1e-3, 0.1]), st.booleans(), seeds)
def test_the_nearest_process_is_valid_and_no_valid_one_is_nearer(covered, case, size, ordered, seed):
    """In a convex set, the nearest point P to W has ⟨W - P, V - P⟩ ≤ 0 for every other member V."""
    noisy, order = generators.perturb(covered(case).process, size, seed=seed), case.truth.order if ordered else None
    projection = qcd.nearest(noisy, order)
    nearest = projection.process.matrix
    oracles.assert_valid(nearest, case.dims)
    assert order is None or oracles.comb_defect(nearest, case.dims, order) < 1e-10
    assert projection.moved == pytest.approx(oracles.distance(nearest, noisy.matrix))
    others = [case.matrix, *(generators.causal_model(case.dims, [], rank=1, seed=seed + k).matrix for k in range(3))]
    assert max(np.vdot(noisy.matrix - nearest, other - nearest).real for other in others) < 1e-6


@pytest.mark.long
@given(
    st.sampled_from([generators.random_model, generators.random_comb, generators.random_mixture]),
    st.sampled_from(["2:2,2:2", "1:2,2:2,2:1", "2:3,2:1", "3:2,2:1", "2:1,2:1,1:2"]),
    seeds,
)
def test_many_shots_give_back_the_process_and_its_structure(covered, family, dims, seed):
    case = covered(family(dims=dims, seed=seed))
    result = qcd.reconstruct(qcd.tomography.simulate_counts(case.process, 10**14, seed=seed), 1e-7, resamples=0)
    assert oracles.distance(result.linear.matrix, case.matrix) < 1e-5
    oracles.assert_valid(result.process.matrix, case.dims)
    assert oracles.structure(result.discovery)[:3] == oracles.structure(case.truth)[:3]
