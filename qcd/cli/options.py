"""Options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument

import qcd
from qcd.cli.help import ANALYSIS, OUTPUT, READING, under
from qcd.cli.output import CommandOutput, note
from qcd.support.errors import InputError

Tol = Annotated[
    str | None,
    under(
        ANALYSIS,
        "What counts as zero. auto measures the noise of the matrix. A number is a Frobenius norm, "
        "relative to that of the matrix. By default the matrix's own uncertainty decides, or 1e-6 if it "
        "is exact.",
        "auto|NUMBER",
    ),
]
DimsText = Annotated[
    str | None,
    under(
        READING,
        "The dimensions of each party's input and output, as in 2:2x2,2:1. An x joins output subsystems.",
        "IN:OUT,...",
        flag="--dims",
    ),
]
Nearest = Annotated[bool, under(ANALYSIS, "First replace the matrix by the nearest valid process.", flag="--nearest")]
NearestComb = Annotated[
    str | None, under(ANALYSIS, "First replace the matrix by the nearest comb in this order, as in 1,2,3.", "ORDER")
]
Order = Annotated[
    str | None,
    under(ANALYSIS, "The known order of the time steps, as in 1,2,3. Join the parties of one step with +.", "ORDER"),
]
BitOrder = Annotated[
    str | None,
    under(
        READING,
        "Whether party 1 comes first in the outcomes of counts (left-to-right), or last (qiskit).",
        "left-to-right|qiskit",
    ),
]
Verbose = Annotated[bool, under(OUTPUT, "Also print minor details, such as small detection limits.", flag="--verbose")]


def _load(
    file: Annotated[
        Path,
        Argument(help="A matrix from NumPy, MATLAB, Octave, Julia, Mathematica or Excel, or as text.", metavar="FILE"),
    ],
    dims: DimsText = None,
    var: Annotated[
        str | None, under(READING, "The variable to read, as in W, res.W, 'C{1,2}' or 'S(:,:,2)'.", "NAME")
    ] = None,
    imag: Annotated[Path | None, under(READING, "A separate file with the imaginary part.", "FILE")] = None,
    imag_var: Annotated[str | None, under(READING, "The variable with the imaginary part.", "NAME")] = None,
    systems: Annotated[
        str | None,
        under(
            READING,
            "The order of the tensor factors in the file. Either a list such as 1i,2i,1o,2o or Ai,Bi,Ao,Bo, "
            "where i is an input and o an output. Or inputs-first; outputs-first; output-input (each party's output "
            "before its input); reversed (1i,1o,2i,… backwards); or qiskit (the .data of its Choi matrices).",
            "ORDER",
        ),
    ] = None,
    sum_stack: Annotated[bool, under(READING, "Sum a stack of matrices.", flag="--sum")] = False,
    names: Annotated[str | None, under(READING, "Names for the parties, as in Alice,Bob.", "NAME,...")] = None,
    uncertainty: Annotated[
        float | None,
        under(READING, "A bound on the matrix's error, relative to its norm. 0 says that it is exact.", "NUMBER"),
    ] = None,
    steps: Annotated[
        int | None, under(READING, "Read the first K time steps of a process tensor of OQuPy.", "K")
    ] = None,
    form: Annotated[
        str | None,
        under(
            READING,
            "The file holds the channel from all outputs to all inputs, as a Pauli transfer matrix or a superoperator.",
            "pauli|superoperator",
        ),
    ] = None,
) -> "qcd.Process | qcd.Network":
    """Read the process in FILE. These parameters become options of every command that reads a process."""
    parties = None if names is None else [name.strip() for name in names.split(",")]
    return qcd.load(
        file,
        dims,
        var=var,
        imag=imag,
        imag_var=imag_var,
        systems=systems,
        sum_stack=sum_stack,
        names=parties,
        uncertainty=uncertainty,
        steps=steps,
        form=form,
    )


def reads_process(function: Callable[..., CommandOutput], *, or_counts: bool = False) -> Callable[..., CommandOutput]:
    """A decorator for a command whose first parameter is a process: the user gives FILE and how to read it.

    The options of `_load` are added to the command's own. With `or_counts`, FILE may also hold tomography counts.
    """
    file_options = list(inspect.signature(_load).parameters.values())
    command_options = list(inspect.signature(function).parameters.values())[1:]

    @functools.wraps(function)
    def run(**arguments: Any) -> CommandOutput:  # noqa: ANN401 (Typer passes each option by name)
        options = {parameter.name: arguments.pop(parameter.name) for parameter in file_options}
        content: qcd.Process | qcd.Network | qcd.tomography.Counts
        try:
            content = _load(**options)
        except InputError:
            from qcd.tomography.counts.files import holds_counts, load_counts

            file = options["file"]
            if not holds_counts(file):
                raise
            if not or_counts:
                raise InputError(
                    f"{file.name} looks like counts, not a process. `qcd reconstruct` reads those."
                ) from None
            content = load_counts(file, options["dims"], var=options["var"], bit_order=arguments.get("bit_order"))
        source = say_source(content, options["file"])
        result = function(content, **arguments)
        return replace(result, data=result.data | {"source": source})

    run.__signature__ = inspect.Signature([file_options[0], *command_options, *file_options[1:]])  # type: ignore[attr-defined]
    return run


def say_source(content: object, file: Path) -> str:
    """Return the text that says where `content`, a loaded process or table of counts, came from.

    That is `content.source`, which may name a variable within a MATLAB file, or else the file's name. If the text is
    not just the file's name, it is also printed on standard error.
    """
    source = getattr(content, "source", None) or file.name
    if source != file.name:
        note(f"Read {source}.")
    return source


def reads_process_or_counts(function: Callable[..., CommandOutput]) -> Callable[..., CommandOutput]:
    """The decorator `reads_process`, for a command that also takes a table of tomography counts."""
    return reads_process(function, or_counts=True)


def parse_tol(text: str | None) -> float | Literal["auto"] | None:
    """The value of --tol: a number, "auto", or None if it was not given."""
    if text is None:
        return None
    if text.strip().lower() == "auto":
        return "auto"
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--tol takes auto, or a number such as 1e-4; got {text!r}.") from None


def parse_numbers(text: str, option: str) -> list[int]:
    """The whole numbers in an option's value, such as "1,2,3" or "1<2<3"."""
    if not re.fullmatch(r"\s*\d{1,9}(\s*[,<\s]\s*\d{1,9})*\s*", text):
        raise InputError(f"{option} takes numbers joined by commas, as in 1,2,3; got {text!r}.")
    return [int(number) for number in re.findall(r"\d+", text)]


