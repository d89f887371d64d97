"""A new cone is one class and one entry in `CONES`. The SDP, its certificates and the commands follow from those."""

import numpy as np
import pytest

import qcd
from qcd import generators as g
from qcd.algebra import sectors
from qcd.sdp.cones import CONES, Cone, ConeKind, conditions_of


class NoSignalling(ConeKind):
    """The processes ρ ⊗ 1, in which the parties share a state and every output is discarded."""

    words = "shared states"
    membership_means = "free of signalling"

    def rows(self):
        """Each term lacks every sector that touches an output."""
        on_an_output = sectors.touching(self.dims, self.dims.outputs)
        return self.rows_from_groups(np.array([np.where(on_an_output, k, -1) for k in range(len(self.orders))]))


BELL = np.outer([1, 0, 0, 1], [1, 0, 0, 1])
IDENTITY_CHANNEL = qcd.Process(BELL, "1:2,2:1")
SHARED_STATE = qcd.Process(BELL / 2, "2:1,2:1")


@pytest.fixture
def _new_cone(monkeypatch):
    monkeypatch.setitem(CONES, "states", NoSignalling)


@pytest.mark.usefixtures("_new_cone")
def test_a_new_cone_gets_both_bounds_and_their_certificates():
    """1 ⊗ σ ≥ |Φ⟩⟨Φ| needs σ = d · 1, so the identity channel has the generalised robustness d² - 1."""
    result = qcd.robustness(IDENTITY_CHANNEL, "general", cone="states")
    assert (result.lower, result.upper) == pytest.approx((3, 3), abs=1e-5)
    assert result.witness.verify()
    assert result.witness.evaluate(IDENTITY_CHANNEL) == pytest.approx(-3, abs=1e-5)
    assert np.allclose(result.terms.sum(axis=0), 2 * np.eye(4), atol=1e-4)
    assert "against the set of shared states" in str(result)
    assert "W is outside that set" in str(result)


@pytest.mark.usefixtures("_new_cone")
def test_a_new_cone_says_in_its_own_words_what_membership_means():
    text = str(qcd.robustness(SHARED_STATE, cone="states"))
    assert "in that set to this accuracy, and so is free of signalling" in text
    assert "separable" not in text


@pytest.mark.usefixtures("_new_cone")
def test_white_noise_cannot_make_up_for_a_sector_that_a_new_cone_lacks():
    with pytest.raises(qcd.InputError, match="infinite"):
        qcd.robustness(IDENTITY_CHANNEL, cone="states")


@pytest.mark.usefixtures("_new_cone")
def test_a_new_cone_has_a_cvxpy_model_and_a_test_on_counts():
    model = qcd.cvxpy_model(IDENTITY_CHANNEL, "general", cone="states")
    assert model.problem.solve(solver="CLARABEL") == pytest.approx(3, abs=1e-5)
    for process, is_outside in [(IDENTITY_CHANNEL, True), (SHARED_STATE, False)]:
        counts = qcd.tomography.simulate_counts(process, 500, seed=0)
        assert qcd.tomography.mixture_test(counts, 0.001, cone="states").rejected == is_outside


@pytest.mark.usefixtures("_new_cone")
def test_a_new_cone_works_on_the_command_line_and_its_witness_is_saved(cli):
    qcd.save(IDENTITY_CHANNEL, "W.npz")
    result = cli.json("robustness", "W.npz", "--cone", "states", "--noise", "general", "--witness", "S.npz")
    assert (result["cone"], result["detected"]) == ("states", True)
    assert cli.json("witness", "W.npz", "S.npz")["value"] == pytest.approx(-3, abs=1e-5)


def test_a_cone_that_is_not_in_the_table_is_refused():
    with pytest.raises(qcd.InputError, match="cone must be one of"):
        qcd.robustness(g.ocb().process, cone="states")


@pytest.mark.parametrize("kind", ["fixed", "dynamical", "quantum"])
@pytest.mark.parametrize("dims", ["2:1", "1:2", "2:2,2:2", "1:2,2:2,2:1", "2:1,1:2,1:2,3:1", "2:2x2,1:1,2:2,2:2"])
def test_the_sufficient_orders_allow_exactly_the_valid_sectors(dims, kind):
    dims = qcd.Dims.of(dims)
    assert np.array_equal(conditions_of(Cone.of(dims, None, kind)).allowed_sectors, sectors.valid_sectors(dims))
