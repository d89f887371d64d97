"""Sphinx builds the manual from the Markdown files where they lie, so that their links also work as plain files."""

import importlib
import inspect
import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.writers.html5 import HTML5Translator

import qcd

project = "qcd"
release = qcd.__version__
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/**.md",
    "reports/*.md",
    "generators/README.md",
    "properties/README.md",
]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]  # with the next line, the two ways in which GitHub takes formulas
myst_fence_as_directive = ["math"]
html_math_renderer = "mathml"
default_role = "literal"
highlight_language = "none"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["wrap.css"]
html_css_files = ["wrap.css"]


class PublicNames(SphinxDirective):
    """A section with the docstring of each name in a module's `__all__`, the functions first."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        (name,) = self.arguments
        module, lines = importlib.import_module(name), [name, "=" * len(name), ""]
        members = {member: getattr(module, member) for member in module.__all__}
        for member, value in sorted(members.items(), key=lambda item: inspect.isclass(item[1])):
            if inspect.isclass(value):
                lines += [f".. autoclass:: {name}.{member}", "   :members:", ""]
            elif inspect.isfunction(value):
                lines += [f".. autofunction:: {name}.{member}", ""]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def _keep_formulas_as_text(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """In the formulas of our docstrings, these signs are no markup."""
    in_example = False
    for k, line in enumerate(lines):
        in_example = bool(line.strip()) and (in_example or line.lstrip().startswith(">>>"))
        if not in_example:
            parts = re.split(r"(`[^`]*`)", line)
            lines[k] = "".join(
                part if part.startswith("`") else re.sub(r"([|*]|_(?!\w))", r"\\\1", part) for part in parts
            )


def _refuse_return_types(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Napoleon takes the words before a colon for a type, which our docstrings never give."""
    if any(line.startswith(":rtype: ") for line in lines):
        raise ValueError(f"The result of {name} is described with a colon, which would show as a type.")


def _is_bare_field(app: Sphinx, what: str, name: str, value: object, skip: bool, options: object) -> bool:
    """A named tuple's fields have a docstring that only gives their number."""
    return skip or (getattr(value, "__doc__", None) or "").startswith("Alias for field")


def _write_formula(page: HTML5Translator, node: nodes.Element) -> None:
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""
    page.body.append(convert(node.astext(), display="inline" if isinstance(node, nodes.math) else "block"))
    raise nodes.SkipNode


def _name_the_columns(app: Sphinx, page: nodes.document, name: str) -> None:
    """Each cell gets its column's name, which `wrap.css` shows on a narrow screen."""
    for table in page.findall(nodes.table):
        header, *rows = table.findall(nodes.row)
        for row in rows:
            for title, cell in zip(header.children, row.children):
                if title.astext() and cell.astext():
                    cell.next_node(nodes.paragraph).insert(
                        0, nodes.inline("", f"{title.astext()}: ", classes=["column-name"])
                    )


def _write_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        forward = '<!doctype html><meta http-equiv="refresh" content="0; url=docs/index.html"><title>qcd</title>\n'
        (Path(app.outdir) / "index.html").write_text(forward, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
    app.add_directive("public-names", PublicNames)
    app.connect("autodoc-process-docstring", _keep_formulas_as_text, priority=100)
    app.connect("autodoc-process-docstring", _refuse_return_types, priority=900)
    app.connect("autodoc-skip-member", _is_bare_field)
    app.connect("doctree-resolved", _name_the_columns)
    app.connect("build-finished", _write_front_page)
