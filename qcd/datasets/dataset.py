"""A dataset on disk: manifest.json, cases.csv, and one file per case in each of inputs/ and truth/.

A *case* is one random process. Its *truth* is the causal structure that it was built with. Its *input* is what an
algorithm gets: the process, or only shots of it. A *shot* is one simulated run of the experiment in which every output
gets a random state and every input is measured in a random basis. A *blind* dataset has inputs only.

The *recipe* is the seed and the settings from which the cases were generated. The *manifest* records the recipe, the
versions and the checksum of the *table*, cases.csv, which has a row for each case.
"""

import csv
import hashlib
import platform
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np

from qcd._version import __version__
from qcd.algebra.dims import Dims
from qcd.datasets.recipe import Recipe
from qcd.datasets.spelling import generate_command
from qcd.formats.dispatch import load
from qcd.formats.files.atomic import PathLike
from qcd.formats.records import truth
from qcd.formats.records.tables import read_json
from qcd.formats.stored import check_version, reporting_damage
from qcd.generators.case import Case
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.errors import InputError, check_path
from qcd.support.summary import counted
from qcd.tomography.shots.table import Shots, load_shots

FORMAT, VERSION = "qcd-dataset", 1  # the name and the version by which a dataset's manifest is recognised
MANIFEST, TABLE = "manifest.json", "cases.csv"  # the names of the two files at the top of the folder
# Each subfolder, with the table's column for its checksums.
SUBFOLDERS = {"inputs": "input_sha256", "truth": "truth_sha256"}
BLIND_COLUMNS = ("id", "dims", "input_sha256")  # the table's columns in a blind set, none of which tells the truth
# The table's columns in a full dataset.
COLUMNS = ("id", "suite", "index", "family", "parties", "dims", "noise", "verdict", "tags", *SUBFOLDERS.values())
SHOTS = "shots"  # a last column with the number of shots, in the datasets that have any


class NoManifestError(InputError):
    """The manifest is missing or damaged."""


@dataclass(frozen=True)
class Entry:
    """One case of a dataset, as its row of the table. Its files are read when they are asked for."""

    folder: Path
    row: dict[str, str]

    @property
    def id(self) -> str:
        """The case's name: 16 hexadecimal digits, which also name its files."""
        return self.row["id"]

    @property
    def dims(self) -> Dims:
        """The dimensions of the parties' inputs and outputs."""
        return Dims.of(self.row["dims"])

    @property
    def process(self) -> Process | Network:
        """The case's process. It is read from the input file, or from the truth file if the input holds only shots."""
        return self.case.process if self.shot_count else load(self.path("inputs"))

    @property
    def shot_count(self) -> int:
        """The number of shots in the case's input, or 0 if the input is the process itself."""
        return int(self.row.get(SHOTS) or 0)

    @property
    def shots(self) -> Shots | None:
        """The shots in the case's input, or None if the input is the process itself."""
        return load_shots(self.path("inputs")) if self.shot_count else None

    @property
    def case(self) -> Case:
        """The process with its true causal structure. In a blind set this raises `InputError`."""
        if SUBFOLDERS["truth"] not in self.row:
            raise InputError(f"{self.folder} is a blind set: it holds no truth.")
        return truth.read(self.path("truth"), None if self.shot_count else self.process)

    def path(self, part: str) -> Path:
        """The case's file in the subfolder `part`, which is "inputs" or "truth"."""
        return self.folder / part / f"{self.id}.npz"

    def problems(self) -> list[str]:
        """A sentence for each of the case's files that is missing or does not match its checksum."""
        found = []
        for part, column in SUBFOLDERS.items():
            if column in self.row and (digest := checksum(self.path(part))) != self.row[column]:
                found.append(
                    f"{part}/{self.id}.npz {'is missing' if digest is None else 'does not match its checksum'}"
                )
        return found


