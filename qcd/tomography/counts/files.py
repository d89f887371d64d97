"""Counts in files: tables with their instruments, and JSON such as that of the experiments in arXiv:2308.00750.

A *run* is one whole set of counts, such as one day's data. A file may hold several runs, each under a label. The
readers take a `Counts` called `empty`, which has no counts yet and supplies the dimensions and the instruments.

A *setting* names one instrument for each party. The *standard* instruments measure in a basis and prepare a pure state,
and are known by their names: "x/zm" measures X, and prepares the eigenstate of Z with the eigenvalue -1 ("m" is minus
and "p" is plus). Any others are the table's *own* instruments, whose matrices are kept in a separate JSON file.
"""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np

from qcd.algebra.dims import Dims, DimsLike
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike, replacing
from qcd.formats.kinds import first_bytes, kind_of
from qcd.formats.records.tables import Json, read_json
from qcd.formats.stored import check_version, reporting_damage
from qcd.formats.text import table as text_table
from qcd.support.advice import either, option
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.summary import counted, shortened
from qcd.tomography.counts.bits import LEFT_TO_RIGHT, QISKIT, check_bit_order, from_keys, is_from_qiskit
from qcd.tomography.counts.count_tables import Run, columns_of, runs_of, text_rows
from qcd.tomography.counts.table import Counts, Setting

VERSION = 1  # of the formats qcd-counts and qcd-instruments
TWO_STEP_DIMS = "1:2,2:2,2:1"  # a qubit is prepared, measured, prepared and measured, as in that paper. JSON's default

_HEADER = re.compile(r"qcd-counts|setting[\W_]*+1", re.IGNORECASE)  # text that marks a table of counts
# The warning that goes with any counts that were added up.
_POOLING_WARNING = "If they come from runs that differ, that difference looks like memory."


def load_counts(
    path: PathLike,
    dims: DimsLike | None = None,
    *,
    var: str | None = None,
    instruments: PathLike | None = None,
    sum_runs: bool = False,
    bit_order: str | None = None,
) -> Counts:
    """Read one run of counts.

    Args:
        path: A text table, an Excel workbook, or a .json file.
        dims: The dimensions, if the table's first line does not give them. For JSON they are 1:2,2:2,2:1 by default.
        var: The run to read, in a file with several.
        instruments: The file with the matrices of any instruments that are not the built-in ones, such as "x/zm". By
            default it is <name>.instruments.json beside the table.
        sum_runs: Whether to add up all the runs instead.
        bit_order: "left-to-right" if party 1's outcome comes first, or "qiskit" if it comes last. By default it is
            "left-to-right", unless the outcomes are written as only Qiskit writes them, such as "0 1" or "0x3".

    Returns:
        The `Counts`, whose `source` says what was read.

    >>> save_counts(Counts("2:1", {("z",): [90, 10]}), "counts.csv")
    >>> load_counts("counts.csv").table
    {('z',): array([90, 10])}
    """
    file, given = existing_file(path), None if dims is None else Dims.of(dims)
    check_bit_order(bit_order)
    match kind_of(file):
        case "json":
            empty = _empty_counts(file, given or Dims.of(TWO_STEP_DIMS), instruments)
            runs = _read_json(file, empty, bit_order)
        case "excel":
            empty, runs = _read_workbook(file, given, instruments, bit_order)
        case "text":
            empty = _empty_counts(file, given or text_table.read_header(file, "qcd-counts", VERSION), instruments)
            runs = runs_of(file.name, text_rows(file), empty, bit_order)
        case _:
            raise InputError(
                f"{file.name} holds bare arrays, and the settings are missing: nothing says to which instruments and "
                "outcomes each count belongs. Save a .csv or .xlsx table with the columns setting_1, …, outcome_1, … "
                "and count, or give the array to qcd.tomography.Counts."
            )
    run, source = _chosen_run(file, runs, var, sum_runs)
    counts = Counts(empty.dims, run.table, empty.custom, bit_order=bit_order)
    counts.source = source
    if sum_runs and len(runs) > 1:
        counts.notes += (f"These counts are {source}. {_POOLING_WARNING}",)
    if run.repeats:
        counts.source += f", with {counted(run.repeats, 'repeated row', 'repeated rows')} added up"
        rows = counted(run.repeats, "row repeats", "rows repeat")
        counts.notes += (f"{rows} an earlier setting and outcome, so their counts were added up. {_POOLING_WARNING}",)
    return counts


