"""A failure in a file: an ordinary process file, with the law, the truth and the way it was asked added."""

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
from qcd.support.errors import InputError, check_choice
from qcd.testing.drawing.layouts import LAYOUTS, PLAIN
from qcd.testing.judging.laws import LAWS, Trial
from qcd.testing.report import Failure
from qcd.testing.runners.running import AlgorithmCall


class Counterexample(NamedTuple):
    law: str
    trial: Trial
    earlier: tuple[AlgorithmCall, ...]  # the calls to make first


def write(failure: Failure, folder: Path) -> Path:
    """The file's name follows its content."""
    case = failure.case
    entries: dict[str, npt.ArrayLike] = {"matrix": case.matrix, "law": failure.law, **truth.to_arrays(case)}
    if failure.layout != PLAIN:
        entries["layout"] = failure.layout
    if failure.earlier:
        calls = []
        names: dict[int, str] = {}  # a matrix that was given many times is stored once
        for question in failure.earlier:
            name = names.setdefault(id(question.process), f"earlier_{len(names) + 1}")
            entries[name] = question.process  # type: ignore[assignment]
            calls.append({"matrix": name, "dims": str(question.dims), "layout": question.layout})
        entries["earlier"] = json.dumps(calls)
    content = case.matrix.tobytes() + f"{case.dims}{entries.get('layout', '')}{entries.get('earlier', '')}".encode()
    path = folder / f"{failure.law}-{hashlib.sha256(content).hexdigest()[:8]}.npz"
    with replacing(path) as file:
        write_archive(file, "qcd-process", case.dims, entries)
    return path


def read(path: PathLike) -> Counterexample:
    with open_archive(existing_file(path)) as archive:
        if archive.format != "qcd-process" or "law" not in archive.headers:
            raise InputError(f"{archive.path.name} is not a counterexample that `qcd check` saved.")
        law = archive.text("law")
        case = truth.from_archive(archive, Process(archive.array("matrix"), archive.dims()))
        layout = archive.text("layout") if "layout" in archive.headers else PLAIN
        calls = archive.json("earlier") if "earlier" in archive.headers else []
        matrices = {name: archive.array(name) for name in {call["matrix"] for call in calls}}
        earlier = tuple(
            AlgorithmCall(matrices[call["matrix"]], Dims.of(call["dims"]), call["layout"]) for call in calls
        )
    check_choice("The file's law", law, LAWS)
    for name in {layout, *(question.layout for question in earlier)}:
        check_choice("The file's layout", name, LAYOUTS)
    return Counterexample(law, Trial(case, layout), earlier)
