"""Speed and memory of generating a dataset, and resuming one that was killed."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from qcd.datasets import Dataset
from reports.common import table


def _generate(folder: Path, cases: int, jobs: int, kill_after: float = float("inf")) -> tuple[float, int]:
    """Seconds, and the peak resident memory of the command and its workers together."""
    flags = f"--family markovian,comb,mixture,unordered --count {cases // 4} --parties 3 --padded 1 --jobs {jobs}"
    command = [sys.executable, "-m", "qcd", "generate", *flags.split(), "--out", str(folder)]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            if time.perf_counter() - start > kill_after:
                process.kill()
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.25)
    return time.perf_counter() - start, peak // 10**6


def datasets() -> str:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        settings = [(cases, jobs) for cases in (1000, 10_000) for jobs in (1, 2)]
        rounds = []
        for _ in range(3):
            shutil.rmtree(root)
            rounds.append([_generate(root / f"{cases}-{jobs}", cases, jobs) for cases, jobs in settings])
        runs = {setting: sorted(results)[1] for setting, results in zip(settings, zip(*rounds))}
        _generate(root / "resumed", 10_000, 2, kill_after=runs[10_000, 2][0] / 2)
        written = len(list(root.glob("resumed/truth/*.npz")))
        _generate(root / "resumed", 10_000, 2)
        made = [Dataset(root / folder) for folder in ("10000-1", "10000-2", "resumed")]
        same = all(each.manifest == made[0].manifest and not each.verify() for each in made)
    gain, outcome = runs[10_000, 1][0] / runs[10_000, 2][0], "the same" if same else "DIFFERENT"
    return "\n\n".join(
        [
            "## Datasets",
            "`qcd generate` on Markovian processes, combs, mixtures and unordered processes in equal parts, all "
            "complex and of side 64. The target is about a minute for 10,000 cases on two cores, with flat memory. "
            "Each row is the median of three runs, taken in turn with the other rows.",
            table(["Cases", "Jobs", "Seconds", "Peak resident MB, all processes"], [[*k, *v] for k, v in runs.items()]),
            f"Two jobs are {gain:.2f} times as fast as one (target ≥ 1.6). One job, two "
            f"jobs, and a run killed after {written} cases and resumed give {outcome} bytes.",
        ]
    )
