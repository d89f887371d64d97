import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib.image
import pytest

import qcd
from qcd import generators

NAMES = ['a"];x->y;//', "$\\frac$\\N", "<b>&amp;"]
CASE = generators.causal_model("2:2x2,2:2,2:1", [(1, 1, 2), (1, 2, 3), (2, 1, 3)], seed=0)


def texts(svg):
    return {element.text for element in ElementTree.fromstring(svg).iter() if element.tag.endswith("text")}


def test_names_stay_text_in_svg(tmp_path):
    qcd.draw(qcd.discover(qcd.Process(CASE.matrix, CASE.dims, names=NAMES)), tmp_path / "g.svg")
    assert {*NAMES, "primal arrow", "secondary arrow"} <= texts((tmp_path / "g.svg").read_bytes())


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_names_stay_text_in_dot(tmp_path):
    qcd.draw(qcd.discover(qcd.Process(CASE.matrix, CASE.dims, names=NAMES)), tmp_path / "g.dot")
    svg = subprocess.run(["dot", "-Tsvg", tmp_path / "g.dot"], capture_output=True, check=True).stdout
    assert set(NAMES) <= texts(svg)
    assert svg.count(b'class="edge"') == 3


@pytest.mark.parametrize(
    "case", [CASE, generators.random_model(1), generators.lugano(), generators.random_comb(3, seed=0)]
)
def test_every_verdict_is_drawn(cli, case):
    qcd.save(case.process, "p.npz")
    cli("discover", "p.npz", "--plot", "g.png")
    assert matplotlib.image.imread("g.png")[..., :3].min() < 0.5
    assert ".png, .svg" in cli.error("discover", "p.npz", "--plot", "g.bmp")


def test_a_notebook_can_show_the_figure():
    assert qcd.draw(qcd.discover(CASE.process))._repr_png_().startswith(b"\x89PNG")


def test_latent_nodes_are_drawn_distinctly(tmp_path):
    qcd.draw(qcd.hidden_causes(generators.memory_chain(2, seed=0).process), tmp_path / "g.dot")
    boxes = [line for line in (tmp_path / "g.dot").read_text().splitlines() if "shape=box" in line]
    assert [line.split('"')[1] for line in boxes] == ["L1", "L2"]
