import numpy as np
import pytest

import qcd
from properties import oracles
from qcd import generators as g
from qcd.sdp.model import Iterate

TABLE = [
    (g.ocb(), "white", "fixed", 2**0.5 - 1),
    (g.ocb(), "general", "fixed", 3 - 2 * 2**0.5),
    (g.quantum_switch(), "white", "fixed", 1.57603),
    (g.quantum_switch(), "general", "fixed", 0.54535),
    (g.quantum_switch(), "white", "dynamical", 1.57603),
    (g.quantum_switch(keep_target=True), "white", "fixed", 1.99075),
    (g.quantum_switch(keep_target=True), "general", "fixed", 0.54535),
    (g.classical_switch(), "white", "fixed", 1),
    (g.classical_switch(), "white", "dynamical", 0),
    (g.lugano(), "white", "fixed", 4),
    (g.lugano(), "white", "dynamical", 4),
]


@pytest.mark.parametrize(("case", "noise", "cone", "value"), TABLE)
def test_known_values_with_both_certificates(case, noise, cone, value):
    result = qcd.robustness(case.process, noise, cone=cone)
    assert result.converged
    assert (result.lower, result.upper) == pytest.approx((value, value), abs=1e-5)
    assert result.witness.verify()
    assert max(0, -result.witness.evaluate(case.process)) == pytest.approx(result.lower)
    added = result.terms.sum(axis=0) - case.matrix
    assert min(np.linalg.eigvalsh(result.terms).min(), np.linalg.eigvalsh(added)[0]) > -1e-12
    assert added.trace() == pytest.approx(result.upper * case.dims.trace, abs=1e-10)
    assert noise == "general" or np.allclose(added, added[0, 0] * np.eye(len(added)), atol=1e-12)
    for order, term in zip(result.cone.orders, result.terms) if cone == "fixed" else ():
        assert oracles.comb_defect(term + np.eye(len(term)), case.dims, order) < 1e-12


@pytest.mark.parametrize("solver", ["SCS", "clarabel"])
@pytest.mark.parametrize("noise", ["white", "general"])
@pytest.mark.parametrize(("dims", "real"), [("2:2,2:2", False), ("2:3,2:2", True)])
@pytest.mark.long
def test_the_splitting_agrees_with_cvxpy(solver, noise, dims, real):
    process = g.random_unordered(dims=dims, real=real, seed=1).process
    ours, theirs = qcd.robustness(process, noise), qcd.robustness(process, noise, solver=solver)
    assert theirs.converged
    assert ours.robustness == pytest.approx(theirs.robustness, abs=2e-6)
    assert ours.lower > 1e-3


def test_the_reduced_model_agrees_with_the_plain_one(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "baselines")
    import plain_cvxpy

    for dims in ([(2, 2), (3, 2)], [(2, 2), (1, 2), (2, 2)], [(2, 1), (2, 2), (2, 2)]):
        case = g.random_unordered(dims=dims, real=True, seed=2)
        assert qcd.robustness(case.process).robustness == pytest.approx(
            plain_cvxpy.robustness(case.matrix, dims), abs=1e-5
        )


def test_a_solver_that_lies_cannot_move_the_bounds_past_the_truth(monkeypatch):
    def lies(problem, *_):
        rng = np.random.default_rng(0)
        return (
            Iterate(rng.normal(size=len(problem.objective)), rng.normal(size=len(problem.target))) for _ in range(30)
        )

    monkeypatch.setattr("qcd.sdp.solvers._run", lies)
    result = qcd.robustness(g.ocb().process)
    assert result.lower <= 2**0.5 - 1 <= result.upper
    assert result.to_dict()["status"] == "inconclusive"
    for process in (g.ocb().process, g.random_mixture(2, chains=True, seed=0).process):
        assert qcd.decompose(process, markovian=False).verdict == "inconclusive"


def test_a_saved_witness_is_checked_again_and_applies_to_other_processes(cli):
    qcd.save(g.ocb().process, "ocb.npz"), qcd.save(g.white_noise(g.ocb().process, 0.5), "noisy.npz")
    qcd.save(g.lugano().process, "other.npz")
    cli("robustness", "ocb.npz", "--witness", "w.npz")
    assert cli.json("witness", "ocb.npz", "w.npz")["value"] == pytest.approx(1 - 2**0.5, abs=1e-6)
    assert not cli.json("witness", "noisy.npz", "w.npz")["detected"]
    assert "is for dimensions 2:2,2:2" in cli.error("witness", "other.npz", "w.npz")
    with np.load("w.npz") as file:
        np.savez("forged.npz", **{**file, "matrix": file["matrix"] - 0.01 * np.eye(16)})
    assert "does not hold" in cli.error("witness", "ocb.npz", "forged.npz")


def test_bad_requests():
    with pytest.raises(qcd.InputError, match="infinite"):
        qcd.robustness(g.ocb().process, orders=[[1, 2]])
    with pytest.raises(qcd.InputError, match="Choose one of splitting"):
        qcd.robustness(g.ocb().process, solver="OSQP")
    with pytest.raises(qcd.InputError, match="noise must be one of white, general"):
        qcd.robustness(g.ocb().process, "pink")
