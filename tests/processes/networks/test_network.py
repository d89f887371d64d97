import numpy as np
import pytest

import qcd
from qcd import Channel, Network, generators
from qcd.generators.channels import draw_channel

CNOT = np.eye(4)[[0, 1, 3, 2]]


def wire(source, target):
    return Channel.from_kraus(np.eye(2), {source: 2}, {target: 2})


def state(target):
    return Channel.from_state([1, 0], {target: 2})


def qubits(*names):
    return dict.fromkeys(names, 2)


def test_a_wired_channel_that_is_constant():
    reset = Channel.from_kraus([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], qubits("1o"), qubits("2i"))
    result = qcd.discover(Network([reset], "1:2,2:1"))
    assert (result.arrows, result.open) == ((), ((1, 1),))


@pytest.mark.parametrize(("second", "arrows"), [(CNOT, ((1, 1, 3), (2, 1, 4))), (np.eye(4), None)])
def test_two_gates_that_cancel(second, arrows):
    gates = [
        Channel.from_kraus(CNOT, qubits("1o", "2o"), qubits("a", "b")),
        Channel.from_kraus(second, qubits("a", "b"), qubits("3i", "4i")),
    ]
    assert qcd.discover(Network(gates, "1:2,1:2,2:1,2:1")).arrows == arrows


def test_one_block_that_is_two_channels_even_if_it_seems_to_loop():
    block = Channel.from_kraus(np.eye(4), qubits("1o", "2o"), qubits("2i", "3i"))
    assert qcd.discover(Network([block], "1:2,2:2,2:1")).arrows == ((1, 1, 2), (2, 1, 3))


def test_a_hidden_wire_that_carries_nothing_in_a_long_chain():
    case = generators.memory_chain(30, strength=0, seed=0)
    assert len(case.process.channels[5].sources) == 2
    assert qcd.discover(case.process).arrows == case.truth.arrows


def test_a_cancellation_that_no_local_rewrite_sees_is_resolved_to_rounding_error():
    """Six qubits pass a sequence of gates on neighbouring pairs, and then its inverse."""
    count, channels = 6, []
    gates = [(k, generators.random_unitary(4, seed=k)) for k in range(count - 1)]
    names = [f"{k + 1}o" for k in range(count)]
    for step, (k, gate) in enumerate([*gates, *((k, gate.conj().T) for k, gate in reversed(gates))]):
        before, names[k : k + 2] = names[k : k + 2], [f"a{step}", f"b{step}"]
        channels.append(Channel.from_kraus(gate, qubits(*before), qubits(*names[k : k + 2])))
    channels += [wire(name, f"{count + k + 1}i") for k, name in enumerate(names)]
    result = qcd.discover(Network(channels, [(1, 2)] * count + [(2, 1)] * count), tol=1e-12)
    assert result.arrows == tuple((k, 1, count + k) for k in range(1, count + 1))


def test_an_unordered_process_as_one_block():
    lugano = generators.lugano()
    block = Channel.from_operator(qcd.Operator(lugano.matrix, lugano.dims.sizes), lugano.dims.inputs)
    assert qcd.discover(Network([block], lugano.dims)).verdict == "unordered"


def test_one_weak_arrow_among_a_thousand_disguised_parties():
    structure = generators.random_structure(1000, 2500, max_parents=3, seed=0)
    case = generators.causal_model(structure.dims, structure.arrows, kind={structure.arrows[7].target: "weak"}, seed=0)
    result = qcd.discover(generators.disguise(case, 200, seed=0).process)
    assert result.arrows == structure.arrows
    assert min(result.influences.values()) < 5e-3
    assert result.markov_distance < 1e-11


@pytest.mark.long
def test_one_weak_memory_among_a_thousand_parties():
    case = generators.random_comb(1000, 2500, max_parents=3, strength=2e-4, margin=5e-6, seed=0)
    result = qcd.discover(case.process)
    assert (result.verdict, result.layers) == ("ordered", case.truth.layers)
    assert 1e-6 < result.markov_distance < 1e-3
    assert qcd.hidden_causes(case.process).groups == case.truth.hidden_groups


