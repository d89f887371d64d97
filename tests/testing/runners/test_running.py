"""`check` and `score` never pass wrongly, whatever the algorithm does to its process."""

import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.io

import qcd
from qcd import testing

QUICK = ("--examples", 2, "--max-side", 8, "--stop-early")
RIGHT = "from qcd.testing import literal\ndef discover(matrix, dims):\n    return literal(matrix, dims)\n"
WRONG = "def discover(matrix, dims):\n    return {'verdict': 'unordered'}\n"
OCTAVE = shlex.join(["octave", "-q", str(Path(__file__).parents[3] / "examples" / "discover.m")])
needs_octave = pytest.mark.skipif(shutil.which("octave") is None, reason="Octave is not installed")


def write(path, text):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(text)


def doing(statement):
    """The source of a function that is right, but runs this statement first on every process of two parties."""
    return f"import os, sys\n{RIGHT}".replace("    return", f"    if len(dims) == 2:\n        {statement}\n    return")


def has_ended(pid):
    for _ in range(100):
        if not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
            return True
        time.sleep(0.05)
    return False


@pytest.fixture
def small(tmp_path):
    suites = [{"family": family, "count": 3, "parties": 2} for family in ("markovian", "comb")]
    return qcd.datasets.generate({"suite": suites}, tmp_path / "set", jobs=1)


@pytest.mark.long
def test_a_path_means_that_file_and_no_other_module_of_its_name(cli):
    assert "no such file" in cli.error("check", "nowhere/qcd.py:discover")
    for folder, source in (("old", RIGHT), ("new", WRONG)):
        write(f"{folder}/alg.py", "from helper import discover\n")
        write(f"{folder}/helper.py", source)
    quick = {"examples": 2, "max_side": 4, "stop_early": True}
    assert [testing.check(f"{folder}/alg.py:discover", **quick).passed for folder in ("old", "new")] == [True, False]
    write("qcd.py", WRONG)
    cli("check", "qcd.py:discover", *QUICK, status=1)
    cli("check", "qcd:discover", *QUICK, status=1)


@pytest.mark.parametrize(
    ("statement", "actual"),
    [
        ("os._exit(0)", "a crash: the process ended with status 0"),
        ("import ctypes; ctypes.string_at(0)", "a crash: the process ended on signal 11"),
        ("while True: pass", "no answer within the time limit of 1 s"),
        ("import asyncio; raise asyncio.CancelledError", "an exception: CancelledError"),
        ("raise KeyboardInterrupt", "an exception: KeyboardInterrupt"),
        ("raise ValueError(os.fsdecode(b'caf\\xe9'))", "an exception: ValueError: caf\\udce9"),
        ("input()", "an exception: EOFError"),
    ],
)
@pytest.mark.long
def test_whatever_a_function_does_is_a_failure_with_a_counterexample(cli, statement, actual):
    write("mine.py", doing(statement))
    (failure,) = cli.json("check", "mine:discover", *QUICK, "--time-limit", 1, status=1)["failures"]
    assert failure["actual"].startswith(actual)
    again = cli.json(*shlex.split(failure["replay"])[1:], "--time-limit", 1, status=1)
    assert again["failures"][0]["actual"] == failure["actual"]


def test_a_hang_ends_the_run_and_the_other_laws_are_said_not_to_have_run(cli):
    write("mine.py", doing("while True: pass"))
    result = cli.json("check", "mine:discover", "--time-limit", 0.5, "--max-side", 8, status=1)
    assert len(result["skipped"]) == len(testing.LAWS) - 1


