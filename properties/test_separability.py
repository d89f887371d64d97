"""`decompose` never calls a separable process nonseparable, and its witness holds on every separable process.

The separable processes here are built as circuits: a first party's output is measured, and the outcome chooses the
order of the other two. Many are no mixture of fixed orders, so a witness against those alone is negative on some.
"""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcd
from qcd import generators as g
from qcd.testing.drawing.strategies import seeds
from tests.textbook import printed

DIMS = qcd.Dims.of("2:2,2:2,2:2")
WIRE = np.outer([1, 0, 0, 1], [1, 0, 0, 1])


def steered(order, state, projector, first_state, channel):
    """The first party of `order` gets `state`. If its output passes `projector`, the others follow in that order."""
    first, second, third = order
    parts = [
        (state, [f"{first}i"]),
        (projector, [f"{first}o"]),
        (first_state, [f"{second}i"]),
        (channel, [f"{second}o", f"{third}i"]),
        (np.eye(2), [f"{third}o"]),
    ]
    systems = [system for _, names in parts for system in names]
    tensor = functools.reduce(np.kron, [matrix for matrix, _ in parts]).reshape([2] * 12)
    axes = [systems.index(f"{party}{end}") for party in (1, 2, 3) for end in "io"]
    return tensor.transpose(*axes, *(6 + axis for axis in axes)).reshape(64, 64)


def classically_controlled(order, seed=None):
    """With a seed, the states, the channels and the basis of the control are random. Otherwise they are plain."""
    rng = np.random.default_rng(seed)
    basis = np.eye(2) if seed is None else g.random_unitary(2, seed=rng)

    def state():
        return np.diag([1.0, 0]) if seed is None else g.random_state(2, rank=1, seed=rng)

    def channel():
        return WIRE if seed is None else g.random_channel(2, 2, rank=int(rng.integers(1, 3)), seed=rng)

    start, (first, *rest) = state(), order
    return sum(
        steered((first, *later), start, np.outer(vector, vector.conj()), state(), channel())
        for vector, later in zip(basis.T, (rest, rest[::-1]))
    )


ORDERS = list(itertools.permutations([1, 2, 3]))


@pytest.mark.long
@settings(max_examples=settings().max_examples // 10)
@given(st.sampled_from(ORDERS), st.none() | seeds, st.sampled_from(["exact", "rounded"]))
def test_a_circuit_with_classical_control_is_never_called_nonseparable(order, seed, treatment):
    matrix = classically_controlled(order, seed)
    process = qcd.Process(matrix if treatment == "exact" else printed(matrix, "%.5f"), DIMS)
    result = qcd.decompose(process, markovian=False, time_limit=20)
    assert result.separable is not False
    assert "nonseparable" not in str(result)


def lowest_value_on_separable_processes(witness):
    """Over circuits of classical wires, in which the first party's bit chooses the order, and over random circuits."""
    bits, flip = [np.diag([1.0, 0]), np.diag([0, 1.0])], np.outer([0, 1, 1, 0], [0, 1, 1, 0])
    constants = [np.kron(np.eye(2), bit) for bit in bits]
    branches = list(itertools.product([False, True], bits, [WIRE, flip, *constants]))
    values = [np.vdot(witness.matrix, classically_controlled(ORDERS[k % 6], k)).real for k in range(30)]
    for (first, *rest), start in itertools.product(ORDERS[::2], bits):
        each_outcome = [
            min(
                np.vdot(witness.matrix, steered((first, *(rest[::-1] if back else rest)), start, bit, *branch)).real
                for back, *branch in branches
            )
            for bit in bits
        ]
        values.append(sum(each_outcome))
    return min(values)


def test_the_witness_of_a_nonseparable_process_holds_on_every_separable_one():
    result = qcd.decompose(g.lugano().process)
    assert result.separable is False
    assert result.witness.evaluate(g.lugano().process) < -0.1
    assert lowest_value_on_separable_processes(result.witness) > -1e-9


def test_a_witness_against_fixed_orders_alone_would_fail_that_test():
    result = qcd.decompose(qcd.Process(classically_controlled((1, 2, 3)), DIMS), markovian=False)
    assert (result.verdict, result.separable) == ("not-a-mixture", True)
    assert lowest_value_on_separable_processes(result.witness) < -0.1
