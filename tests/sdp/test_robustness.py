import math
from dataclasses import replace

import numpy as np
import pytest

import qcd
from properties import oracles
from qcd import generators as g
from qcd.sdp.model import Iterate
from qcd.testing.drawing import transforms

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
    (g.ocb(), "white", "quantum", 2**0.5 - 1),
    (g.ocb(), "general", "quantum", 3 - 2 * 2**0.5),
    (g.lugano(), "white", "quantum", 4),
    (g.quantum_switch(), "white", "quantum", 0),
    (g.quantum_switch(keep_target=True), "white", "quantum", 0),
    (g.classical_switch(), "white", "quantum", 0),
    (g.grenoble(), "white", "quantum", 0),
    (g.grenoble(), "white", "dynamical", 0.51508),
    (g.grenoble(target=[1, 1]), "white", "dynamical", 0.52928),
]


@pytest.mark.parametrize(("case", "noise", "cone", "value"), TABLE)
def test_known_values_with_both_certificates(case, noise, cone, value):
    result = qcd.robustness(case.process, noise, cone=cone)
    assert result.converged
    assert (result.lower, result.upper) == pytest.approx((value, value), abs=1e-5)
    assert result.witness.verify()
    assert max(0, -result.witness.evaluate(case.process)) == pytest.approx(result.lower)
    total = sum(term for step, term in zip(result.cone.steps, result.terms) if len(step.done) == len(case.dims) - 1)
    added = total - case.matrix
    if cone == "quantum":
        assert oracles.quantum_control_defect(dict(zip(result.cone.steps, result.terms)), case.dims) < 1e-12
    assert min(np.linalg.eigvalsh(result.terms).min(), np.linalg.eigvalsh(added)[0]) > -1e-12
    assert added.trace() == pytest.approx(result.upper * case.dims.trace, abs=1e-10)
    assert noise == "general" or np.allclose(added, added[0, 0] * np.eye(len(added)), atol=1e-12)
    for order, term in zip(result.cone.orders, result.terms) if cone == "fixed" else ():
        assert oracles.comb_defect(term + np.eye(len(term)), case.dims, order) < 1e-12


@pytest.mark.parametrize(
    ("noise", "cone", "sweeps"), [("white", "fixed", True), ("general", "fixed", False), ("white", "quantum", True)]
)
def test_the_central_path_agrees_with_the_plain_splitting(noise, cone, sweeps, monkeypatch):
    process = g.random_unordered(3, seed=1).process
    monkeypatch.setattr("qcd.sdp.solving.barrier._STEPS_BEFORE_SWEEPS", 0 if sweeps else math.inf)
    monkeypatch.setattr("qcd.sdp.solving.barrier._GAP_BEFORE_SWEEPS", 1)
    # With a ratio near 1 the first stages do not end, so the sweeps take over.
    monkeypatch.setattr("qcd.sdp.solving.barrier._STAGE_GAP_RATIO", 1.01 if sweeps else 5)
    plain = qcd.robustness(process, noise, cone=cone, accuracy=1e-5)
    monkeypatch.setattr("qcd.sdp.solving.solvers._BARRIER_DIMENSION", 1)
    monkeypatch.setattr("qcd.sdp.solving.solvers._BARRIER_VARIABLES", 1)
    monkeypatch.setattr("qcd.sdp.solving.splitting.iterate", None)
    smooth = qcd.robustness(process, noise, cone=cone, accuracy=1e-5)
    assert smooth.converged
    assert 1e-3 < max(plain.lower, smooth.lower) <= min(plain.upper, smooth.upper)


@pytest.mark.long
def test_four_parties_are_bounded_by_a_part_of_them():
    """An idle party changes nothing: it can go first, and tracing it out of a mixture leaves a mixture."""
    three = g.random_unordered(3, real=True, seed=0)
    four = qcd.robustness(qcd.Process(np.kron(three.matrix, np.eye(4) / 2), [(2, 2)] * 4), accuracy=1e-3)
    assert four.converged
    assert four.lower <= qcd.robustness(three.process).robustness <= four.upper


def test_a_quantum_witness_is_saved_and_is_not_negative_on_the_switches(tmp_path):
    process = qcd.Process(np.kron(g.ocb().matrix, np.diag([0.8, 0.2])), "2:2,2:2,2:1")
    qcd.robustness(process, cone="quantum").witness.save(tmp_path / "w.npz")
    witness = qcd.Witness.load(tmp_path / "w.npz")
    assert witness.evaluate(process) < -1e-3
    for seed in range(20):
        rotated = transforms.rotate(g.quantum_switch(), np.random.default_rng(seed))
        assert witness.evaluate(rotated.process) >= 0


def test_quantum_control_is_not_called_separable():
    text = str(qcd.robustness(g.quantum_switch().process, cone="quantum"))
    assert "(QC-QC)" in text
    assert "separable" not in text


@pytest.mark.parametrize("real", [False, True])
def test_a_user_can_add_constraints_to_the_cvxpy_problem(real):
    case = g.mixture_model("2:2,2:2", [[(1, 1, 2)], [(2, 1, 1)]], weights=[0.3, 0.7], real=real, seed=0)
    model = qcd.cvxpy_model(case.process, real=real)
    assert model.problem.solve(solver="CLARABEL") == pytest.approx(0, abs=1e-6)
    first = case.truth.terms[0].case.matrix
    model.constraints.append(model.terms[1, 2] == 0.3 * first)
    assert model.problem.solve(solver="SCS", eps=1e-8) == pytest.approx(0, abs=1e-6)
    assert np.allclose(model.terms[2, 1].value, 0.7 * case.truth.terms[1].case.matrix, atol=1e-5)
    assert model.weights[2, 1].value == pytest.approx(0.7, abs=1e-5)
    model = qcd.cvxpy_model(case.process, real=real)
    model.constraints.append(model.weights[1, 2] >= 0.9)
    assert model.problem.solve(solver="CLARABEL") > 0.1


@pytest.mark.long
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

    monkeypatch.setattr("qcd.sdp.solving.solvers._run", lies)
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


def test_the_robustness_of_a_noisy_matrix_goes_into_json(cli):
    qcd.save(qcd.generators.perturb(qcd.generators.ocb().process, 0.05, seed=0), "noisy.npz")
    assert cli.json("robustness", "noisy.npz", "--tol", "auto")["detected"] is True


def test_only_a_bound_near_zero_on_the_whole_process_is_called_separable():
    ocb = qcd.generators.ocb().process
    counts = qcd.tomography.simulate_counts(ocb, 2, seed=0)
    classical = {key: table for key, table in counts.table.items() if not {"x", "y"} & set("".join(key))}
    on_settings = qcd.robustness(ocb, settings=qcd.tomography.Counts(ocb.dims, classical))
    assert on_settings.upper < 1e-5
    assert "separable" not in str(on_settings)
    assert "causally separable" in str(qcd.robustness(qcd.generators.white_noise(ocb, 0.5)))


def test_the_claim_of_separability_does_not_depend_on_the_words_of_the_notes():
    ocb = g.ocb().process
    counts = qcd.tomography.simulate_counts(ocb, 2, seed=0)
    classical = {key: table for key, table in counts.table.items() if not {"x", "y"} & set("".join(key))}
    on_settings = qcd.robustness(ocb, settings=qcd.tomography.Counts(ocb.dims, classical))
    whole = qcd.robustness(g.white_noise(ocb, 0.5))
    assert on_settings.warnings
    assert "separable" not in str(replace(on_settings, warnings=("Reworded.",)))
    assert "causally separable" in str(replace(whole, warnings=on_settings.warnings))
