"""Writing a dataset so that any run, however it was split up or interrupted, gives the same bytes.

A *case* is one process of a dataset, with its true causal structure. A *recipe* describes a dataset as a seed and a
list of *suites*, each of which asks for a number of random cases of one kind. To *draw* a case is to generate it at
random, and a *plan* holds the seed and the settings from which one case will be drawn.

Each case has a file in inputs/, a file in truth/ and a row in the *table*, cases.csv. The *manifest*, manifest.json,
records the recipe and whether the dataset is complete.
"""

import contextlib
import hashlib
import io
import itertools
import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcd._version import __version__
from qcd.datasets import dataset as dataset_files
from qcd.datasets.dataset import Dataset
from qcd.datasets.estimate import ResourceNeeds, estimate
from qcd.datasets.recipe import SHIPPED, CasePlan, Recipe
from qcd.datasets.workers import available_cores, ordered_map
from qcd.formats.binary import npz
from qcd.formats.dispatch import load
from qcd.formats.files.atomic import TEMPORARY_SUFFIX, PathLike, replacing, write_file
from qcd.formats.files.locks import LOCK, locked
from qcd.formats.records import truth
from qcd.formats.records.tables import csv_line
from qcd.generators.case import Case
from qcd.support.advice import either
from qcd.support.errors import InputError, check_count, check_path
from qcd.support.threads import one_thread
from qcd.tomography.shots import table as shots_file

_SAMPLED_CASES = 5  # of each suite, which are drawn again to recognise a folder that has lost its manifest
_CHUNK_CASES = 50  # the most cases in one task of a worker, so that small cases share the cost of sending a task
_CHUNK_BYTES = 2**22  # a task also ends once its cases reach 4 MiB, so that large cases do not pile up in memory


class _BuiltCase(NamedTuple):
    """A case that has been drawn, or found on disk: its row of the table, and any files that remain to be written."""

    row: list[object]  # its row of cases.csv, which starts with its id
    files: dict[str, bytes]  # the contents, by subfolder; empty if they are on disk already


class _Chunk(NamedTuple):
    """One task for a worker: consecutive cases, each either a plan to draw or a case that is already on disk."""

    items: list[CasePlan | _BuiltCase]
    folder: Path | None  # where the worker writes its files; None if it is on another machine and sends them back
    versions: tuple[str, str] = (__version__, np.__version__)  # of qcd and NumPy, where the job was started


