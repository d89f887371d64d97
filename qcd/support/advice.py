"""How advice names an option: as a flag for a user of the command line, and as an argument for a user of Python.

A message never spells a flag itself. It calls `option` or `call` at the moment when it is written.
"""

import contextlib
from collections.abc import Iterator

_is_command_line = False  # one value for the whole program, so that its threads agree


@contextlib.contextmanager
def on_command_line() -> Iterator[None]:
    """Inside this block, advice is spelt for the command line. Every command runs in it."""
    global _is_command_line
    before, _is_command_line = _is_command_line, True
    try:
        yield
    finally:
        _is_command_line = before


def either(command_line: str, python: str) -> str:
    """The spelling that suits the present user, for advice that `option` and `call` cannot spell."""
    return command_line if _is_command_line else python


def option(name: str, value: object = None, *, of: str = "") -> str:
    """An option, with or without a value. `of` names its function, if that is not the one which the user has called.

    | Call                                       | Command line      | Python                         |
    | option("tol", "auto")                      | --tol auto        | tol='auto'                     |
    | option("latent", True)                     | --latent          | latent=True                    |
    | option("bit_order")                        | --bit-order       | the argument bit_order         |
    | option("uncertainty", 0, of="qcd.Process") | --uncertainty 0   | uncertainty=0 in qcd.Process   |
    """
    flag = "--" + name.replace("_", "-")
    argument = f"the argument {name}" if value is None else f"{name}={value!r}"
    if of:
        argument += f" of {of}" if value is None else f" in {of}"
    return either(flag if value is None or value is True else f"{flag} {value}", argument)


def call(name: str, **options: object) -> str:
    """A command with options: `qcd robustness --cone quantum`, or in Python qcd.robustness(…, cone='quantum')."""
    spelt = [option(*each) for each in options.items()]
    arguments = f"({', '.join(['…', *spelt])})" if spelt else ""
    return either(f"`{' '.join(['qcd', name, *spelt])}`", f"qcd.{name}{arguments}")
