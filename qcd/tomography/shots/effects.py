"""Which wires act together, decided from randomised shots at one overall significance level."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import scipy.special
import scipy.stats

from qcd.algebra.dims import Arrow, Wire
from qcd.support.limits import require_memory
from qcd.tomography.shots import triples
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.pairwise import LOOKS, Features, correlation_p_value, influence_p_values, output_tables
from qcd.tomography.shots.randomness import PLAINLY, refuse
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

_SHARES = {"influences": 0.6, "pairs": 0.3, "triples": 0.1}  # of the significance level
_ROUNDS = 2  # an output is tested before the parents are known, and after
_POWER = 0.95  # with which an effect at a stated limit is found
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


def find(shots: Shots, alpha: float) -> Effects:
    """Any false finding has a probability of at most about `alpha`, by Bonferroni's rule."""
    dims = shots.dims
    require_memory(5 * len(shots) * sum(size * size + 2 for size in dims.sizes.values()), "Testing these shots")
    parents = _Parents(shots, alpha * _SHARES["influences"])
    for wire in dims.inputs:
        parents.grow(wire)

    used = {parent for known in parents.found.values() for parent in known}
    search = triples.search_triples(shots, parents.residuals, used, alpha * _SHARES["triples"])
    correlations = {}
    for triple, p in search.found.items():
        (wire, *more_inputs), outputs = [w for w in triple if w.is_input], [w for w in triple if not w.is_input]
        if more_inputs:
            correlations[triple] = p / _SHARES["triples"]
        elif not all(output in parents.found[wire] for output in outputs):
            parents.found[wire] = dict.fromkeys(outputs, p / _SHARES["triples"]) | parents.found[wire]
            parents.grow(wire)

    pairs = list(itertools.combinations(dims.inputs, 2))
    pair_level = alpha * _SHARES["pairs"] / max(1, len(pairs))
    for one, other in pairs:
        if parents.found[one].keys().isdisjoint(parents.found[other]):
            p = correlation_p_value(parents.residuals[one], parents.residuals[other], pair_level)
            if p < pair_level:
                correlations[one, other] = p * alpha / pair_level
    influences = {parent.to(wire.party): p for wire, known in parents.found.items() for parent, p in known.items()}
    limits = _limits(shots, parents.level, pair_level, search)
    return Effects(dict(sorted(influences.items())), dict(sorted(correlations.items())), limits)


class _Parents:
    """The outputs that influence each input, the clearest first, and what they leave unexplained."""

    def __init__(self, shots: Shots, alpha: float) -> None:
        dims = shots.dims
        self._shots = shots
        self._outputs = Features(output_tables(shots, dims.outputs), len(shots))
        self._tests = _ROUNDS * max(1, len(dims.inputs) * len(dims.outputs))
        self.level = alpha / self._tests
        self.found: dict[Wire, dict[Wire, float]] = {wire: {} for wire in dims.inputs}
        self.residuals: dict[Wire, Residuals] = {}

    def grow(self, wire: Wire) -> None:
        """Test every output given the parents so far, until that changes nothing."""
        known = self.found[wire]
        while True:
            before = self.residuals.get(wire)
            self.residuals[wire] = Residuals(self._shots, wire, list(known))
            if not self._outputs.wires or (before is not None and before.context == self.residuals[wire].context):
                return
            p_values = influence_p_values(self.residuals[wire], self._outputs, self.level)
            for output in sorted(p_values, key=p_values.__getitem__):
                if output.party == wire.party and p_values[output] < PLAINLY / self._tests:
                    refuse(f"the state of {output} follows the outcome at {wire}")
                if output.party != wire.party and p_values[output] < self.level:
                    known.setdefault(output, p_values[output] * self._tests / _SHARES["influences"])


def _limits(shots: Shots, influence_level: float, pair_level: float, search: triples.Search) -> tuple[Limit, ...]:
    """A term c σ ⊗ … on k qubits stands out by c √(N / 3^k) standard deviations, as each is in the right basis in a
    third of the shots. For other dimensions, 3 becomes the largest number of bases.
    """
    dims, count = shots.dims, len(shots)
    largest = frame(max(dims.sizes.values(), key=lambda size: frame(size).bases))
    entries, margin = (largest.size**2 - 1) ** 2, float(scipy.special.ndtri(_POWER))

    def limit(effect: str, wires: int, needs: Sequence[tuple[float, int]]) -> Limit:
        """Each need is a number of standard deviations, on a number of shots."""
        weakest = max(z * math.sqrt(largest.bases**wires / n) if n else math.inf for z, n in needs)
        return Limit(effect, wires, weakest if weakest <= 1 else None)

    def of_norm(level: float) -> float:
        critical = scipy.stats.chi2.isf(level / LOOKS, entries)
        return math.sqrt(scipy.special.chndtrinc(critical, entries, 1 - _POWER))

    def of_triples(sifted_on: int) -> list[tuple[float, int]]:
        return [(triples.SIFT + margin, sifted_on), (max(triples.SIFT, search.threshold) + margin + _FLOOR_COST, count)]

    limits = [
        (dims.outputs, limit("an output on an input", 2, [(of_norm(influence_level), count)])),
        (dims.inputs[1:], limit("two inputs correlated", 2, [(of_norm(pair_level), count)])),
        (dims.outputs[1:], limit("two childless outputs on an input", 3, of_triples(search.shots_for_parents))),
        (list(dims.sizes)[2:], limit("any three wires", 3, of_triples(search.shots_for_all))),
    ]
    return tuple(each for applies, each in limits if applies)