def holds_counts(path: Path) -> bool:
    """Whether a file seems to hold counts and no matrix: it starts with their header, or with counts keyed by bits."""
    if not path.is_file() or not path.stat().st_size:
        return False
    if kind_of(path) == "excel":
        from qcd.formats.binary.excel import read_sheets

        opening = " ".join(" ".join(cells) for rows in read_sheets(path).values() for _, cells in rows[:20])
    else:
        opening = first_bytes(path).replace(b"\0", b"").decode("latin-1")
    return (
        _HEADER.search(opening) is not None
        or re.search(r'\{\s*"(0x\w+|[01 ]+|[(\[][\d, ]+[)\]])"\s*:\s*\d', opening) is not None
    )


def save_counts(counts: Counts, path: PathLike) -> None:
    """Write a table of counts, and beside it the instruments that are not standard.

    The standard instruments, such as "x/zm", are built in and known by their names. The matrices of any others go into
    a second file, which is counts.instruments.json for counts.csv.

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
    writer.writerow(columns_of(counts.dims))
    for setting, table in counts.table.items():
        writer.writerows([*setting, *outcomes, count] for outcomes, count in np.ndenumerate(table))
    with replacing(file) as handle:
        handle.write((text_table.format_header("qcd-counts", VERSION, counts.dims) + buffer.getvalue()).encode())
        handle.flush()
        if any(counts.custom) or instruments_beside(file).exists():
            parties = [
                {k: {"real": m.real.tolist(), "imag": m.imag.tolist()} for k, m in own.items()} for own in counts.custom
            ]
            with replacing(instruments_beside(file)) as other:
                other.write(json.dumps({"format": "qcd-instruments", "version": VERSION, "parties": parties}).encode())


def instruments_beside(path: Path) -> Path:
    """The file in which a table's own instruments are kept: counts.instruments.json for counts.csv."""
    return path.with_suffix(".instruments.json")


def _read_instruments(path: Path) -> list[dict[str, Array]]:
    """Each party's own instruments by name, from a JSON file with the real and imaginary parts of their matrices."""
    data = read_json(path)
    with reporting_damage(path, "a file of instruments"):
        check_version(path, data["version"], VERSION)
        return [
            {
                name: np.array(parts["real"], float) + 1j * np.array(parts.get("imag", 0), float)
                for name, parts in own.items()
            }
            for own in data["parties"]
        ]


def _read_json(path: Path, empty: Counts, bit_order: str | None) -> dict[str, Run]:
    """The runs in a JSON file, by their labels. The file nests run → setting → outcome bits → count.

    A file of one run may leave out the first level, and its label is then "". If no `bit_order` is given, the bits are
    read from left to right, unless some key has a form that only Qiskit writes.
    """
    runs = read_json(path)
    if not isinstance(runs, dict) or not runs or not all(isinstance(run, dict) for run in runs.values()):
        raise InputError(f'{path.name} must map runs to settings to outcomes: {{"run": {{"xp,x,zm,y": {{"00": 7}}}}}}.')
    if any(not isinstance(value, dict) for run in runs.values() for value in run.values()):
        runs = {"": runs}
    keys = (key for run in runs.values() for keyed in run.values() if isinstance(keyed, dict) for key in keyed)
    order = bit_order or (QISKIT if any(map(is_from_qiskit, keys)) else LEFT_TO_RIGHT)
    return {label: _json_run(path, run, empty, order) for label, run in runs.items()}


