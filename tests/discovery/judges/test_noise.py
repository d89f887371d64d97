"""Noise that is measured, stated, or carried through a projection."""

import numpy as np
import pytest

import qcd
from qcd import Channel, Network
from qcd import generators as g
from tests.textbook import CHAIN, PAULIS, TWO_STEPS, pauli, wire


def noisy_chains(count, noise, **options):
    return [g.perturb(g.causal_model(TWO_STEPS, CHAIN, seed=k, **options).process, noise, seed=k) for k in range(count)]


@pytest.mark.parametrize("nearest", [True, [1, 2, 3]])
@pytest.mark.parametrize("kind", ["generic", "unitary"])
def test_a_projection_carries_the_noise_that_it_hides(nearest, kind):
    for process in noisy_chains(10, 0.01, kind=kind):
        result = qcd.discover(process, nearest=nearest)
        assert result.arrows == CHAIN
        assert result.moved < 1.3 * result.uncertainty.size < 0.02


def test_asking_for_an_order_takes_what_breaks_it_for_noise():
    """The matrix is valid, as a physical estimate from another program is, so nothing else shows its noise."""
    case = g.causal_model("2:2,2:2", [(1, 1, 2)], seed=0)
    valid = qcd.Process(qcd.nearest(g.perturb(case.process, 0.002, seed=0)).process.matrix, case.dims)
    assert qcd.discover(valid).verdict == "unordered"
    assert qcd.discover(valid, nearest=[1, 2]).arrows == case.truth.arrows


def test_a_tolerance_below_the_known_noise_gets_a_warning():
    result = qcd.discover(noisy_chains(1, 0.01)[0], 1e-6, nearest=True)
    assert result.verdict == "ordered"
    assert any("below the noise of this process" in note for note in result.warnings)


@pytest.mark.parametrize("noise", [1e-5, 1e-3])
@pytest.mark.parametrize("parties", [2, 3, 5])
def test_the_accepting_tolerance_gives_the_right_answer(noise, parties):
    arrows = tuple((k, 1, k + 1) for k in range(1, parties))
    for seed in range(4):
        case = g.causal_model([(2, 2)] * (parties - 1) + [(2, 1)], arrows, seed=seed)
        process = g.perturb(case.process, noise, seed=seed)
        with pytest.raises(qcd.InvalidProcessError, match="tol='auto'") as caught:
            qcd.discover(process)
        assert qcd.discover(process, caught.value.accepting_tol).arrows == arrows


def test_auto_refuses_what_is_no_noisy_process():
    loop = Network([wire("1o", "2i"), wire("2o", "1i")], "2:2,2:2")
    for process in (loop, qcd.Process(loop.matrix, loop.dims), qcd.Process(np.eye(4)[[0, 2, 1, 3]], "1:2,2:1")):
        with pytest.raises(qcd.InvalidProcessError, match="too much to be noise") as caught:
            qcd.discover(process, "auto")
        assert caught.value.accepting_tol is None


@pytest.mark.parametrize("shape", ["real", "diagonal", "not Hermitian"])
def test_noise_on_some_coordinates_only(shape):
    rng = np.random.default_rng(0)
    for seed in range(10):
        error = rng.normal(scale=1e-4, size=(16, 16))
        error = {"real": error + error.T, "diagonal": np.diag(error.diagonal()), "not Hermitian": error}[shape]
        matrix = g.causal_model(TWO_STEPS, CHAIN, seed=seed).matrix + error - np.eye(16) * error.trace() / 16
        assert qcd.discover(qcd.Process(matrix, TWO_STEPS), "auto").arrows == CHAIN


def test_noise_that_shows_only_as_negative_eigenvalues_is_called_a_rough_estimate():
    counts = qcd.tomography.simulate_counts(
        g.causal_model(TWO_STEPS, CHAIN, kind="unitary", seed=0).process, 2000, seed=0
    )
    bare = qcd.Process(qcd.reconstruct(counts, resamples=0).linear.matrix, TWO_STEPS)
    result = qcd.discover(bare, "auto")
    assert result.arrows == CHAIN
    assert "rough estimate" in result.warnings[0]


@pytest.mark.parametrize(("word", "limit"), [("ZZ11", "weakest_arrow"), ("XYZX", "weakest_memory")])
def test_an_effect_at_the_detection_limit_is_found_and_a_third_of_it_is_not(word, limit):
    """White noise plus one term: an arrow from 1 to 2, or a correlation of all four wires."""

    def found(strength, seed):
        process = qcd.Process((np.eye(16) + strength * pauli(word)) / 4, TWO_STEPS)
        return qcd.discover(g.perturb(process, 0.01, seed=seed), "auto")

    limits = [getattr(found(0, seed), limit) for seed in range(30)]
    at_limit, below_limit = (
        sum(found(f * size, seed).arrows != () for seed, size in enumerate(limits)) for f in (1, 1 / 3)
    )
    assert at_limit >= 28
    assert below_limit <= 8


def test_white_noise_on_five_parties_needs_more_than_twice_its_size_as_a_tolerance():
    arrows = tuple((k, 1, k + 1) for k in range(1, 5))
    clean = g.causal_model("2:2,2:2,2:2,2:2,2:1", arrows, kind="unitary", seed=0)
    noisy = g.white_noise(clean.process, 1e-3).matrix
    size = np.linalg.norm(noisy - clean.matrix) / np.linalg.norm(noisy)
    assert qcd.discover(qcd.Process(noisy, clean.dims), 2 * size).verdict == "ordered"
    assert qcd.discover(qcd.Process(noisy, clean.dims, uncertainty=size)).arrows == arrows


