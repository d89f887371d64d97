"""Cutting the text of a table into rows of cells. A *cell* is the text of one entry or label, not yet parsed."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from qcd.formats.text.decoding import read_lines, read_text
from qcd.support.errors import InputError
from qcd.support.summary import counted

# A row of a table: its place in the file for error messages, such as "line 3", and its cells.
CellRow: TypeAlias = tuple[str, list[str]]

# A comment in any of the languages whose output is read.
_COMMENT = re.compile(
    r"\(\*.*?(?:\*\)|\Z)"  # Mathematica's (* … *), which may go on in the next line
    r"|#(?!DIV/|N/A|NUM!|VALUE!|REF!|NAME\?)[^\n]*"  # Python's, but not a spreadsheet's error value
    r"|(?:^|(?<=[\s;]))(?:%|//\s)[^\n]*",  # MATLAB's and C's
    re.DOTALL | re.MULTILINE,
)
# A complex number written (re,im), as by Octave, C++ or Fortran. The groups are re, the sign of im, and |im|.
_COMPLEX_PAIR = re.compile(r"\( ?([-+.\w]{1,40}) ?, ?([-+]?)([.\w][-+.\w]{0,40}) ?\)")
# A label such as |01> or <01|, whose bar must not be taken for a separator of cells.
_KET_OR_BRA = re.compile(r"\|(\w{1,40})[>⟩]|[<⟨](\w{1,40})\|")
# What a program prints in place of entries that it leaves out: …, ⋮, ⋱, three dots, or Mathematica's <<12>>.
_OMITTED_ENTRIES = re.compile(r"[…⋮⋱]|(?:^|[\s,\[])\.\.\.[\s,]*[-\d,\]]|^\s*\.\.\.,?\s*$|<<\d+>>")
_BORDERS = str.maketrans("⎡⎢⎣⎤⎥⎦", "      ")  # blanks out the brackets that SymPy's pprint draws around a matrix
# The start of a matrix that is written in brackets, as in `W = np.array([[0.5, …`.
_BRACKETED_START = re.compile(
    r"\s*+(\w+\s*=\s*+)?"  # W =
    r"([\w.]+\(|[A-Z]\w*(\{\w+\})?(?=\[)(?<!Sqrt)(?<!Complex)(?<!Rational))?"  # np.array( or Julia's ComplexF64
    r"\s*+[\[{]\s*+"  # a bracket
    r"($|[\[{(\d.+-]|(Sqrt|Complex|Rational)\[|sqrt\(|I\b)"  # and then nothing, or the start of a row or a number
)
# A sign between spaces, as in 1 + 2i. The spaces are removed, so that the number stays one cell.
_SPACED_SIGN = re.compile(r"(?<=[\w.)`\]]) +([+−-]) +(?=[\w.(])")
# An operator applied to a bracketed matrix, as in […]' or 2 * […]. Ignoring it would give another matrix.
_OPERATION_AROUND = re.compile(r"[\]}][ )]*(\.?['*/+^]|\.[A-Za-z]|-)|\*\s*[\[{]")
# A function applied to a bracketed matrix, as in transpose([…]). Constructors such as array and Matrix do not match.
_FUNCTION_BEFORE = re.compile(r"[^\[{]*\b(?!array|\w*[Mm]atrix)\w++\(")
# Deletes the characters of plain numbers. A line with only commas and semicolons left needs no slow pattern matching.
_DELETE_PLAIN_NUMBERS = str.maketrans("", "", "0123456789.eE+-ij()\t ")


def read_cells(path: Path) -> Iterator[CellRow]:
    """Yield the rows of a text file, each with its place and its cells. Comments and empty rows are passed over.

    Each line is one row, unless the matrix is written in brackets (see `_bracketed_rows`). The file

        # a state
        0.75, 0.1 - 0.2i
        (0.1,0.2) (0.25,0)

    gives ("line 2", ["0.75", "0.1-0.2i"]) and ("line 3", ["0.1+0.2j", "0.25+0j"]).
    """
    in_comment = False
    for number, line in enumerate(read_lines(path), 1):
        other_characters = line.translate(_DELETE_PLAIN_NUMBERS)
        if in_comment:
            in_comment, line = "*)" not in line, line.partition("*)")[2]
        if other_characters.strip(",;"):
            comments = _COMMENT.findall(line)
            if comments and comments[-1].startswith("(*") and not comments[-1].endswith("*)"):
                in_comment = True
            line = _COMMENT.sub("", line)
            if _BRACKETED_START.match(line):
                yield from _bracketed_rows(path, number)
                return
            is_title_or_note = sum(map(str.isalpha, line)) >= len(line) / 4  # at least a quarter of it is letters
            if not is_title_or_note:
                _refuse_omitted_entries(path, line)
            line = _KET_OR_BRA.sub(r"ket\1\2", line.translate(_BORDERS))
            line = re.sub(r"(?<!\S)⋅(?!\S)", "0", line)  # a zero of a sparse or diagonal matrix, as Julia shows it
        if "(" in line and "," in line and not _COMPLEX_PAIR.sub("", line).strip(" \t,;"):
            pairs = _COMPLEX_PAIR.findall(line)  # the line holds nothing but these pairs
            yield f"line {number}", [f"{real}{sign or '+'}{imag}j" for real, sign, imag in pairs]
        elif cells := split_cells(line):
            yield f"line {number}", cells


def _refuse_omitted_entries(path: Path, text: str) -> None:
    """Raise InputError if the text has dots in place of some entries, as NumPy and Julia print a large matrix."""
    if _OMITTED_ENTRIES.search(text):
        raise InputError(
            f"{path.name} shows only a part of its matrix: dots stand for the rest. Save the matrix instead of "
            "printing it, with np.save, Julia's writedlm, or Mathematica's Export."
        )


def split_cells(line: str) -> list[str]:
    """The cells of one line: split at semicolons if it has any, else at bars, else at commas, else at white space.

    Commas count as decimal marks, and not as separators, if each stands between two digits and the line also has white
    space between entries. Text in double quotes stays one cell.

    >>> split_cells("0,75;0,25"), split_cells("0,75 0,25"), split_cells("0.75, 1 + 2i")
    (['0,75', '0,25'], ['0,75', '0,25'], ['0.75', '1+2i'])
    """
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


def _bracketed_rows(path: Path, first_line: int) -> Iterator[CellRow]:
    """Yield the rows of a matrix that is written in brackets, starting at the line `first_line` (counted from 1).

    The matrix may span several lines, in the syntax of Mathematica, of Python, or of MATLAB and Julia:

        {{3/4, -I/4}, {I/4, 1/4}}
        np.array([[0.75, -0.25j], [0.25j, 0.25]])
        W = [0.75 -0.25i; 0.25i 0.25];

    Raises InputError if the brackets do not balance, if there are several matrices, or if an operation such as a
    transpose is applied to the matrix.
    """
    text = _COMMENT.sub("", read_text(path).split("\n", first_line - 1)[-1]).replace("\\\n", "").replace("...\n", " ")
    _refuse_omitted_entries(path, text)
    text = re.sub(r"^([^\[{]*)\{\w+\}(?=\[)", r"\1", text)  # the parameter of a Julia type
    text = re.sub(r"Sqrt\[([^\[\]]*)\]", r"sqrt(\1)", text)
    text = re.sub(r"Rational\[([^\[\],]*),([^\[\],]*)\]", r"(\1/\2)", text)
    text = re.sub(r"Complex\[([^\[\],]*),([^\[\],]*)\]", r"((\1)+(\2)*I)", text)
    opened, closed = (sum(map(text.count, marks)) for marks in ("[{", "]}"))
    if opened != closed:
        raise InputError(
            f"{path.name} opens {counted(opened, 'bracket', 'brackets')} and closes {closed}: "
            "it is truncated or damaged."
        )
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