def _json_run(path: Path, run: dict[str, Json], empty: Counts, bit_order: str) -> Run:
    """One run of a JSON file, which maps settings such as "xp,x/zm,y" to their counts by outcome.

    Commas separate the parties. In this example party 1 prepares |+⟩, party 2 measures X and prepares |1⟩, and party 3
    measures Y. For the dimensions 1:2,2:2,2:1, party 2's basis and state may also be two entries, as in "xp,x,zm,y".
    """
    table: dict[Setting, Array] = {}
    for key, keyed in run.items():
        setting = tuple(name.strip() for name in key.split(","))
        is_two_step = str(empty.dims) == TWO_STEP_DIMS
        if is_two_step and len(setting) == 4:
            setting = (setting[0], f"{setting[1]}/{setting[2]}", setting[3])
        if len(setting) != len(empty.dims) or not isinstance(keyed, dict):
            wanted = "'prep1,basis1,prep2,basis2'" if is_two_step else "one instrument for each party"
            raise InputError(f"{path.name}: {key!r} must be {wanted}, with the counts by their bits.")
        try:
            table[setting] = table.get(setting, 0) + from_keys(keyed, empty.shape(setting), bit_order)
        except InputError as error:
            raise InputError(f"{path.name}, setting {key!r}: {error}") from None
    return Run(table, len(run) - len(table))


def _read_workbook(
    path: Path, given: Dims | None, instruments: PathLike | None, bit_order: str | None
) -> tuple[Counts, dict[str, Run]]:
    """An empty `Counts` with the dimensions and instruments of an Excel workbook, and the workbook's runs by label.

    Each sheet with a table holds one run or several. If there are several such sheets, a run's label starts with the
    name of its sheet.
    """
    from qcd.formats.binary.excel import read_sheets

    sheets = read_sheets(path)
    opening = (" ".join(cells) for rows in sheets.values() for _, cells in rows[:10])
    empty = _empty_counts(path, given or text_table.header_in(path, opening, "qcd-counts", VERSION), instruments)
    tables = {name: rows for name, rows in sheets.items() if any(_HEADER.search(" ".join(c)) for _, c in rows[:20])}
    runs = {}
    for name, rows in (tables or sheets).items():
        kept = [row for row in rows if not row[1][0].startswith("#")]
        for label, run in runs_of(f"{path.name}, sheet {name}", kept, empty, bit_order).items():
            runs[label if len(tables) == 1 else f"{name}.{label}".rstrip(".")] = run
    return empty, runs


def _empty_counts(path: Path, dims: Dims | None, instruments: PathLike | None) -> Counts:
    """A `Counts` with no counts yet, but with the dimensions and the instruments for the table at `path`.

    The instruments come from the file `instruments`, or else from the file beside the table, if there is one.
    """
    if dims is None:
        raise InputError(
            f"{path.name} does not give the dimensions. State them, as in {option('dims', TWO_STEP_DIMS)}."
        )
    companion = instruments_beside(path) if instruments is None else existing_file(instruments)
    return Counts(dims, {}, _read_instruments(companion) if companion.exists() else None)


def _chosen_run(path: Path, runs: dict[str, Run], var: str | None, sum_runs: bool) -> tuple[Run, str]:
    """The run that the user asked for, and a description of it in words.

    It is the run labelled `var`, or the file's only run, or with `sum_runs` the sum of all. If there are several runs
    and no choice, this raises an `InputError` that lists them.
    """
    labels = "; ".join(shortened(list(runs)))
    choosing, summing = option("var"), either("`qcd reconstruct --sum`", "sum_runs=True")
    if var is not None and sum_runs:
        raise InputError(
            f"Give either {choosing} to pick one run, or {either('--sum', 'sum_runs=True')} to add up all."
        )
    if var is not None and var not in runs:
        if list(runs) == [""]:
            raise InputError(f"{path.name} holds one run, so {choosing} does not apply.")
        raise InputError(f"{path.name} has no run {var!r}. Choose one with {choosing}: {labels}.")
    if var is not None or len(runs) <= 1:
        label = next(iter(runs), "") if var is None else var
        return runs.get(label, Run({})), f"run {label} in {path.name}" if label else path.name
    if not sum_runs:
        raise InputError(
            f"{path.name} holds several runs. Choose one with {choosing}: {labels}. With {summing} they are added up, "
            "but runs that differ then look like memory."
        )
    table: dict[Setting, Array] = {}
    for run in runs.values():
        for setting, counts in run.table.items():
            table[setting] = table.get(setting, 0) + counts
    return Run(table, sum(run.repeats for run in runs.values())), f"the sum of the runs {labels} in {path.name}"
