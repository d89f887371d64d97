"""Score algorithms on a dataset."""

import contextlib
import hashlib
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qcd._version import __version__
from qcd.datasets.attempts import Journal, read_attempts
from qcd.datasets.baselines import BASELINES, Guess, baselines
from qcd.datasets.dataset import TABLE, Dataset, Entry
from qcd.datasets.metrics import Marks, summarise
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike
from qcd.formats.files.locks import locked
from qcd.processes.networks.network import Network
from qcd.support.errors import InputError
from qcd.support.summary import Rows, Summarised
from qcd.support.threads import one_thread
from qcd.testing.algorithms import Algorithm, name_of
from qcd.testing.judging.answers import Attempt
from qcd.testing.runners.isolation import DEFAULT_TIME_LIMIT, check_time_limit, isolated
from qcd.testing.runners.running import AlgorithmCall, Command, Runner

FORMAT, VERSION = "qcd-scores", 1
MAX_DENSE_SIDE = 4096  # up to which a network is written down for an algorithm that takes matrices
_SHOWN_REASONS = 5
_SHOWN_SUITES = 3
GROUPINGS: dict[str, Callable[[Entry], str | float]] = {
    "family": lambda entry: entry.row["family"],
    "suite": lambda entry: re.sub(r" \w+=.*", "", entry.row["suite"]),
    "parties": lambda entry: int(entry.row["parties"]),
    "qubits": lambda entry: (entry.dims.side - 1).bit_length(),  # the side is at most 2 to this power
    "noise": lambda entry: float(entry.row["noise"]),
    "shots": lambda entry: entry.shot_count,
}


class ScoredCase(NamedTuple):
    entry: Entry
    attempt: Attempt
    marks: Marks


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Summarised):
    dataset: Dataset
    outcomes: Mapping[str, list[ScoredCase]]  # by algorithm, with the baselines last
    time_limit: float

    @cached_property
    def tables(self) -> dict[str, dict[str, Any]]:
        """For each algorithm: its summary `overall`, and under each grouping a list of summaries with their `group`.

        Its `losses` are the kinds of case on which it is not always right, the worst first.
        """
        keys = {grouping: [key(entry) for entry in self.dataset] for grouping, key in GROUPINGS.items()}
        tables = {}
        for name, outcomes in self.outcomes.items():
            table: dict[str, Any] = {"baseline": name in BASELINES, "overall": summarise([o.marks for o in outcomes])}
            for grouping in GROUPINGS:
                groups = defaultdict(list)
                for key, outcome in zip(keys[grouping], outcomes):
                    groups[key].append(outcome.marks)
                table[f"by_{grouping}"] = [{"group": key, **summarise(groups[key])} for key in sorted(groups)]
            tables[name] = table | {"losses": _losses(outcomes)}
        return tables

    def to_dict(self) -> dict[str, Any]:
        described = {key: self.dataset.manifest[key] for key in ("cases", "seed", "recipe", "versions", "checksums")}
        return {
            "format": FORMAT,
            "version": VERSION,
            "dataset": described,
            "time_limit": self.time_limit,
            "algorithms": self.tables,
        }

    def summary(self) -> tuple[str, Rows]:
        columns = {
            "correct": "right",
            "verdict": "verdict",
            "order": "order",
            "exact_dag": "exact DAG",
            "precision": "precision",
            "recall": "recall",
        }
        if any(table["overall"]["terms"] for table in self.tables.values()):
            columns["terms"] = "terms"
        rows = [(" ", ["".join(f"{title:>11}" for title in (*columns.values(), "SHD", "median ms", "unanswered"))])]
        for name, table in self.tables.items():
            overall = table["overall"]
            cells = [f"{overall[key]['value']:.1%}" if overall[key] else "–" for key in columns]
            cells += [
                f"{overall[key]['value'] * unit:.2f}" if overall[key] else "–"
                for key, unit in (("shd", 1), ("seconds", 1e3))
            ]
            rows.append((name, ["".join(f"{cell:>11}" for cell in (*cells, overall["unanswered"]))]))
        rows += [("Loses", self._worst_suites()), ("Unanswered", self._reasons())]
        return f"Scores on {len(self.dataset)} cases of {self.dataset.recipe.name}", rows

    def _worst_suites(self) -> list[str]:
        lines = []
        for name, table in self.tables.items():
            lost = [
                f"{loss['lost']} of {loss['cases']} in {loss['kind']}"
                for loss in table["losses"]
                if loss["by"] == "suite"
            ]
            if lost and not table["baseline"]:
                lines.append(f"{name}: {', '.join(lost[:_SHOWN_SUITES])}{', …' if lost[_SHOWN_SUITES:] else ''}")
        return lines

    def _reasons(self) -> list[str]:
        """Why answers are missing or were rejected: the most frequent reasons, each with one case."""
        lines = []
        for name, outcomes in self.outcomes.items():
            alike = defaultdict(list)  # messages that differ only in their numbers
            for entry, attempt, _ in outcomes:
                if attempt.answer is None:
                    alike[re.sub(r"\d[\d.e+-]*", "", str(attempt.error))].append((entry.id, str(attempt.error)))
            for group in sorted(alike.values(), key=len, reverse=True)[:_SHOWN_REASONS]:
                example, error = group[0]
                lines.append(f"{name}, {len(group)}× as in case {example}: {' '.join(error.split())[:200]}")
            if len(alike) > _SHOWN_REASONS:
                lines.append(f"{name}: {len(alike) - _SHOWN_REASONS} other reasons, which results.csv lists")
        return lines


