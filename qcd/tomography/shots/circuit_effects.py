"""Which systems act together, decided from shots whose settings repeat, as on a device.

A *circuit* is one random draw of the settings, with all its shots. The settings are random only from circuit to
circuit, so the circuit is the unit of every test. An *influence* is a dependence of an input's outcomes on the state of
an output, which is then a *parent* of that input. A *correlation* is a dependence between the outcomes of two inputs.

An output *steers* a correlation if its state decides how the two inputs are correlated. For example, if one input gets
a random key and the other gets a message XOR that key, the message decides whether they agree. A *weak coupling* is a
small term σᵢ ⊗ σⱼ in the Hamiltonian of two qubits, by which each slightly rotates the other.
"""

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
from qcd.tomography.shots.effects import POWER, Effects, Limit, detection_limits, frame_with_most_bases
from qcd.tomography.shots.influences import MAX_SUBTESTS
from qcd.tomography.shots.parents import ParentSearch

# How the significance level is split among the kinds of test. The shares add up to 1.
_INFLUENCE_SHARE = 0.25
_COUPLING_SHARES = couplings.CouplingShares(one_way=0.05, both_ways=0.2, which_way=0.2)
_JOINT_PARENTS_SHARE = 0.05
_PAIR_SHARE = 0.2
_STEERING_SHARE = 0.05

_CHERNOFF_COST = 0.7  # standard deviations that the test of two inputs loses by using Chernoff's bound as its p-value


def find_in_circuits(circuits: Circuits, alpha: float) -> Effects:
    """Find the influences and correlations in repeated circuits, apart from those that faulty instruments explain.

    The tests run in this order, with these shares of `alpha`: each output against each input (25%), two outputs that
    act only together (5%), weak couplings of two qubits (45%), each two inputs that share no parent (20%), and outputs
    that steer a correlation (5%). So by Bonferroni's rule, the probability of any false finding is at most about
    `alpha`.
    """
    dims = circuits.dims
    per_shot, per_circuit = sum(dims.sizes.values()) + 100, sum(200 * size * size for size in dims.sizes.values())
    require_memory(len(circuits.shots) * per_shot + len(circuits) * per_circuit, "Testing these shots")

    parents = ParentSearch(
        dims, circuits.output_features, functools.partial(CircuitResiduals, circuits), alpha, _INFLUENCE_SHARE
    )
    joint, joint_tests = couplings.joint_parents(circuits, parents, _JOINT_PARENTS_SHARE)
    _add_significant(parents, joint, alpha, first=True)
    responses = couplings.rotation_responses(circuits, parents)
    _add_significant(
        parents, couplings.coupling_influences(circuits, responses, alpha, _COUPLING_SHARES), alpha, first=False
    )

    coincidences = Coincidences(circuits, {wire: each.sensitivities for wire, each in responses.items()})
    artefact_filter = artefacts.ArtefactFilter(circuits, parents, coincidences, alpha)
    artefact_filter.drop_influences_of_resets()

    pairs = list(itertools.combinations(dims.inputs, 2))
    pair_level = alpha * _PAIR_SHARE / max(1, len(pairs))
    log_p = {pair: coincidences.log_p(*pair, pair_level) for pair in pairs if not parents.share_a_parent(*pair)}
    kept = artefact_filter.unexplained_correlations(
        [pair for pair, each in log_p.items() if each < math.log(pair_level)]
    )
    correlations: dict[tuple[Wire, ...], float] = {pair: math.exp(log_p[pair]) * alpha / pair_level for pair in kept}
    correlations |= {triple: p for triple, p in _steering_outputs(circuits, parents, coincidences, kept) if p < alpha}

    limits = _limits_for_circuits(circuits, parents.level, pair_level, alpha * _JOINT_PARENTS_SHARE, joint_tests)
    warnings = (*artefact_filter.warnings, *artefacts.fault_warnings(circuits, parents))
    return Effects(
        parents.influences, dict(sorted(correlations.items())), limits, warnings, tuple(artefact_filter.notes)
    )


