"""No command destroys its input, two runs do not share a folder, and what is too large is refused."""

import io
import os
import stat
import subprocess
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import pytest

import qcd
from qcd import generators as g
from qcd.datasets import workers
from qcd.formats.files.locks import locked
from qcd.support.limits import _group_limits

RECIPE = {"suite": [{"family": "comb", "count": 4}]}
posix = pytest.mark.skipif(os.name != "posix", reason="it needs links and permissions")


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "arguments",
    [
        "robustness W.npz --witness W.npz",
        "simulate W.csv --out W.csv",
        "discover W.npz --model W.npz",
        "discover W.npz --model sub/../W.npz",
        "convert W.mat W.mat --var W",
        "convert W.csv zero.csv --imag zero.csv",
        "convert W1.dat dmat1.dat",
        "decompose sub/term-2.npz --out sub",
        pytest.param("convert W.npz link.npz", marks=posix),
    ],
)
def test_no_command_writes_over_its_input(cli, arguments):
    process = g.random_mixture(2, chains=True, real=True, seed=0).process
    for name in ("W.npz", "W.csv", "W.mat", "W1.dat", "zero.csv", "sub/term-2.npz"):
        qcd.save(process, name)
    if os.name == "posix":
        os.symlink("W.npz", "link.npz")
    before = contents(".")
    assert "would overwrite the input" in cli.error(*arguments.split())
    assert contents(".") == before


def test_two_results_do_not_go_to_one_file(cli):
    cli("simulate", qcd.save(g.ocb().process, "W.npz") or "W.npz", "--out", "c.csv")
    assert "same file" in cli.error("reconstruct", "c.csv", "--out", "e.npz", "--linear", "e.npz")


@posix
def test_a_replaced_file_keeps_its_permissions_and_a_read_only_one_stays(tmp_path):
    qcd.save(g.ocb().process, path := tmp_path / "W.npz")
    path.chmod(0o640)
    qcd.save(g.lugano().process, path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    path.chmod(0o444)
    with pytest.raises(qcd.InputError, match="read-only"):
        qcd.save(g.ocb().process, path)
    assert len(qcd.load(path).dims) == 3
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(qcd.InputError, match="no regular file"):
        qcd.save(g.ocb().process, tmp_path / "pipe.csv")


def test_a_second_run_is_kept_out_of_a_folder(cli):
    refusals = []

    def intrude(_):
        command = [sys.executable, "-m", "qcd", "generate", "--count", "2", "--seed", "1", "--out", "set"]
        refusals.append(subprocess.run(command, capture_output=True, text=True))

    qcd.datasets.generate(RECIPE, "set", jobs=1, announce=intrude)
    assert (refusals[0].returncode, "Another qcd is writing" in refusals[0].stderr) == (2, True)
    assert contents("set") == contents(qcd.datasets.generate(RECIPE, "alone", jobs=1).folder)
    for folder in ("report", "report/answers"):
        with locked(Path(folder)):
            assert "Another qcd is writing" in cli.error("score", "set", "qcd:discover", "--out", "report")


def test_a_journal_that_two_runs_have_written_is_read(cli):
    qcd.datasets.generate(RECIPE, "set", jobs=1)
    first = cli.json("score", "set", "qcd:discover")["algorithms"]["qcd:discover"]["overall"]["correct"]
    (journal,) = Path("qcd-report/answers").iterdir()
    header, *lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join([header, lines[0], header, lines[0], lines[1][:20] + lines[2], lines[3]]))
    assert cli.json("score", "set", "qcd:discover")["algorithms"]["qcd:discover"]["overall"]["correct"] == first


def test_the_next_export_removes_what_a_killed_one_left(cli):
    qcd.datasets.generate(RECIPE, "set", jobs=1)
    killed = "import os, qcd; os.rename = lambda *_: os._exit(9); qcd.datasets.export('set', 'out/copy')"
    assert subprocess.call([sys.executable, "-c", killed]) == 9
    assert os.listdir("out")
    cli("export", "set", "--out", "out/copy")
    assert os.listdir("out") == ["copy"]


@pytest.mark.parametrize(
    "damage", [b"", b'{"format": "qcd-dat', b"[]", b'{"format": "qcd-dataset", "version": 1}', None]
)
def test_a_damaged_manifest_is_repaired_but_only_by_its_own_recipe(tmp_path, damage):
    before = contents(qcd.datasets.generate(RECIPE, tmp_path, jobs=1).folder)
    manifest = tmp_path / "manifest.json"
    manifest.unlink() if damage is None else manifest.write_bytes(damage)
    damaged = contents(tmp_path)
    for other in (RECIPE | {"seed": 1}, {"suite": [{"family": "comb", "count": 4, "real": True}]}):
        with pytest.raises(qcd.InputError, match="left untouched"):
            qcd.datasets.generate(other, tmp_path, jobs=1)
        assert contents(tmp_path) == damaged
    assert contents(qcd.datasets.generate(RECIPE, tmp_path, jobs=1).folder) == before


