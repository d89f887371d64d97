"""Pictures as a journal gets them: TikZ that compiles, PDF without Type 3 fonts, and both within a column or two."""

import functools
import itertools
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages

import qcd
from qcd import generators
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.render.figure import to_figure
from qcd.render.pictures import picture_of
from qcd.render.sheet import set_on_sheet
from qcd.render.tikz import to_tikz

CASE = generators.causal_model("2:2x2,2:2,2:1", [(1, 1, 2), (1, 2, 3), (2, 1, 3)], seed=0)
FORMULAS = ["$A_1$", r"$\tilde{B}^{2}$ 5%", "$α_{out}$"]


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"{', '.join(missing)} is not installed")


def named(names):
    return qcd.discover(qcd.Process(CASE.matrix, CASE.dims, names=names))


def chain(parties):
    arrows = [(k, 1, k + 1) for k in range(1, parties)]
    return qcd.discover(generators.causal_model(",".join(["2:2"] * parties), arrows, seed=0).process)


@functools.cache
def two_terms():
    case = generators.mixture_model("2:2,2:2", [[(1, 1, 2)], [(2, 1, 1)]], weights=[0.3, 0.7], rank=1, seed=0)
    return qcd.decompose(case.process)


def noisy_terms(*errors):
    terms = [replace(term, weight_error=error) for term, error in zip(two_terms().terms, errors, strict=True)]
    return replace(
        two_terms(), terms=tuple(terms), uncertainty=Uncertainty.bound(0.01, "stated"), _has_tested_weights=True
    )


def run(*command):
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout


def compiled(picture):
    """A picture's text when compiled with only the packages that its comment names, and its width in cm."""
    packages = re.search(r"\\usepackage\{.*?\}", picture.read_text(encoding="ascii")).group()
    body = rf"\sbox0{{\input{{{picture.name}}}}}\typeout{{WIDTH \the\wd0}}\noindent\usebox0"
    paper = picture.with_name("paper.tex")
    paper.write_text(
        rf"\documentclass{{article}}{packages}\pagestyle{{empty}}\paperwidth=30cm\paperheight=300cm"
        rf"\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", paper.name]
    done = subprocess.run(command, cwd=paper.parent, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout
    assert "Missing character" not in paper.with_suffix(".log").read_text(errors="replace")
    assert "Type 3" not in run("pdffonts", paper.with_suffix(".pdf"))
    width = float(re.search(r"WIDTH ([\d.]+)pt", done.stdout).group(1)) * 2.54 / 72.27
    return run("pdftotext", "-raw", paper.with_suffix(".pdf"), "-"), width


@needs("pdflatex", "pdftotext")
def test_hostile_names_stay_text_in_tex(tmp_path):
    qcd.draw(named([r"\input{x}%#&", "$A_1$]};\n\n^^5c~", 'a--b<|>"!`']), tmp_path / "g.tex")
    text, width = compiled(tmp_path / "g.tex")
    for piece in (r"\input{x}%#&", "$A", "1$]};", "5c", 'a--b<|>"!', "out 2: 0.57", "direct influence"):
        assert piece in text
    assert width <= 17.8


@needs("pdflatex", "pdftotext")
def test_other_scripts_and_our_own_signs_compile(tmp_path):
    with pytest.warns(UserWarning, match="pdfLaTeX lacks some characters of '中ą'"):
        qcd.draw(named(["Straße Zoë", "ψ₁′ ≺ → ±", "中ą"]), tmp_path / "g.tex")
    text, _ = compiled(tmp_path / "g.tex")
    for piece in ("Straße", "ψ", "≺", "→", "±", "[U+4E2D][U+0105]"):
        assert piece in text


@pytest.mark.long
@needs("pdflatex", "pdftotext")
@pytest.mark.filterwarnings("ignore:pdfLaTeX lacks")
def test_every_character_of_the_european_scripts_compiles(tmp_path):
    codes = [*range(0x250), *range(0x370, 0x460), *range(0x2000, 0x2300), *range(0x27E0, 0x27F0)]
    picture = replace(picture_of(chain(2)), title="".join(map(chr, codes)))
    (tmp_path / "g.tex").write_text(to_tikz(set_on_sheet(picture, is_tex=True)))
    assert "[U+0416]" in compiled(tmp_path / "g.tex")[0]


@needs("pdflatex", "pdftotext")
def test_a_mixture_in_tex_fits_one_column_and_has_its_error_bars(tmp_path):
    qcd.draw(noisy_terms(0.02, None), tmp_path / "g.tex")
    text, width = compiled(tmp_path / "g.tex")
    assert "Weight 0.70 ± 0.02" in text
    assert width == pytest.approx(8.6, abs=0.002)


@needs("pdflatex", "pdftotext")
def test_names_are_typeset_on_request(cli, tmp_path):
    qcd.save(qcd.Process(CASE.matrix, CASE.dims, names=FORMULAS), "p.npz")
    for kind in ("tex", "pdf"):
        cli("discover", "p.npz", "--plot", f"g.{kind}", "--math-names")
    for text in (compiled(tmp_path / "g.tex")[0], run("pdftotext", "-raw", "g.pdf", "-")):
        assert "$" not in text
        assert "tilde" not in text
        assert "5%" in text
        assert "α" in text


@pytest.mark.parametrize("name", ["5$", r"$\input{x}$", "$a{$", "$a%$", r"\$a$", "$a#1$", "$a&b$", "$^^5cend$"])
@pytest.mark.parametrize("file", ["g.tex", "g.png"])
def test_a_name_that_is_no_formula_is_refused(name, file, tmp_path):
    with pytest.raises(qcd.InputError, match=f"The name {re.escape(name)} .* math_names=True"):
        qcd.draw(named([name, "B", "C"]), tmp_path / file, math_names=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["svg", "dot", "tex"])
def test_a_bare_picture_keeps_only_its_data(kind, cli, tmp_path):
    qcd.save(two_terms().process, "p.npz")
    cli("decompose", "p.npz", "--plot", f"g.{kind}", "--bare")
    source = (tmp_path / f"g.{kind}").read_text(encoding="utf-8")
    pattern = {"svg": r">([^<>]+)</text>", "dot": r'label="([^"]+)"', "tex": r"\\node.* \{(.*)\};"}[kind]
    assert set(re.findall(pattern, source)) == {"1", "2", "0.87", "Weight 0.7", "Weight 0.3"}


@needs("pdffonts", "pdftotext")
def test_no_pdf_has_type_3_fonts(tmp_path):
    result = named(FORMULAS)
    with matplotlib.rc_context({"pdf.fonttype": 3}):
        qcd.draw(result, tmp_path / "ours.pdf")
        figure = qcd.draw(result, math_names=True)
        with PdfPages(tmp_path / "pages.pdf") as pages:
            pages.savefig(figure)
        figure.savefig(tmp_path / "theirs.pdf")
        assert matplotlib.rcParams["pdf.fonttype"] == 3
    for name in ("ours", "theirs", "pages"):
        assert "Type 3" not in run("pdffonts", tmp_path / f"{name}.pdf")
    for name in ("ours", "theirs"):
        assert "direct influence" in run("pdftotext", tmp_path / f"{name}.pdf", "-")


def assert_legible_within(figure, centimetres):
    renderer = FigureCanvasAgg(figure).get_renderer()
    texts = figure.axes[0].texts
    boxes = [text.get_window_extent(renderer) for text in texts]
    assert 2.54 * figure.get_figwidth() <= centimetres + 1e-6
    assert min(text.get_fontsize() for text in texts) >= 7
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1) for box in boxes)


