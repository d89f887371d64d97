"""Wide, shallow circuits are answered from the channels near each wire, as the whole matrix would answer."""

import numpy as np
import pytest

import qcd
from properties.circuit_models import brickwork, circuit, shuffled
from qcd import Channel, Network
from qcd import generators as g

CNOT = np.eye(4)[[0, 1, 3, 2]]


def light_cones(width, layers):
    past_qubits = [{q} for q in range(width)]
    for a, b in (pair for pairs in layers for pair in pairs):
        past_qubits[a] = past_qubits[b] = past_qubits[a] | past_qubits[b]
    return {(source + 1, 1, width + q + 1) for q, sources in enumerate(past_qubits) for source in sources}


@pytest.mark.parametrize("layers", [brickwork(100, 3), shuffled(100, 3)], ids=["brickwork", "random pairs"])
def test_a_shallow_circuit_of_100_qubits(layers):
    result = qcd.discover(network := circuit(100, layers))
    assert (result.verdict, result.layers) == ("ordered", (tuple(range(1, 101)), tuple(range(101, 201))))
    assert set(result.influences) == light_cones(100, layers)
    assert qcd.hidden_causes(network, discovery=result).groups == (tuple(range(101, 201)),)
    with pytest.raises(qcd.TooLargeError, match="factor of the parties 101, 102"):
        qcd.memory(network, discovery=result)


def test_correlated_inputs_settle_the_markov_test():
    result = qcd.discover(circuit(100, shuffled(100, 3), senders=False))
    assert (result.verdict, result.markov_distance) == ("ordered", None)


def test_a_deep_circuit_is_refused_before_any_contraction(monkeypatch):
    monkeypatch.setattr("qcd.algebra.contraction.dependence", None)
    with pytest.raises(qcd.TooLargeError, match="about an hour"):
        qcd.discover(circuit(40, shuffled(40, 8)))


def test_groups_that_the_wiring_joins_and_the_gates_do_not():
    """A CNOT whose control is |0⟩ does nothing, so it does not join the two halves."""
    halves = [[(q + shift, q + shift + 1) for shift in (0, 20) for q in range(layer % 2, 19, 2)] for layer in range(3)]
    network = circuit(40, halves, senders=False)
    before = [each for each in network.channels if not {"start 19", "start 20"} & each.targets.keys()]
    start = Channel.from_state([1, 0, 0, 0], {"a": 2, "b": 2})
    joined = Network(
        [start, Channel.from_kraus(CNOT, {"a": 2, "b": 2}, {"start 19": 2, "start 20": 2}), *before], network.dims
    )
    assert qcd.hidden_causes(joined).groups == (tuple(range(1, 21)), tuple(range(21, 41)))


@pytest.mark.parametrize("seed", range(12))
def test_the_shortcuts_agree_with_the_matrix(seed, monkeypatch):
    case = [
        g.random_comb(3, hidden=1, max_side=256, seed=seed),
        g.textbook_comb(["secret-sharing", "ghz", "coin", "copy"][seed // 3], 4),
        g.disguise(g.random_comb(4, hidden=2, max_side=512, seed=seed), 6, seed=seed),
    ][seed % 3]
    dense = case.dense
    expected, amounts = qcd.discover(dense), qcd.memory(dense)
    order = [list(layer) for layer in expected.layers]
    in_steps, groups = qcd.memory(dense, order=order), qcd.hidden_causes(dense).groups
    monkeypatch.setattr("qcd.processes.networks.factors._MAX_DENSELY_FACTORED_DIMENSION", 1)
    monkeypatch.setattr("qcd.processes.networks.network._MAX_QUICKLY_BUILT_DIMENSION", 1)
    monkeypatch.setattr("qcd.processes.networks.network.QUICK_WORK", -1)
    found = qcd.discover(case.process)
    assert (found.verdict, found.layers, found.open) == (expected.verdict, expected.layers, expected.open)
    assert qcd.hidden_causes(case.process).groups == groups
    for ours, theirs in ((qcd.memory(case.process), amounts), (qcd.memory(case.process, order=order), in_steps)):
        assert (ours.relative_entropy, ours.negativity) == pytest.approx(
            (theirs.relative_entropy, theirs.negativity), abs=1e-9
        )
        assert ours.detected == theirs.detected


def test_the_memory_of_independent_blocks_adds_up():
    one = qcd.memory(circuit(2, [[(0, 1)]], CNOT))
    many = qcd.memory(circuit(100, brickwork(100, 1), CNOT))
    assert (many.relative_entropy, many.negativity) == pytest.approx((50 * one.relative_entropy, one.negativity))
    assert one.relative_entropy == pytest.approx(2 * np.log(2))


def test_the_shortcuts_for_a_low_rank_agree_with_all_eigenvalues(monkeypatch):
    network = circuit(4, brickwork(4, 3))
    plain, nodes = qcd.memory(network), qcd.hidden_causes(network).nodes
    monkeypatch.setattr("qcd.support.arrays._SMALLEST_FACTORISED", 16)
    quick, hidden = qcd.memory(network), qcd.hidden_causes(network)
    assert (quick.relative_entropy, quick.negativity) == pytest.approx((plain.relative_entropy, plain.negativity))
    assert [node.memory for node in hidden.nodes] == [node.memory for node in nodes]
    assert hidden.residual < 1e-12


@pytest.mark.parametrize("dense", [False, True])
def test_labels_are_read_as_text_and_unknown_ones_are_errors(dense):
    case = g.causal_model("1:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)], seed=0)
    process = case.dense if dense else case.process
    marginal = process.marginal(["1o", "2i", "1i"])
    assert np.allclose(marginal.matrix, case.truth.mechanisms[2].choi)
    assert np.array_equal(marginal.transposed(["2i"]).matrix, marginal.transposed([qcd.Wire(2)]).matrix)
    assert not np.allclose(marginal.transposed(["2i"]).matrix, marginal.matrix)
    assert marginal.trace_out(["1o", "1i"]).side == marginal.keep("2i").side == 2
    for call in (
        lambda: process.marginal(["4i"]),
        lambda: process.marginal(["memory"]),
        lambda: process.influences(9),
        lambda: process.influences(0),
        lambda: process.dependence([9]),
        lambda: process.dims.party(0),
        lambda: marginal.transposed(["3i"]),
        lambda: marginal.keep(["3i"]),
        lambda: marginal.trace_out([qcd.Wire(3)]),
        lambda: marginal.on({"2i": 2}),
        lambda: case.truth.mechanisms[2].restricted(["3i"]),
        lambda: Channel.from_operator(marginal, ["3i"]),
    ):
        with pytest.raises(qcd.InputError, match=r"There is no|lack or resize"):
            call()
