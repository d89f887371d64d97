import functools
import json
from dataclasses import replace

import numpy as np
import pytest

import qcd
from qcd import generators as g

X, Y, Z, ONE = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1]), np.eye(2)
KETS = {"0": ONE[0], "1": ONE[1], "+": np.array([1, 1]) / 2**0.5, "-": np.array([1, -1]) / 2**0.5}


def product(*factors):
    return functools.reduce(np.kron, factors)


ENTANGLED = qcd.Process((np.eye(8) + product(Z, ONE, Z) + product(X, X, X) - product(Y, X, Y)) / 4, "2:2,2:1")
# After Nery et al., Quantum 5, 538: separable, but not made by any instrument and channels.
SEPARABLE = qcd.Process(
    sum(np.outer(*2 * [product(*map(KETS.get, word))]) for word in ("000", "10+", "+11", "-1-")) / 2, "2:2,2:1"
)


def bounds(process, order=None, **options):
    return qcd.robustness(process, cone="classical", orders=[order or process.dims.numbers], **options)


def test_known_values():
    entangled, separable = bounds(ENTANGLED), bounds(SEPARABLE)
    assert (entangled.memory, entangled.lower, entangled.upper) == ("quantum", pytest.approx(2), pytest.approx(2))
    assert qcd.memory(SEPARABLE, order=[1, 2]).negativity < 1e-12
    assert separable.memory == "quantum"
    assert 0.21249 <= separable.lower <= separable.upper <= 0.22475


def test_a_negativity_across_the_wrong_cut_is_no_quantum_memory():
    """The qubit goes to party 2, or else it is measured and party 3 gets the outcome."""
    bell, zero = np.outer([1, 0, 0, 1], [1, 0, 0, 1]), np.diag([1, 0])
    measured = sum(product(np.diag(row), zero, ONE, np.diag(row)) for row in ONE)
    process = qcd.Process(0.3 * product(bell, ONE, ONE / 2) + 0.7 * measured, "1:2,2:2,2:1")
    assert qcd.memory(process).negativity > 0.08
    assert bounds(process).memory == qcd.analyse(process, order=[1, 2, 3]).memory_kind == "classical"


def test_the_order_decides_which_wires_form_a_step():
    wires = [qcd.Channel.from_kraus(ONE, {"3o": 2}, {"1i": 2}), qcd.Channel.from_state([1, 0], {"2i": 2})]
    process = qcd.Network(wires, "2:2,2:1,1:2")
    assert bounds(process, [3, 1, 2]).memory == bounds(process, [2, 3, 1]).memory == "classical"
    skipping = bounds(process, [3, 2, 1], accuracy=0.01)
    assert (skipping.memory, skipping.witness.verify()) == ("quantum", True)
    with pytest.raises(qcd.InputError, match="no comb in this order"):
        bounds(process, [1, 2, 3], noise="general")


@pytest.mark.parametrize("dims", ["2:1", "1:2", "1:2,2:2", "1:2,1:2,2:1"])
def test_white_noise_of_any_shape_is_classical(dims):
    dims = qcd.Dims.of(dims)
    result = bounds(qcd.Process(np.eye(dims.side) * dims.trace / dims.side, dims))
    assert (result.memory, result.witness.verify()) == ("classical", True)


def test_three_steps():
    chain = [(1, 1, 2), (2, 1, 3)]
    classical = g.hidden_model("2:2,2:2,2:1", chain, memory="classical", order=[1, 2, 3], seed=0).process
    assert bounds(classical).memory == "classical"
    late = qcd.Process(np.kron(ONE / 2, np.kron(ONE, ENTANGLED.matrix)), "2:2,2:2,2:1")
    result = bounds(late, accuracy=0.1)
    assert (result.memory, result.lower, result.witness.cut) == ("quantum", pytest.approx(2), 2)