def _add_significant(
    parents: ParentSearch, tested: Iterable[couplings.TestedInfluence], alpha: float, *, first: bool
) -> None:
    """Add to `parents` the tested influences whose p-value is below `alpha`, the most significant first.

    With `first`, they go before the parents that are known already. The order matters because the fit of an input has
    room for only a few parents, and takes them from the start of the list.
    """
    found: dict[Wire, dict[Wire, float]] = {}
    for child, output, p in sorted(tested, key=lambda each: each.p):
        if p < alpha:
            found.setdefault(child, {}).setdefault(output, p)
    for child, outputs in found.items():
        parents.add(child, outputs, first=first)


def _steering_outputs(
    circuits: Circuits, parents: ParentSearch, coincidences: Coincidences, pairs: list[tuple[Wire, Wire]]
) -> Iterator[tuple[tuple[Wire, ...], float]]:
    """Test whether the state of an output decides how two inputs are correlated.

    For each of the correlated `pairs`, and each output that is a parent of neither input, this yields the three systems
    and a p-value. Null hypothesis: the output's state is independent of the pair's outcomes.

    Statistic: z = Σ u f / ‖u‖, summed over the circuits. Here u is a column of `Coincidences.circuit_contributions`: a
    weight times the number of joint outcomes in the circuit beyond what chance gives. And f is a component of the
    output's Bloch vector, scaled to a variance of at most 1. The largest |z| over all choices of u and f counts. Tail:
    the two-sided Gaussian tail, times the number of such z for all pairs, divided by this test's share of the level.
    """
    outputs = circuits.output_features
    if not outputs.wires:
        return
    for one, other in pairs:
        z = couplings.z_scores(coincidences.circuit_contributions(one, other), outputs.values)
        largest = np.maximum.reduceat(abs(z).max(axis=0), outputs.starts)
        p_values = couplings.two_sided_p(largest) * z.size * len(pairs) / _STEERING_SHARE
        for output, p in zip(outputs.wires, p_values.tolist()):
            if output not in parents.found[one] and output not in parents.found[other]:
                yield tuple(sorted((one, other, output))), p


def _limits_for_circuits(
    circuits: Circuits, influence_level: float, pair_level: float, joint_level: float, joint_tests: int
) -> tuple[Limit, ...]:
    """The detection limits of the tests in `find_in_circuits`: the least strengths c that are found 19 times in 20.

    The strength is the c in W ∝ 1 + c σ ⊗ σ ⊗ …, with Pauli matrices on k qubits. Take N circuits with S shots in all.
    An influence of one output (k = 2) or of two (k = 3) stands out by z standard deviations, where
    c² S / 3^k = z² (1 + c² S / 3N). The last term is there because the influence itself makes the circuits differ,
    which adds to the variance. A correlation of two inputs stands out by about z = c √n, where n counts the shots in
    the circuits that measure the right two bases. For other dimensions, 3 becomes the largest number of bases. There is
    no general test of three systems, so that limit is None.

    `influence_level` is the significance level for one output and one input, and `pair_level` that for one pair of
    inputs. `joint_level` is shared by all the `joint_tests` tests of two outputs that act only together.
    """
    largest, count = frame_with_most_bases(circuits.dims), len(circuits)
    shots = (
        np.sqrt(circuits.shot_counts).sum() ** 2 / count
    )  # S, which is below the total if the circuits differ in size

    def z_for(level: float) -> float:
        """The mean z that a two-sided Gaussian test at this level detects 19 times in 20."""
        return float(scipy.special.ndtri(POWER) - scipy.special.ndtri(level / 2))

    def between_circuits(wires: int, z: float) -> float:
        """The c at which a term on so many systems reaches z, in a test that compares circuits."""
        net_signal = largest.basis_count**-wires - z**2 / (largest.basis_count * count)
        return z / math.sqrt(net_signal * shots) if net_signal > 0 else math.inf

    def within_circuits(z: float) -> float:
        """The c at which two inputs' correlation reaches z. Only the circuits with the right two bases count."""
        useful = scipy.stats.binom.ppf(1 - POWER, count, largest.basis_count**-2) * (shots / count - 1)
        return z / math.sqrt(useful) if useful > 0 else math.inf

    influence = between_circuits(2, z_for(influence_level / (MAX_SUBTESTS * (largest.size**2 - 1) ** 2)))
    pair = within_circuits(z_for(pair_level / (3 * (largest.basis_count + 3) ** 2)) + _CHERNOFF_COST)
    two_parents = between_circuits(3, z_for(joint_level / joint_tests)) if joint_tests else math.inf
    return detection_limits(circuits.dims, influence, pair, two_parents, math.inf)