def test_a_term_that_only_a_marginal_magnifies_is_not_listed_against_the_layers():
    arrows = tuple((k, 1, k + 1) for k in range(1, 5))
    chain = g.white_noise(g.causal_model([(2, 2)] * 5, arrows, kind="unitary", seed=0).process, 1e-9).matrix
    term = pauli("Z111111Z11")  # the output of party 4 and the input of party 1
    process = qcd.Process(chain + 1e-4 * term * np.linalg.norm(chain) / np.linalg.norm(term), [(2, 2)] * 5)
    result = qcd.discover(process, 2e-4)
    assert tuple(result.influences) == result.arrows == arrows
    assert "One marginal of W shows 4 → 1" in result.warnings[0]
    assert qcd.discover(process, 9e-5).verdict == "unordered"


def secret_sharing(count, failure):
    """Party 1's bit is the parity of the others' inputs, unless the source fails and sends zeros.

    The hidden wire holds the parity that is still owed, or 2 after a failure.
    """
    first = np.zeros((2, 3))
    first[[0, 1], [0, 1]], first[:, 2] = 1 - failure, failure
    middle = np.zeros((3, 2, 3))
    for owed, share in np.ndindex(2, 2):
        middle[owed, share, owed ^ share] = 0.5
    middle[2, 0, 2] = 1
    channels = [Channel(np.diag(first.ravel()), {"1o": 2}, {"owed2": 3})]
    for k in range(2, count + 1):
        channels.append(Channel(np.diag(middle.ravel()), {f"owed{k}": 3}, {f"{k}i": 2, f"owed{k + 1}": 3}))
    channels.append(Channel(np.diag([1.0, 0, 0, 1, 1, 0]), {f"owed{count + 1}": 3}, {f"{count + 1}i": 2}))
    return Network(channels, [(1, 2)] + [(2, 1)] * count)


@pytest.mark.long
@pytest.mark.parametrize(("count", "blind"), [(6, False), (60, True), (150, True)])
def test_a_secret_shared_bit_sets_the_order_and_a_blind_test_says_so(count, blind):
    result = qcd.discover(secret_sharing(count, failure=0.01))
    assert (result.verdict, result.layers[0], result.open) == ("ordered", (1,), ())
    assert (result.weakest_arrow is None) == ("partly blind" in str(result)) == blind


def test_a_markovian_verdict_that_rests_on_a_blind_test_has_a_warning():
    """The last party gets the AND of 60 bits, which differs from a constant on a share of 2^-60 of the inputs."""
    conjunction = np.diag([1.0, 0, 1, 0, 1, 0, 0, 1])
    channels = [wire("1o", "and1"), wire("and60", "61i")]
    channels += [Channel(conjunction, {f"and{k - 1}": 2, f"{k}o": 2}, {f"and{k}": 2}) for k in range(2, 61)]
    result = qcd.discover(Network(channels, [(1, 2)] * 60 + [(2, 1)]))
    assert result.arrows == tuple((k, 1, 61) for k in range(1, 61)) or "partly blind" in str(result)


def test_large_networks_in_which_no_signal_can_hide_get_no_warning():
    disguised = g.disguise(g.random_model(100, max_parents=2, seed=0), 100, seed=0)
    for case in (g.memory_chain(60, seed=0), g.memory_chain(60, strength=0, seed=0), disguised):
        assert qcd.discover(case.process).warnings == ()


def test_a_network_of_rounded_gates_is_refused_until_auto_is_given():
    hadamard = ((PAULIS["X"] + PAULIS["Z"]) / 2**0.5).round(4)
    network = Network([wire("1o", "2i", hadamard), wire("2o", "3i", hadamard)], TWO_STEPS)
    with pytest.raises(qcd.InvalidProcessError, match=r"not a physical channel.*tol='auto'"):
        qcd.discover(network)
    assert qcd.discover(network, "auto").arrows == CHAIN


@pytest.mark.parametrize("spoil", ["round", "noise", "project"])
def test_hidden_causes_of_an_inexact_process(spoil):
    """Parties 1 and 3 share an entangled pair, and 2 and 4 each have a state of their own."""
    pair = Channel.from_state(g.random_unitary(4, seed=0)[0], {"1i": 2, "3i": 2})
    own = [Channel(g.random_state(2, seed=k), {}, {f"{k}i": 2}) for k in (2, 4)]
    clean = Network([pair, *own], "2:2,2:1,2:1,2:1")
    noisy = g.perturb(clean, 0.003, seed=0)
    process = {"round": qcd.Process(clean.matrix.round(4), clean.dims), "noise": noisy}.get(spoil)
    hidden = qcd.hidden_causes(process or qcd.nearest(noisy).process, "auto" if spoil == "noise" else None)
    assert (hidden.groups, [node.memory for node in hidden.nodes]) == (((1, 3),), [2, 1])
    assert hidden.warnings == hidden.discovery.uncertainty.warnings
    assert hidden.to_network().validate(1e-6).worst < 1e-6
    assert hidden.to_dict()["uncertainty"]["size"] > 1e-4
