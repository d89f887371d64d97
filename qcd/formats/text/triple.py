"""The *triple* of files that the MATLAB program of Giarmatzi and Costa reads.

W<tag>.dat holds the process matrix as a text table, dmat<tag>.dat the parties' input and output dimensions, and
subdim<tag>.m the division of outputs into subsystems. The tag is any text that the three names share.
"""

import math
import re
from pathlib import Path

from qcd.algebra.dims import Dims
from qcd.formats.files.atomic import replacing
from qcd.formats.records import uncertainty
from qcd.formats.text import table as text_table
from qcd.formats.text.decoding import read_text
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.process import Process
from qcd.support.advice import option
from qcd.support.errors import InputError


def is_triple(path: Path) -> bool:
    """Whether a file is named W<tag>.dat, like the matrix of a triple. Only the name is checked."""
    return path.name.startswith("W") and path.suffix.lower() == ".dat"


def companions(path: Path) -> tuple[Path, Path]:
    """The paths of dmat<tag>.dat and subdim<tag>.m beside W<tag>.dat, whether or not those files exist."""
    return path.with_name(f"dmat{path.stem[1:]}.dat"), path.with_name(f"subdim{path.stem[1:]}.m")


def read_dims(path: Path) -> tuple[Dims, list[str]]:
    """The dimensions that the companions of W<tag>.dat state, and a note for the user if subdim<tag>.m is missing.

    dmat<tag>.dat has a row `input output` for each party. subdim<tag>.m has a statement for each output that is
    divided, and is parsed, never run. These files give the dimensions 2:2x3,2:1:

        dmat1.dat       subdim1.m
        2  6            subdim{1} = [2 3];
        2  1
    """
    dmat, subdim = companions(path)
    if not dmat.is_file():
        raise InputError(f"{path.name} needs its companion {dmat.name}, which is missing; or give {option('dims')}.")
    has_subdim = subdim.is_file()
    notes = [] if has_subdim else [f"There is no {subdim.name}, so no output is divided into subsystems."]
    rows = []
    for row in text_table.read_rows(dmat):
        if len(row) != 2 or not all(size.imag == 0 and size.real >= 1 and size.real.is_integer() for size in row):
            raise InputError(f"Each row of {dmat.name} must be two whole dimensions, input and output; got {row}.")
        rows.append([int(size.real) for size in row])
    outputs = {number: [output] for number, (_, output) in enumerate(rows, 1)}
    script = read_text(subdim) if has_subdim else ""
    without_comments = re.sub(r"[%#].*", "", script)
    for statement in re.split(r"[;\n]", without_comments):
        if not statement.strip() or re.fullmatch(r"\s*subdim\s*=\s*(\{\s*\}|cell\([\d\s,]*\))\s*", statement):
            continue
        match = re.fullmatch(r"\s*subdim\s*\{\s*(\d{1,9})\s*\}\s*=\s*\[?((?:[\s,]*\d{1,9}\b)+)[\s,]*\]?\s*", statement)
        if not match:
            raise InputError(f"{subdim.name}: expected a line like 'subdim{{2}} = [2 3];' and got {statement[:60]!r}.")
        party, sizes = int(match[1]), [int(size) for size in re.findall(r"\d+", match[2])]
        if party not in outputs:
            raise InputError(f"{subdim.name} divides party {party}, but {dmat.name} lists only {len(rows)}.")
        if math.prod(sizes) != rows[party - 1][1]:
            raise InputError(
                f"{subdim.name} divides the output of party {party} as {sizes}, "
                f"but {dmat.name} gives it dimension {rows[party - 1][1]}."
            )
        outputs[party] = sizes
    return Dims.of((size, outputs[number]) for number, (size, _) in enumerate(rows, 1)), notes


def read_uncertainty(path: Path) -> Uncertainty | None:
    """The uncertainty of the matrix in W<tag>.dat, or None if none was saved.

    It is a comment `% qcd-uncertainty 1 {…}` in subdim<tag>.m, where the paper's program passes over it.
    """
    subdim = companions(path)[1]
    return uncertainty.from_comment(subdim) if subdim.is_file() else None


def write(process: Process, path: Path) -> None:
    """Write a process as W<tag>.dat at `path`, with dmat<tag>.dat and subdim<tag>.m beside it.

    None of the three files is replaced until all are written.
    """
    dmat, subdim = companions(path)
    with replacing(dmat) as dmat_file, replacing(subdim) as subdim_file, replacing(path) as matrix_file:
        subdim_file.write(uncertainty.to_comment(process, "%").encode())
        for number, party in enumerate(process.dims, 1):
            dmat_file.write(f"{party.input}\t{party.output}\n".encode())
            if len(party.outputs) > 1:
                subdim_file.write(f"subdim{{{number}}} = [{' '.join(map(str, party.outputs))} ];\n".encode())
        dmat_file.flush()
        subdim_file.flush()
        text_table.write_rows(matrix_file, process.matrix, "\t", unit="i")
