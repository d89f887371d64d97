"""Guesses that never look at the matrix. What they get right is what a dataset leaks."""

from collections.abc import Callable, Sequence

from qcd.algebra.dims import Dims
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


BASELINES: dict[str, Callable[[Dims], Answer]] = {
    "baseline: no arrows": no_arrows,
    "baseline: numbering": from_numbering,
    "baseline: dimensions": from_dimensions,
}
