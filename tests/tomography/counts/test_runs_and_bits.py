"""Runs are not pooled in silence, and outcome bits are not read in the wrong order."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import qcd
from qcd import generators as g
from qcd.tomography import Counts, load_counts, save_counts, simulate_counts

DIMS = "1:2,2:2,2:1"
RUNS = [simulate_counts(g.causal_model(DIMS, [(1, 1, 2), (2, 1, 3)], seed=k).process, 2000, seed=k) for k in range(2)]


def lines_of(counts):
    save_counts(counts, "one.csv")
    return Path("one.csv").read_text().splitlines()[1:]


def same(one, other):
    return one.table.keys() == other.table.keys() and all(
        np.array_equal(v, other.table[k]) for k, v in one.table.items()
    )


@pytest.mark.parametrize("column", ["run", "Day", None])
def test_two_runs_in_one_table_must_be_told_apart(cli, column):
    (header, *first), (_, *second) = map(lines_of, RUNS)
    lines = [header, *first, header, *second]
    if column:
        lines = [f"{column},{header}", *(f"1,{line}" for line in first), *(f"2,{line}" for line in second)]
    Path("c.csv").write_text("\n".join(lines))
    assert "--var: 1; 2" in cli.error("reconstruct", "c.csv", "--dims", DIMS)
    assert same(load_counts("c.csv", DIMS, var="2"), RUNS[1])
    result = cli.json("reconstruct", "c.csv", "--dims", DIMS, "--sum", "--resamples", 0)
    assert result["source"] == "the sum of the runs 1; 2 in c.csv"
    assert "looks like memory" in " ".join(result["warnings"])


def test_repeated_rows_are_said_to_be_added_up(cli):
    (header, *first), (_, *second) = map(lines_of, RUNS)
    Path("c.csv").write_text("\n".join([header, *first, *second]))
    assert "1296 rows repeat" in cli("reconstruct", "c.csv", "--dims", DIMS, "--resamples", 0).stdout


def test_columns_that_separate_no_runs_are_passed_over(cli):
    header, *rows = lines_of(RUNS[0])
    Path("c.csv").write_text(
        "\n".join([f"job,time,{header}", *(f"{k // 400},{k},{row}" for k, row in enumerate(rows))])
    )
    assert same(load_counts("c.csv", DIMS), RUNS[0])


def test_each_sheet_is_a_run(cli):
    book = openpyxl.Workbook()
    for name, run in zip("ab", RUNS):
        sheet = book.create_sheet(name)
        for line in lines_of(run):
            sheet.append([int(cell) if cell.isdecimal() else cell for cell in line.split(",")])
    book.save("c.xlsx")
    assert "--var: a; b" in cli.error("reconstruct", "c.xlsx", "--dims", DIMS)
    assert same(load_counts("c.xlsx", DIMS, var="b"), RUNS[1])


@pytest.mark.parametrize("process", [g.causal_model(DIMS, [(1, 1, 2), (2, 1, 3)], seed=0).process, g.ocb().process])
@pytest.mark.parametrize("option", [[], ["--mixture"]])
def test_reversed_bits_are_noticed_and_can_be_read(cli, process, option):
    counts = simulate_counts(process, 2000, seed=0)
    keyed = {",".join(k): {f"{n:02b}"[::-1]: int(c) for n, c in enumerate(v.ravel())} for k, v in counts.table.items()}
    Path("c.json").write_text(json.dumps(keyed))
    arguments = ["reconstruct", "c.json", "--dims", process.dims, "--resamples", 0, *option]
    assert "--bit-order qiskit" in cli.error(*arguments)
    assert same(load_counts("c.json", process.dims, bit_order="qiskit"), counts)
    assert "fit no process" in cli(*arguments, "--bit-order", "left-to-right").stdout


@pytest.mark.parametrize("key", ["{1}{0}".format, "{1} {0}".format, lambda a, b: hex(2 * b + a)])
def test_keys_in_the_forms_of_qiskit(key):
    keyed = {k: {key(a, b): v[0, a, b] for a, b in np.ndindex(2, 2)} for k, v in RUNS[0].table.items()}
    assert same(Counts(DIMS, keyed), RUNS[0])
    with pytest.raises(qcd.InputError, match="strings of 2 bits"):
        Counts(DIMS, {("zp", "z/zp", "z"): {"010": 5}})


def test_one_column_of_bits_that_has_lost_its_zeros(cli):
    rows = [f"{','.join(k)},{int(f'{n:02b}')},{c}" for k, v in RUNS[0].table.items() for n, c in enumerate(v.ravel())]
    Path("c.csv").write_text("\n".join(["setting_1,setting_2,setting_3,bitstring,counts", *rows]))
    assert same(load_counts("c.csv", DIMS), RUNS[0])


def test_a_setting_in_two_spellings_is_one_setting(cli):
    header, first, *rows = lines_of(RUNS[0])
    Path("c.csv").write_text("\n".join([header, first.upper(), *rows]))
    assert same(load_counts("c.csv", DIMS), RUNS[0])
