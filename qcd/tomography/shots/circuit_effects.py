"""Which wires act together, decided from repeated circuits. The circuit is the unit of every test."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.special
import scipy.stats

from qcd.algebra.dims import Wire
from qcd.support.limits import require_memory
from qcd.tomography.shots import artefacts, couplings
from qcd.tomography.shots.circuits import CircuitResiduals, Circuits
from qcd.tomography.shots.coincidences import Coincidences
from qcd.tomography.shots.effects import POWER, Effects, Limit, stated_limits, widest_frame
from qcd.tomography.shots.pairwise import LOOKS
from qcd.tomography.shots.parents import Parents

_SHARES = {  # of the significance level
    "influences": 0.25,
    "one way": 0.05,
    "both ways": 0.2,
    "which way": 0.2,
    "two parents": 0.05,
    "pairs": 0.2,
    "steering": 0.05,
}
_BOUND_COST = 0.7  # standard deviations that Chernoff's bound loses


def find_in_circuits(circuits: Circuits, alpha: float) -> Effects:
    """Any false finding has a probability of at most about `alpha`, by Bonferroni's rule."""
    dims = circuits.dims
    per_shot, per_circuit = sum(dims.sizes.values()) + 100, sum(200 * size * size for size in dims.sizes.values())
    require_memory(len(circuits.shots) * per_shot + len(circuits) * per_circuit, "Testing these shots")

    parents = Parents(
        dims, circuits.outputs, functools.partial(CircuitResiduals, circuits), alpha, _SHARES["influences"]
    )
    joint, joint_tests = couplings.joint_parents(circuits, parents, _SHARES["two parents"])
    _add(parents, joint, alpha, first=True)
    turns = couplings.turns_of(circuits, parents)
    _add(parents, couplings.coupled(circuits, turns, alpha, _SHARES), alpha, first=False)

    coincidences = Coincidences(circuits, {wire: each.levers for wire, each in turns.items()})
    sifter = artefacts.Sifter(circuits, parents, coincidences, alpha)
    sifter.drop_influences_of_resets()

    pairs = list(itertools.combinations(dims.inputs, 2))
    pair_level = alpha * _SHARES["pairs"] / max(1, len(pairs))
    log_p = {pair: coincidences.log_p(*pair, pair_level) for pair in pairs if not parents.are_shared(*pair)}
    kept = sifter.true_correlations([pair for pair, each in log_p.items() if each < math.log(pair_level)])
    correlations: dict[tuple[Wire, ...], float] = {pair: math.exp(log_p[pair]) * alpha / pair_level for pair in kept}
    correlations |= {triple: p for triple, p in _steering(circuits, parents, coincidences, kept) if p < alpha}

    limits = _limits(circuits, parents.level, pair_level, alpha * _SHARES["two parents"], joint_tests)
    warnings = (*sifter.warnings, *artefacts.shown_faults(circuits, parents))
    return Effects(parents.influences, dict(sorted(correlations.items())), limits, warnings, tuple(sifter.notes))


def _add(parents: Parents, tested: Iterable[couplings.Influence], alpha: float, *, first: bool) -> None:
    found: dict[Wire, dict[Wire, float]] = {}
    for child, output, p in sorted(tested, key=lambda each: each.p):
        if p < alpha:
            found.setdefault(child, {}).setdefault(output, p)
    for child, outputs in found.items():
        parents.add(child, outputs, first=first)


def _steering(
    circuits: Circuits, parents: Parents, coincidences: Coincidences, pairs: list[tuple[Wire, Wire]]
) -> Iterator[tuple[tuple[Wire, ...], float]]:
    """Outputs that decide how two inputs are correlated, and are a parent of neither: a message with a key."""
    outputs = circuits.outputs
    for one, other in pairs if outputs.wires else ():
        z = couplings.standardised(coincidences.scores(one, other), outputs.values)
        largest = np.maximum.reduceat(abs(z).max(axis=0), outputs.starts)
        p_values = couplings.two_sided(largest) * z.size * len(pairs) / _SHARES["steering"]
        for output, p in zip(outputs.wires, p_values.tolist()):
            if output not in parents.found[one] and output not in parents.found[other]:
                yield tuple(sorted((one, other, output))), p


def _limits(
    circuits: Circuits, influence_level: float, pair_level: float, joint_level: float, joint_tests: int
) -> tuple[Limit, ...]:
    """With N circuits and S shots, a term c σ ⊗ … on k qubits stands out by z, where c² S / 3^k = z² (1 + c² S / 3N).

    The last term is the effect's own part in the spread between circuits. For other dimensions, 3 becomes the largest
    number of bases.
    """
    widest, count = widest_frame(circuits.dims), len(circuits)
    shots = np.sqrt(circuits.sizes).sum() ** 2 / count  # fewer than there are, if the circuits differ in size

    def z_for(level: float) -> float:
        return float(scipy.special.ndtri(POWER) - scipy.special.ndtri(level / 2))

    def between_circuits(wires: int, z: float) -> float:
        room = widest.bases**-wires - z**2 / (widest.bases * count)
        return z / math.sqrt(room * shots) if room > 0 else math.inf

    def within_circuits(z: float) -> float:
        """It takes the circuits that have the right two bases, which may be few."""
        useful = scipy.stats.binom.ppf(1 - POWER, count, widest.bases**-2) * (shots / count - 1)
        return z / math.sqrt(useful) if useful > 0 else math.inf

    influence = between_circuits(2, z_for(influence_level / (LOOKS * (widest.size**2 - 1) ** 2)))
    pair = within_circuits(z_for(pair_level / (3 * (widest.bases + 3) ** 2)) + _BOUND_COST)
    two_parents = between_circuits(3, z_for(joint_level / joint_tests)) if joint_tests else math.inf
    return stated_limits(circuits.dims, influence, pair, two_parents, math.inf)
