"""Guesses that know nothing of causality. What they get right is what a dataset leaks."""

from collections.abc import Callable, Sequence

from qcd.algebra.dims import Dims
from qcd.datasets.dataset import Dataset, Entry
from qcd.datasets.learning import cheap_features, learn, majority
from qcd.testing.answers import Answer


def no_arrows(dims: Dims) -> Answer:
    return Answer("markovian", (tuple(dims.numbers),), ())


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


def baselines(dataset: Dataset) -> dict[str, Callable[[Entry], Answer]]:
    """The majority is the dataset's commonest verdict. Where it has only one, there is nothing to learn."""
    verdicts = [entry.row["verdict"] for entry in dataset]
    commonest = majority(verdicts)
    tree = learn(dataset.recipe) if len(set(verdicts)) > 1 else None

    def learnt(entry: Entry) -> str:
        if tree is None:
            return commonest
        return tree.predict(cheap_features(entry.dims, None if entry.shot_count else entry.process))

    guesses: list[Callable[[Entry], Answer]] = [
        lambda entry: no_arrows(entry.dims),
        lambda entry: from_numbering(entry.dims),
        lambda entry: from_dimensions(entry.dims),
        lambda entry: with_verdict(entry.dims, commonest),
        lambda entry: with_verdict(entry.dims, learnt(entry)),
    ]
    return dict(zip(BASELINES, guesses, strict=True))
