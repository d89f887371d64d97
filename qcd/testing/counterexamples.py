"""Saving a case on which an algorithm broke a law, and reading it back for `replay`.

The file is an ordinary .npz process file, so every qcd command can read it. It also holds the name of the law, the true
causal structure, the array's memory layout, and any earlier calls that the failure needs.

A *case* is a process together with its true causal structure, and a *law* is one requirement on the algorithm's
answers. The *layout* is how the NumPy array is stored, such as in Fortran order or in single precision. *Earlier calls*
matter for an algorithm that keeps state, such as a cache, and fails only after it has seen certain other matrices.
"""

import hashlib
import json
from pathlib import Path
from typing import NamedTuple

import numpy.typing as npt

from qcd.algebra.dims import Dims
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike, replacing
from qcd.formats.records import truth
from qcd.formats.records.archive import open_archive, write_archive
from qcd.processes.process import Process
from qcd.support.advice import either
from qcd.support.errors import InputError, check_choice
from qcd.testing.drawing.layouts import LAYOUTS, PLAIN
from qcd.testing.judging.laws import LAWS, Trial
from qcd.testing.report import Failure
from qcd.testing.runners.running import AlgorithmCall


class Counterexample(NamedTuple):
    """The content of a saved file: all that is needed to repeat a failed call and to judge its answer."""

    law: str  # the name of the law that was broken
    trial: Trial  # the case, and how its matrix was held in memory
    earlier: tuple[AlgorithmCall, ...]  # the calls to make first


def write(failure: Failure, folder: Path) -> Path:
    """Save a failure in the folder as LAW-HASH.npz, and return the path.

    The hash is of the matrix, the dimensions, the layout and the list of earlier calls, so a rerun that finds the same
    counterexample writes the same file.
    """
    case = failure.case
    entries: dict[str, npt.ArrayLike] = {"matrix": case.matrix, "law": failure.law, **truth.to_arrays(case)}
    if failure.layout != PLAIN:
        entries["layout"] = failure.layout
    if failure.earlier:
        calls = []
        names: dict[int, str] = {}  # a matrix that was given many times is stored once
        for call in failure.earlier:
            name = names.setdefault(id(call.process), f"earlier_{len(names) + 1}")
            entries[name] = call.process  # type: ignore[assignment]
            calls.append({"matrix": name, "dims": str(call.dims), "layout": call.layout})
        entries["earlier"] = json.dumps(calls)
    content = case.matrix.tobytes() + f"{case.dims}{entries.get('layout', '')}{entries.get('earlier', '')}".encode()
    path = folder / f"{failure.law}-{hashlib.sha256(content).hexdigest()[:8]}.npz"
    with replacing(path) as file:
        write_archive(file, "qcd-process", case.dims, entries)
    return path


def read(path: PathLike) -> Counterexample:
    """The counterexample in a file that `write` saved. Any other file or an unknown law or layout is an InputError."""
    with open_archive(existing_file(path)) as archive:
        if archive.format != "qcd-process" or "law" not in archive.headers:
            command = either("`qcd check`", "qcd.testing.check")
            raise InputError(f"{archive.path.name} is not a counterexample that {command} saved.")
        law = archive.text("law")
        case = truth.from_archive(archive, Process(archive.array("matrix"), archive.dims()))
        layout = archive.text("layout") if "layout" in archive.headers else PLAIN
        calls = archive.json("earlier") if "earlier" in archive.headers else []
        matrices = {name: archive.array(name) for name in {call["matrix"] for call in calls}}
        earlier = tuple(
            AlgorithmCall(matrices[call["matrix"]], Dims.of(call["dims"]), call["layout"]) for call in calls
        )
    check_choice("The file's law", law, LAWS)
    for name in {layout, *(call.layout for call in earlier)}:
        check_choice("The file's layout", name, LAYOUTS)
    return Counterexample(law, Trial(case, layout), earlier)
