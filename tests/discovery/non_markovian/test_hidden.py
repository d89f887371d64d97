import numpy as np
import pytest

import qcd
from qcd import Channel, Network, generators


def test_a_bell_pair_has_one_qubit_of_memory():
    process = qcd.Process(np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2, "2:1,2:1")
    hidden, memory = qcd.hidden_causes(process), qcd.memory(process)
    assert (hidden.groups, [node.memory for node in hidden.nodes], dict(hidden.signalling)) == (((1, 2),), [2, 1], {})
    assert (memory.relative_entropy, memory.negativity) == pytest.approx((2 * np.log(2), 0.5))


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("noise", [0, 1e-9])
def test_a_unitary_environment_gives_its_dimension_as_the_memory(size, noise):
    channels = [Channel.from_state(np.eye(size)[0], {"m1": size})]
    for k in (1, 2, 3):
        gate = generators.random_unitary(2 * size, seed=k)
        channels.append(Channel.from_kraus(gate, {f"{k}o": 2, f"m{k}": size}, {f"{k + 1}i": 2, f"m{k + 1}": size}))
    hidden = qcd.hidden_causes(generators.perturb(Network(channels, "1:2,2:2,2:2,2:1"), noise, seed=0))
    assert [node.memory for node in hidden.nodes] == [size, size, 1]
    assert hidden.residual < 1e-8


def test_a_message_under_a_shared_key_is_signalling():
    """Party 2 receives party 1's output plus a bit that only party 1 was given."""
    table = np.zeros((2, 2, 2))
    for key, sent in np.ndindex(2, 2):
        table[key, sent, key ^ sent] = 0.5
    hidden = qcd.hidden_causes(qcd.Process(np.diag(table.ravel()), "2:2,2:1"))
    assert not hidden.discovery.influences
    assert list(hidden.signalling) == [(1, 1, 2)]


def test_two_separate_groups():
    pairs = [Channel(generators.random_state(4, seed=k), {}, {f"{k}i": 2, f"{k + 2}i": 2}) for k in (1, 2)]
    assert qcd.hidden_causes(qcd.Process(Network(pairs, [(2, 1)] * 4).matrix, [(2, 1)] * 4)).groups == ((1, 3), (2, 4))


@pytest.mark.parametrize("function", [qcd.hidden_causes, qcd.memory])
def test_an_unordered_process_is_refused(function):
    with pytest.raises(qcd.InputError, match="causally ordered"):
        function(generators.ocb().process)


def test_a_group_too_large_to_write_down_is_named_without_latent_nodes():
    case = generators.memory_chain(7, seed=0)
    result = qcd.hidden_causes(case.process)
    assert (result.groups, result.large_groups, result.nodes) == (case.truth.hidden_groups, result.groups, ())
    assert "at most 4096×4096" in str(result)
    assert (
        case.process.distance(
            [
                each.renamed({k: k + "'" for k in each.operator.systems if isinstance(k, str)})
                for each in result.to_network().channels
            ]
        )
        < 1e-12
    )


def test_the_memory_of_a_matrix_that_is_not_positive_is_refused():
    with pytest.raises(qcd.InputError, match=r"qcd\.nearest"):
        qcd.memory(qcd.Process(np.diag([1.01, -0.01]), "2:1"), tol=0.1)