def parse_steps(text: str | None, dims: "qcd.Dims") -> list[list[int]] | None:
    """The groups of parties that --order gives, earliest first, or None if it was not given.

    For example, "1+2,3" gives [[1, 2], [3]]: parties 1 and 2 act in the first time step, and party 3 in the second.
    """
    if text is None:
        return None
    numbered = _with_party_numbers(text, dims)
    if not re.fullmatch(r"\s*\d{1,9}(\s*[,<+\s]\s*\d{1,9})*\s*", numbered):
        raise InputError(f"--order takes parties joined by commas, as in 1,2,3 or 1+2,3+4; got {text!r}.")
    return [list(map(int, step.split("+"))) for step in re.findall(r"[\d+]+", re.sub(r"\s*\+\s*", "+", numbered))]


def parse_orders(texts: list[str] | None, dims: "qcd.Dims") -> list[list[int]] | None:
    """The causal orders that --orders gives: "1,2;2,1" is [[1, 2], [2, 1]]. None if it was not given."""
    parts = [part for text in texts or () for part in text.split(";")]
    return [parse_numbers(_with_party_numbers(part, dims), "--orders") for part in parts] or None


def parse_nearest(nearest: bool, comb: str | None, dims: "qcd.Dims") -> bool | list[int]:
    """The argument `nearest` of the library: the order that --nearest-comb gives, or else the flag --nearest."""
    return nearest if comb is None else parse_numbers(_with_party_numbers(comb, dims), "--nearest-comb")


def _with_party_numbers(text: str, dims: "qcd.Dims") -> str:
    """The text with each party's name replaced by its number. Digits stay a number, whatever the names are."""
    numbers = {name: str(number) for number, name in enumerate(dims.names or (), 1) if not name.isdigit()}
    return re.sub(r"[^,<+]+", lambda part: numbers.get(part[0].strip(), part[0]), text)
