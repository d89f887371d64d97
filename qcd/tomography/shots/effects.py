"""Which wires act together, decided from randomised shots at one overall significance level."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import scipy.special
import scipy.stats

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.support.limits import require_memory
from qcd.tomography.shots import triples
from qcd.tomography.shots.frames import Frame, frame
from qcd.tomography.shots.input_pairs import correlated_pairs
from qcd.tomography.shots.pairwise import LOOKS, output_features
from qcd.tomography.shots.parents import Parents
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

POWER = 0.95  # with which an effect at a stated limit is found

_SHARES = {"influences": 0.6, "pairs": 0.3, "triples": 0.1}  # of the significance level
_FLOOR_COST = 0.3  # standard deviations that the test of a triple loses by its cautious variance


class Limit(NamedTuple):
    """The least c at which a term c σ ⊗ σ ⊗ … on these wires is found 19 times in 20. None if even c = 1 is not."""

    effect: str
    wires: int
    weakest: float | None


@dataclass(frozen=True)
class Effects:
    influences: dict[Arrow, float]  # each with its p-value, which allows for the number of tests
    correlations: dict[tuple[Wire, ...], float]  # two or three inputs, or two inputs and the output that steers them
    limits: tuple[Limit, ...]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def find(shots: Shots, alpha: float) -> Effects:
    """Any false finding has a probability of at most about `alpha`, by Bonferroni's rule."""
    dims = shots.dims
    require_memory(5 * len(shots) * sum(size * size + 2 for size in dims.sizes.values()), "Testing these shots")
    parents = Parents(dims, output_features(shots), functools.partial(Residuals, shots), alpha, _SHARES["influences"])

    search = triples.search_triples(shots, parents.residuals, parents.used, alpha * _SHARES["triples"])
    correlations = {}
    for triple, p in search.found.items():
        wire, *more_inputs = (each for each in triple if each.is_input)
        if more_inputs:
            correlations[triple] = p / _SHARES["triples"]
        else:
            parents.add(wire, {each: p / _SHARES["triples"] for each in triple if each != wire}, first=True)

    pair_level = alpha * _SHARES["pairs"] / max(1, math.comb(len(dims.inputs), 2))
    for pair, p in correlated_pairs(parents.residuals, pair_level).items():
        if not parents.are_shared(*pair):
            correlations[pair] = p * alpha / pair_level
    limits = _limits(shots, parents.level, pair_level, search)
    return Effects(parents.influences, dict(sorted(correlations.items())), limits)


def stated_limits(dims: Dims, influence: float, pair: float, two_parents: float, triple: float) -> tuple[Limit, ...]:
    """Those limits that apply to these systems. Each argument is the least c that is found, which may be above 1."""
    limits = [
        (dims.outputs, "an output on an input", 2, influence),
        (dims.inputs[1:], "two inputs correlated", 2, pair),
        (dims.outputs[1:], "two childless outputs on an input", 3, two_parents),
        (list(dims.sizes)[2:], "any three wires", 3, triple),
    ]
    return tuple(Limit(effect, wires, c if c <= 1 else None) for applies, effect, wires, c in limits if applies)


def widest_frame(dims: Dims) -> Frame:
    return max(map(frame, dims.sizes.values()), key=lambda each: each.bases)


def _limits(shots: Shots, influence_level: float, pair_level: float, search: triples.Search) -> tuple[Limit, ...]:
    """A term c σ ⊗ … on k qubits stands out by c √(N / 3^k) standard deviations, as each is in the right basis in a
    third of the shots. For other dimensions, 3 becomes the largest number of bases.
    """
    largest, count = widest_frame(shots.dims), len(shots)
    entries, margin = (largest.size**2 - 1) ** 2, float(scipy.special.ndtri(POWER))

    def weakest(wires: int, z: float, on_shots: int) -> float:
        return z * math.sqrt(largest.bases**wires / on_shots) if on_shots else math.inf

    def of_two(level: float) -> float:
        critical = scipy.stats.chi2.isf(level / LOOKS, entries)
        return weakest(2, math.sqrt(scipy.special.chndtrinc(critical, entries, 1 - POWER)), count)

    def of_three(sifted_on: int) -> float:
        to_pass = max(triples.SIFT, search.threshold) + margin + _FLOOR_COST
        return max(weakest(3, triples.SIFT + margin, sifted_on), weakest(3, to_pass, count))

    two_parents, triple = of_three(search.shots_for_parents), of_three(search.shots_for_all)
    return stated_limits(shots.dims, of_two(influence_level), of_two(pair_level), two_parents, triple)
