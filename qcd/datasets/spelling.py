"""How messages spell a suite's settings: as the keys of a recipe, or as flags if the user gave flags and no recipe."""

import contextlib
import json
from collections.abc import Iterator
from contextvars import ContextVar

from qcd.support.advice import either, option

_from_flags = ContextVar("from_flags", default=False)


@contextlib.contextmanager
def given_as_flags(are_flags: bool) -> Iterator[None]:
    """Inside this block, `are_flags` says whether the recipe was made from the flags of `qcd generate`."""
    token = _from_flags.set(are_flags)
    try:
        yield
    finally:
        _from_flags.reset(token)


def flags_or_recipe(for_flags: str, for_recipe: str) -> str:
    """The wording that suits the way in which the user has described the dataset."""
    return for_flags if _from_flags.get() else for_recipe


def setting(key: str, value: object = None) -> str:
    """A setting, with or without a value: "--max-side 64" for a user of flags, and "max_side = 64" in a recipe."""
    return flags_or_recipe(option(key, value), key if value is None else f"{key} = {json.dumps(value)}")


def generate_command() -> str:
    """What the user calls to build, resume or repair a dataset."""
    return either("`qcd generate`", "qcd.datasets.generate")
