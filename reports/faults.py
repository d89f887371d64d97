"""Which laws catch which faults, in the default run of `qcd check`, and how long that takes."""

import subprocess
import sys
import tempfile
from functools import partial

from properties.faults import FAULTS
from qcd import testing
from reports.common import ROOT, table, timed, write_page

SEEDS = range(5)
RIGHT = ("qcd:discover", "qcd.testing:literal", "properties.second_algorithm:discover")


def command(*arguments: str) -> tuple[float, int]:
    """The seconds and the exit status of `qcd check`."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "qcd", "check", *arguments, "--out", folder]
        seconds, done = timed(partial(subprocess.run, words, cwd=ROOT, capture_output=True))
    return seconds, done.returncode


def main() -> None:
    controls = []
    for name in RIGHT:
        runs, statuses = zip(*(command(name, "--seed", str(seed)) for seed in SEEDS))
        controls.append([f"`{name}`", f"{statuses.count(0)} of {len(SEEDS)}", min(runs), max(runs)])
    caught = dict.fromkeys(FAULTS, 0)
    for seed in SEEDS:
        for name, function in FAULTS.items():
            caught[name] += not testing.check(function, seed=seed, stop_early=True)
    rows, times = [], []
    for name, function in FAULTS.items():
        seconds, status = command(f"properties.faults:{name}", "--stop-early")
        times.append(seconds if status == 1 else float("inf"))
        failures = testing.check(function).failures
        laws = ", ".join(dict.fromkeys(failure.law for failure in failures)) or "NONE"
        dims = min((failure.case.dims for failure in failures), key=lambda dims: dims.side, default=None)
        smallest = "" if dims is None else f"`{dims}` (side {dims.side})"
        rows.append([f"`{name}`", function.__doc__, laws, smallest, times[-1], f"{caught[name]} of {len(SEEDS)}"])
    write_page(
        "faults",
        "Faults and the laws that catch them",
        f"Each of these {len(FAULTS)} faults is the literal algorithm with one mistake, in `properties/faults.py`. The "
        f"time is that of the whole command `qcd check --stop-early`, and the longest is **{max(times):.1f} s**. The "
        "faults were known when the draws were written, so [the mutants](mutants.md) are the harder test.",
        table(["Fault", "Mistake", "Laws broken", "Smallest counterexample", "Seconds", "Seeds that catch it"], rows),
        "## Right algorithms",
        "The times are those of the whole command, with no options.",
        table(["Function", "Seeds passed", "Least seconds", "Most seconds"], controls),
    )


if __name__ == "__main__":
    main()