@pytest.mark.long
def test_a_comb_of_a_hundred_steps():
    case = generators.memory_chain(100, seed=0)
    result = qcd.discover(case.process)
    assert (result.verdict, result.layers) == ("ordered", case.truth.layers)


def test_norms_do_not_overflow():
    count = 1500
    chain = Network([wire(f"{k}o", f"{k + 1}i") for k in range(1, count)], [(1, 2)] + [(2, 2)] * (count - 1))
    assert len(qcd.discover(chain).arrows) == count - 1


def test_what_would_not_fit_in_memory_is_refused():
    with pytest.raises(qcd.TooLargeError, match="the limit is 32768×32768"):
        _ = generators.random_model(30, seed=0, max_parents=2).matrix
    rng, width, channels = np.random.default_rng(0), 14, []
    for row, column in np.ndindex(width, width):  # a grid of hidden wires has no narrow cut
        sources = [f"down{row},{column}"] if row > 0 else []
        if column > 0:
            sources.append(f"right{row},{column}")
        targets = [f"down{row + 1},{column}", f"right{row},{column + 1}", f"{row * width + column + 1}i"]
        channels.append(draw_channel(qubits(*sources), qubits(*targets), 1, True, rng))
    with pytest.raises(qcd.TooLargeError, match="too much memory"):
        qcd.discover(Network(channels, [(2, 1)] * width**2))


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([state("1i")], "No channel writes 2i"),
        ([state("1i"), state("2i"), wire("1o", "2i")], "writes 2i, as"),
        ([wire("1o", "1i"), wire("1o", "2i")], "reads 1o1, as"),
        ([state("1i"), wire("m", "2i")], "No channel writes m"),
        ([state("1i"), wire("1i", "2i")], "read outputs and write inputs"),
        ([state("1i"), state("2i"), state("1o")], "read outputs and write inputs"),
        ([state("1i"), wire("3o", "2i")], "no such system"),
        ([state("1i"), state("2i"), wire("a", "b"), wire("b", "a")], "loop"),
        ([state("1i"), wire("m", "2i"), Channel.from_state([1, 0, 0], {"m": 3})], "disagree on the dimension"),
        ([state("1i"), Channel.from_kraus(np.diag([1, 0.5]), qubits("1o"), qubits("2i"))], "not a physical channel"),
    ],
)
def test_bad_networks_are_refused(channels, message):
    with pytest.raises(qcd.InputError, match=message):
        qcd.discover(Network(channels, "2:2,2:1"))


def test_signalling_in_a_branch_of_tiny_norm_still_sets_the_order():
    """A hidden coin sends either pure states to all, or noisy ones with a wire from 1 to 2.

    The second branch has half of the probability, but only 2^-29 of the Frobenius norm.
    """
    count, pure, mixed = 60, np.diag([1.0, 0]), np.eye(2) / 2
    heads, tails = np.diag([1.0, 0]), np.diag([0.0, 1])
    channels = [Channel(np.eye(2) / 2, {}, qubits("coin1"))]
    for k in range(1, count + 1):
        sent = (np.kron(np.eye(2), pure), wire("a", "b").choi) if k == 2 else (pure, mixed)
        choi = sum(np.kron(np.kron(coin, part), coin) for coin, part in zip((heads, tails), sent))
        sources = qubits(f"coin{k}", "1o") if k == 2 else qubits(f"coin{k}")
        channels.append(Channel(choi, sources, qubits(f"{k}i", f"coin{k + 1}")))
    network = Network(channels, [(2, 2)] + [(2, 1)] * (count - 1))
    result = qcd.discover(network)
    assert network.dependence()[1, 1] < 1e-6
    assert (result.verdict, result.layers[0], result.open) == ("ordered", (1,), ())
