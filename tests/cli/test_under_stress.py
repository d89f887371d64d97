import errno
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import tracemalloc
import zipfile
from xml.etree import ElementTree

import h5py
import numpy as np
import openpyxl
import psutil
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

import qcd
from qcd.support.command_lines import join_words, split_words

RECIPE = {"suite": [{"family": "markovian", "count": 4}]}
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither these signals nor flock")

# The match holds the interpreter's lock for years, so that no thread beside it runs.
BUSY = """
import os, pathlib, re, subprocess, sys
def f(*_):
    helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"], start_new_session=True)
    pathlib.Path("pids.tmp").write_text(f"{os.getpid()} {helper.pid}")
    os.rename("pids.tmp", "pids")
    re.match("(a+)+b", "a" * 80)
if __name__ == "__main__":
    print("ready", flush=True)
    f(input())
"""


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix_only
@pytest.mark.long
@pytest.mark.parametrize("ending", ["SIGHUP", "SIGKILL"])
@pytest.mark.parametrize("command", [["check"], ["score", "set", "--out", "report"]], ids=["check", "score"])
@pytest.mark.parametrize(
    "algorithm", [["busy.py:f"], ["--command", f"{sys.executable} busy.py"]], ids=["py", "program"]
)
def test_nothing_outlives_a_cancelled_run(tmp_path, command, algorithm, ending):
    (tmp_path / "busy.py").write_text(BUSY)
    (temporary := tmp_path / "tmp").mkdir()
    qcd.datasets.generate(RECIPE, tmp_path / "set", jobs=1)
    words, environment = [sys.executable, "-m", "qcd", *command, *algorithm], os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(words, cwd=tmp_path, env=environment, start_new_session=True) as run:
        has_started = eventually((tmp_path / "pids").exists)
        family = [each.pid for each in psutil.Process(run.pid).children(recursive=True)]
        os.killpg(run.pid, getattr(signal, ending))
    assert has_started
    assert set(map(int, (tmp_path / "pids").read_text().split())) <= set(family)
    assert eventually(lambda: all(map(has_ended, family)))
    assert not list(temporary.iterdir())


def generate_in(folder):
    return len(qcd.datasets.generate(RECIPE, folder, jobs=2))


@pytest.mark.long
def test_generating_inside_a_pool(tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(generate_in, [tmp_path / "set"]) == [4]


@posix_only
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(UserWarning, match="without locks"):
        assert len(qcd.datasets.generate(RECIPE, tmp_path / "set", jobs=1)) == 4
    assert {path.name for path in (tmp_path / "set").iterdir()} == {"manifest.json", "cases.csv", "inputs", "truth"}


def nested(depth, wrap):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    for _ in range(depth):
        circuit, inner = QuantumCircuit(1), circuit
        wrap(circuit, inner)
    circuit.barrier(0, label="slot")
    return circuit


def in_a_loop(circuit, inner):
    circuit.for_loop(range(1000), None, inner, [0], [])


def twice_as_a_gate(circuit, inner):
    gate = Gate("g", 1, [])
    gate.definition = inner
    circuit.append(gate, [0], copy=False), circuit.append(gate, [0], copy=False)


def peak_until_refused(read):
    tracemalloc.start()
    try:
        with pytest.raises(qcd.TooLargeError):
            read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("depth", "wrap"), [(3, in_a_loop), (40, twice_as_a_gate), (300, twice_as_a_gate)])
def test_a_huge_circuit_is_refused_before_it_is_written_out(depth, wrap):
    circuit = nested(depth, wrap)
    for reader in (qcd.from_qiskit, lambda each: qcd.tomography.Experiment(each, 3)):
        with pytest.raises(qcd.TooLargeError):
            reader(circuit)  # which also imports all that it needs
        assert peak_until_refused(lambda reader=reader: reader(circuit)) < 2e6


def test_a_sheet_that_claims_two_billion_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"] = 1, 2
    book.save(tmp_path / "small.xlsx")
    with zipfile.ZipFile(tmp_path / "small.xlsx") as small, zipfile.ZipFile(tmp_path / "W.xlsx", "w") as large:
        for name in small.namelist():
            large.writestr(name, small.read(name).replace(b'<row r="2"', b'<row r="2000000000"'))
    with pytest.raises(qcd.TooLargeError, match="more rows than Excel"):
        qcd.load(tmp_path / "W.xlsx", "2:1")


def as_hdf5(path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("W", compression="gzip", **options)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text('{"W":' + json.dumps([[]] * 400_000, separators=",:") + "}"),
        lambda path: path.write_text(json.dumps({"W": [[[0, 0]] * 512] * 512}, separators=",:")),
        lambda path: as_hdf5(path, shape=(1024, 1024), dtype="i1"),
        lambda path: as_hdf5(path, shape=(1024, 1024), dtype=[("re", "f4"), ("im", "f4")]),
        lambda path: as_hdf5(path, shape=(2, 2), dtype=float, maxshape=(None, None), chunks=(4096, 4096)),
    ],
    ids=["empty lists", "pairs", "bytes", "compound", "chunks"],
)
def test_files_that_grow_in_memory_are_refused_within_the_limit(tmp_path, monkeypatch, write):
    write(tmp_path / "W.data")
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.02")
    assert peak_until_refused(lambda: qcd.load(tmp_path / "W.data")) < 2e7


@pytest.mark.filterwarnings("ignore:Glyph")
def test_control_characters_leave_a_picture_valid(tmp_path):
    found = qcd.discover(qcd.Process(np.eye(4) / 2, "1:2,2:1", names=["A\x01\x1b[0m", "B\x00\ud800\uffff"]))
    for name in ("graph.svg", "graph.dot", "graph.png"):
        qcd.draw(found, tmp_path / name)
    assert "A\ufffd\ufffd[0m" in list(ElementTree.parse(tmp_path / "graph.svg").getroot().itertext())
    assert (tmp_path / "graph.dot").read_text(encoding="utf-8").replace("\n", "").isprintable()


def test_command_lines_on_windows():
    line = r""""C:\Program Files\Octave\octave.exe" -q C:\it's\mine.m --name="a b" #1"""
    words = [r"C:\Program Files\Octave\octave.exe", "-q", r"C:\it's\mine.m", "--name=a b", "#1"]
    assert split_words(line, "win32") == words
    assert join_words(words[:3], "win32") == r""""C:\Program Files\Octave\octave.exe" -q C:\it's\mine.m"""
    assert split_words(join_words(words, "linux"), "linux") == words
