"""Which systems act together, decided at one overall significance level from shots that each have their own settings.

An *influence* is a dependence of an input's outcomes on the state of an output, which is then a *parent* of that input.
A *correlation* is a dependence among inputs that their parents do not explain. Both are *effects*.

An output is *childless* if it was not found to influence any input by itself. An output *steers* two inputs if its
state decides how they are correlated. The *strength* of an effect is the c in W ∝ 1 + c σ ⊗ σ ⊗ …, with a Pauli matrix
on each system that takes part. So c = 0 is white noise, in which all outcomes are uniformly random.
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

# The test of a triple divides by the measured variance, but never by less than that of white noise. This lowers its z,
# so the detection limit asks for so many standard deviations more.
_VARIANCE_FLOOR_COST = 0.3

# The values of `Limit.effect`, on which programs may match, each with the words in which it is printed.
EFFECT_WORDS = {
    "an output on an input": "an arrow from an output to an input",
    "two inputs correlated": "a correlation of two inputs",
    "two childless outputs on an input": "two outputs that act only together, as in an XOR",
    "any three wires": "any other effect among three systems",
}


class Limit(NamedTuple):
    """The detection limit for one kind of effect.

    The limit is the least strength c at which the tests find the effect in W ∝ 1 + c σ ⊗ σ ⊗ …, 19 times in 20.
    """

    effect: str  # the kind of effect: one of four fixed phrases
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
    """The four given strengths as `Limit`s, in the order of the arguments.

    Each is the least strength c that the tests find: for the influence of an output on an input, for two correlated
    inputs, for two childless outputs that influence an input only together, and for any three systems. A kind of effect
    is left out if there are too few systems for it. No process has c > 1, so such a strength becomes None.
    """
    kinds = [
        (len(dims.outputs) >= 1, "an output on an input", 2, influence),
        (len(dims.inputs) >= 2, "two inputs correlated", 2, pair),
        (len(dims.outputs) >= 2, "two childless outputs on an input", 3, two_parents),
        (len(dims.sizes) >= 3, "any three wires", 3, triple),
    ]
    return tuple(Limit(effect, wires, c if c <= 1 else None) for applies, effect, wires, c in kinds if applies)


def frame_with_most_bases(dims: Dims) -> Frame:
    """The `Frame`, or list of bases in use, of the system that has the most bases: 3 for a qubit, 4 for a qutrit.

    Each of that system's bases is chosen in the fewest shots, so it sets the detection limits.
    """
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
