"""Scoring algorithms on a dataset: running them on every case, marking their answers, and summing up the marks.

An *attempt* is an algorithm's answer to one case, or the reason why it gave none. The *baselines* are guesses that know
nothing of causality, and are scored alongside. A *journal* is a file of attempts from which a run can resume.

A *case* is one process of a dataset, with its true causal structure. A *mark* compares one aspect of an answer with
that structure, such as 1 for the right verdict and 0 for a wrong one. An algorithm *loses* a case if its mark `correct`
is 0. A *suite* is a group of cases that were generated with the same settings, except that its *sweep* may repeat it
with several values of some. A *tag* is a word in the dataset's table, cases.csv, that names a feature of a case.
"""

import contextlib
import hashlib
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from qcd._version import __version__
from qcd.datasets import score_text
from qcd.datasets.attempts import Journal, read_attempts
from qcd.datasets.baselines import BASELINES, Guess, baselines
from qcd.datasets.dataset import TABLE, Dataset, Entry
from qcd.datasets.metrics import Marks, ScoredCase, is_given_exactly, summarise
from qcd.datasets.spelling import generate_command
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike
from qcd.formats.files.locks import locked
from qcd.processes.networks.network import Network
from qcd.support.console import for_console
from qcd.support.errors import InputError
from qcd.support.summary import Rows, Summarised
from qcd.support.threads import one_thread
from qcd.testing.algorithms import Algorithm, auto, name_of
from qcd.testing.judging.answers import Attempt
from qcd.testing.runners.isolation import DEFAULT_CALL_SECONDS, check_time_limit, isolated
from qcd.testing.runners.running import AlgorithmCall, Command, Runner