class Dataset(Sequence[Entry]):
    """A finished dataset, indexed by position or by a case's id.

    Args:
        folder: Where `generate` wrote it.

    >>> import qcd
    >>> dataset = qcd.datasets.generate({"suite": [{"family": "comb", "count": 2}]}, "combs", jobs=1)
    >>> Dataset("combs")[0].case.truth.verdict
    'ordered'
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = check_path("A dataset's folder", folder)
        self.manifest = read_manifest(self.folder)
        if not self.manifest["complete"]:
            raise InputError(f"{self.folder} is unfinished. Run the same {generate_command()} again to resume it.")

    def __repr__(self) -> str:
        return f"Dataset({str(self.folder)!r}, {counted(len(self), 'case', 'cases')})"

    @property
    def blind(self) -> bool:
        """Whether it holds the inputs only, without the recipe and the truth."""
        return self.manifest["recipe"] is None

    @property
    def recipe(self) -> Recipe:
        """The recipe that it was made from."""
        if self.blind:
            raise InputError(f"{self.folder} is a blind set: it holds neither the recipe nor the truth.")
        return Recipe.of(self.manifest["recipe"])

    def __len__(self) -> int:
        return int(self.manifest["cases"])

    def __iter__(self) -> Iterator[Entry]:
        """The cases in the table's order, read row by row once the table has passed its checksum."""
        if problem := self._table_problem():
            raise InputError(f"{self.folder}: {problem}. Run {generate_command()} again to repair it.")
        with (self.folder / TABLE).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if not re.fullmatch(r"[0-9a-f]{16}", row.get("id") or ""):
                    raise InputError(f"{self.folder / TABLE} has a row without a valid id.")
                yield Entry(self.folder, row)

    @overload
    def __getitem__(self, key: int | str) -> Entry: ...
    @overload
    def __getitem__(self, key: slice) -> list[Entry]: ...
    def __getitem__(self, key: int | str | slice) -> Entry | list[Entry]:
        return self._by_id[key] if isinstance(key, str) else self._entries[key]

    def remake(self, case_id: str) -> Case:
        """Draw one case again from the recipe, reading none of the cases' files."""
        require_same_versions(self.folder, self.manifest)
        for plan in self.recipe.plans():
            if plan.id == case_id:
                return plan.draw()[0]
        raise InputError(f"{self.folder} has no case {case_id!r}.")

    def verify(self) -> list[str]:
        """Every file that is missing or does not match its checksum."""
        if problem := self._table_problem():
            return [problem]
        rows, problems = 0, []
        for entry in self:
            rows += 1
            problems += entry.problems()
        if rows != len(self):
            problems.append(f"{TABLE} has {counted(rows, 'case', 'cases')}, and the manifest says {len(self)}")
        return problems

    def _table_problem(self) -> str | None:
        """A sentence if cases.csv is missing or does not match the manifest's checksum, and otherwise None."""
        digest = checksum(self.folder / TABLE)
        if digest == self.manifest["checksums"].get(TABLE):
            return None
        return f"{TABLE} {'is missing' if digest is None else 'does not match its checksum'}"

    @cached_property
    def _entries(self) -> list[Entry]:
        """All the cases in the table's order, read once for indexing by position."""
        return [*iter(self)]

    @cached_property
    def _by_id(self) -> dict[str, Entry]:
        """All the cases, by id."""
        return {entry.id: entry for entry in self._entries}


def new_manifest(recipe: Recipe | None, cases: int, table_checksum: str | None) -> dict[str, Any]:
    """The contents of manifest.json. Without a recipe the set is blind, and without a checksum it is unfinished.

    The manifest records no time and no path, so that equal datasets are equal byte for byte.
    """
    return {
        "format": FORMAT,
        "version": VERSION,
        "complete": table_checksum is not None,
        "cases": cases,
        "seed": None if recipe is None else recipe.seed,
        "recipe": None if recipe is None else recipe.to_dict(),
        "versions": {"qcd": __version__, "numpy": np.__version__, "python": platform.python_version()},
        "checksums": {} if table_checksum is None else {TABLE: table_checksum},
    }


def read_manifest(folder: Path) -> dict[str, Any]:
    """The checked contents of a folder's manifest.json.

    A missing or damaged manifest raises `NoManifestError`, and generating again can repair that. A manifest of a newer
    version or of another kind raises a plain `InputError`.
    """
    path = folder / MANIFEST
    if not path.is_file():
        raise NoManifestError(f"{folder} is not a qcd dataset: it has no {MANIFEST}.")
    try:
        with reporting_damage(path, "a manifest"):
            manifest = read_json(path)
            if manifest["format"] == FORMAT and manifest["version"] <= VERSION:
                check_version(path, manifest["version"], VERSION)
                converted: dict[str, Any] = {"complete": bool(manifest["complete"]), "cases": int(manifest["cases"])}
                converted |= {key: dict(manifest[key]) for key in ("versions", "checksums")}
                return dict(manifest) | converted | {"recipe": manifest["recipe"]}
    except InputError as error:
        raise NoManifestError(
            f"{error} If {folder} is a qcd dataset, the same {generate_command()} repairs it."
        ) from None
    if manifest["format"] == FORMAT:
        check_version(path, manifest["version"], VERSION)
    raise InputError(f"{folder} is not a qcd dataset: its {MANIFEST} is of another kind.")


def require_same_versions(folder: Path, manifest: dict[str, Any]) -> None:
    """Raise `InputError` if the dataset was made with a qcd or NumPy whose random draws may differ from ours."""
    for package, ours in (("qcd", __version__), ("numpy", np.__version__)):
        version = manifest["versions"].get(package)
        if version != ours and not (package == "qcd" and _draws_as_we_do(version, manifest["recipe"])):
            raise InputError(
                f"{folder} was made with {package} {version}, whose draws may differ from those of {ours}. "
                "It still opens, but drawing its cases again needs that version."
            )


def _draws_as_we_do(version: str, recipe: dict[str, Any] | None) -> bool:
    """Whether an earlier version of qcd is known to draw the same cases from this recipe as the present one.

    Version 0.1.0 differs only in the DAGs of very large networks, so it passes if every suite has under 2,000 parties.
    """
    if version != "0.1.0" or recipe is None:
        return False
    return all(np.max(plan.settings.get("parties", 3)) < 2000 for plan, _ in Recipe.of(recipe).variants())


def checksum(path: Path) -> str | None:
    """The SHA-256 of a file in hexadecimal digits, or None if the file is missing."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None
