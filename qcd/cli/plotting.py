"""The option --plot, and the options that say how the picture looks."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import qcd
from qcd.cli.output import CommandOutput


def _draw(
    result: object,
    plot: Annotated[Path | None, Option(help="Draw the structure into a .png, .svg, .pdf or .dot file.")] = None,
) -> None:
    """Draw a result. The parameters after the first become options of every command that can draw."""
    if plot is not None:
        qcd.draw(result, plot)


def draws_result(function: Callable[..., CommandOutput]) -> Callable[..., CommandOutput]:
    """A decorator that gives a command the options of `_draw`, and draws the `result` of its output.

    A command that has a parameter `plot` is also told the file, so that it can refuse a run that has no picture.
    """
    drawing_options = list(inspect.signature(_draw).parameters.values())[1:]
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def run(*positional: object, **arguments: Any) -> CommandOutput:  # noqa: ANN401 (Typer passes each option by name)
        options = {option.name: arguments.pop(option.name) for option in drawing_options}
        if "plot" in parameters:
            arguments["plot"] = options["plot"]
        output = function(*positional, **arguments)
        _draw(output.result, **options)
        return output

    command_options = [parameter for name, parameter in parameters.items() if name != "plot"]
    run.__signature__ = inspect.Signature([*command_options, *drawing_options])  # type: ignore[attr-defined]
    return run
