"""What `reconstruct` and `mixture_test` print: the answer first, its p-value, the user's names, and fitting advice."""

import re

import numpy as np
import pytest

import qcd
from properties.device_models import idle_qubits
from qcd import generators as g
from qcd.support.summary import format_p
from qcd.tomography import Counts, Shots, load_counts, mixture_test, save_counts, simulate_counts, simulate_shots
from tests.textbook import PAULIS, coin, wire

NAMES = ["Alice", "Bob", "Charlie"]
CHAIN = g.causal_model("1:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)], seed=0).process
SYSTEM_CODE = re.compile(r"\b\d+(i|o\d+)\b")  # such as 2i or 1o1


def named(process):
    return qcd.Process(process.matrix, process.dims, names=NAMES[: len(process.dims)])


def from_counts(process, **options):
    return qcd.reconstruct(simulate_counts(named(process), 1000, seed=0), resamples=0, **options)


def headline(result):
    return str(result).splitlines()[0]


def without_y(counts):
    return Counts(counts.dims, {key: table for key, table in counts.table.items() if "y" not in "".join(key)})


def test_the_p_value_of_the_verdict_is_printed_and_the_other_tests_are_details():
    result = from_counts(CHAIN)
    assert f"the process is Markovian is not rejected ({format_p(result.tests[0].p)})" in str(result)
    assert "could have been missed" in str(result)
    assert not [test for test in result.tests if str(test) in str(result)]
    assert all(str(test) in result.text(verbose=True) for test in result.tests)
    assert "the process is Markovian is rejected (p < 1e-12)" in str(from_counts(coin(*PAULIS.values())))


def test_a_rejection_on_a_part_of_the_matrix_is_printed_with_its_own_p_value():
    """Two inputs are weakly correlated, which stands out in their marginal and not among all the terms of W."""
    term = np.kron(np.kron(np.eye(2), PAULIS["Z"]), np.kron(np.eye(2), PAULIS["Z"]))
    result = from_counts(qcd.Process((np.eye(16) + 0.028 * term) / 4, CHAIN.dims))
    whole, part = result.tests[:2]
    assert (result.discovery.verdict, whole.rejected, part.rejected) == ("ordered", False, True)
    least = min(test.p for test in result.tests if test.rejected)
    assert f"is rejected on a part of W ({format_p(least)})" in str(result)
    assert f"The whole of W gives {format_p(whole.p)}" in str(result)


def test_the_headline_tells_of_memory_between_the_steps_of_a_markovian_dag():
    skipping = qcd.Network([wire("1o", "3i"), qcd.Channel.from_state([1, 0], {"2i": 2})], CHAIN.dims)
    assert "Markovian, but with memory between the time steps" in headline(from_counts(skipping, order=NAMES))
    assert "memory" not in headline(from_counts(skipping)) + headline(from_counts(CHAIN, order=NAMES))


def test_nonseparability_is_claimed_only_where_it_is_shown():
    counts = simulate_counts(g.ocb().process, 1000, seed=0)
    assert headline(qcd.reconstruct(counts)).startswith("Causally nonseparable")
    assert headline(mixture_test(counts)).startswith("Causally nonseparable")
    separable = simulate_counts(g.random_mixture(2, chains=True, seed=0).process, 1000, seed=0)
    assert "nonseparable" not in qcd.reconstruct(separable).text(verbose=True)
    assert "do not rule out" in headline(mixture_test(separable))
    one_order = mixture_test(separable, orders=[[1, 2]])
    assert one_order.rejected
    assert "nonseparable" not in one_order.text(verbose=True)


def test_a_classical_switch_is_outside_the_fixed_orders_and_is_not_called_nonseparable():
    """Party 1's bit decides whether party 2 sends its qubit to party 3, or party 3 to party 2."""
    dims, one = qcd.Dims.of("1:2,2:2,2:2"), np.eye(2)
    branches = [
        qcd.Network([wire(f"{a}o", f"{b}i"), qcd.Channel.from_state([1, 0], {f"{a}i": 2})], "2:2,2:2").matrix
        for a, b in ((1, 2), (2, 1))
    ]
    matrix = sum(np.kron(np.diag(bit), branch) for bit, branch in zip(one, branches))
    counts = simulate_counts(qcd.Process(matrix, dims), 200, seed=0)
    fixed = mixture_test(counts)
    assert fixed.rejected
    assert "nonseparable" not in fixed.text(verbose=True)
    assert "may still be causally separable" in str(fixed)
    assert not mixture_test(counts, cone="dynamical").rejected


def test_the_detection_limit_of_a_mixture_test_is_printed_if_nothing_was_found():
    found, not_found = (mixture_test(simulate_counts(p, 1000, seed=0)) for p in (g.ocb().process, CHAIN))
    assert ("Detection limit" in str(found), "Detection limit" in str(not_found)) == (False, True)
    assert "Detection limit" in found.text(verbose=True)


def test_shots_say_why_a_process_is_not_markovian_under_the_names_of_the_parties():
    copy = simulate_shots(named(g.sector_model("2:1,2:1", ["1i", "2i"], strength=0.9, seed=0).process), 5000, seed=0)
    assert "the inputs of Alice and Bob are correlated (p < 1e-12)" in str(qcd.reconstruct(copy))
    prepared, first, second = np.random.default_rng(0).integers(6, size=(3, 5000, 1))
    measured = [np.where((each // 2 == 2) & (prepared // 2 == 2), prepared, each) for each in (first, second)]
    broadcast = Shots(named(qcd.Process(np.eye(8) / 4, "1:2,2:1,2:1")).dims, prepared, np.hstack(measured))
    assert "Alice's output influences the inputs of Bob and Charlie (p < 1e-12)" in str(qcd.reconstruct(broadcast))


def test_shots_print_every_detection_limit_if_they_find_no_memory():
    markovian = qcd.reconstruct(simulate_shots(CHAIN, 5000, seed=0))
    assert markovian.discovery.verdict == "markovian"
    assert len(markovian.limits) == 4
    assert all(f": {limit.weakest:.2g}\n" in str(markovian) for limit in markovian.limits)
    with_memory = qcd.reconstruct(simulate_shots(coin(PAULIS["1"], PAULIS["Z"]), 5000, seed=0))
    assert with_memory.discovery.verdict == "ordered"
    assert ("XOR" in str(with_memory), "XOR" in with_memory.text(verbose=True)) == (False, True)


def test_results_have_short_lines_and_no_codes_for_systems():
    impossible = Counts("2:1", {(basis,): [990, 10] for basis in "xyz"})
    results = [
        from_counts(coin(*PAULIS.values()), order=NAMES),
        from_counts(CHAIN, order=NAMES[::-1]),
        from_counts(g.ocb().process),
        qcd.reconstruct(impossible, resamples=0),
        mixture_test(without_y(simulate_counts(g.ocb().process, 1000, seed=0))),
        qcd.reconstruct(idle_qubits(0, 4, drift=2, readout=[0.01, 0.04], angle=0.3, shared=0.05)),
    ]
    for result in results:
        assert not SYSTEM_CODE.search(result.text(verbose=True))
        assert "--" not in result.text(verbose=True)
        assert max(len(line.split("  ")[-1]) for line in result.text(verbose=True).splitlines()) <= 110


def test_advice_names_arguments_in_python_and_flags_on_the_command_line(cli, tmp_path):
    counts = without_y(simulate_counts(g.ocb().process, 50, seed=0))
    save_counts(counts, "incomplete.csv")
    (tmp_path / "runs.json").write_text('{"a": {}, "b": {}}')
    (tmp_path / "bare.csv").write_text("setting_1,outcome_1,count\nz,0,5\n")
    for name, flag, argument in [
        ("incomplete.csv", "--mixture", "qcd.tomography.mixture_test"),
        ("runs.json", "--sum", "sum_runs=True"),
        ("runs.json", "--var", "the argument var"),
        ("bare.csv", "--dims 1:2", "dims='1:2"),
    ]:
        with pytest.raises(qcd.InputError, match=argument) as in_python:
            qcd.reconstruct(load_counts(name))
        assert "--" not in str(in_python.value)
        message = cli.error("reconstruct", name)
        assert (flag in message, argument in message) == (True, False)


def test_too_large_a_table_of_counts_points_to_shots():
    with pytest.raises(qcd.TooLargeError, match=r"a 256×256 matrix.*Randomised shots"):
        qcd.reconstruct(Counts("2:2,2:2,2:2,2:2", {("z/zp",) * 4: np.ones((2,) * 4)}))


def test_one_repeated_row_is_not_called_rows(tmp_path):
    (tmp_path / "c.csv").write_text("setting_1,outcome_1,count\nz,0,5\nz,0,6\n")
    counts = load_counts(tmp_path / "c.csv", "2:1")
    assert counts.notes[0].startswith("1 row repeats")
    assert "1 repeated row added" in counts.source
