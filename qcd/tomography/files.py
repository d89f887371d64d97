"""Counts in files: our table with its instruments, and the JSON of the two-step experiments in arXiv:2308.00750."""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qcd.algebra.dims import Dims, DimsLike
from qcd.formats import text
from qcd.formats.atomic import PathLike, replacing
from qcd.formats.decoding import read_text
from qcd.formats.dispatch import existing_file
from qcd.formats.stored import check_version, reading
from qcd.formats.tables import read_json
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.tomography.counts import Counts, Setting

VERSION = 1
TWO_STEP_DIMS = "1:2,2:2,2:1"


def load_counts(
    path: PathLike, dims: DimsLike | None = None, *, var: str | None = None, instruments: PathLike | None = None
) -> Counts:
    """Read a table of counts, or one run of a two-step JSON file.

    Args:
        path: A text table, or a .json file.
        dims: The dimensions, if the table's first line does not give them.
        var: The run to read, in a JSON file with several.
        instruments: The file with a table's own instruments. By default it is <name>.instruments.json beside it.

    Returns:
        The `Counts`.

    >>> save_counts(Counts("2:1", {("z",): [90, 10]}), "counts.csv")
    >>> load_counts("counts.csv").table
    {('z',): array([90, 10])}
    """
    file, given = existing_file(path), None if dims is None else Dims.of(dims)
    if file.suffix.lower() == ".json":
        if given is not None and str(given) != TWO_STEP_DIMS:
            raise InputError(f"The JSON layout has the dimensions {TWO_STEP_DIMS}; got {given}.")
        return _read_runs(file, var)
    if var is not None:
        raise InputError(f"{file.name} holds one run, so --var does not apply.")
    stated = text.read_header(file, "qcd-counts", VERSION)
    if (layout := given or stated) is None:
        raise InputError(f"{file.name} does not give the dimensions. Add --dims, as in --dims {TWO_STEP_DIMS}.")
    companion = _companion(file) if instruments is None else existing_file(instruments)
    return _read_table(file, Counts(layout, {}, _read_instruments(companion) if companion.exists() else None))


