#!/usr/bin/env python3
"""Set up .venv on first use, and run something in it. It needs only Python 3.11 or later with pip.

python run.py demo          `qcd demo`; any other qcd command works too
python run.py test [ARGS]   pytest; without arguments, all but the tests that are marked `long`
python run.py lint          ruff on all code, and mypy on the source
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extra: str) -> None:
    """Install the project with an extra, unless that was done for the present pyproject.toml."""
    stamp, wanted = ENVIRONMENT / f"installed-{extra or 'base'}", (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print("Installing into .venv. This takes a minute or two, once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]" if extra else "."]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; see pip's message above.")
    stamp.write_bytes(wanted)


def main(job: str = "--help", *arguments: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("qcd needs Python 3.11 or later.")
    jobs = {
        "test": [["pytest", "-n", "auto", "--maxprocesses", "4", *(arguments or ("-m", "not long"))]],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]],
    }
    install(job if job in jobs else "")
    if job not in jobs:
        return subprocess.call([str(PYTHON), "-m", "qcd", job, *arguments])
    return int(any([subprocess.call([str(PYTHON), "-m", *command], cwd=ROOT) for command in jobs[job]]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
