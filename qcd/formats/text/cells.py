"""Cutting the text of a table into rows of cells."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from qcd.formats.text.decoding import read_lines, read_text
from qcd.support.errors import InputError

Row: TypeAlias = tuple[str, list[str]]  # its place, such as "line 3", and its cells

_COMMENT = re.compile(
    r"\(\*.*?(?:\*\)|\Z)"  # Mathematica's (* … *), which may go on in the next line
    r"|#(?!DIV/|N/A|NUM!|VALUE!|REF!|NAME\?)[^\n]*"  # Python's, but not a spreadsheet's error value
    r"|(?:^|(?<=[\s;]))(?:%|//\s)[^\n]*",  # MATLAB's and C's
    re.DOTALL | re.MULTILINE,
)
_PAIR = re.compile(r"\( ?([-+.\w]{1,40}) ?, ?([-+]?)([.\w][-+.\w]{0,40}) ?\)")  # (re,im), from Octave, C++ or Fortran
_KET = re.compile(r"\|(\w{1,40})[>⟩]|[<⟨](\w{1,40})\|")
_ELISION = re.compile(r"[…⋮⋱]|(?:^|[\s,\[])\.\.\.[\s,]*[-\d,\]]|^\s*\.\.\.,?\s*$|<<\d+>>")
_BORDERS = str.maketrans("⎡⎢⎣⎤⎥⎦", "      ")  # of SymPy's pprint
_OPENING = re.compile(
    r"\s*+(\w+\s*=\s*+)?"  # W =
    r"([\w.]+\(|[A-Z]\w*(\{\w+\})?(?=\[)(?<!Sqrt)(?<!Complex)(?<!Rational))?"  # np.array( or Julia's ComplexF64
    r"\s*+[\[{]\s*+"  # a bracket
    r"($|[\[{(\d.+-]|(Sqrt|Complex|Rational)\[|sqrt\(|I\b)"  # and then nothing, or the start of a row or a number
)
_SPACED_SIGN = re.compile(r"(?<=[\w.)`\]]) +([+−-]) +(?=[\w.(])")  # as in 1 + 2i
_OPERATION_AROUND = re.compile(r"[\]}][ )]*(\.?['*/+^]|\.[A-Za-z]|-)|\*\s*[\[{]")  # as in […]' or 2 * […]
_FUNCTION_BEFORE = re.compile(r"[^\[{]*\b(?!array|\w*[Mm]atrix)\w++\(")  # as in transpose([…])
_PLAIN = str.maketrans("", "", "0123456789.eE+-ij()\t ")  # removes what a row of plain numbers is made of


def read_cells(path: Path) -> Iterator[Row]:
    """The rows of a text file. Comments and empty rows are passed over."""
    in_comment = False
    for number, line in enumerate(read_lines(path), 1):
        special = line.translate(_PLAIN)
        if in_comment:
            in_comment, line = "*)" not in line, line.partition("*)")[2]
        if special.strip(",;"):
            comments = _COMMENT.findall(line)
            in_comment |= bool(comments) and comments[-1].startswith("(*") and not comments[-1].endswith("*)")
            line = _COMMENT.sub("", line)
            if _OPENING.match(line):
                yield from _bracketed(path, number)
                return
            if sum(map(str.isalpha, line)) < len(line) / 4:  # otherwise it is a title or a note
                _refuse_elision(path, line)
            line = _KET.sub(r"ket\1\2", line.translate(_BORDERS))
            line = re.sub(r"(?<!\S)⋅(?!\S)", "0", line)  # a zero of a sparse or diagonal matrix, as Julia shows it
        if "(" in line and "," in line and not _PAIR.sub("", line).strip(" \t,;"):
            yield f"line {number}", [f"{real}{sign or '+'}{imag}j" for real, sign, imag in _PAIR.findall(line)]
        elif cells := split_cells(line):
            yield f"line {number}", cells


def _refuse_elision(path: Path, text: str) -> None:
    if _ELISION.search(text):
        raise InputError(
            f"{path.name} shows only a part of its matrix: dots stand for the rest. Save the matrix instead of "
            "printing it, with np.save, Julia's writedlm, or Mathematica's Export."
        )


def split_cells(line: str) -> list[str]:
    """Split at semicolons or bars if there are any, then at commas unless they are decimal, then at white space."""
    line = line.rstrip().rstrip(",;|\t ")
    if "+ " in line or "- " in line or "− " in line:
        line = _SPACED_SIGN.sub(r"\1", line)
    delimiter = next((mark for mark in ";|," if mark in line), None)
    if '"' in line:
        outside = re.sub(r'"[^"]*"', "0", line)
        delimiter = next((mark for mark in ";|\t," if mark in outside), " ")
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error:
            return [line]
        return cells if any(cells) else []
    has_decimal_commas = delimiter == "," and len(line.split(None, 1)) > 1 and not re.search(r"(?<!\d),|,(?!\d)", line)
    if delimiter is None or has_decimal_commas:
        corner = [""] if line.startswith(("\t0\t1\t2\t", "\t1\t2\t3\t")) else []  # of a header that numbers columns
        return corner + line.split()
    return [cell.strip() for cell in line.split(delimiter)]


def _bracketed(path: Path, first_line: int) -> Iterator[Row]:
    """Mathematica's {{a, b}, {c, d}}, Python's [[a, b], [c, d]] and MATLAB's [a b; c d]."""
    text = _COMMENT.sub("", read_text(path).split("\n", first_line - 1)[-1]).replace("\\\n", "").replace("...\n", " ")
    _refuse_elision(path, text)
    text = re.sub(r"^([^\[{]*)\{\w+\}(?=\[)", r"\1", text)  # the parameter of a Julia type
    text = re.sub(r"Sqrt\[([^\[\]]*)\]", r"sqrt(\1)", text)
    text = re.sub(r"Rational\[([^\[\],]*),([^\[\],]*)\]", r"(\1/\2)", text)
    text = re.sub(r"Complex\[([^\[\],]*),([^\[\],]*)\]", r"((\1)+(\2)*I)", text)
    opened, closed = (sum(map(text.count, marks)) for marks in ("[{", "]}"))
    if opened != closed:
        raise InputError(f"{path.name} opens {opened} brackets and closes {closed}: it is truncated or damaged.")
    groups = [match[1] for match in re.finditer(r"[\[{]([^\[\]{}]*)[\]}]", text)]
    if opened > len(groups) + 1:
        raise InputError(f"{path.name} holds several matrices, or lists nested more than two deep.")
    if _OPERATION_AROUND.search(text) or _FUNCTION_BEFORE.match(text):
        raise InputError(f"{path.name} applies an operation to its matrix. Save the result instead.")
    if opened == 1:
        groups = [row for row in re.split(r"[;\n]", groups[0]) if row.strip()]
    for number, row in enumerate(groups, 1):
        row = _SPACED_SIGN.sub(r"\1", " ".join(row.split()).strip(" ,"))
        row = re.sub(r"(?<=[\d.]) (?=[+-][\d.e+-]+ ?j)|(?<=[\d.]) (?=j)", "", row)  # NumPy pads as in "1. +0.j"
        yield f"row {number}", [cell.strip() for cell in row.split("," if "," in row else None)]
