#!/usr/bin/env python3
"""Set up .venv on first use, and run something in it. It needs only Python 3.11 or later with pip.

python run.py demo          `qcd demo`; any other qcd command works too
python run.py test [ARGS]   pytest; without arguments, all but the tests that are marked `long`
python run.py oldest [ARGS] the same in .venv-oldest, with the oldest versions that pyproject.toml allows
python run.py docs          the manual, into build/manual; a warning is an error
python run.py lint          ruff on all code, and mypy on the source
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def prepared(extra: str, oldest: bool) -> str:
    """The Python of an environment that has the project with this extra. Each pyproject.toml is installed once."""
    environment, project = ROOT / (".venv-oldest" if oldest else ".venv"), (ROOT / "pyproject.toml").read_bytes()
    python = str(environment / "Scripts" / "python.exe" if os.name == "nt" else environment / "bin" / "python")
    stamp, wanted = environment / f"installed-{extra or 'base'}", project + os.fsencode(ROOT)
    if stamp.exists() and stamp.read_bytes() == wanted:
        return python
    print(f"Installing into {environment.name}. This takes a minute or two, once.", file=sys.stderr)
    if not any(environment.glob("installed-*")):
        venv.create(environment, with_pip=True, symlinks=os.name != "nt")
    command = [python, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]" if extra else "."]
    if subprocess.call([*command, *(oldest_versions(project) if oldest else ())], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; see pip's message above.")
    stamp.write_bytes(wanted)
    return python


def oldest_versions(project: bytes) -> list[str]:
    import tomllib

    settings = tomllib.loads(project.decode())["project"]
    for_users = [each for extra in ("dask", "qiskit", "qutip") for each in settings["optional-dependencies"][extra]]
    return [requirement.replace(">=", "==") for requirement in (*settings["dependencies"], *for_users)]


def main(job: str = "--help", *arguments: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("qcd needs Python 3.11 or later.")
    pytest = ["pytest", "-n", "auto", "--maxprocesses", "4", *(arguments or ("-m", "not long"))]
    compiling = ["compileall", "-q", "qcd"]  # else, under PYTHONDONTWRITEBYTECODE, each subprocess of a test does it
    jobs = {  # the extra that each needs, and its commands
        "test": ("test", [compiling, pytest]),
        "oldest": ("test", [compiling, pytest]),
        "docs": ("docs", [["sphinx", "-q", "-W", "--keep-going", "-E", "-c", "docs", ".", "build/manual"]]),
        "lint": ("lint", [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]]),
    }
    if job not in jobs:
        return subprocess.call([prepared("", oldest=False), "-m", "qcd", job, *arguments])
    extra, commands = jobs[job]
    python = prepared(extra, oldest=job == "oldest")
    statuses = [subprocess.call([python, "-m", *command], cwd=ROOT) for command in commands]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