FORMAT, VERSION = "qcd-scores", 1  # the name and the version in the JSON of the scores
MAX_DENSE_DIMENSION = 4096  # up to 4096×4096, a network is made into a matrix for an algorithm that takes only matrices
# The ways in which the scores are broken down, each with the function that gives a case's group.
GROUPINGS: dict[str, Callable[[Entry], str | float]] = {
    "family": lambda entry: entry.row["family"],
    "suite": lambda entry: re.sub(r" \w+=.*", "", entry.row["suite"]),  # without a sweep's " key=value"
    "parties": lambda entry: int(entry.row["parties"]),
    "qubits": lambda entry: (entry.dims.side - 1).bit_length(),  # ⌈log₂ n⌉ for an n×n matrix
    "noise": lambda entry: float(entry.row["noise"]),
    "shots": lambda entry: entry.shot_count,
}


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Summarised):
    """What `score` returns: every algorithm's marks on every case, and their summaries in `tables`."""

    dataset: Dataset
    outcomes: Mapping[str, list[ScoredCase]]  # by algorithm, with the baselines last
    time_limit: float  # seconds for each case
    _baseline_names: frozenset[str] = frozenset()  # the keys of `outcomes` that are baselines
    _has_auto: bool = False  # whether qcd.testing:auto is among the algorithms, under whatever name

    @cached_property
    def tables(self) -> dict[str, dict[str, Any]]:
        """The summaries of each algorithm's marks, by the algorithm's name.

        In `tables[name]`, "overall" summarises all cases. "by_parties" is a list with one summary for each number of
        parties, which stands under its key "group". "by_family", "by_suite", "by_qubits", "by_noise" and "by_shots" are
        alike. "losses" lists the suites and tags in which the algorithm loses cases, the worst first. "baseline" says
        whether it is a baseline.
        """
        keys = {grouping: [key(entry) for entry in self.dataset] for grouping, key in GROUPINGS.items()}
        tables = {}
        for name, outcomes in self.outcomes.items():
            overall = summarise([outcome.marks for outcome in outcomes])
            table: dict[str, Any] = {"baseline": name in self._baseline_names, "overall": overall}
            for grouping in GROUPINGS:
                groups = defaultdict(list)
                for key, outcome in zip(keys[grouping], outcomes):
                    groups[key].append(outcome.marks)
                table[f"by_{grouping}"] = [{"group": key, **summarise(groups[key])} for key in sorted(groups)]
            tables[name] = table | {"losses": _losses(outcomes)}
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The scores as JSON: the `tables`, with the time limit and a description of the dataset."""
        described = {key: self.dataset.manifest[key] for key in ("cases", "seed", "recipe", "versions", "checksums")}
        return {
            "format": FORMAT,
            "version": VERSION,
            "dataset": described,
            "time_limit": self.time_limit,
            "algorithms": self.tables,
        }

    def __repr__(self) -> str:
        return f"Scores({list(self._algorithms)}, on {self.dataset!r})"

    def summary(self) -> tuple[str, Rows]:
        """The headline, and the rows under the table: what its columns mean, and where each algorithm fails."""
        rows = score_text.legend(self.tables)
        for name in self._algorithms:
            rows.append(("Mistakes", score_text.worst_suites(name, self.tables[name]["losses"])))
        for name, outcomes in self._algorithms.items():
            rows += score_text.reasons_for_no_answer(name, outcomes)
        return score_text.headline(self.tables, self.dataset), [*rows, ("Advice", self._advice())]

    def text(self, without: Collection[str] = (), *, verbose: bool = False) -> str:
        """The summary as text, with the table of scores under its headline. `without` may name algorithms too."""
        headline, _, rows = super().text(without, verbose=verbose).partition("\n")
        table = score_text.text_table({name: each for name, each in self.tables.items() if name not in without})
        return for_console("\n".join([headline, *table, "", rows]))

    def _repr_html_(self) -> str:
        """What a notebook shows: the summary, with the table of scores under its headline."""
        headline, end, rows = self._html_table().partition("</p>")
        return headline + end + score_text.html_table(self.tables) + rows

    @property
    def _algorithms(self) -> dict[str, list[ScoredCase]]:
        """The `outcomes` without the baselines."""
        return {name: outcomes for name, outcomes in self.outcomes.items() if name not in self._baseline_names}

    def _advice(self) -> list[str]:
        """Sentences that suggest qcd.testing:auto if an algorithm fails on noise, unless it was scored already."""
        return [] if self._has_auto else score_text.noise_advice(self._algorithms, self.dataset)


def score(
    dataset: Dataset | PathLike,
    algorithms: Iterable[Algorithm | str | Command] | Mapping[str, Algorithm | str | Command] = (),
    *,
    answers: Iterable[PathLike] = (),
    time_limit: float = DEFAULT_CALL_SECONDS,
    journal: PathLike | None = None,
    fresh: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Scores:
    """Run each function on every case, one at a time, and mark its answers beside those of the baselines.

    Args:
        dataset: A `Dataset`, or its folder.
        algorithms: Functions, or names such as "module:function", or `qcd.testing.Command` objects. A mapping gives
            them their names in the report. A function is called as `function(matrix, dims)`, with `dims` such as
            [(2, [2, 3]), (2, [1])] for 2:2x3,2:1, and returns a mapping with `verdict`, `layers` and `arrows`.
        answers: Files of answers to mark as well.
        time_limit: Seconds for each case.
        journal: A folder in which answers are kept, and the training cases of a baseline. A later call resumes from
            it, unless the dataset, the time limit or the function's source file has changed.
        fresh: Whether to run every case again all the same.
        progress: A function that is called with the number of cases done, and the total number.

    Returns:
        The scores. Their `tables` hold each algorithm's results.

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
        raise InputError(f"{data.folder} is damaged: {problems[0]}. Run {generate_command()} again to repair it.")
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
            """Count one more case as done, and tell `progress`."""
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
    has_auto = any(each in (auto, name_of(auto), "qcd.testing:auto") for _, each in named)
    with one_thread():
        guesses = baselines(data, training)
        return Scores(data, _marked(data, attempts | from_files, guesses), time_limit, frozenset(guesses), has_auto)


