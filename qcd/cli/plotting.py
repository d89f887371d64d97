"""The option --plot, and the options that say how the picture looks."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import qcd
from qcd.cli.help import PICTURE, under
from qcd.cli.output import CommandOutput, note
from qcd.support.errors import InputError

_Plot = Annotated[
    Path | None, under(PICTURE, "Draw the structure into a .png, .svg, .pdf, .tex (TikZ) or .dot file.", "FILE")
]
_Bare = Annotated[bool, under(PICTURE, "Leave out the picture's title, legend and caption.", flag="--bare")]
_MathNames = Annotated[bool, under(PICTURE, "Typeset names such as $A_1$ in the picture.", flag="--math-names")]


def _draw(
    output: CommandOutput, plot: _Plot = None, bare: _Bare = False, math_names: _MathNames = False
) -> CommandOutput:
    """Draw an output's result. The parameters after the first become options of every command that can draw.

    If that fails, the result is still printed. The reason goes to standard error and to the key "error" of the JSON,
    the text ends by saying that there is no picture, and the exit status is 2.
    """
    if plot is None:
        return output
    try:
        qcd.draw(output.result, plot, bare=bare, math_names=math_names)
    except (InputError, OSError, MemoryError) as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) and error.strerror else str(error)
        message = f"The picture {plot} was not written. {reason or 'There is not enough memory.'}"
        note(f"Error: {message}")
        text = f"{output.text}\nThe picture {plot} was not written; see the error above."
        return replace(output, text=text, data=output.data | {"error": message}, status=2)
    return output


def draws_result(function: Callable[..., CommandOutput]) -> Callable[..., CommandOutput]:
    """A decorator that gives a command the options of `_draw`, and draws the `result` of its output.

    A command that has a parameter `plot` is also told the file, so that it can refuse a run that has no picture.
    """
    drawing_options = list(inspect.signature(_draw).parameters.values())[1:]
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def run(*positional: object, **arguments: Any) -> CommandOutput:  # noqa: ANN401 (Typer passes each option by name)
        options = {option.name: arguments.pop(option.name) for option in drawing_options}
        if options["plot"] is None and any(options.values()):
            raise InputError("--bare and --math-names change the picture, so they need --plot FILE.")
        if "plot" in parameters:
            arguments["plot"] = options["plot"]
        return _draw(function(*positional, **arguments), **options)

    command_options = [parameter for name, parameter in parameters.items() if name != "plot"]
    run.__signature__ = inspect.Signature([*command_options, *drawing_options])  # type: ignore[attr-defined]
    return run
