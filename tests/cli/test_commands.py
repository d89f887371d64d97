import json
import os
import subprocess
import sys

import numpy as np

import qcd
from qcd import generators


def test_the_demo(cli):
    result = cli.json("demo")
    assert result["passed"]
    assert (result["discover"]["layers"], len(result["decompose"]["terms"])) == ([[3], [1], [2], [4]], 3)


def test_json_is_alone_on_standard_output_and_warnings_go_beside_it(tmp_path):
    np.save(tmp_path / "w.npy", np.eye(4) / 4)
    command = [sys.executable, "-m", "qcd", "discover", tmp_path / "w.npy", "--dims"]
    run = subprocess.run([*command, "2:2", "--json"], capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["open"] == [{"party": 1, "subsystem": 1}]
    assert run.stderr == "Warning: The trace was 1 instead of 2, so the matrix was rescaled.\n"
    run = subprocess.run(
        [*command, "2:3", "--json"], capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    assert (run.returncode, list(json.loads(run.stdout))) == (2, ["error"])
    assert b"Traceback" not in run.stderr


def test_converting_through_every_format(cli):
    case, previous = generators.random_model(3, 3, seed=0), "network.npz"
    qcd.save(case.process, previous)
    for name in ("a.mat", "Wb.dat", "c.csv", "d.npz", "e.npy"):
        cli("convert", previous, name)
        previous = name
    assert np.array_equal(np.load("e.npy"), case.matrix)


def test_the_saved_model_rebuilds_the_process(cli):
    for case in (generators.random_model(3, seed=0), generators.random_comb(3, 2, seed=0)):
        qcd.save(case.dense, "p.npz")
        cli("discover", "p.npz", "--model", "model.npz")
        assert isinstance(model := qcd.load("model.npz"), qcd.Network)
        assert np.allclose(model.matrix, case.matrix)


def test_the_nearest_comb_as_an_option(cli):
    """Of OCB's two signalling terms the backward one goes: a quarter of the squared norm."""
    qcd.save(generators.ocb().process, "ocb.npz")
    found, split = (cli.json(command, "ocb.npz", "--nearest-comb", "1,2") for command in ("discover", "decompose"))
    assert (found["layers"], [term["order"] for term in split["terms"]]) == ([[1], [2]], [[1, 2]])
    assert np.allclose([found["moved"], split["moved"], qcd.discover(qcd.load("ocb.npz"), nearest=[2, 1]).moved], 0.5)


def test_simulated_counts_lead_back_to_the_dag(cli):
    case = generators.causal_model("2:1,1:3", [(2, 1, 1)], seed=0)
    qcd.save(case.process, "p.npz")
    assert cli.json("simulate", "p.npz", "--shots", 500, "--out", "c.csv")["settings"] == 3 * 15
    assert cli.json("reconstruct", "c.csv")["discovery"]["arrows"] == [{"source": 2, "subsystem": 1, "target": 1}]


def test_commuting_discovery(cli):
    case = generators.random_commuting(3, 3, seed=0)
    qcd.save(case.dense, "p.npz")
    assert cli.json("discover", "p.npz", "--markov", "commuting")["arrows"] == [
        a._asdict() for a in case.truth.signalling
    ]
    assert "one of tensor, commuting" in cli.error("discover", "p.npz", "--markov", "classical")
