"""An algorithm's attempts at the cases of a dataset: kept in a journal as they are made, or read from a user's file.

A *case* is one process of a dataset, with its true causal structure. An *answer* is the structure that an algorithm
claims for it: a verdict, a causal order and arrows. An *attempt* is the algorithm's answer to one case, or the reason
why it gave none.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from qcd.datasets.dataset import Dataset
from qcd.formats.files.atomic import write_file
from qcd.formats.records.tables import Json, parse_json
from qcd.formats.stored import check_version
from qcd.formats.text.decoding import read_text
from qcd.support.errors import InputError
from qcd.testing.judging.answers import Attempt

FORMAT, VERSION = "qcd-answers", 1  # the name and the version by which a file of answers is recognised


class Journal:
    """A file of answers that grows by one line a case, so that a killed run loses at most the line being written."""

    def __init__(self, path: Path, algorithm: str, fresh: bool) -> None:
        """Open the journal and drop its damaged lines. With `fresh`, or if it is missing, start it with a header."""
        self.path = path
        content = b"" if fresh or not path.exists() else path.read_bytes()
        whole = b"".join(_intact_lines(content))
        if whole != content or not whole:
            write_file(path, whole or json.dumps({"format": FORMAT, "version": VERSION, "algorithm": algorithm}) + "\n")

    def add(self, case_id: str, attempt: Attempt) -> None:
        """Append the attempt at one case, as a line of JSON."""
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"id": case_id, **attempt.to_dict()}) + "\n")


def _intact_lines(content: bytes) -> Iterator[bytes]:
    """The journal's header, and the first complete line of JSON for each case.

    A case whose line is cut off or damaged is thereby forgotten, and is run again.
    """
    ids_so_far = set()
    for line in content.splitlines(keepends=True):
        with contextlib.suppress(ValueError, AttributeError, TypeError):
            if line.endswith(b"\n") and (case_id := json.loads(line).get("id")) not in ids_so_far:
                ids_so_far |= {case_id, None}  # only the first line may be a header, which has no id
                yield line


def read_attempts(path: Path, dataset: Dataset) -> dict[str, Attempt]:
    """The attempts in a file of answers, by case id. An id that is repeated or not in the dataset is an error.

    The file may be JSON that maps ids to answers, a JSON list of answers with an `id` each, or one such answer a line.
    """
    attempts = {}
    for case_id, raw in _answers_by_id(path, _without_header(path, _parsed(path))):
        if case_id in attempts:
            raise InputError(f"{path.name} answers case {case_id} twice.")
        try:
            attempts[case_id] = Attempt.read(raw, dataset[case_id].dims)
        except KeyError:
            raise InputError(f"{path.name} answers {case_id!r}, which is not a case of {dataset.folder}.") from None
    return attempts


def _parsed(path: Path) -> Json:
    """The file's one JSON value; or, if its first two lines are each a JSON object, the list of its lines' values."""
    text = read_text(path)
    lines = {number: line.strip() for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    first_two = list(lines.values())[:2]
    if len(first_two) == 2 and all(line.startswith("{") and line.endswith("}") for line in first_two):
        return [parse_json(line, f"{path.name}, line {number},") for number, line in lines.items()]
    return parse_json(text, path.name)


def _without_header(path: Path, data: Json) -> Json:
    """The answers alone, without the format's name and version, which are checked if the file gives them.

    They may stand in an object around the answers, or in the first item of a list.
    """
    if isinstance(data, dict) and data.get("format") == FORMAT:
        check_version(path, data.get("version"), VERSION)
        data = data.get("answers", {})
    if isinstance(data, list) and data and isinstance(data[0], dict) and data[0].get("format") == FORMAT:
        check_version(path, data[0].get("version"), VERSION)
        data = data[1:]
    return data


def _answers_by_id(path: Path, data: Json) -> list[tuple[str, object]]:
    """Pairs of a case id and its unchecked answer, from a mapping of ids, a list of answers, or a single answer."""
    if isinstance(data, dict) and "id" not in data:
        return list(data.items())
    answers = [data] if isinstance(data, dict) else data
    if isinstance(answers, list) and all(
        isinstance(each, dict) and isinstance(each.get("id"), str) for each in answers
    ):
        return [(each["id"], each) for each in answers]
    raise InputError(f'{path.name} must map case ids to answers, or list answers that each have an "id" as text.')
