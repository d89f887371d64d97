"""A dataset as one HDF5 file of stacked arrays, on which to train a machine-learning model.

A *case* is one process of the dataset, and its *labels* are what a model may learn to predict, such as the verdict and
the arrows. A *blind* export has no labels. The file has a group for each set of dimensions. In a group, row k of every
array belongs to the same case: its `matrix`, its `id` and its labels.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from qcd.datasets.dataset import Dataset, Entry
from qcd.discovery.non_markovian.memory import memory
from qcd.formats.files.atomic import replacing
from qcd.generators.case import Case
from qcd.processes.process import Process
from qcd.sdp.robustness import robustness
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import format_square
from qcd.testing.judging.mixture_laws import known_robustness

FORMAT, VERSION = "qcd-stacked", 1  # the name and the version in the file's attributes
# The optional labels, each with the name of its array in the file.
LABELS = {"memory": "relative_entropy", "robustness": "robustness"}
MAX_STACKED_DIMENSION = 4096  # every case is written as a dense matrix, and a complex 4096×4096 matrix takes 256 MiB

_ROBUSTNESS_SECONDS = 60.0  # the SDP's time for each case. If it runs out, the bounds still hold but may be far apart


class _DistinctCase(NamedTuple):
    """A case that gets a row in the file, and whether its matrix needs a complex array."""

    entry: Entry
    is_complex: bool


def write(source: Dataset, path: Path, blind: bool, labels: Collection[str], test_share: float, seed: int) -> None:
    """Write the dataset's distinct cases to an HDF5 file, shuffled by `seed`, with one matrix in memory at a time.

    Unless it is `blind`, each case gets its truth, the optional `labels`, and the split "test" or "train". An existing
    file is replaced only if it is an earlier export of this kind.
    """
    if path.exists() and not _is_stacked_export(path):
        raise InputError(f"{path} is no HDF5 export of qcd. It was left untouched; choose another name.")
    if blind and labels:
        raise InputError("A blind export has no labels.")
    rng = np.random.default_rng(seed)
    distinct = _distinct_cases(source)
    rows = [distinct[k] for k in rng.permutation(len(distinct))]
    in_test = set() if blind else _test_cases(rows, test_share)
    groups = defaultdict(list)
    for row in rows:
        groups[row.entry.row["dims"]].append(row)
    with replacing(path) as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, seed=seed, duplicates=len(source) - len(rows))
        for dims, own in sorted(groups.items()):
            group, side = file.create_group(dims), own[0].entry.dims.side
            group.attrs["dims"] = dims
            kind = complex if any(row.is_complex for row in own) else float
            matrices, columns = group.create_dataset("matrix", (len(own), side, side), kind), defaultdict(list)
            for k, (entry, _) in enumerate(own):
                case = None if blind else entry.case
                matrices[k] = (entry.process if case is None else case.process).matrix.astype(kind, copy=False)
                values = {} if case is None else _labels(case, labels) | {"suite": entry.row["suite"]}
                values |= {} if blind else {"split": "test" if entry.id in in_test else "train"}
                for name, value in {"id": entry.id, **values}.items():
                    columns[name].append(value)
            for name, column in columns.items():
                group.create_dataset(
                    name, data=column, dtype=h5py.string_dtype() if isinstance(column[0], str) else None
                )


def _is_stacked_export(path: Path) -> bool:
    """Whether the file is an HDF5 file whose attributes name this module's format."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, locking=False) as file:
        return bool(file.attrs.get("format") == FORMAT)


def _distinct_cases(source: Dataset) -> list[_DistinctCase]:
    """The cases sorted by id, without any that repeats an earlier one's dimensions and its matrix to 12 decimals.

    A dataset with shots, a matrix above 4096×4096 or a damaged file is refused.
    """
    entries = sorted(source, key=lambda entry: entry.id)
    for entry in entries:
        if entry.shot_count:
            raise InputError("An HDF5 export holds matrices, and this dataset has shots. Export them as npz or mat.")
        if entry.dims.side > MAX_STACKED_DIMENSION:
            raise TooLargeError(
                f"An HDF5 export holds matrices up to {format_square(MAX_STACKED_DIMENSION)}, "
                f"and case {entry.id} is {format_square(entry.dims.side)}. Export the dataset as npz."
            )
    rows: dict[tuple[str, bytes], _DistinctCase] = {}
    for entry in entries:
        if problems := entry.problems():
            raise InputError(f"{source.folder}: {problems[0]}.")
        matrix = entry.process.matrix
        digest = hashlib.sha256((matrix.astype(complex).round(12) + 0j).tobytes()).digest()  # adding 0 turns -0 into 0
        rows.setdefault((entry.row["dims"], digest), _DistinctCase(entry, np.iscomplexobj(matrix)))
    return list(rows.values())


def _test_cases(shuffled: Iterable[_DistinctCase], share: float) -> set[str]:
    """The ids of the cases that are set aside for testing: the first `share` of the cases of each verdict."""
    by_verdict = defaultdict(list)
    for entry, _ in shuffled:
        by_verdict[entry.row["verdict"]].append(entry.id)
    return {case_id for ids in by_verdict.values() for case_id in ids[: round(share * len(ids))]}


def _labels(case: Case, wanted: Collection[str]) -> dict[str, Any]:
    """A case's labels by the name of their array: its verdict, its arrows, its noise and the `wanted` amounts.

    `arrows[a, s, b]` is 1 if output subsystem s of party a signals to party b, all counted from 0. `adjacency[a, b]` is
    1 if any subsystem of party a does.
    """
    dims, truth = case.dims, case.truth
    most = max(len(party.outputs) for party in dims)
    arrows: Array = np.zeros((len(dims), most, len(dims)), np.int8)
    for source, subsystem, target in truth.signalling:
        arrows[source - 1, subsystem - 1, target - 1] = 1
    labels = {"verdict": truth.verdict, "adjacency": arrows.max(axis=1), "arrows": arrows, "noise": float(case.noise)}
    for label in wanted:
        name = LABELS[label]
        labels |= zip((name, f"{name}_lower", f"{name}_upper"), _label_with_bounds(label, case))
    return labels


def _label_with_bounds(label: str, case: Case) -> tuple[float, float, float]:
    """The value of a case's label "memory" or "robustness", followed by a lower and an upper bound.

    The memory is the relative entropy from W / Tr W to a Markovian process, in nats. The robustness is the least r for
    which W + r·Ω is a mixture of fixed causal orders, where Ω is white noise with the trace of W. All three numbers are
    0 if the case was built so that the value is 0, and NaN if the value cannot be found.
    """
    truth = case.truth
    if truth.verdict == "markovian" or (label == "robustness" and known_robustness(truth) == 0):
        return 0.0, 0.0, 0.0
    try:
        if label == "robustness":
            found = robustness(_with_its_noise(case), time_limit=_ROBUSTNESS_SECONDS)
            return found.robustness, found.lower, found.upper
        if truth.layers is not None:
            amounts = memory(_with_its_noise(case))
            value = amounts.relative_entropy
            return (value, *(amounts.intervals["relative_entropy"] if amounts.intervals else (value, value)))
    except InputError:
        pass
    return math.nan, math.nan, math.nan


def _with_its_noise(case: Case) -> Process:
    """The case's matrix as a `Process` whose `uncertainty`, the bound on its relative error, is `case.noise`.

    That is the size of the noise that was added when the case was generated. It is capped at 0.99.
    """
    return Process(case.matrix, case.dims, uncertainty=min(case.noise, 0.99))
