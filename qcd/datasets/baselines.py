"""Guesses that know nothing of causality. What they get right is what a dataset leaks."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from qcd.algebra.dims import Dims
from qcd.datasets.dataset import Dataset
from qcd.datasets.learning import cheap_features, learn, majority
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.testing.judging.answers import Answer

Guess: TypeAlias = Callable[[Dims, Process | Network | None], Answer]  # the process is None for a case of shots


def from_numbering(dims: Dims) -> Answer:
    """Parties act in the order of their numbers."""
    return _along(dims, dims.numbers)


def from_dimensions(dims: Dims) -> Answer:
    """Parties with more output subsystems act earlier."""
    return _along(dims, sorted(dims.numbers, key=lambda party: -len(dims.outputs_of(party))))


def _along(dims: Dims, order: Sequence[int]) -> Answer:
    """Each party's subsystems feed the parties that follow it, one each."""
    arrows = [
        wire.to(target) for k, party in enumerate(order) for wire, target in zip(dims.outputs_of(party), order[k + 1 :])
    ]
    return Answer("markovian", tuple((party,) for party in order), tuple(sorted(arrows)))


def with_verdict(dims: Dims, verdict: str) -> Answer:
    """And otherwise the plainest answer: one layer, and no arrows."""
    return Answer(
        verdict, None if verdict == "unordered" else (tuple(dims.numbers),), () if verdict == "markovian" else None
    )


BASELINES = tuple(
    f"baseline: {name}" for name in ("no arrows", "numbering", "dimensions", "majority", "cheap features")
)


def baselines(dataset: Dataset, kept: Path | None) -> dict[str, Guess]:
    """The majority is the dataset's commonest verdict. Where it has only one, there is nothing to learn."""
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