def test_output_to_descriptor_one_does_not_reach_the_json(tmp_path):
    write(tmp_path / "mine.py", doing("os.write(1, b'chatter'); os.system('echo more')"))
    command = [sys.executable, "-m", "qcd", "check", "mine:discover", "--laws", "comb-verdict", *map(str, QUICK)]
    run = subprocess.run([*command, "--json"], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(run.stdout)["passed"]
    assert b"chattermore" in run.stderr


def test_a_module_that_ends_its_process_on_import_is_an_error(cli):
    write("mine.py", "import os\nos._exit(0)\n")
    assert "did not start" in cli.error("check", "mine:discover")


@pytest.mark.parametrize("law", testing.LAWS)
@pytest.mark.long
def test_no_law_passes_a_function_that_only_raises(law):
    def raising(matrix, dims, unpicklable=sys.stdin):
        raise NotImplementedError

    assert not testing.check(raising, law, examples=2, max_side=16, stop_early=True).passed


def test_from_python_a_closure_is_called_directly():
    calls = []

    def counting(matrix, dims):
        calls.append(dims)
        return testing.literal(matrix, dims)

    assert testing.check(counting, "comb-verdict", examples=2, max_side=8).coverage.draws == len(calls)


@pytest.mark.long
def test_a_closure_that_wears_out_is_reported_as_depending_on_earlier_calls(tmp_path):
    def wearing_out():
        calls = []

        def discover(matrix, dims):
            calls.append(None)
            return qcd.testing.literal(matrix, dims) if len(calls) < 400 else {"verdict": "unordered"}

        return discover

    (failure,) = testing.check(wearing_out(), max_side=16, save_to=tmp_path).failures
    assert (failure.law, len(failure.earlier) >= 399) == ("earlier-calls", True)
    assert not testing.replay(wearing_out(), failure.file).passed


def test_changing_the_list_of_dimensions_is_reported():
    def emptying(matrix, dims):
        answer = testing.literal(matrix, dims)
        dims[0][1].clear()
        return answer

    (failure,) = testing.check(emptying, examples=2, max_side=4).failures
    assert (failure.law, failure.actual) == ("arguments-unchanged", "it changed the list of dimensions")


@pytest.mark.parametrize(
    "wrapper",
    [
        "import helper\nclass Mine:\n    def __call__(self, *a): return helper.discover(*a)\ndiscover = Mine()\n",
        "import helper, numpy\ndiscover = numpy.errstate(all='ignore')(lambda *a: helper.discover(*a))\n",
    ],
    ids=["instance", "decorated"],
)
@pytest.mark.long
def test_score_runs_again_after_any_of_the_functions_files_is_edited(cli, small, wrapper):
    def correct():
        return cli.json("score", small.folder, "mine:discover")["algorithms"]["mine:discover"]["overall"]["correct"]

    write("mine.py", wrapper)
    write("helper.py", RIGHT)
    assert correct()["value"] == 1
    write("helper.py", WRONG)
    assert correct()["value"] == 0
    write("mine.py", wrapper.replace("helper.discover", "__import__('qcd').testing.literal"))
    assert correct()["value"] == 1


def test_score_survives_any_exception_says_why_and_ends_all_subprocesses(cli, small):
    write(
        "mine.py",
        "import asyncio, os, subprocess, sys\n"
        "calls = []\n"
        "def discover(matrix, dims):\n"
        "    calls.append(1)\n"
        "    sleep = [sys.executable, '-c', 'import time; time.sleep(60)']\n"
        "    print(subprocess.Popen(sleep, start_new_session=len(calls) == 1).pid, file=open('pids', 'a'))\n"
        "    raise asyncio.CancelledError if len(calls) % 2 else ValueError(os.fsdecode(b'\\xff'))\n",
    )
    text = cli("score", small.folder, "mine:discover").stdout
    assert "on 3 cases, such as" in text
    assert "an exception: CancelledError" in text
    pids = list(map(int, Path("pids").read_text().split()))
    assert len(pids) == len(small)
    assert all(map(has_ended, pids))


def test_answers_as_jsonencode_writes_them(shared):
    from qcd.testing.judging.answers import Attempt

    raws = json.loads((shared / "data/as-saved/answers_jsonencode.json").read_text())
    answers = [
        Attempt.read(raw, qcd.Dims.of([(2, [2, 2])] * count)).answer for raw, count in zip(raws, (2, 3, 3, 3, 2, 3))
    ]
    assert (answers[0].layers, answers[0].arrows) == (((2,), (1,)), ((2, 1, 1),))
    assert (answers[5].layers, answers[5].arrows) == (((2,), (1, 3)), None)
    assert None not in answers


def test_the_terminal_says_why_an_answer_in_a_file_was_rejected(cli, small):
    write("a.json", json.dumps([{"id": small[0].id, "verdict": "markovian", "layers": [0, 1], "arrows": []}]))
    text = cli("score", small.folder, "--answers", "a.json").stdout
    reason = "a malformed answer: layers must hold each of the parties 1 to 2 once"
    assert f"on the case {small[0].id}: {reason}" in " ".join(text.split())
    assert "on 5 cases, such as" in text


def test_exports_give_the_dimensions_as_numbers(small, tmp_path):
    entry = small[0]
    rows = [
        [p, k, size] for p, (first, rest) in enumerate(entry.dims.to_list(), 1) for k, size in enumerate([first, *rest])
    ]
    for kind, read in (("mat", scipy.io.loadmat), ("npz", np.load)):
        folder = qcd.datasets.export(small, tmp_path / kind, format=kind)
        assert read(folder / "inputs" / f"{entry.id}.{kind}")["systems"].tolist() == rows


def test_a_command_that_cannot_start_is_an_error(cli):
    assert "did not start" in cli.error("check", "--command", "no-such-program-anywhere")
    assert "ended with status 0" in cli.error("check", "--command", shlex.join([sys.executable, "-c", "pass"]))
    assert "Name either" in cli.error("check")


@pytest.mark.long
@needs_octave
def test_the_octave_example_passes_and_is_scored(cli, small):
    result = cli.json("check", "--command", OCTAVE, "--examples", 3, "--max-side", 16)
    assert {"open-outputs", "noise"} <= set(result["laws"])
    assert set(result["skipped"]) == {"array-layout", "arguments-unchanged"} | {
        name for name, law in testing.LAWS.items() if law.needs not in (None, "open")
    }
    assert (
        cli.json("score", small.folder, "--command", OCTAVE)["algorithms"][OCTAVE]["overall"]["correct"]["value"] == 1
    )


@needs_octave
@pytest.mark.long
def test_a_fault_in_octave_is_shrunk_and_replayed(cli):
    source = Path(shlex.split(OCTAVE)[-1]).read_text()
    write("faulty.m", source.replace('norm(A - B, "fro")', 'norm(real(A - B), "fro")'))
    (failure,) = cli.json("check", "--command", "octave -q faulty.m", "--laws", "comb-verdict", status=1)["failures"]
    assert (failure["side"], failure["actual"]["verdict"]) == (4, "markovian")
    cli(*shlex.split(failure["replay"])[1:], status=1)
    cli("check", "--command", OCTAVE, "--replay", failure["file"])