def holds_counts(path: Path) -> bool:
    """Whether a file looks like counts rather than a matrix."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"").lower()
    return path.suffix.lower() == ".json" or re.search(rb"qcd-counts|setting[\W_]*1", start) is not None


def save_counts(counts: Counts, path: PathLike) -> None:
    """Write a table of counts, and beside it the instruments that are not standard.

    Args:
        counts: What to write.
        path: A .csv file.

    >>> save_counts(Counts("2:1", {("z",): [90, 10]}), "counts.csv")
    >>> load_counts("counts.csv").table
    {('z',): array([90, 10])}
    """
    file, buffer = Path(path), io.StringIO()
    if file.suffix.lower() != ".csv":
        raise InputError(f"Counts are written as .csv; got {file.name}.")
    if odd := [name for own in counts.custom for name in own if not re.fullmatch(r"\w[\w/.+-]*", name)]:
        raise InputError(
            f"In a file, an instrument's name is a letter or digit and then those or / . + -; got {odd[0]!r}."
        )
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(_columns(counts.dims))
    for setting, table in counts.table.items():
        writer.writerows([*setting, *outcomes, count] for outcomes, count in np.ndenumerate(table))
    with replacing(file) as handle:
        handle.write((text.format_header("qcd-counts", VERSION, counts.dims) + buffer.getvalue()).encode())
        handle.flush()
        if any(counts.custom) or _companion(file).exists():
            parties = [
                {k: {"real": m.real.tolist(), "imag": m.imag.tolist()} for k, m in own.items()} for own in counts.custom
            ]
            with replacing(_companion(file)) as other:
                other.write(json.dumps({"format": "qcd-instruments", "version": VERSION, "parties": parties}).encode())


def _companion(path: Path) -> Path:
    return path.with_suffix(".instruments.json")


def _columns(dims: Dims) -> list[str]:
    return [f"{kind}_{party}" for kind in ("setting", "outcome") for party in dims.numbers] + ["count"]


def _read_instruments(path: Path) -> list[dict[str, Array]]:
    data = read_json(path)
    with reading(path, "a file of instruments"):
        check_version(path, data["version"], VERSION)
        return [
            {
                name: np.array(parts["real"], float) + 1j * np.array(parts.get("imag", 0), float)
                for name, parts in own.items()
            }
            for own in data["parties"]
        ]


def _read_table(path: Path, empty: Counts) -> Counts:
    """Outcomes that are not listed count as zero, and repeated rows are added up."""
    table: dict[Setting, Array] = {}
    count = len(empty.dims)
    for number, cells in _records(path, _columns(empty.dims)):
        try:
            setting = tuple(cells[:count])
            *outcomes, clicks = (_whole(cell) for cell in cells[count:])
            if setting not in table:
                table[setting] = np.zeros(empty.shape(setting), dtype=np.int64)
            for party, (outcome, most) in enumerate(zip(outcomes, table[setting].shape), 1):
                if outcome >= most:
                    raise InputError(f"party {party} has the outcomes 0 to {most - 1}; got {outcome}.")
            table[setting][tuple(outcomes)] += clicks
        except InputError as error:
            raise InputError(f"{path.name}, line {number}: {error}") from None
    return Counts(empty.dims, table, empty.custom)


def _records(path: Path, columns: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The cells of the wanted columns, in their order, from each line after the header."""
    positions: list[int] = []
    delimiter, width = ",", 0
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip(' \t,;|"\xa0') or line.lstrip(' "').startswith(("#", "%")):
            continue
        if not positions:
            delimiter = max(",;\t|", key=line.count) if re.search(r"[,;\t|]", line) else " "
        with reading(path, "a table"):
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        names = [re.sub(r"[\W_]*(?=\d+$)", "_", cell.lower(), count=1) for cell in cells]
        if set(columns) <= set(names):
            extra = [name for name in names if re.fullmatch(r"(setting|outcome)_\d+", name) and name not in columns]
            if extra or any(names.count(column) > 1 for column in columns):
                raise InputError(f"{path.name}, line {number}: the dimensions call for just {', '.join(columns)}.")
            positions, width = [names.index(column) for column in columns], len(cells)
        elif positions:
            if len(cells) <= max(positions) or any(cells[width:]):
                raise InputError(
                    f"{path.name} is ragged or truncated: line {number} has {len(cells)} cells, not {width}."
                )
            yield number, [cells[k] for k in positions]
    if not positions:
        raise InputError(f"{path.name} has no header line with the columns {', '.join(columns)}.")


def _whole(cell: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise InputError(f"{cell!r} is ambiguous. Write counts without a decimal mark or thousands separators.")
    number = float(cell.replace(",", ".")) if re.fullmatch(r"\+?\d+([.,]\d*)?([eE][+-]?\d+)?", cell) else -1.0
    if not (0 <= number < 2**53 and number.is_integer()):
        raise InputError(f"{cell[:40]!r} is not a whole number from 0 up.")
    return int(number)


def _read_runs(path: Path, var: str | None) -> Counts:
    """run → "prep1,basis1,prep2,basis2" → two outcome bits → count."""
    runs = read_json(path)
    if not isinstance(runs, dict) or not runs or not all(isinstance(run, dict) for run in runs.values()):
        raise InputError(f'{path.name} must map runs to settings to outcomes: {{"run": {{"xp,x,zm,y": {{"00": 7}}}}}}.')
    if var not in runs and (var is not None or len(runs) > 1):
        problem = "holds several runs" if var is None else f"has no run {var!r}"
        raise InputError(f"{path.name} {problem}. Choose one with --var: {'; '.join(runs)}.")
    table: dict[Setting, list[int]] = {}
    for key, outcomes in runs[var or next(iter(runs))].items():
        names = [name.strip() for name in key.split(",")]
        if len(names) != 4 or not isinstance(outcomes, dict) or not outcomes.keys() <= {"00", "01", "10", "11"}:
            raise InputError(f"{path.name}: {key!r} must be 'prep1,basis1,prep2,basis2', with outcomes 00 to 11.")
        clicks = [outcomes.get(bits, 0) for bits in ("00", "01", "10", "11")]
        if not all(type(value) in (int, float) for value in clicks):
            raise InputError(f"{path.name}: the counts of {key!r} must be numbers.")
        table[names[0], f"{names[1]}/{names[2]}", names[3]] = clicks
    return Counts(TWO_STEP_DIMS, table)
