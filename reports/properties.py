"""One run of the property suite in each profile, and what the thorough one covered."""

import re
import subprocess
import sys
from functools import partial

from reports.common import ROOT, table, timed, write_page


def main() -> None:
    rows = []
    for profile in ("ci", "thorough"):
        command = [sys.executable, "-m", "pytest", "properties", "-q", "-n", "auto", "--hypothesis-profile", profile]
        seconds, run = timed(partial(subprocess.run, command, cwd=ROOT, capture_output=True, text=True))
        if run.returncode:
            sys.exit(run.stdout)
        draws, coverage = re.split(r"=+ (\d+) draws =+\n", run.stdout)[1:]
        rows.append([profile, draws, coverage.splitlines()[-1].partition(" in ")[0], f"{seconds:.0f}"])
    write_page(
        "properties",
        "What the properties cover",
        "The draws of the conformance laws, and the 543 DAGs on four parties, come on top of those counted here.",
        table(["Profile", "Draws", "Tests", "Seconds"], rows),
        "What the thorough run covered:",
        table(
            ["Feature", "Values (draws)"],
            [line.split(": ", 1) for line in coverage.splitlines() if "(" in line and ": " in line],
        ),
    )


if __name__ == "__main__":
    main()
