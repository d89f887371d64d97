"""The README and the manual run as they are typed, and print what they say."""

import doctest
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import qcd

ROOT = Path(__file__).resolve().parents[1]
PATTERNS = ("README.md", "CONTRIBUTING.md", "[a-z]*/README.md", "docs/**/*.md", "reports/*.md")
PAGES = {path.relative_to(ROOT).as_posix(): path for pattern in PATTERNS for path in sorted(ROOT.glob(pattern))}
BLOCK = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(name):
    return BLOCK.findall(PAGES[name].read_text(encoding="utf-8"))


def with_examples():
    for name in PAGES:
        kinds = {kind for kind, _ in blocks(name)}
        if kinds & {"sh", "pycon"}:
            yield pytest.param(name, marks=[pytest.mark.long] if "sh" in kinds else [])


def run_commands(cli, text):
    """A command that must exit with status 1 says so in its comment."""
    printed = ""
    for line in re.findall(r"(?m)^[^#].*", text):
        program, *arguments = shlex.split(line, comments=True)
        assert program == "qcd"
        if "octave" not in line or shutil.which("octave"):
            printed += cli(*arguments, status=int("# fails" in line)).stdout
    return printed.replace(os.sep, "/")


@pytest.mark.parametrize("name", list(with_examples()))
def test_the_examples_run_and_print_what_the_page_says(name, cli, tmp_path, monkeypatch):
    """A `text` block is the output of the commands before it, in which ... stands for anything."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.delitem(sys.modules, "examples", raising=False)
    names, printed = {}, ""
    for kind, text in blocks(name):
        if kind == "sh":
            printed = run_commands(cli, text)
        elif kind == "text":
            assert doctest.OutputChecker().check_output(text + "...", printed, doctest.ELLIPSIS), printed
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
            result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
            assert (result.failed, result.attempted > 0) == (0, True)
            names = test.globs


@pytest.mark.parametrize("name", PAGES)
def test_no_command_escapes_that_test(name):
    assert not [text for kind, text in blocks(name) if kind != "sh" and re.search(r"(?m)^qcd ", text)]


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES.values()
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_tutorial_shows_the_recipe_that_it_runs():
    assert ("toml", (ROOT / "examples" / "recipe.toml").read_text()) in blocks("docs/tutorials/benchmark.md")


def test_the_tutorial_shows_the_test_file_that_works():
    assert (ROOT / "examples/test_discover.py").read_text() in PAGES["docs/tutorials/test.md"].read_text("utf-8")


def test_the_citation_is_of_this_version():
    assert f"\nversion: {qcd.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
