"""Protect the user's files: no command writes over a file that it reads, and outputs are checked before the work."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from qcd.formats.files.atomic import check_replaceable, protecting
from qcd.render.extensions import check_figure_extension
from qcd.support.errors import InputError

# The parameters that name something to write. Every other path is read.
OUTPUTS = ("out", "linear", "model", "plot", "witness")


@contextlib.contextmanager
def guarded(arguments: Mapping[str, object]) -> Iterator[None]:
    """A context in which a command with these arguments cannot write over any of its input files.

    It raises InputError at once if two outputs are the same file, or if an output cannot be written, so that no long
    computation is lost at its end.
    """
    inputs: list[Path] = []
    outputs: list[Path] = []
    for name, value in arguments.items():
        paths = [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, Path)]
        (outputs if name in OUTPUTS else inputs).extend(paths)
    if len({os.path.realpath(path) for path in outputs}) < len(outputs):
        raise InputError(f"Two results would be written to the same file: {', '.join(map(str, outputs))}.")
    if isinstance(plot := arguments.get("plot"), Path):
        check_figure_extension(plot)
    with protecting(each for path in inputs for each in (path, *_companions(path))):
        for path in outputs:
            if not path.is_dir():
                check_replaceable(path)
        yield


def _companions(path: Path) -> list[Path]:
    """The paths of the files that may be read along with this one, whether or not they exist.

    For a matrix in W1.dat they are dmat1.dat and subdim1.m, which give the dimensions of the parties and of their
    output subsystems. For any other file, such as counts.csv, it is counts.instruments.json, which describes the
    instruments with which tomography counts were taken.
    """
    tag = path.stem[1:]
    beside = [f"dmat{tag}.dat", f"subdim{tag}.m"] if path.match("W*.dat") else [f"{path.stem}.instruments.json"]
    return [path.parent / name for name in beside]
