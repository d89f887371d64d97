"""Copies of a dataset for other programs, or without its truth.

A *case* is one process of a dataset. Its *truth* is its true causal structure, which a *blind* dataset leaves out. Its
*input* is what an algorithm gets: the process, or only *shots*, which are simulated measurement results. The *table*,
cases.csv, has a row for each case, and the *manifest*, manifest.json, describes the whole folder.
"""

import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from qcd.datasets import attempts
from qcd.datasets import dataset as dataset_files
from qcd.datasets.dataset import Dataset
from qcd.discovery.result import answer_dict
from qcd.formats.binary import npz
from qcd.formats.dispatch import save
from qcd.formats.files.atomic import TEMPORARY_SUFFIX, PathLike, replacing
from qcd.formats.files.locks import LOCK, locked
from qcd.formats.records.tables import csv_line
from qcd.support.advice import either, option
from qcd.support.errors import InputError, check_choice, check_choices, check_count, check_fraction, check_path
from qcd.tomography.shots import table as shots_file

# A case's file name in each format, with {} for its id.
FILE_NAMES = {"npz": "{}.npz", "mat": "{}.mat", "dat": "W{}.dat"}


def export(
    dataset: Dataset | PathLike,
    out: PathLike,
    *,
    format: str = "npz",
    blind: bool = False,
    labels: Iterable[str] | str = (),
    test_share: float = 0.2,
    seed: int = 0,
) -> Path:
    """Copy the inputs of a dataset for other programs, sorted by id; or stack it in one file to train on.

    Args:
        dataset: A `Dataset`, or its folder.
        out: A new or empty folder, or for "hdf5" a file.
        format: "npz", which opens as a blind dataset; "mat"; "hdf5"; or "dat", for the text files of Giarmatzi and
            Costa's code: W<id>.dat for the matrix, and dmat<id>.dat and subdim<id>.m for the dimensions.
        blind: Whether to leave out the true answers.
        labels: For "hdf5": further numbers to store for each case, with lower and upper bounds. "memory" is the
            relative entropy to a Markovian process, and "robustness" is the amount of white noise that makes the
            process a mixture of causal orders.
        test_share, seed: For "hdf5": the share of the cases that are set aside for testing, and the seed that picks
            them and shuffles the rows.

    Returns:
        The path of `out`.

    >>> import qcd
    >>> dataset = qcd.datasets.generate({"suite": [{"family": "comb", "count": 2}]}, "combs", jobs=1)
    >>> len(list(export(dataset, "for-matlab", format="mat").glob("inputs/*.mat")))
    2
    """
    check_choice("format", format, [*FILE_NAMES, "hdf5"])
    source, folder = dataset if isinstance(dataset, Dataset) else Dataset(dataset), check_path("out", out).resolve()
    if format == "hdf5":
        from qcd.datasets import stacked

        chosen, share = (
            check_choices("A label", labels, stacked.LABELS),
            check_fraction(either("--test-share", "test_share"), test_share, closed=True),
        )
        stacked.write(source, Path(out), blind or source.blind, chosen, share, check_count("seed", seed, 0))
        return Path(out)
    if labels:
        raise InputError(f"Labels go with {option('format', 'hdf5')}.")
    staging = folder.with_name(f".{folder.name}{TEMPORARY_SUFFIX}")
    with locked(folder, lock_file=folder.with_name(f".{folder.name}{LOCK}")):
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{out} is not an empty folder. It was left untouched; choose another.")
        shutil.rmtree(staging, ignore_errors=True)  # left behind by an export that was killed
        try:
            (staging / "inputs").mkdir(parents=True)
            _write(source, staging, format, blind or source.blind)
            if folder.exists():
                shutil.copymode(folder, staging)
                folder.rmdir()
            os.rename(staging, folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return Path(out)


def _write(source: Dataset, folder: Path, kind: str, blind: bool) -> None:
    """Fill a folder with the inputs in the format `kind`, a table, a manifest and, unless blind, truth.json.

    The table gives only each case's id, dimensions and checksum, and its number of shots if the dataset has shots.
    truth.json is a file of answers that `score` can read.
    """
    columns = (
        (*dataset_files.BLIND_COLUMNS, dataset_files.SHOTS)
        if dataset_files.SHOTS in source[0].row
        else dataset_files.BLIND_COLUMNS
    )
    lines, answers = [csv_line(columns)], {}
    for entry in sorted(source, key=lambda entry: entry.id):  # the recipe's order would give the families away
        if problems := entry.problems():
            raise InputError(f"{source.folder}: {problems[0]}.")
        path = folder / "inputs" / FILE_NAMES[kind].format(entry.id)
        if (shots := entry.shots) is not None:
            _write_shots(shots, path, kind)
        elif kind == "npz":
            with replacing(path, sync=False) as file:
                npz.write(entry.process, file, with_systems=True)
        else:
            save(entry.process, path)
        lines.append(
            csv_line([entry.id, entry.row["dims"], dataset_files.checksum(path), entry.shot_count][: len(columns)])
        )
        if not blind:
            truth = entry.case.truth
            answers[entry.id] = answer_dict(truth.verdict, truth.layers, truth.arrows)
    (folder / dataset_files.TABLE).write_bytes("".join(lines).encode())
    manifest = dataset_files.new_manifest(None, len(source), dataset_files.checksum(folder / dataset_files.TABLE))
    if kind != "npz":
        manifest |= {"format": "qcd-export", "files": kind}
    (folder / dataset_files.MANIFEST).write_text(json.dumps(manifest, indent=2, sort_keys=True) + "\n")
    if not blind:
        content = {"format": attempts.FORMAT, "version": attempts.VERSION, "answers": answers}
        (folder / "truth.json").write_text(json.dumps(content) + "\n")


def _write_shots(shots: shots_file.Shots, path: Path, kind: str) -> None:
    """Write a case's shots as an npz or mat file. The format "dat" cannot hold shots, and raises `InputError`."""
    if kind == "dat":
        raise InputError("The text files of the format dat cannot hold shots. Export them as npz or mat.")
    if kind == "npz":
        shots_file.save_shots(shots, path)
    else:
        import scipy.io

        labels = {"format": shots_file.FORMAT, "version": 1, "dims": str(shots.dims)}
        scipy.io.savemat(path, labels | shots_file.as_arrays(shots))
