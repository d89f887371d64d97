"""Other people's matrices and laboratory counts, through the command line."""

import json

import numpy as np
import pytest

import qcd

HARDWARE = "1:2,2:2,2:1"


@pytest.mark.entries("discover")
def test_discover(cli, shared, expected):
    assert expected["discover"].items() <= cli.entry("discover", shared, expected).items()


@pytest.mark.entries("robustness")
def test_robustness(cli, shared, expected):
    for noise, value in expected["robustness"].items():
        result = cli.entry("robustness", shared, expected, "--noise", noise)
        assert [result[key] for key in ("robustness", "lower", "upper")] == pytest.approx([value] * 3, abs=1e-4)


@pytest.mark.entries("negativity")
def test_memory_and_projection(cli, shared, expected):
    result = cli.entry("discover", shared, expected)
    assert all(result[key] == pytest.approx(expected[key], abs=1e-5) for key in ("relative_entropy", "negativity"))
    linear = {"file": "hardware/Wexp_all.mat", "var": expected["var"].replace("Wph", "Wexp"), "dims": HARDWARE}
    assert 0.005 < cli.entry("convert", shared, linear, "comb.npz", "--nearest-comb", "1,2,3")["moved"] < 0.2
    theirs = qcd.load(shared / "data" / expected["file"], HARDWARE, var=expected["var"])
    assert np.linalg.norm(qcd.load("comb.npz").matrix - theirs.matrix) < 1e-4


def test_a_linear_estimate_is_explained_and_then_accepted(cli, shared):
    arguments = ("discover", shared / "data/hardware/Wexp_all.mat", "--var", "Wexp_ibm_2121", "--dims", HARDWARE)
    assert "not a physical process: it is not positive" in cli.error(*arguments)
    assert [(a["source"], a["target"]) for a in cli.json(*arguments, "--tol", 0.05)["arrows"]] == [(1, 2), (2, 3)]
    assert "moved it by" in cli(*arguments, "--nearest").stdout


def test_latent_nodes_of_a_matrix_that_is_not_positive_come_with_a_warning(cli, shared):
    noisy = {"file": "hardware/Wexp_all.mat", "var": "Wexp_uq_9797", "dims": HARDWARE}
    result = cli.entry("discover", shared, noisy, "--tol", 0.1)
    assert "--nearest" in result["hidden_causes"]["warnings"][0]
    assert "relative_entropy" not in result
    assert "latent nodes" not in str(cli.entry("discover", shared, noisy, "--nearest")["hidden_causes"]["warnings"])


def test_the_sums_of_the_published_stacks(cli, shared):
    separable, general = (
        (shared / f"data/published/{name}.mat", "--dims", "2:2,2:2", "--sum") for name in ("WSep", "TGen")
    )
    assert {tuple(term["order"]) for term in cli.json("decompose", *separable)["terms"]} == {(1, 2), (2, 1)}
    assert cli.json("decompose", *general)["verdict"] == "not-a-mixture"
    for noise, value in (("white", 0.17963), ("general", 0.07006)):
        assert cli.json("robustness", *general, "--noise", noise)["robustness"] == pytest.approx(value, abs=1e-4)


def test_a_table_of_the_wrong_shape_is_not_blamed_on_its_syntax(cli, shared):
    assert "is 256×4, but" in cli.error("discover", shared / "data/published/pmtensor(cnot-cz)_mat_exp0.csv")


def test_raw_counts_to_a_verdict(cli, shared):
    folder = shared / "data/hardware"
    result = cli.json("reconstruct", folder / "NMN_lab_rslts.json", "--out", "uq.npz")
    assert (result["discovery"]["verdict"], result["discovery"]["layers"]) == ("ordered", [[1], [2], [3]])
    assert "fit no process within shot noise" in result["warnings"][0]
    assert cli.json("discover", "uq.npz")["verdict"] == "ordered"
    for run in json.loads((folder / "NMN_tomog_rerun.json").read_text()):
        result = cli.json("reconstruct", folder / "NMN_tomog_rerun.json", "--var", run, "--resamples", 0)
        assert result["discovery"]["layers"] == [[1], [2], [3]]


def test_the_linear_estimate_is_near_the_authors(cli, shared):
    folder = shared / "data/hardware"
    cli("reconstruct", folder / "NMN_tomog_rerun.json", "--var", "21.333,21.333", "--linear", "l.npz", "--resamples", 0)
    theirs = qcd.load(folder / "Wexp_all.mat", HARDWARE, var="Wexp_ibm_2121").matrix
    assert np.linalg.norm(qcd.load("l.npz").matrix - theirs) / np.linalg.norm(theirs) == pytest.approx(0.014, abs=1e-3)
