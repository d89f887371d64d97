import itertools
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import qcd
from qcd import generators
from qcd.render import layout
from qcd.render.pictures import picture_of

NAMES = ['a"];x->y;//', "$\\frac$\\N", "<b>&amp;"]
CASE = generators.causal_model("2:2x2,2:2,2:1", [(1, 1, 2), (1, 2, 3), (2, 1, 3)], seed=0)


def texts(svg):
    return {element.text for element in ElementTree.fromstring(svg).iter() if element.tag.endswith("text")}


def test_names_stay_text_in_svg(tmp_path):
    qcd.draw(qcd.discover(qcd.Process(CASE.matrix, CASE.dims, names=NAMES)), tmp_path / "g.svg")
    assert {*NAMES, "direct influence", "out 2: 0.57"} <= texts((tmp_path / "g.svg").read_bytes())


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


def drawn(result, tmp_path):
    """The texts in the figure, and the arrows in the DOT file."""
    qcd.draw(result, tmp_path / "g.svg")
    qcd.draw(result, tmp_path / "g.dot")
    arrows = re.findall(r"(\w+) -> (\w+) ", (tmp_path / "g.dot").read_text(encoding="utf-8"))
    return texts((tmp_path / "g.svg").read_bytes()), sorted(arrows)


@pytest.mark.parametrize("name", ["ocb", "quantum_switch", "classical_switch", "lugano", "grenoble"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_unordered_process_shows_who_influences_whom(name, noise, tmp_path):
    case = getattr(generators, name)()
    result = qcd.discover(generators.perturb(case.process, noise, seed=0), "auto")
    assert drawn(result, tmp_path)[1] == sorted((str(a.source), str(a.target)) for a in case.truth.signalling)
    assert all(f"{arrow.source} → {arrow.target}" in str(result) for arrow in case.truth.signalling)


def test_a_mixture_shows_only_the_signals_of_its_terms():
    for seed in range(10):
        case = generators.random_mixture(3, 3, cyclic=True, max_side=128, seed=seed)
        result = qcd.discover(case.process)
        assert sorted([*result.influences, *result.joint_influences]) == list(case.truth.signalling)


def test_a_decomposition_shows_each_term_with_its_weight(cli, tmp_path):
    case = generators.mixture_model("2:2,2:2", [[(1, 1, 2)], [(2, 1, 1)]], weights=[0.25, 0.75], rank=1, seed=0)
    words, arrows = drawn(qcd.decompose(case.process), tmp_path)
    assert {"Weight 0.75", "Weight 0.25"} <= words
    assert arrows == [("g1_2", "g1_1"), ("g2_1", "g2_2")]
    qcd.save(generators.ocb().process, "ocb.npz")
    cli("decompose", "ocb.npz", "--plot", "ocb.svg")
    written = " ".join(" ".join(ElementTree.parse(tmp_path / "ocb.svg").getroot().itertext()).split())
    assert qcd.decompose(generators.ocb().process).summary()[0] in written


@pytest.mark.long
def test_a_failed_law_shows_both_graphs(cli, tmp_path):
    code = "import qcd\ndef f(matrix, dims):\n    return qcd.testing.fast(matrix, dims) | {'arrows': []}\n"
    (tmp_path / "mine.py").write_text(code)
    (failure,) = cli.json("check", "mine:f", "--laws", "minimal-dag", status=1)["failures"]
    assert matplotlib.image.imread(failure["figure"])[..., :3].min() < 0.5
    report = qcd.testing.replay("mine:f", failure["file"])
    words, arrows = drawn(report.failures[0], tmp_path)
    assert {"Expected", "Actual", "in only one of the two graphs"} <= words
    assert [source[:2] for source, _ in arrows] == ["g1"]
    assert "<img" in report._repr_html_()


@pytest.mark.parametrize("seed", range(5))
def test_at_twelve_parties_no_text_overprints_and_no_arrow_swings_out(seed, monkeypatch):
    result = qcd.discover(generators.random_model(12, 24, max_parents=3, seed=seed).process)
    figure = qcd.draw(result)
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1) for box in boxes)
    assert "of the sender’s output" in " ".join(text.get_text() for text in figure.axes[0].texts)
    stops = []
    monkeypatch.setattr(layout, "_curve", lambda points, curve=layout._curve: stops.append(points) or curve(points))
    routes = layout.lay_out(picture_of(result).scenes[0]).routes
    for points, route in zip(stops, routes, strict=True):
        assert np.ptp(route.curve[:, 1]) <= np.ptp(points[:, 1]) + 1e-9


def crowded():
    yield qcd.discover(generators.random_model(12, max_parents=3, seed=0).process)
    yield qcd.discover(generators.random_model(40, max_parents=2, seed=0).process)
    yield qcd.hidden_causes(generators.random_comb(12, max_parents=2, seed=1).process)
    yield qcd.discover(generators.random_unordered(3, seed=0).process)
    comb = generators.random_comb(12, max_parents=2, memory="initial", seed=0).process
    yield qcd.reconstruct(qcd.tomography.simulate_shots(comb, 5000, seed=0))


def test_no_arrow_crosses_another_ones_label_and_the_legend_has_every_kind_of_line():
    for result in crowded():
        (axes,) = qcd.draw(result).axes
        renderer = FigureCanvasAgg(axes.figure).get_renderer()
        curves = [axes.transData.transform(line.get_xydata()) for line in axes.lines]
        for text in (text for text in axes.texts if text.get_bbox_patch()):
            box = text.get_window_extent(renderer)
            assert sum(box.count_contains(curve) > 0 for curve in curves) == 1, text
        styles, edges = [(line.get_color(), line.get_ls()) for line in axes.lines], len(picture_of(result).edges)
        assert sorted(set(styles[:edges])) == sorted(styles[edges:])  # the legend's samples come last


def test_results_show_their_figure_in_a_notebook():
    comb = generators.memory_chain(3, first_input=1, shuffle=False, seed=0).process
    shots, counts = qcd.tomography.simulate_shots(comb, 3000, seed=0), qcd.tomography.simulate_counts(comb, 500, seed=0)
    results = [function(comb) for function in (qcd.discover, qcd.hidden_causes, qcd.analyse, qcd.decompose)]
    for result in (*results, qcd.reconstruct(shots), qcd.reconstruct(counts, resamples=0)):
        assert result._repr_html_().count('<img src="data:image/svg+xml') == 1
    assert "<img" not in qcd.discover(generators.random_model(60, max_parents=1, seed=0).process)._repr_html_()
    with pytest.raises(qcd.InputError, match="Memory has no graph"):
        qcd.draw(qcd.memory(comb))


def test_shots_show_inputs_that_are_correlated_only_three_at_a_time(tmp_path):
    process = generators.sector_model("2:1,2:1,2:1", ["1i", "2i", "3i"], seed=0).process
    result = qcd.reconstruct(qcd.tomography.simulate_shots(process, 5000, seed=0))
    (scene,) = picture_of(result).scenes
    assert [edge[:3] for edge in scene.edges] == [(1, 2, "correlation"), (1, 3, "correlation"), (2, 3, "correlation")]
    assert "correlated inputs" in drawn(result, tmp_path)[0]
