"""A program written against a release keeps working: its names, arguments, result fields, JSON keys and flags stay."""

from pathlib import Path

import pytest

from qcd.testing.algorithms import load_algorithm
from tests.interface import describe

RELEASES = sorted((Path(__file__).parent / "interfaces").glob("*.txt"))


def parse(call):
    """The positional names in order, all names, and those that must be given."""
    words = [word for word in call.partition("(")[2].rstrip(")").split(", ") if word]
    positional = words[: words.index("*")] if "*" in words else [word for word in words if word != "**"]
    names = {word.rstrip("=") for word in words} - {"*"}
    return [word.rstrip("=") for word in positional], names, {word for word in words if word in names} - {"**"}


def still_works(old, new):
    """Whether every call that fitted the old signature fits the new one."""
    (old_order, old_names, old_required), (new_order, new_names, new_required) = parse(old), parse(new)
    return new_order[: len(old_order)] == old_order and old_names <= new_names and new_required <= old_required


def broken(released, present):
    calls = {fact.partition("(")[0]: fact for fact in present if fact.startswith("call ")}

    def is_kept(fact):
        if fact.startswith("call "):
            return fact.partition("(")[0] in calls and still_works(fact, calls[fact.partition("(")[0]])
        if fact.startswith("replay "):
            return callable(load_algorithm(fact.removeprefix("replay ")))
        return fact in present

    return [fact for fact in released if not is_kept(fact)]


def test_nothing_that_was_released_has_gone():
    present = set(describe())
    assert RELEASES
    for release in RELEASES:
        assert broken(release.read_text(encoding="utf-8").splitlines(), present) == []


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("call f(a, b=, c=, *, d=, e=)", True),
        ("call f(a=, b=, d=)", True),
        ("call f(b=, a=, *, d=)", False),
        ("call f(a, b, *, d=)", False),
        ("call f(a, *, b=, d=)", False),
        ("call f(a, b=)", False),
        ("call f(a, b=, *, d=, e)", False),
        ("call g(a, b=, *, d=)", False),
    ],
)
def test_the_comparison_notices_a_break(new, works):
    assert (broken(["call f(a, b=, *, d=)"], {new}) == []) == works
    assert broken(["key qcd discover verdict"], {new}) == ["key qcd discover verdict"]
