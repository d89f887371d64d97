"""Which systems act together, decided at one overall significance level from shots that each have their own settings.

An *influence* is a dependence of an input's outcomes on the state of an output, which is then a *parent* of that input.
A *correlation* is a dependence among inputs that their parents do not explain. Both are *effects*.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import scipy.special
import scipy.stats

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.support.limits import require_memory
from qcd.tomography.shots import triples
from qcd.tomography.shots.features import output_features
from qcd.tomography.shots.frames import Frame, frame
from qcd.tomography.shots.influences import MAX_SUBTESTS
from qcd.tomography.shots.input_pairs import correlated_pairs
from qcd.tomography.shots.parents import ParentSearch
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

POWER = 0.95  # the probability with which an effect at its detection limit is found

# How the significance level is split among the three kinds of test. The shares add up to 1.
_INFLUENCE_SHARE = 0.6
_PAIR_SHARE = 0.3
_TRIPLE_SHARE = 0.1

_VARIANCE_FLOOR_COST = 0.3  # standard deviations that the test of a triple loses by taking its variance as at least 1


class Limit(NamedTuple):
    """The detection limit for one kind of effect.

    Add a term c σ ⊗ σ ⊗ … of Pauli matrices to white noise. The limit is the least c that is found 19 times in 20.
    """

    effect: str  # the kind of effect, in words
    wires: int  # how many systems it involves
    weakest: float | None  # the least c; None if even c = 1, as in an identity channel, is not found so often


@dataclass(frozen=True)
class Effects:
    """The influences and correlations that the tests found, and how weak an effect they could have found."""

    influences: dict[Arrow, float]  # each with its p-value, which allows for the number of tests
    correlations: dict[tuple[Wire, ...], float]  # two or three inputs, or two inputs and the output that steers them
    limits: tuple[Limit, ...]  # in the order that `detection_limits` gives
    warnings: tuple[str, ...] = ()  # faults of the instruments that the data show, and findings that were set aside
    notes: tuple[str, ...] = ()  # what these data cannot tell


def find_in_shots(shots: Shots, alpha: float) -> Effects:
    """Find the influences and correlations in shots whose settings are drawn anew for every shot.

    Three kinds of test run in turn: each output against each input (`ParentSearch`), triples of systems
    (`search_triples`), and each two inputs that share no parent (`correlated_pairs`). They get 60%, 10% and 30% of
    `alpha`. So by Bonferroni's rule, the probability of any false finding is at most about `alpha`.
    """
    dims = shots.dims
    require_memory(5 * len(shots) * sum(size * size + 2 for size in dims.sizes.values()), "Testing these shots")
    parents = ParentSearch(dims, output_features(shots), functools.partial(Residuals, shots), alpha, _INFLUENCE_SHARE)

    search = triples.search_triples(shots, parents.residuals, parents.outputs_with_child, alpha * _TRIPLE_SHARE)
    correlations = {}
    for triple, p in search.found.items():
        wire, *more_inputs = (each for each in triple if each.is_input)
        if more_inputs:
            correlations[triple] = p / _TRIPLE_SHARE
        else:
            parents.add(wire, {each: p / _TRIPLE_SHARE for each in triple if each != wire}, first=True)

    pair_level = alpha * _PAIR_SHARE / max(1, math.comb(len(dims.inputs), 2))
    for pair, p in correlated_pairs(parents.residuals, pair_level).items():
        if not parents.share_a_parent(*pair):
            correlations[pair] = p * alpha / pair_level
    limits = _limits_for_shots(shots, parents.level, pair_level, search)
    return Effects(parents.influences, dict(sorted(correlations.items())), limits)


def detection_limits(dims: Dims, influence: float, pair: float, two_parents: float, triple: float) -> tuple[Limit, ...]:
    """The detection limits, in the order of the arguments, for the kinds of effect that these systems can have.

    Each argument is the least strength c that is found: of an output on an input, of two correlated inputs, of two
    childless outputs on an input, and of any three systems. No process has c > 1, so such a limit becomes None.
    """
    kinds = [
        (len(dims.outputs) >= 1, "an output on an input", 2, influence),
        (len(dims.inputs) >= 2, "two inputs correlated", 2, pair),
        (len(dims.outputs) >= 2, "two childless outputs on an input", 3, two_parents),
        (len(dims.sizes) >= 3, "any three wires", 3, triple),
    ]
    return tuple(Limit(effect, wires, c if c <= 1 else None) for applies, effect, wires, c in kinds if applies)


def frame_with_most_bases(dims: Dims) -> Frame:
    """The frame of the system with the most bases. Its bases are the rarest, so it sets the detection limits."""
    return max(map(frame, dims.sizes.values()), key=lambda each: each.basis_count)


def _limits_for_shots(
    shots: Shots, influence_level: float, pair_level: float, search: triples.TripleSearch
) -> tuple[Limit, ...]:
    """The detection limits of `find_in_shots`, given the levels of one test of an influence and of one pair.

    On N shots, a term c σ ⊗ … on k qubits stands out by c √(N / 3^k) standard deviations, as each qubit is in the right
    basis in a third of the shots. For other dimensions, 3 becomes the largest number of bases.
    """
    largest, count = frame_with_most_bases(shots.dims), len(shots)
    entries, margin = (largest.size**2 - 1) ** 2, float(scipy.special.ndtri(POWER))

    def weakest(wires: int, z: float, on_shots: int) -> float:
        """The c at which a term on so many systems stands out by z standard deviations, on so many shots."""
        return z * math.sqrt(largest.basis_count**wires / on_shots) if on_shots else math.inf

    def limit_for_two(level: float) -> float:
        """The limit of a χ² test at this level on all entries of two systems, by the noncentral χ² distribution."""
        critical = scipy.stats.chi2.isf(level / MAX_SUBTESTS, entries)
        return weakest(2, math.sqrt(scipy.special.chndtrinc(critical, entries, 1 - POWER)), count)

    def limit_for_three(screened_on: int) -> float:
        """The limit for a triple, which must pass the screening on so many shots and then the test on all."""
        to_pass = max(triples.SCREENING_Z, search.threshold) + margin + _VARIANCE_FLOOR_COST
        return max(weakest(3, triples.SCREENING_Z + margin, screened_on), weakest(3, to_pass, count))

    two_parents, triple = limit_for_three(search.shots_for_parents), limit_for_three(search.shots_for_all)
    return detection_limits(shots.dims, limit_for_two(influence_level), limit_for_two(pair_level), two_parents, triple)
