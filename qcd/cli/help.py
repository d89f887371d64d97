"""The layout of --help: a command's options stand under headings, in plain text."""

from typing import Any

from typer import Option
from typer.core import TyperCommand

ANALYSIS = "Analysis"
SOLVER = "Solver"
READING = "Reading the file"
PICTURE = "Picture"
OUTPUT = "Output"

_ARGUMENTS = "Arguments"
_OTHER = "Other options"  # for an option that names no heading, such as --help
_LAST_HEADINGS = (READING, PICTURE, OUTPUT, _OTHER)  # these follow the command's own headings, in this order


def under(heading: str, text: str, metavar: str | None = None, *, flag: str | None = None) -> Any:  # noqa: ANN401 (as Typer's)
    """An option whose help `text` stands under a heading.

    `metavar` shows what the option takes, such as "FILE" or "white|general". It checks nothing, so that a wrong value
    gets the library's own error, also as JSON. `flag` is needed where it does not follow from the parameter's name.
    """
    return Option(*([flag] if flag else []), help=text, metavar=metavar, rich_help_panel=heading)


class GroupedCommand(TyperCommand):
    """A command whose --help groups the options by their `rich_help_panel`, without the boxes of Rich."""

    def format_options(self, ctx: Any, formatter: Any) -> None:  # noqa: ANN401 (the types differ between Typer's versions)
        """Write the arguments, and then each heading with its options."""
        groups: dict[str, list[tuple[str, str]]] = {_ARGUMENTS: []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or _OTHER
                groups.setdefault(_ARGUMENTS if parameter.param_type_name == "argument" else heading, []).append(record)
        for heading in (*(each for each in groups if each not in _LAST_HEADINGS), *_LAST_HEADINGS):
            if groups.get(heading):
                with formatter.section(heading):
                    formatter.write_dl(groups[heading], col_max=24)
