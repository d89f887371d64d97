"""Advice names a flag on the command line, and an argument in Python."""

import ast
import re
from pathlib import Path

import pytest

import qcd
from qcd.support.advice import call, on_command_line, option

PACKAGE = Path(qcd.__file__).parent


def spellings():
    return [
        option("tol", "auto"),
        option("latent", True),
        option("bit_order"),
        option("uncertainty", 0, of="qcd.load"),
        call("decompose"),
        call("robustness", cone="quantum"),
    ]


def test_each_user_gets_their_own_spelling():
    in_python = spellings()
    with on_command_line():
        on_the_command_line = spellings()
    assert list(zip(on_the_command_line, in_python)) == [
        ("--tol auto", "tol='auto'"),
        ("--latent", "latent=True"),
        ("--bit-order", "the argument bit_order"),
        ("--uncertainty 0", "uncertainty=0 in qcd.load"),
        ("`qcd decompose`", "qcd.decompose"),
        ("`qcd robustness --cone quantum`", "qcd.robustness(…, cone='quantum')"),
    ]
    assert spellings() == in_python


def flags_in(node):
    """The sentences with a flag or a command, outside docstrings and the first argument of `either`."""
    if isinstance(node, ast.Constant) and re.search(r" --[a-z]|^--[a-z-]+ |`qcd [a-z]", str(node.value)):
        yield node.value
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.FunctionDef) and node.name == "_saved_for_replay":  # it builds a real shell command
        return
    is_either = isinstance(node, ast.Call) and ast.unparse(node.func).endswith("either")
    for child in node.args[1:] if is_either else ast.iter_child_nodes(node):
        yield from flags_in(child)


@pytest.mark.parametrize(
    ("source", "count"),
    [('f(f"Give --tol {x}.")', 1), ('"Try `qcd demo`." + x', 1), ('either("Give --tol", "tol")', 0)],
)
def test_the_search_for_flags_finds_them(source, count):
    assert len(list(flags_in(ast.parse(source)))) == count


def test_no_message_outside_the_command_line_spells_a_flag_itself():
    files = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "cli"]
    found = [(path.name, text) for path in files for text in flags_in(ast.parse(path.read_text(encoding="utf-8")))]
    assert found == []