@pytest.mark.parametrize(("parties", "centimetres"), [(1, 8.6), (4, 8.6), (7, 17.8), (11, 8.6)])
def test_a_chain_fits_the_page(parties, centimetres):
    assert_legible_within(qcd.draw(chain(parties)), centimetres)


@pytest.mark.parametrize("terms", range(2, 8))
@pytest.mark.parametrize("parties", [2, 3, 4, 5])
def test_terms_fit_the_page_and_leave_no_cell_empty(terms, parties):
    (scene,) = picture_of(chain(parties)).scenes
    scenes = [
        replace(scene, title="Weight 0.301 (not identified): a non-Markovian comb in the order 1 ≺ 2 ≺ 3")
    ] * terms
    picture = replace(picture_of(two_terms()), title="A long verdict, " * 7 + "W" * 70, scenes=scenes)
    assert_legible_within(to_figure(picture), 17.8)
    sheet = set_on_sheet(picture)
    frames = [box for box in sheet.boxes if box.fill is None]
    assert len(frames) == terms
    for _, row in itertools.groupby(frames, lambda box: box.centre[1]):
        assert sum(2 * box.half_size[0] for box in row) > 0.95 * sheet.width


def test_a_picture_that_fits_no_page_says_so(tmp_path):
    with pytest.warns(UserWarning, match="smaller than 7 points"):
        qcd.draw(chain(20), tmp_path / "g.tex")


@pytest.mark.parametrize(
    ("error", "title"),
    [
        (0.02, "0.70 ± 0.02"),
        (0.0123, "0.700 ± 0.013"),
        (0.00041, "0.7000 ± 0.0005"),
        (0.3, "0.7 ± 0.3"),
        (None, "0.7 (not identified)"),
    ],
)
def test_a_noisy_weight_has_its_error_bar_or_says_that_it_has_none(error, title, tmp_path):
    qcd.draw(noisy_terms(error, 0.02), tmp_path / "g.svg", bare=True)
    assert {f"Weight {title}", "Weight 0.30 ± 0.02"} <= set(ElementTree.parse(tmp_path / "g.svg").getroot().itertext())
