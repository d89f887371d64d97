"""Baselines: guesses at a causal structure that know nothing of causality.

What they get right shows how much a dataset gives away through its numbering, dimensions or purity.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from qcd.algebra.dims import Dims
from qcd.datasets.dataset import Dataset
from qcd.datasets.learning import cheap_features, learn, majority
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.testing.judging.answers import Answer

# A baseline, as a function of the dimensions and the process. The process is None if the dataset gives algorithms
# only simulated measurement results (shots) of it.
Guess: TypeAlias = Callable[[Dims, Process | Network | None], Answer]


def from_numbering(dims: Dims) -> Answer:
    """The guess that the process is Markovian, and that the parties act in the order of their numbers."""
    return _answer_along(dims, dims.numbers)


def from_dimensions(dims: Dims) -> Answer:
    """The guess that the process is Markovian, and that parties with more output subsystems act earlier."""
    return _answer_along(dims, sorted(dims.numbers, key=lambda party: -len(dims.outputs_of(party))))


def _answer_along(dims: Dims, order: Sequence[int]) -> Answer:
    """The Markovian answer with this order, in which a party's k-th output subsystem feeds the k-th party after it."""
    arrows = [
        wire.to(target) for k, party in enumerate(order) for wire, target in zip(dims.outputs_of(party), order[k + 1 :])
    ]
    return Answer("markovian", tuple((party,) for party in order), tuple(sorted(arrows)))


def with_verdict(dims: Dims, verdict: str) -> Answer:
    """The plainest answer with this verdict.

    Its causal order is a single layer, which is a set of parties of which none signals to another. For "unordered" it
    has no order. Its list of arrows is empty for "markovian", and None for the other verdicts.
    """
    layers = None if verdict == "unordered" else (tuple(dims.numbers),)
    arrows = () if verdict == "markovian" else None
    return Answer(verdict, layers, arrows)


# The baselines' names in the tables of scores, in the order in which `baselines` makes them, each with what it does.
BASELINES = {
    "baseline: no arrows": "always says Markovian, with no arrows",
    "baseline: numbering": "says Markovian, with the parties in the order of their numbers",
    "baseline: dimensions": "says Markovian, and that parties with more output subsystems act earlier",
    "baseline: majority": "always gives the commonest verdict of the dataset",
    "baseline: cheap features": "learns the verdict from the dimensions, purity, rank and realness",
}


def baselines(dataset: Dataset, kept: Path | None) -> dict[str, Guess]:
    """The five baselines for a dataset, by name.

    They guess no arrows; the order of the numbering; the order of the dimensions; the dataset's commonest verdict; and
    the verdict of a decision tree that sees only "cheap features", such as the dimensions, the purity and the rank. If
    all processes of the dataset have one verdict, no tree is trained and that verdict is given. The tree's training
    data are stored in the file `kept`, if one is named.
    """
    verdicts = [entry.row["verdict"] for entry in dataset]
    commonest = majority(verdicts)
    tree = learn(dataset.recipe, kept) if len(set(verdicts)) > 1 else None

    def learnt(dims: Dims, process: Process | Network | None) -> Answer:
        return with_verdict(dims, commonest if tree is None else tree.predict(cheap_features(dims, process)))

    guesses: list[Guess] = [
        lambda dims, _: with_verdict(dims, "markovian"),
        lambda dims, _: from_numbering(dims),
        lambda dims, _: from_dimensions(dims),
        lambda dims, _: with_verdict(dims, commonest),
        learnt,
    ]
    return dict(zip(BASELINES, guesses, strict=True))
