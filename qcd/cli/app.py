"""The `qcd` command."""

import signal
import sys
from typing import Annotated

import typer

from qcd._version import __version__
from qcd.cli import benchmarks, demo, mixtures, processes
from qcd.cli.help import GroupedCommand
from qcd.cli.output import command
from qcd.support.console import spell_plainly_on_console

app = typer.Typer(
    help="Quantum causal discovery from process matrices. Start with `qcd demo`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for function in (
    demo.demo,
    processes.discover,
    processes.convert,
    processes.reconstruct,
    processes.simulate,
    mixtures.decompose,
    mixtures.robustness,
    mixtures.witness,
    benchmarks.check,
    benchmarks.generate,
    benchmarks.verify,
    benchmarks.export,
    benchmarks.score,
):
    app.command(cls=GroupedCommand)(command(function))


def _show_version(wanted: bool) -> None:
    """Print the version and exit, if --version was given."""
    if wanted:
        typer.echo(f"qcd {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass  # it is here to carry the option --version


def main() -> None:
    """Run the `qcd` command on the arguments of this program."""
    spell_plainly_on_console()
    for ending in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(ending) == signal.SIG_DFL:  # nohup has it ignored
            signal.signal(ending, lambda number, _: sys.exit(128 + number))  # so that temporary files are removed
    app(prog_name="qcd")