def test_the_bounds_allow_for_the_uncertainty():
    white = np.eye(8) / 4
    barely_quantum, well_inside = (
        qcd.Process(t * ENTANGLED.matrix + (1 - t) * white, "2:2,2:1").matrix for t in (0.34, 0.2)
    )

    def kind(matrix, uncertainty):
        return bounds(qcd.Process(matrix, "2:2,2:1", uncertainty=uncertainty), accuracy=0.01).memory

    assert (kind(barely_quantum, 0), kind(barely_quantum, 0.02)) == ("quantum", "not settled")
    assert (kind(well_inside, 0.001), kind(well_inside, 0.2)) == ("classical", "not settled")
    assert bounds(ENTANGLED, tol="auto", accuracy=0.1).memory == "not settled"


def test_the_witness_is_saved_with_its_proof_and_measured_on_counts(cli):
    qcd.save(SEPARABLE, "W.npz")
    result = cli.json("robustness", "W.npz", "--cone", "classical", "--orders", "1,2", "--witness", "S.npz")
    assert result["memory"] == "quantum"
    cli("simulate", "W.npz", "--shots", 5000, "--out", "counts.csv")
    readout = cli.json("witness", "counts.csv", "S.npz")
    assert readout["detected"]
    assert readout["value"] == pytest.approx(-result["lower"], abs=4 * readout["error"])
    witness = qcd.Witness.load("S.npz")
    for forged in (replace(witness, matrix=witness.matrix - 1e-4 * np.eye(8)), replace(witness, cut=0)):
        forged.save("forged.npz")
        assert "does not hold" in cli.error("witness", "W.npz", "forged.npz")


def test_discover_says_the_kind_in_one_line(cli):
    coin = qcd.Process(sum(product(np.diag(row), ONE, np.diag(row)) for row in ONE) / 2, "2:2,2:1")
    wide = g.hidden_model("2:2,2:2,2:2,2:1", [], memory="classical", order=[1, 2, 3, 4], seed=1).process
    memoryless = g.causal_model("2:2,2:1", [(1, 1, 2)], seed=0).process
    for process, kind in [(ENTANGLED, "quantum"), (SEPARABLE, "quantum"), (coin, "classical"), (wide, "not settled")]:
        qcd.save(process, "W.npz")
        assert f" is {kind}." in cli("discover", "W.npz", "--order", ",".join(map(str, process.dims.numbers))).stdout
    qcd.save(coin, "W.npz")
    assert cli.json("discover", "W.npz", "--order", "1,2")["memory"]["kind"] == "classical"
    assert qcd.analyse(memoryless, order=[1, 2]).memory_kind is qcd.analyse(coin).memory_kind is None


def test_what_does_not_apply_is_refused():
    few = qcd.tomography.Counts("2:2,2:1", {("z/zp", "z"): [[5, 5], [5, 5]]})
    for options, cause in [
        ({"orders": None}, "the one order"),
        ({"orders": [[1, 2], [2, 1]]}, "the one order"),
        ({"orders": [[1, 2]], "solver": "SCS"}, "its own search"),
        ({"orders": [[1, 2]], "settings": few}, "fix the whole process"),
    ]:
        with pytest.raises(qcd.InputError, match=cause):
            qcd.robustness(ENTANGLED, cone="classical", **options)
    with pytest.raises(qcd.InputError, match="no SDP"):
        qcd.cvxpy_model(ENTANGLED, cone="classical", orders=[[1, 2]])
    with pytest.raises(qcd.TooLargeError, match="limits are 256"):
        bounds(g.memory_chain(30, shuffle=False, seed=0).process)


@pytest.mark.long
def test_the_ten_hardware_runs(shared):
    """These are the results of reports/outside-data.md."""
    folder, found = shared / "data/hardware", {}
    for file in (folder / "NMN_tomog_rerun.json", folder / "NMN_lab_rslts.json"):
        for run in json.loads(file.read_text()):
            estimate = qcd.reconstruct(qcd.tomography.load_counts(file, var=run), resamples=0).process
            found[run] = bounds(estimate, accuracy=0.1)
    assert [run for run, result in found.items() if result.memory != "not settled"] == ["24.889,21.333"]
    assert found["24.889,21.333"].lower == pytest.approx(0.012, abs=0.001)
