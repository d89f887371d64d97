import random

import numpy as np
import pytest

import qcd
from properties import oracles
from qcd import generators as g

DRAWS = {
    "model": lambda seed: g.random_model(
        3, kind=g.channels.KINDS, wire_dim=[1, 2, 3], parallel=1, spare=1, max_side=200, seed=seed
    ),
    "real": lambda seed: g.random_model(3, rank=2, real=True, seed=seed),
    "padded": lambda seed: g.random_model(dims="2:2,2:2,2:2", seed=seed),
    "open": lambda seed: g.open_random_model(3, 3, seed=seed),
    **{
        memory: lambda seed, m=memory: g.random_comb(3, hidden=2, memory=m, strength=0.5, seed=seed)
        for memory in g.combs.MEMORIES
    },
    "chain": lambda seed: g.memory_chain(3, seed=seed),
    "mixture": lambda seed: g.random_mixture(3, 3, max_side=128, seed=seed),
    "combs": lambda seed: g.random_mixture(3, chains=True, of="comb", seed=seed),
    "unordered": lambda seed: g.random_unordered(2, seed=seed),
    "commuting": lambda seed: g.random_commuting(3, 3, sharing="sum", seed=seed),
    "noise": lambda seed: g.add_noise(g.ocb(), 1e-12, seed=seed),
}


@pytest.mark.parametrize("name", DRAWS)
def test_a_seed_decides_the_draw_and_global_state_is_untouched(name):
    before = random.getstate(), np.random.get_state()[1].tobytes()  # noqa: NPY002
    sequence = np.random.SeedSequence(5)
    first, *others = (DRAWS[name](seed) for seed in (5, 5, sequence, sequence, np.random.default_rng(5)))
    assert all(np.array_equal(first.matrix, other.matrix) for other in others)
    assert not np.array_equal(first.matrix, DRAWS[name](6).matrix)
    assert before == (random.getstate(), np.random.get_state()[1].tobytes())  # noqa: NPY002


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("seed", range(4))
def test_the_literal_algorithm_confirms_the_truth(name, seed):
    case = DRAWS[name](seed)
    oracles.assert_valid(case.matrix, case.dims)
    answer = qcd.testing.judging.answers.Answer.read(qcd.testing.literal(case.matrix, case.dims.to_list()), case.dims)
    assert (answer.verdict, answer.layers, answer.arrows) == oracles.structure(case.truth)[:3]


def test_by_default_every_edge_has_its_own_qubit_as_in_the_papers_supplement():
    structure = g.random_structure(2000, 3000, seed=0)
    assert structure.dims.side == 2**5000
    assert {arrow.wire for arrow in structure.arrows} == set(structure.dims.outputs)


def test_an_open_model_is_the_larger_model_with_one_party_traced_out():
    whole, case = g.random_model(4, 4, seed=3), g.open_random_model(3, 4, seed=3)
    marginals = (whole.dense.marginal([w for w in whole.dims.sizes if w.party != gone]).matrix for gone in range(1, 5))
    assert any(matrix.shape == case.matrix.shape and np.allclose(matrix, case.matrix) for matrix in marginals)


def test_the_strength_of_a_comb_interpolates_from_markovian_to_strong_memory():
    cases = [g.random_comb(3, strength=strength, seed=0) for strength in (0, 0.1, 0.5, 1)]
    assert [case.truth.verdict for case in cases] == ["markovian", "ordered", "ordered", "ordered"]
    assert np.allclose(cases[2].matrix, (cases[0].matrix + cases[3].matrix) / 2)
    assert qcd.discover(cases[0].dense).arrows == cases[0].truth.arrows


def test_classical_memory_has_no_negativity_and_a_shared_state_can():
    assert (
        max(qcd.memory(g.random_comb(2, 0, memory="classical", rank=1, seed=s).process).negativity for s in range(9))
        < 1e-12
    )
    assert (
        max(qcd.memory(g.random_comb(2, 0, memory="initial", rank=1, seed=s).process).negativity for s in range(9))
        > 0.01
    )


@pytest.mark.parametrize("of", ["markovian", "comb"])
def test_cyclic_decides_the_verdict(of):
    for seed, cyclic in np.ndindex(10, 2):
        verdict = g.random_mixture(3, cyclic=bool(cyclic), of=of, max_side=128, seed=seed).truth.verdict
        assert verdict == ("unordered" if cyclic else "ordered")


def test_noise_has_the_size_that_was_asked_for():
    process = g.ocb().process
    assert oracles.distance(g.perturb(process, 0.01, seed=0).matrix, process.matrix) == pytest.approx(0.01)
    assert np.allclose(g.white_noise(process, 1).matrix, np.eye(16) / 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: g.random_channel(4, 2, rank=1), "rank 2 to 8"),
        (lambda: g.random_dag(3, 4), "at most 3 edges"),
        (lambda: g.random_model(0), "parties must be"),
        (lambda: g.random_model(3, seed=-1), "seed must be"),
        (lambda: g.random_model(3, kind="noisy"), "kind must be one of generic"),
        (lambda: g.random_model(9, max_side=64), "max_side"),
        (lambda: g.causal_model("2:2,2:2", [(1, 1, 2), (2, 1, 1)]), "cycle"),
        (lambda: g.causal_model("2:2,2:2,2:1", [(1, 1, 2), (1, 1, 3)]), "feeds two arrows"),
        (lambda: g.causal_model("2:2,2:2", [(1, 2, 2)]), "does not fit"),
        (lambda: g.random_comb(1), "needs two parties"),
        (lambda: g.random_comb(2, strength=1e-9), "margin"),
        (lambda: g.random_mixture(2, 3, chains=True), "no 3 different DAGs"),
        (lambda: g.random_mixture(2, weights=[0.5, 0.6]), "sum to 1"),
        (lambda: g.random_unordered(dims="2:2,2:1"), "is ordered"),
        (lambda: g.random_unordered(20), "too large"),
    ],
)
def test_impossible_requests_name_the_cause(call, message):
    with pytest.raises(qcd.InputError, match=message):
        call()