def _kept_file(folder: PathLike, dataset: Dataset, name: str, source: str, extension: str) -> Path:
    """The path of a file in the journal's folder, for an algorithm's answers or for the training cases.

    Its name holds a hash of the dataset's table, of `name` and of `source`, which stands for all else that the content
    depends on. So a stale file is never resumed.
    """
    key = hashlib.sha256(f"{dataset.manifest['checksums'][TABLE]}|{name}|{source}".encode())
    return Path(folder) / (re.sub(r"\W+", "-", name)[:60] + f"-{key.hexdigest()[:12]}{extension}")


def _run(runner: Runner, dataset: Dataset, log: Journal | None, advance: Callable[[], None]) -> dict[str, Attempt]:
    """An algorithm's attempts at every case, by id. Attempts in the journal are reused, and new ones are added."""
    attempts = {} if log is None else read_attempts(log.path, dataset)
    for entry in dataset:
        if entry.id not in attempts:
            attempts[entry.id] = _attempt(runner, entry)
            if log is not None:
                log.add(entry.id, attempts[entry.id])
        advance()
    return attempts


def _attempt(runner: Runner, entry: Entry) -> Attempt:
    """Run an algorithm on one case. It gets the shots, or the network if it accepts networks, or else the matrix."""
    if (shots := entry.shots) is not None:
        return runner.ask(AlgorithmCall(shots, shots.dims))
    process = entry.process
    if isinstance(process, Network) and runner.accepts_networks:
        return runner.ask(AlgorithmCall(process, process.dims))
    if isinstance(process, Network) and process.dims.side > MAX_DENSE_DIMENSION:
        return Attempt(
            None,
            f"the network's matrix has over {MAX_DENSE_DIMENSION} rows. A function with the attribute "
            "accepts_networks = True gets the network itself.",
        )
    return runner.ask(AlgorithmCall(process.matrix, process.dims))


def _marked(
    dataset: Dataset, attempts: Mapping[str, Mapping[str, Attempt]], guesses: Mapping[str, Guess]
) -> dict[str, list[ScoredCase]]:
    """The marked cases of each algorithm, and then of each baseline, by name. The baselines are run here.

    A case that is missing from an algorithm's `attempts` counts as unanswered.
    """
    outcomes: dict[str, list[ScoredCase]] = {name: [] for name in (*attempts, *guesses)}
    give_terms = {name for name, made in attempts.items() if any(a.answer and a.answer.terms for a in made.values())}
    for entry in dataset:
        case = entry.case
        shown = None if entry.shot_count else case.process
        is_exact = is_given_exactly(entry)
        tries = {name: made.get(entry.id, Attempt(None, "no answer in the file")) for name, made in attempts.items()}
        tries |= {name: Attempt(guess(case.dims, shown)) for name, guess in guesses.items()}
        for name, attempt in tries.items():
            outcomes[name].append(ScoredCase(entry, attempt, Marks.of(attempt, case, name in give_terms, is_exact)))
    return outcomes


def _losses(outcomes: list[ScoredCase]) -> list[dict[str, Any]]:
    """The kinds of case on which an algorithm is not always right, with the largest share of lost cases first.

    A kind of case is a tag, or a suite with the values of its sweep.
    """
    cases: Counter[tuple[str, str]] = Counter()
    lost: Counter[tuple[str, str]] = Counter()
    for entry, _, marks in outcomes:
        kinds = [("suite", entry.row["suite"]), *(("tag", tag) for tag in entry.row["tags"].split())]
        cases.update(kinds)
        if not marks.correct:
            lost.update(kinds)
    worst = sorted(lost, key=lambda kind: (-lost[kind] / cases[kind], -lost[kind], kind))
    return [{"by": by, "kind": kind, "lost": lost[by, kind], "cases": cases[by, kind]} for by, kind in worst]
