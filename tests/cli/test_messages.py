"""Messages count correctly, and advise only what the user can do in the interface that they use."""

import re
from pathlib import Path

import numpy as np
import pytest

import qcd
from qcd.datasets.estimate import ResourceNeeds


def test_too_many_parties_in_flags_are_answered_with_a_flag_that_works(cli):
    command = ("generate", "--out", "set", "--parties", 12, "--count", 1, "--jobs", 1)
    error = cli.error(*command)
    assert "256×256" in error
    assert re.findall(r"--[\w-]+| = ", error) == ["--network"]
    assert cli(*command, "--network").stdout == "Wrote 1 case to set.\n"
    assert len(qcd.datasets.Dataset("set")[0].process.dims) == 12


def test_too_many_parties_in_a_recipe_are_answered_with_its_key(cli):
    Path("r.toml").write_text('[[suite]]\nfamily = "markovian"\ncount = 1\nparties = 12\n')
    error = cli.error("generate", "r.toml", "--out", "set")
    assert "network = true" in error
    assert "--" not in error


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--family mixture --parties 12", []),
        ("--family mixture --parties 4 --max-side 8", ["--max-side"]),
        ("--parties 12 --noise 0.01", []),
        ("--parties 4 --max-side 8", ["--max-side", "--network", "--max-side"]),
        ("--family chain --parties 12", ["--network"]),
        ("--family chain --padded 2", ["--padded"]),
        ("--noise 0.1 --shots 10", ["--noise"]),
        ("--noise 0.1 --network", ["--network"]),
        ("--max-side 0", ["--max-side"]),
    ],
)
def test_a_user_of_flags_hears_of_no_recipe_key_and_no_flag_that_would_fail(cli, flags, named):
    error = cli.error("generate", "--out", "set", "--dry-run", *flags.split())
    assert re.findall(r"--[\w-]+", error) == named
    assert not re.search(r"[a-z]_[a-z]|=|[Ss]uite", error)


def test_the_advised_number_of_jobs_fits_and_is_never_below_one(tmp_path, monkeypatch):
    needs = ResourceNeeds(cases=10, disk=0, memory_per_job=405_000_000, case_bytes={})  # 300 MB beyond Python itself
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "1")
    with pytest.raises(qcd.TooLargeError, match=r"8 jobs.*Use jobs=3"):
        needs.require(tmp_path, 8, 0)
    needs.require(tmp_path, 3, 0)
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.1")
    for jobs in (1, 8):
        with pytest.raises(qcd.TooLargeError, match="fewer parties") as raised:
            needs.require(tmp_path, jobs, 0)
        assert "job" not in str(raised.value)


def test_a_matrix_with_too_many_rows_is_described_by_its_shape():
    with pytest.raises(qcd.TooLargeError, match="it is 65536×65536, and the limit is 32768×32768") as raised:
        qcd.Process(np.ones(2**16), "256:256")
    assert "bytes" not in str(raised.value)


def test_one_of_anything_is_singular(cli):
    qcd.save(qcd.Process(np.eye(2) / 2, "2:1"), "w.npz")
    commands = [
        "convert w.npz w.csv",
        "simulate w.npz --out c.csv --shots 1",
        "simulate w.npz --out s.npz --shots 1",
        "simulate w.npz --out s.npz --shots 1 --circuits 1",
        "generate --out set --count 1 --dry-run",
        "generate --out set --count 1 --jobs 1",
    ]
    for command in commands:
        text = cli(*command.split()).output
        assert re.search(r"\b1 \w", text)
        assert not re.search(r"\b1 (randomised )?\w+s\b", text)
    assert cli("verify", "set").stdout == "The case matches its checksums.\n"


def test_export_says_whether_the_answers_are_included_and_a_blind_set_is_not_sent_to_generate(cli):
    cli("generate", "--out", "set", "--count", 1, "--jobs", 1)
    assert "with the true answers" in cli("export", "set", "--out", "copy").stdout
    assert "without the true answers" in cli("export", "set", "--out", "blind", "--blind").stdout
    next(Path("blind/inputs").iterdir()).unlink()
    assert "generate" not in cli("verify", "blind", status=2).stdout


def test_reading_advice_names_the_flag_or_the_argument(cli):
    np.save("w.npy", np.eye(4) / 2)
    np.save("stack.npy", np.stack([np.eye(4) / 6] * 3))
    assert "--dims 2:2x2,2:1" in cli.error("discover", "w.npy")
    with pytest.raises(qcd.InputError, match="dims='2:2x2,2:1'"):
        qcd.load("w.npy")
    assert "--sum" in cli.error("discover", "stack.npy", "--dims", "2:2")
    with pytest.raises(qcd.InputError, match=r"sum_stack=True.*var='\(1,:,:\)'"):
        qcd.load("stack.npy", "2:2")