@pytest.mark.long
@pytest.mark.parametrize(("victim", "words"), [("workers", "has no workers"), ("scheduler", "was lost")])
def test_a_dask_cluster_that_dies_ends_the_run_with_a_message(tmp_path, monkeypatch, victim, words):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_NEXT_WORKER_SECONDS", 1)
    monkeypatch.setattr("qcd.datasets.building._CHUNK_CASES", 1)
    recipe, killed = {"suite": [{"family": "comb", "count": 30}]}, []
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:

        def kill(*_):
            if not killed:
                targets = list(cluster.workers.values()) if victim == "workers" else [cluster.scheduler]
                killed.extend(cluster.sync(each.close) for each in targets)

        with pytest.raises(qcd.InputError, match=f"{words}.*resume"):
            qcd.datasets.generate(recipe, tmp_path / "set", scheduler=cluster.scheduler_address, progress=kill)
    resumed = qcd.datasets.generate(recipe, tmp_path / "set", jobs=1)
    assert contents(resumed.folder) == contents(qcd.datasets.generate(recipe, tmp_path / "alone", jobs=1).folder)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("count = 1\npadded = 1000000", "padded can be at most"),
        ("count = 1\nterms = 100000", "terms can be at most"),
        ("count = 1\nparties = 10000", "No draw fits"),
        ("count = 1\nsweep = { terms = [2, 100000] }", "terms can be at most"),
        (f"count = 1\nsweep = {{ rank = {[*range(1, 401)]}, max_side = {[*range(64, 314)]} }}", "this has 100000"),
        ("count = 10000000000000000000", "this recipe has 10^19"),
        ("count = 1\nterms = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("count = 1\n" + "a." * 100_000 + "a = 1", "nested too deeply"),
        ("count = " + "9" * 5000, "not valid TOML"),
    ],
    ids=range(9),
)
def test_recipes_that_are_too_large(cli, lines, words):
    Path("r.toml").write_text(f'[[suite]]\nfamily = "mixture"\n{lines}\n')
    assert words in cli.error("generate", "r.toml", "--out", "set")
    assert not Path("set").exists()


@pytest.mark.long
@pytest.mark.parametrize("token", ["(* ", "(", "[", "{", " ", "1 + ", '"', "a", "Sqrt[", "* ", "|a", "(1,", "setting"])
def test_a_long_line_of_nonsense_is_an_error(token, tmp_path):
    """In quadratic time it would take many minutes."""
    (tmp_path / "w.txt").write_text(token * 200_000 + "x\n")
    for reader in (qcd.load, qcd.tomography.load_counts):
        with pytest.raises(qcd.InputError):
            reader(tmp_path / "w.txt", "2:1")


def test_a_large_dag_takes_memory_in_proportion_to_its_edges():
    tracemalloc.start()
    edges = g.random_dag(10_000, 20_000, max_parents=3, max_children=3, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(set(edges)), peak < 20e6) == (20_000, True)
    assert max(max(Counter(ends).values()) for ends in zip(*edges)) == 3
    with pytest.raises(qcd.TooLargeError, match="max_parents"):
        g.random_dag(10_000, seed=0)


def test_large_and_small_dags_are_drawn_alike(monkeypatch):
    def shapes():
        draws = (g.random_dag(5, 4, max_parents=1, max_children=3, seed=seed) for seed in range(1500))
        return Counter(tuple(sorted(Counter(source for source, _ in dag).values())) for dag in draws)

    listed = shapes()
    monkeypatch.setattr("qcd.generators.dags._LISTED_PAIRS", 0)
    lazy = shapes()
    assert sum((listed[key] - lazy[key]) ** 2 / (listed[key] + lazy[key]) for key in listed | lazy) < 16


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "1000"}),
        ("3:cpu:/\n4:memory:/slurm/job/step", {"memory/slurm/job/memory.limit_in_bytes": "1000"}),
        ("4:memory:/not/mounted/here", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_the_memory_limits_of_control_groups(tmp_path, membership, files):
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(_group_limits(tmp_path)) == [1000]


def test_a_missing_argument_gives_the_usage(cli):
    for command in ("discover", "convert", "generate", "score", "witness"):
        assert "Missing" in cli(command, status=2).output


def test_a_legacy_console_gets_plain_signs(cli, monkeypatch):
    process = g.causal_model("2:2,2:1", [(1, 1, 2)], seed=0).process
    qcd.save(process, "W.npz")
    command = [sys.executable, "-m", "qcd", "discover", "W.npz"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}).decode("cp1252")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    for text in (printed, str(qcd.discover(process))):
        assert ("1 < 2" in text, "1 -> 2" in text, "?" in text) == (True, True, False)
