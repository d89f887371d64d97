"""What every command does alike: --json, exit statuses, errors, warnings and progress."""

import contextlib
import errno
import functools
import inspect
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from qcd.cli.guard import guarded
from qcd.cli.help import OUTPUT, under
from qcd.support.advice import on_command_line
from qcd.support.console import spell_plainly_on_console
from qcd.support.errors import InputError

_JSON = Annotated[bool, under(OUTPUT, "Print one JSON object and nothing else.", flag="--json")]
_LOG_SECONDS = 5.0  # between lines of progress where there is no terminal


@dataclass(frozen=True)
class CommandOutput:
    """What a command returns: the text for people, the data for --json, and the exit status."""

    text: str
    data: dict[str, Any]
    status: int = 0
    result: object = None  # what --plot draws


def command(function: Callable[..., CommandOutput]) -> Callable[..., None]:
    """Make a command of a function that returns a CommandOutput.

    The command has the option --json, protects its input files, and prints the output. Input that cannot be used gives
    a message and exit status 2, without a traceback.
    """

    @functools.wraps(function)
    def run(*, as_json: bool, **arguments: object) -> None:
        spell_plainly_on_console()
        try:
            with (
                on_command_line(),
                contextlib.redirect_stdout(sys.stderr),
                warnings.catch_warnings(),
                guarded(arguments),
            ):
                warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
                result = function(**arguments)
        except (InputError, OSError, MemoryError) as error:
            note(f"Error: {_explain(error)}")
            if as_json:
                typer.echo(json.dumps({"error": _explain(error)}))
            raise typer.Exit(2) from None
        typer.echo(json.dumps(result.data) if as_json else result.text)
        raise typer.Exit(result.status)

    flag = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_JSON)
    parameters = [*inspect.signature(function).parameters.values(), flag]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def note(message: object) -> None:
    """Print a message on standard error, which keeps standard output free for the result."""
    typer.echo(message, err=True)


@contextlib.contextmanager
def status() -> Iterator[Callable[[str], None]]:
    """A context that gives a function to report progress with: live in a terminal, and every 5 seconds in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("working") as line:
            yield lambda message: line.update(Text(message))
        return
    start = last = time.monotonic()

    def log(message: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_SECONDS:
            last = time.monotonic()
            note(f"[{last - start:.0f} s] {message}")

    yield log


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A context that gives a function of (done, total): it moves a bar in a terminal, and writes lines in a log."""
    if not sys.stderr.isatty():
        with status() as log:
            yield lambda done, total: log(f"{title}: {done} of {total}")
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _explain(error: Exception) -> str:
    """The message that the user sees for an error, with advice if the disk is full."""
    if isinstance(error, MemoryError):
        return f"The input is too large for the memory that is free. {error}".strip()
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename2 or error.filename or 'The operation failed'}: {error.strerror}."
        if error.errno == errno.ENOSPC:
            message += " What was finished is intact: free some space and run the command again."
        return message
    return str(error)
