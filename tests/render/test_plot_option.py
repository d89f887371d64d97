"""A picture that cannot be drawn does not cost the result."""

import pytest

import qcd
from qcd import generators


@pytest.mark.long
def test_three_hundred_parties_keep_their_result(cli, tmp_path):
    qcd.save(generators.random_model(300, max_parents=1, seed=0).process, "p.npz")
    failed = cli("discover", "p.npz", "--plot", "g.png", status=2)
    assert failed.stdout.startswith(cli("discover", "p.npz").stdout)
    assert "Error: The picture g.png was not written. The graph has 300 nodes" in failed.stderr
    assert not (tmp_path / "g.png").exists()


@pytest.mark.parametrize("command", ["discover", "decompose", "reconstruct"])
def test_every_command_keeps_its_result(command, cli, monkeypatch):
    process = generators.causal_model("1:2,2:1", [(1, 1, 2)], seed=0).process
    qcd.save(process, "p.npz")
    qcd.tomography.save_counts(qcd.tomography.simulate_counts(process, 200, seed=0), "c.csv")
    arguments = [command, "c.csv", "--resamples", 0] if command == "reconstruct" else [command, "p.npz"]
    monkeypatch.setattr("qcd.render.dag.MAX_NODES", 1)
    data = cli.json(*arguments, "--plot", "g.pdf", status=2)
    assert data.pop("error").startswith("The picture g.pdf was not written. The graph has 2 nodes")
    assert data == cli.json(*arguments)
    text = cli(*arguments, "--plot", "g.pdf", status=2).stdout
    assert text == cli(*arguments).stdout + "The picture g.pdf was not written; see the error above.\n"


def test_options_of_the_picture_need_a_picture(cli):
    qcd.save(generators.ocb().process, "p.npz")
    assert "need --plot" in cli.error("discover", "p.npz", "--bare")
    assert "Leave out --math-names" in cli("discover", "p.npz", "--plot", "g.dot", "--math-names", status=2).stderr
