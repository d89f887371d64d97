"""The SDPs on four qubit parties, side by side with the first release, which is taken from the git history."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import qcd
from qcd import generators
from reports.common import ROOT, table

RELEASE = "46c71d4"
PROGRAM = """
import sys, time, numpy, qcd
process = qcd.Process(numpy.load(sys.argv[1]), [(2, 2)] * 4)
qcd.robustness(qcd.generators.ocb().process)
start = time.perf_counter()
{statement}
print(time.perf_counter() - start)
"""
DECOMPOSE = "assert qcd.decompose(process, markovian=False).verdict == 'mixture'"
ROBUSTNESS = "assert qcd.robustness(process, accuracy=1e-4).converged"


def four_parties() -> str:
    problems = {
        "Three combs": (DECOMPOSE, [generators.random_mixture(4, 3, chains=True, of="comb", seed=k) for k in range(6)]),
        "Robustness of a random process to 1e-4": (
            ROBUSTNESS,
            [generators.random_unordered(4, seed=k) for k in range(3)],
        ),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "qcd"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        homes = Path(folder), Path(qcd.__file__).parents[1]
        for name, (statement, cases) in problems.items():
            runs = []
            for case in cases:
                np.save(matrix := Path(folder) / "matrix.npy", case.matrix)
                command = [sys.executable, "-c", PROGRAM.format(statement=statement), str(matrix)]
                runs.append([float(subprocess.check_output(command, cwd=home)) for home in homes])
            before, now = np.transpose(runs)
            ratios = before / now
            rows.append([name, len(cases), before.mean(), now.mean(), before.sum() / now.sum(), ratios.min()])
    return "\n\n".join(
        [
            "## The SDPs on four qubit parties",
            f"Mean times in fresh processes, each case run first with commit {RELEASE} and then with this code.",
            table(["Problem", "Cases", f"{RELEASE}, s", "Now, s", "Speed-up (target ≥ 4)", "Least speed-up"], rows),
        ]
    )
