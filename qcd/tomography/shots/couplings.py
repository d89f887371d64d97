"""Two kinds of influence that need tests of their own on a few hundred circuits: weak couplings, and XOR parents.

The general test of one output against one input, `influences.influence_p_values`, misses both. A weak coupling is a
small term in the Hamiltonian of two qubits. XOR parents are two outputs that influence an input only together.

A *circuit* is one random draw of the settings, with all its shots. A *parent* of an input is an output that influences
it, and the input is then its *child*. An input's *residual* is its outcome minus what its parents predict. The
*features* of a prepared state are its Bloch vector, scaled to mean 0 and variance at most 1.

Each statistic is z = Σ u f / ‖u‖, a sum over the circuits. Here f is a feature of the output that is tested, and u is
made of the input's residual. The null hypothesis is that the output has no influence. Then f is independent of u, so z
is at most as wide as a standard Gaussian, whose tail is used. That holds whatever drift and readout errors do to u.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.special

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.circuits import CircuitResiduals, Circuits
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.parents import ParentSearch

_MAX_DRIFT_COSINES = 10  # a drifting rotation is fitted with up to so many cosines, so up to five periods in the data
_MAX_MULTIPLICATIONS = 1e11  # the search for two joint parents is skipped if it would cost more


class TestedInfluence(NamedTuple):
    """A possible influence of an output on an input, with its p-value. It need not be significant."""

    child: Wire  # an input
    output: Wire
    p: float  # allows for the number of tests, and so is to be compared with the overall significance level


class RotationResponse(NamedTuple):
    """How a qubit's outcomes would respond, in each circuit, to a small rotation of the state that its parent sent.

    A rotation of the prepared Bloch vector s by the small vector θ changes the mean outcome by θ · (s × Tᵀm). Here T is
    the channel's matrix on Bloch vectors, and m is the measured axis.
    """

    parent: Wire
    sensitivities: Array  # [circuit, axis of the rotation]: s × Tᵀm, up to a constant factor
    residual: Array  # for each circuit, 3 √shots times the mean outcome ±1 minus what the parent's state predicts


class CouplingShares(NamedTuple):
    """The fractions of the significance level that the three tests in `coupling_influences` may spend."""

    one_way: float  # one qubit rotates the other
    both_ways: float  # the two qubits rotate each other
    which_way: float  # a given direction is part of a coupling that the test of both ways has found


def z_scores(u: Array, f: Array) -> Array:
    """The matrix of z = Σ u f / ‖u‖, summed over the rows, for each column of u and each column of f."""
    return u.T @ f / np.maximum(np.linalg.norm(u, axis=0), 1e-6)[:, None]


def two_sided_p(z: Array | float) -> Array:
    """The probability that a standard Gaussian is further from 0 than z: 2 Φ(-|z|)."""
    return 2 * scipy.special.ndtr(-np.abs(z))


def rotation_responses(circuits: Circuits, parents: ParentSearch) -> dict[Wire, RotationResponse]:
    """The response to rotations of each input that is a qubit, and whose first, most significant parent is a qubit."""
    sizes, states, responses = circuits.dims.sizes, frame(2).features, {}
    for wire, known in parents.found.items():
        parent = next(iter(known), None)
        if parent is None or sizes[wire] != 2 or sizes[parent] != 2:
            continue
        residuals = CircuitResiduals(circuits, wire, [parent])
        channel = residuals.fitted_features.sum(axis=1).T @ states
        prepared = states[circuits.first_shots.codes(parent)]
        axes = states[2 * circuits.first_shots.settings(wire)]
        sensitivities = np.cross(prepared, axes @ channel)
        responses[wire] = RotationResponse(parent, sensitivities, (residuals.r_table * axes).sum(axis=1))
    return responses


def coupling_influences(
    circuits: Circuits, responses: Mapping[Wire, RotationResponse], alpha: float, shares: CouplingShares
) -> Iterator[TestedInfluence]:
    """Test for the influences that a weak term σᵢ ⊗ σⱼ in the Hamiltonian causes, and yield each with its p-value.

    Such a term rotates the first qubit about axis i in proportion to the second qubit's component j, and the second
    about j in proportion to the first qubit's component i.

    Null hypothesis: the output does not influence the input. Statistic: the 3×3 matrix zᵢⱼ = Σ uᵢ fⱼ / ‖uᵢ‖, where uᵢ
    is the input's residual times its sensitivity to a rotation about i, and f is the output's Bloch vector. Three tests
    use Gaussian tails, each multiplied by the number of such tests and divided by its share:

    - One way: the largest |zᵢⱼ|.
    - Both ways: |zᵢⱼ + z'ⱼᵢ| / √2, where z' is the matrix with the two qubits exchanged.
    - Which way: a significant sum zᵢⱼ + z'ⱼᵢ shows a coupling, but might come from one direction alone. So if its
      p-value is below `alpha`, zᵢⱼ is tested by itself, one-sided with the sign of the sum. Such sums are few, so this
      p-value is multiplied by only a small number. The influence gets the larger of it and the p-value of the sum.
    """
    sizes = circuits.dims.sizes
    bloch = {
        wire: frame(2).features[circuits.first_shots.codes(wire)] for wire in circuits.dims.outputs if sizes[wire] == 2
    }
    scores: dict[tuple[Wire, Wire], Array] = {}
    for wire, (parent, sensitivities, residual) in responses.items():
        u = np.column_stack([each * _without_drift(residual, each, circuits) for each in sensitivities.T])
        others = (output for output in bloch if output != parent and output.party != wire.party)
        scores |= {(wire, output): z_scores(u, bloch[output]) for output in others}

    entries, child_of = 9 * len(scores), {each.parent: wire for wire, each in responses.items()}
    mutual = []
    for (wire, output), z in scores.items():
        yield TestedInfluence(wire, output, float(two_sided_p(z).min()) * entries / shares.one_way)
        if output not in child_of:
            continue
        mirror = scores.get((child_of[output], responses[wire].parent))
        if mirror is not None:
            p_values = two_sided_p((z + mirror.T) / 2**0.5) * entries / 2 / shares.both_ways
            along, is_found = z * np.sign(z + mirror.T), p_values < alpha
            mutual += [(wire, output, *each) for each in zip(p_values[is_found], along[is_found])]
    for wire, output, p, z in mutual:
        yield TestedInfluence(wire, output, float(max(p, scipy.special.ndtr(-z) * len(mutual) / shares.which_way)))


def _without_drift(residual: Array, sensitivity: Array, circuits: Circuits) -> Array:
    """The `residual` of each circuit, minus the fitted effect of a rotation whose angle drifts slowly with time.

    The fit is the `sensitivity` times a sum of up to 10 cosines. Their number is chosen by Akaike's criterion: a cosine
    must lower the sum of squares by twice the variance of the noise to pay for itself.
    """
    drifts = np.linalg.qr(sensitivity[:, None] * circuits.drift_cosines(_MAX_DRIFT_COSINES))[0]
    amplitudes = drifts.T @ residual
    noise = (sensitivity * residual) @ (sensitivity * residual) / max(sensitivity @ sensitivity, 1e-12)
    taken = int(np.argmax(np.cumsum([0, *(amplitudes**2 - 2 * noise)])))
    return residual - drifts[:, :taken] @ amplitudes[:taken]


def joint_parents(circuits: Circuits, parents: ParentSearch, share: float) -> tuple[list[TestedInfluence], int]:
    """Test for two outputs that influence an input only together, as in an XOR, among the outputs with no known child.

    Null hypothesis: one of the two outputs does not influence the input. Statistic: z = Σ u f / ‖u‖, where f is a
    feature of one output, and u is the input's residual times a feature of the other. Both outputs take each role, and
    the smaller |z| counts. Tail: the two-sided Gaussian tail, times the number of tests, divided by `share`.

    The results are the influences whose p-value is below 1, and the number of tests. That number is 0 if there is
    nothing to test, or if the search would cost more than 10¹¹ multiplications.
    """
    outputs, used = circuits.output_features, parents.outputs_with_child
    owners = np.repeat(np.arange(len(outputs.wires)), outputs.widths)
    is_childless = np.array([outputs.wires[owner] not in used for owner in owners], bool)
    owners, features = owners[is_childless], outputs.values[:, is_childless]
    differ = owners[:, None] < owners  # the pairs of features that belong to two outputs, each pair once
    tests = sum(each.feature_count for each in parents.residuals.values()) * int(differ.sum())
    if not tests or tests * len(circuits) > _MAX_MULTIPLICATIONS:
        return [], 0
    found = []
    for wire, residuals in parents.residuals.items():
        z = np.max([abs(z_scores(r[:, None] * features, features)) for r in residuals.r_table.T], axis=0)
        p_values = np.where(differ, two_sided_p(np.minimum(z, z.T)) * tests / share, 1)
        for j, k in np.argwhere(p_values < 1):
            pair = outputs.wires[owners[j]], outputs.wires[owners[k]]
            if all(output.party != wire.party for output in pair):
                found += [TestedInfluence(wire, output, float(p_values[j, k])) for output in pair]
    return found, tests
