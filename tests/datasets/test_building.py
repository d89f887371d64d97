import errno
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

import qcd
from properties.oracles import structure
from qcd import datasets
from qcd.datasets.families import FAMILIES


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_smoke_set_has_every_family_and_opens_with_plain_numpy(smoke):
    assert {entry.row["family"] for entry in smoke} == set(FAMILIES)
    assert smoke.verify() == []
    for entry in smoke:
        with np.load(entry.path("inputs")) as inputs, np.load(entry.path("truth")) as truth:
            assert set(inputs) == {"format", "version", "dims", "matrix"}
            answer = qcd.testing.literal(inputs["matrix"], qcd.Dims.of(str(inputs["dims"])))
            assert answer.items() <= json.loads(str(truth["truth"])).items()


@pytest.mark.parametrize("name", ["markovian", "combs", "mixtures", "hard", "noise-sweep", "size-sweep", "networks"])
def test_the_first_case_of_every_suite_of_every_recipe(recipes, name):
    for plan, _ in datasets.Recipe.of(recipes / f"{name}.toml").variants():
        case, network = plan.draw()
        assert network == (name == "networks")
        if case.noise < 1e-6 and len(case.dims) < 100:
            assert structure(qcd.discover(case.process)) == structure(case.truth)


def test_the_bytes_do_not_depend_on_the_jobs(smoke, tmp_path):
    datasets.generate(smoke.recipe, tmp_path, jobs=3)
    assert contents(tmp_path) == contents(smoke.folder)


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_bytes(smoke, recipes, cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_port=0, **local) as cluster:
        cli("generate", recipes / "smoke.toml", "--out", "set", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert contents(tmp_path / "set") == contents(smoke.folder)


def test_a_case_depends_on_the_seed_and_its_own_identity_alone(smoke, tmp_path):
    fewer = replace(smoke.recipe, suites=({**smoke.recipe.suites[5], "count": 2},))
    for entry in datasets.generate(fewer, tmp_path / "a", jobs=1):
        assert entry.row == smoke[entry.id].row
        assert np.array_equal(smoke.remake(entry.id).matrix, entry.process.matrix)
    other = datasets.generate(fewer, tmp_path / "b", seed=2, jobs=1)
    assert other[0].row["input_sha256"] not in {entry.row["input_sha256"] for entry in smoke}


@pytest.mark.long
def test_a_killed_run_resumes_to_the_bytes_of_an_unbroken_one(cli, tmp_path):
    arguments = ["generate", "--count", "900", "--parties", "2,3", "--jobs", "2", "--out"]
    with subprocess.Popen([sys.executable, "-m", "qcd", *arguments, "broken"], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(tmp_path.glob("broken/truth/*.npz"))) < 60:
            time.sleep(0.005)
        workers = psutil.Process(process.pid).children()
        process.kill()
    psutil.wait_procs(workers, timeout=5)
    assert all(not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE for worker in workers)
    assert "unfinished" in cli.error("verify", "broken")
    torn, kept, *_ = tmp_path.glob("broken/truth/*.npz")
    torn.write_bytes(torn.read_bytes()[:100])
    inode = kept.stat().st_ino
    cli(*arguments, "broken"), cli(*arguments, "whole")
    assert contents(tmp_path / "broken") == contents(tmp_path / "whole")
    assert kept.stat().st_ino == inode


def test_a_full_disk_is_reported_and_the_run_resumes(smoke, recipes, cli, tmp_path, monkeypatch):
    arguments, room, rename = (
        ("generate", recipes / "smoke.toml", "--out", "set", "--jobs", 1),
        iter(range(31)),
        os.replace,
    )

    def until_full(source, target):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", until_full)
        assert "No space left on device" in cli.error(*arguments)
    cli(*arguments)
    assert contents(tmp_path / "set") == contents(smoke.folder)


def test_damage_is_found_and_repaired(smoke, recipes, cli, tmp_path):
    copy = datasets.Dataset(shutil.copytree(smoke.folder, tmp_path / "set"))
    copy[0].path("truth").unlink()
    shutil.copy(copy[2].path("inputs"), copy[1].path("inputs"))
    assert len(cli.json("verify", "set", status=2)["problems"]) == 2
    assert "damaged" in cli.error("score", "set", "qcd:discover")
    for _ in range(2):
        cli("generate", recipes / "smoke.toml", "--out", "set", "--jobs", 1)
        assert contents(copy.folder) == contents(smoke.folder)
        (copy.folder / "cases.csv").write_text("id\n")
        assert "cases.csv does not match" in cli("verify", "set", status=2).stdout


def test_a_folder_that_holds_something_else_is_left_alone(smoke, recipes, cli, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    assert "something other" in cli.error("generate", "--out", tmp_path)
    assert "not an empty folder" in cli.error("export", smoke.folder, "--out", tmp_path)
    assert "another recipe or seed" in cli.error("generate", recipes / "smoke.toml", "--seed", 9, "--out", smoke.folder)
    assert contents(tmp_path) == {"thesis.tex": b"mine"}


@pytest.mark.parametrize(("kind", "pattern"), [("npz", "{}.npz"), ("mat", "{}.mat"), ("dat", "W{}.dat")])
def test_exports(smoke, tmp_path, kind, pattern):
    datasets.export(smoke, tmp_path, format=kind)
    for entry in smoke[::7]:
        assert np.array_equal(qcd.load(tmp_path / "inputs" / pattern.format(entry.id)).matrix, entry.process.matrix)
    assert (
        datasets.score(smoke, answers=[tmp_path / "truth.json"]).tables["truth.json"]["overall"]["correct"]["value"]
        == 1
    )


def test_a_blind_set_holds_no_truth_recipe_or_telling_order(smoke, cli, tmp_path):
    cli("export", smoke.folder, "--out", "blind", "--blind")
    blind = datasets.Dataset("blind")
    assert [entry.id for entry in blind] == sorted(entry.id for entry in smoke)
    assert blind.verify() == []
    assert not any(word in content for content in contents(tmp_path).values() for word in (b"markovian", b"comb"))
    assert "blind set" in cli.error("score", "blind", "qcd:discover")


def test_padded_parties_all_look_alike(tmp_path):
    suites = [
        {"family": family, "count": 4, "parties": 3, "padded": 1}
        for family in ("markovian", "comb", "mixture", "unordered")
    ]
    assert {entry.row["dims"] for entry in datasets.generate({"suite": suites}, tmp_path, jobs=1)} == {"2:2,2:2,2:2"}


@pytest.mark.parametrize(
    ("suite", "message"),
    [
        ('family = "comb"\ncount = 1\nmemry = "quantum"', "Did you mean 'memory'? The allowed keys are name"),
        ('family = "comb"\ncount = 1\nmemory = "good"', "one of quantum, classical, initial"),
        ('family = "combs"\ncount = 1', "one of markovian, open, comb"),
        ('family = "markovian"', "count must be a whole number"),
        ('family = "markovian"\ncount = 1\nterms = 2', "no key 'terms'"),
        ('family = "markovian"\ncount = 1\nsweep = { noise = [0, 2] }', "noise must be a number from 0 to 1"),
        ('family = "markovian"\ncount = 1\nparties = 3\nedges = 9', "Suite markovian, case 0: A DAG"),
        ('family = "markovian"\ncount = 1\nparties = 12\npadded = 2', "too large for memory"),
        ('family = "markovian"\ncount = 9000000\nparties = 5\npadded = 1', "on disk"),
        ('family = "markovian"\ncount = 1\n[[suite]]\nfamily = "markovian"\ncount = 1', "Two suites"),
        ("family = markovian", "not valid TOML"),
    ],
)
def test_a_wrong_recipe_is_reported_before_anything_is_written(cli, tmp_path, suite, message):
    (tmp_path / "r.toml").write_text(f"[[suite]]\n{suite}\n")
    assert message in cli.error("generate", "r.toml", "--out", "set")
    assert not (tmp_path / "set").exists()


def test_a_dataset_of_the_release_before_is_repaired(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "formats" / "version-1" / "dataset", tmp_path / "set")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["versions"]["numpy"] = np.__version__
    (folder / "manifest.json").write_text(json.dumps(manifest))
    old = datasets.Dataset(folder)
    matrix = old[0].process.matrix
    old[0].path("inputs").unlink()
    assert manifest["versions"]["qcd"] == "0.1.0"
    assert np.allclose(datasets.generate(old.recipe, folder, jobs=1)[0].process.matrix, matrix)