def score(
    dataset: Dataset | PathLike,
    algorithms: Iterable[Algorithm | str | Command] | Mapping[str, Algorithm | str | Command] = (),
    *,
    answers: Iterable[PathLike] = (),
    time_limit: float = DEFAULT_TIME_LIMIT,
    journal: PathLike | None = None,
    fresh: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Scores:
    """Run each function on every case, one at a time, and mark its answers beside those of the baselines.

    Args:
        dataset: A `Dataset`, or its folder.
        algorithms: Functions in the calling convention, or names such as "module:function", or `qcd.testing.Command`
            objects. A mapping gives them their names in the report.
        answers: Files of answers to mark as well.
        time_limit: Seconds for each case.
        journal: A folder in which answers are kept, and the training cases of a baseline. A later call resumes from
            it, unless the dataset, the time limit or the function's source file has changed.
        fresh: Whether to run every case again all the same.
        progress: A function that is called with the number of cases done, and that of all.

    Returns:
        The scores. Their `tables` hold each algorithm's figures.

    >>> import qcd
    >>> dataset = qcd.datasets.generate({"suite": [{"family": "comb", "count": 2}]}, "combs", jobs=1)
    >>> score(dataset).tables["baseline: no arrows"]["overall"]["verdict"]["value"]
    0.0
    """
    data = dataset if isinstance(dataset, Dataset) else Dataset(dataset)
    if data.blind:
        raise InputError(f"{data.folder} is a blind set. Score the answers against the dataset that it came from.")
    check_time_limit(time_limit)
    if problems := data.verify():
        raise InputError(f"{data.folder} is damaged: {problems[0]}. Run `qcd generate` again to repair it.")
    if isinstance(algorithms, Mapping):
        named = list(algorithms.items())
    else:
        named = [
            (name_of(each), each) for each in ([algorithms] if isinstance(algorithms, (str, Command)) else algorithms)
        ]
    files = [existing_file(path) for path in answers]
    names = [*(name for name, _ in named), *(path.name for path in files), *BASELINES]
    if len(set(names)) < len(names):
        raise InputError(f"Two of the algorithms and answer files have the same name: {', '.join(names)}.")
    from_files = {path.name: read_attempts(path, data) for path in files}

    attempts = {}
    with contextlib.ExitStack() as stack:
        if journal is not None:
            stack.enter_context(locked(Path(journal)))
        runners = {name: stack.enter_context(contextlib.closing(isolated(each, time_limit))) for name, each in named}
        for runner in runners.values():  # so that a wrong name shows before any work
            runner.start()
        done = itertools.count(1)

        def advance() -> None:
            if progress is not None:
                progress(next(done), len(runners) * len(data))

        for name, runner in runners.items():
            log = None
            if journal is not None:
                log = Journal(
                    _kept_file(journal, data, name, f"{runner.fingerprint}|{time_limit}", ".jsonl"), name, fresh
                )
            attempts[name] = _run(runner, data, log, advance)
            runner.close()
    training = None if journal is None else _kept_file(journal, data, "training cases", __version__, ".json")
    with one_thread():
        return Scores(data, _marked(data, attempts | from_files, baselines(data, training)), time_limit)


def _kept_file(folder: PathLike, dataset: Dataset, name: str, source: str, extension: str) -> Path:
    """Its name changes with all that its content depends on, so that a stale one is never resumed."""
    key = hashlib.sha256(f"{dataset.manifest['checksums'][TABLE]}|{name}|{source}".encode())
    return Path(folder) / (re.sub(r"\W+", "-", name)[:60] + f"-{key.hexdigest()[:12]}{extension}")


def _run(runner: Runner, dataset: Dataset, log: Journal | None, advance: Callable[[], None]) -> dict[str, Attempt]:
    """The attempts at every case, of which those in the journal are not made again."""
    attempts = {} if log is None else read_attempts(log.path, dataset)
    for entry in dataset:
        if entry.id not in attempts:
            attempts[entry.id] = _attempt(runner, entry)
            if log is not None:
                log.add(entry.id, attempts[entry.id])
        advance()
    return attempts


def _attempt(runner: Runner, entry: Entry) -> Attempt:
    if (shots := entry.shots) is not None:
        return runner.ask(AlgorithmCall(shots, shots.dims))
    process = entry.process
    if isinstance(process, Network) and runner.accepts_networks:
        return runner.ask(AlgorithmCall(process, process.dims))
    if isinstance(process, Network) and process.dims.side > MAX_DENSE_SIDE:
        return Attempt(None, "a network too large to be given as a matrix")
    return runner.ask(AlgorithmCall(process.matrix, process.dims))


def _marked(
    dataset: Dataset, attempts: Mapping[str, Mapping[str, Attempt]], guesses: Mapping[str, Guess]
) -> dict[str, list[ScoredCase]]:
    outcomes: dict[str, list[ScoredCase]] = {name: [] for name in (*attempts, *guesses)}
    give_terms = {name for name, made in attempts.items() if any(a.answer and a.answer.terms for a in made.values())}
    for entry in dataset:
        case = entry.case
        shown = None if entry.shot_count else case.process
        is_exact = not float(entry.row["noise"]) and not entry.shot_count
        tries = {name: made.get(entry.id, Attempt(None, "no answer in the file")) for name, made in attempts.items()}
        tries |= {name: Attempt(guess(case.dims, shown)) for name, guess in guesses.items()}
        for name, attempt in tries.items():
            outcomes[name].append(ScoredCase(entry, attempt, Marks.of(attempt, case, name in give_terms, is_exact)))
    return outcomes


def _losses(outcomes: list[ScoredCase]) -> list[dict[str, Any]]:
    """A kind of case is a suite, with the values of its sweep, or a tag."""
    cases: Counter[tuple[str, str]] = Counter()
    lost: Counter[tuple[str, str]] = Counter()
    for entry, _, marks in outcomes:
        kinds = [("suite", entry.row["suite"]), *(("tag", tag) for tag in entry.row["tags"].split())]
        cases.update(kinds)
        lost.update([] if marks.correct else kinds)
    worst = sorted(lost, key=lambda kind: (-lost[kind] / cases[kind], -lost[kind], kind))
    return [{"by": by, "kind": kind, "lost": lost[by, kind], "cases": cases[by, kind]} for by, kind in worst]