def generate(
    recipe: Recipe | Mapping[str, Any] | PathLike,
    out: PathLike,
    *,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    announce: Callable[[ResourceNeeds], None] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Dataset:
    """Build a dataset. The same recipe gives the same bytes, however the work is split up or interrupted.

    Args:
        recipe: A `Recipe`, a TOML file, the name of a recipe that comes with qcd, such as "smoke", or a mapping with
            the keys of such a file.
        out: The folder. If it holds the same dataset, unfinished or damaged, only the cases that it lacks are drawn. If
            it holds anything else, it is left alone.
        seed: Replaces the recipe's own.
        jobs: The number of local cores. By default all.
        scheduler: The address of a Dask scheduler to run on instead.
        announce: A function that is called with the estimated disk space and memory, as a `ResourceNeeds`.
        progress: A function that is called with the number of cases done, and the total number.

    Returns:
        The `Dataset`.

    >>> len(generate({"suite": [{"family": "comb", "count": 2}]}, "combs", jobs=1))
    2
    """
    recipe, folder = Recipe.of(recipe, seed), check_path("out", out)
    jobs = available_cores() if jobs is None else check_count("jobs", jobs)
    with locked(folder):
        _write_dataset(folder, _recipe_to_resume(recipe, folder), jobs, scheduler, announce, progress)
    return Dataset(folder)


def _recipe_to_resume(recipe: Recipe, folder: Path) -> Recipe:
    """The recipe to build: the given one, or its first suites if the folder was begun with only those.

    A shipped recipe may gain suites at its end in a new release. A folder that was made with fewer is resumed or
    repaired as it is. A user's own recipe is never shortened.
    """
    with contextlib.suppress(InputError):
        stored = dataset_files.read_manifest(folder)["recipe"]
        fewer = replace(recipe, suites=recipe.suites[: len(stored["suite"])]) if stored else recipe
        if fewer.to_dict() == stored and recipe.name in {path.stem for path in SHIPPED.glob("*.toml")}:
            return fewer
    return recipe


def _write_dataset(
    folder: Path,
    recipe: Recipe,
    jobs: int,
    scheduler: str | None,
    announce: Callable[[ResourceNeeds], None] | None,
    progress: Callable[[int, int], None] | None,
) -> None:
    """Draw the cases that the folder lacks, write the table, and then mark the manifest as complete.

    The caller holds the folder's lock, which keeps other runs of qcd from writing there. Before any case is written,
    the folder's contents, the memory and the free disk space are checked.
    """
    is_damaged = _check_folder(folder, recipe)
    needs = estimate(recipe)
    if announce is not None:
        announce(needs)
    needs.require(folder, 1 if scheduler else min(jobs, needs.cases), _clear_leftovers(folder))
    if not (folder / dataset_files.MANIFEST).exists():
        _write_manifest(folder, recipe, None)

    done, chunks = 0, _chunks(recipe, folder, needs, is_damaged)
    if scheduler is not None:
        chunks = (chunk._replace(folder=None) for chunk in chunks)
    results = ordered_map(_build_chunk, chunks, min(jobs, needs.cases), scheduler)
    with replacing(folder / dataset_files.TABLE) as table, contextlib.closing(results):
        columns = (*dataset_files.COLUMNS, dataset_files.SHOTS) if recipe.has_shots else dataset_files.COLUMNS
        table.write(csv_line(columns).encode())
        for chunk in results:
            table.writelines(csv_line(_store(built, folder).row[: len(columns)]).encode() for built in chunk)
            done += len(chunk)
            if progress is not None:
                progress(done, needs.cases)
    _write_manifest(folder, recipe, dataset_files.checksum(folder / dataset_files.TABLE))


def _check_folder(folder: Path, recipe: Recipe) -> Callable[[str], bool]:
    """Refuse a folder that holds anything but this dataset. Return a function that says whether a case id is damaged.

    A case is damaged if the dataset was complete and its files now fail their recorded checksums. If the folder has
    lost its manifest but holds this recipe's cases, the manifest is written anew.
    """
    names = {path.name for path in folder.iterdir() if not path.name.endswith((TEMPORARY_SUFFIX, LOCK))}
    if not names:
        return lambda case_id: False
    advice = f"It was left untouched; choose another {either('--out', 'folder')}."
    try:
        manifest, ours = dataset_files.read_manifest(folder), dataset_files.new_manifest(recipe, len(recipe), None)
    except dataset_files.NoManifestError:
        if not _holds_cases_of(folder, recipe):
            raise InputError(f"{folder} holds something other than a qcd dataset of this recipe. {advice}") from None
        _write_manifest(folder, recipe, None)
        return lambda case_id: False
    if manifest["recipe"] != ours["recipe"]:
        raise InputError(f"{folder} holds a dataset of another recipe or seed. {advice}")
    dataset_files.require_same_versions(folder, manifest)
    if not manifest["complete"]:
        return lambda case_id: False
    try:
        damaged = {entry.id for entry in Dataset(folder) if entry.problems()}
    except InputError:  # without the table, no file can be trusted
        return lambda case_id: True
    return lambda case_id: case_id in damaged


def _holds_cases_of(folder: Path, recipe: Recipe) -> bool:
    """Whether a folder without a manifest holds cases of this recipe, and no others.

    Every file must have one of the recipe's ids. Up to five cases of each suite are also drawn again, and must match
    byte for byte.
    """
    present = {path.stem for part in dataset_files.SUBFOLDERS for path in (folder / part).glob("*.npz")}
    plans = [plan for plan in recipe.plans() if plan.id in present]
    if not plans or len(plans) < len(present):
        return False
    with one_thread():
        for _, suite in itertools.groupby(plans, lambda plan: plan.suite):
            for plan in itertools.islice((plan for plan in suite if _recover(plan, folder)), _SAMPLED_CASES):
                files = _build(plan).files
                if any(
                    (folder / part / f"{plan.id}.npz").read_bytes() != files[part] for part in dataset_files.SUBFOLDERS
                ):
                    return False
    return True


def _clear_leftovers(folder: Path) -> int:
    """Remove the temporary files of a killed run. Return the bytes that remain, counting 4096 more for each file."""
    total = 0
    for directory in (folder, *(folder / part for part in dataset_files.SUBFOLDERS)):
        for entry in os.scandir(directory) if directory.is_dir() else ():
            if entry.name.endswith(TEMPORARY_SUFFIX):
                os.unlink(entry)
            else:
                total += entry.stat().st_size + 4096
    return total


def _write_manifest(folder: Path, recipe: Recipe, table_checksum: str | None) -> None:
    """Write manifest.json. Without the checksum of the table, it marks the dataset as unfinished."""
    manifest = dataset_files.new_manifest(recipe, len(recipe), table_checksum)
    write_file(folder / dataset_files.MANIFEST, json.dumps(manifest, indent=2, sort_keys=True) + "\n")


def _chunks(recipe: Recipe, folder: Path, needs: ResourceNeeds, is_damaged: Callable[[str], bool]) -> Iterator[_Chunk]:
    """All cases of the recipe in order, as tasks of up to 50 cases or about 4 MiB. Intact cases are not drawn again."""
    items: list[CasePlan | _BuiltCase] = []
    size = 0
    for plan in recipe.plans():
        recovered = None if is_damaged(plan.id) else _recover(plan, folder)
        items.append(recovered or plan)
        size += needs.case_bytes[plan.suite]
        if len(items) == _CHUNK_CASES or size >= _CHUNK_BYTES:
            yield _Chunk(items, folder.resolve())
            items, size = [], 0
    yield _Chunk(items, folder.resolve())


def _recover(plan: CasePlan, folder: Path) -> _BuiltCase | None:
    """The case as it is on disk, with its row of the table; or None if either of its files is missing or unreadable."""
    paths = {part: f"{folder}/{part}/{plan.id}.npz" for part in dataset_files.SUBFOLDERS}
    if not all(map(os.path.exists, paths.values())):
        return None
    try:
        shots = len(shots_file.load_shots(paths["inputs"])) if "shots" in plan.settings else 0
        case = truth.read(Path(paths["truth"]), None if shots else load(paths["inputs"]))
    except InputError:
        return None
    return _BuiltCase(_row(plan, case, [dataset_files.checksum(Path(path)) for path in paths.values()], shots), {})


def _build_chunk(chunk: _Chunk) -> list[_BuiltCase]:
    """A worker's task: draw the chunk's plans, and write their files if the worker can reach the folder.

    A worker with another version of qcd or NumPy refuses, since its draws could differ.
    """
    if chunk.versions != (__version__, np.__version__):
        raise InputError(
            f"A worker has qcd and NumPy {__version__} and {np.__version__}, and the job {chunk.versions}."
        )
    with one_thread():  # BLAS threads would compete for the cores, and change the order of sums
        return [_store(_build(item), chunk.folder) if isinstance(item, CasePlan) else item for item in chunk.items]


def _store(built: _BuiltCase, folder: Path | None) -> _BuiltCase:
    """Write a case's files into the folder, and return the case without them. With no folder, return it unchanged."""
    if folder is None:
        return built
    for part, content in built.files.items():
        write_file(folder / part / f"{built.row[0]}.npz", content, sync=False)  # resuming checks each file's CRC
    return built._replace(files={})


def _build(plan: CasePlan) -> _BuiltCase:
    """Draw one case, and encode its input and its truth as the bytes of two npz files."""
    case, network = plan.draw()
    inputs, labels = io.BytesIO(), io.BytesIO()
    if (shots := plan.shots(case)) is None:
        npz.write(case.process if network else case.dense, inputs)
    else:
        shots_file.write_shots(shots, inputs)
    truth.write(case, labels, with_process=shots is not None)
    files = dict(zip(dataset_files.SUBFOLDERS, (inputs.getvalue(), labels.getvalue())))
    checksums: list[str | None] = [hashlib.sha256(content).hexdigest() for content in files.values()]
    return _BuiltCase(_row(plan, case, checksums, len(shots or ())), files)


def _row(plan: CasePlan, case: Case, checksums: list[str | None], shots: int) -> list[object]:
    """A case's row of cases.csv.

    It holds the id, the suite, the index in the suite, the family of random processes, the number of parties, the
    dimensions, the noise, the verdict, the tags, the checksums of the two files, and the number of simulated runs of
    the experiment (`shots`).
    """
    described = [
        case.family,
        len(case.dims),
        str(case.dims),
        float(case.noise),
        case.truth.verdict,
        " ".join(case.tags),
    ]
    return [plan.id, plan.suite, plan.index, *described, *checksums, shots]
