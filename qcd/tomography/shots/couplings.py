"""Two kinds of influence that the general test misses on a few hundred circuits: weak couplings, and XOR parents.

Each statistic is z = Σ u f / ‖u‖, a sum over the circuits. Here f is a feature of the output that is tested, and u is
made of the input's residual. If the output has no influence, f is independent of u, so z is at most as wide as a
standard Gaussian. That holds whatever drift and readout errors do to u.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.special

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.circuits import CircuitResiduals, Circuits
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.parents import Parents

_MOST_WAVES = 10
_MOST_WORK = 1e11  # multiplications, in the search for two parents


class Influence(NamedTuple):
    child: Wire
    output: Wire
    p: float  # it allows for the number of tests


class Turns(NamedTuple):
    """A small turn θ of the prepared Bloch vector s changes the mean outcome by θ · (s × Tᵀm).

    Here T is the channel, and m the measured axis. The arrays have a row for each circuit.
    """

    parent: Wire
    levers: Array  # s × Tᵀm
    residual: Array


def standardised(u: Array, f: Array) -> Array:
    """z, for each column of u and each column of f."""
    return u.T @ f / np.maximum(np.linalg.norm(u, axis=0), 1e-6)[:, None]


def two_sided(z: Array | float) -> Array:
    return 2 * scipy.special.ndtr(-np.abs(z))


def turns_of(circuits: Circuits, parents: Parents) -> dict[Wire, Turns]:
    """For each qubit whose clearest parent is a qubit."""
    sizes, states, turns = circuits.dims.sizes, frame(2).features, {}
    for wire, known in parents.found.items():
        if known and sizes[wire] == sizes[parent := next(iter(known))] == 2:
            residuals = CircuitResiduals(circuits, wire, [parent])
            channel = residuals.expected.sum(axis=1).T @ states
            prepared, axes = states[circuits.firsts.codes(parent)], states[2 * circuits.firsts.settings(wire)]
            turns[wire] = Turns(parent, np.cross(prepared, axes @ channel), (residuals.plain * axes).sum(axis=1))
    return turns


def coupled(
    circuits: Circuits, turns: Mapping[Wire, Turns], alpha: float, shares: Mapping[str, float]
) -> Iterator[Influence]:
    """Influences by a weak term σᵢ ⊗ σⱼ in the Hamiltonian.

    Such a term turns the first qubit about axis i as the second points along j, and the second about j as the first
    points along i. So an entry is tested alone, and added to its mirror image. Only a few such sums are significant,
    and then each of their two directions takes little more to be named.
    """
    sizes = circuits.dims.sizes
    bloch = {wire: frame(2).features[circuits.firsts.codes(wire)] for wire in circuits.dims.outputs if sizes[wire] == 2}
    scores: dict[tuple[Wire, Wire], Array] = {}
    for wire, (parent, levers, residual) in turns.items():
        u = np.column_stack([lever * _without_drift(residual, lever, circuits) for lever in levers.T])
        others = (output for output in bloch if output != parent and output.party != wire.party)
        scores |= {(wire, output): standardised(u, bloch[output]) for output in others}

    entries, child_of = 9 * len(scores), {each.parent: wire for wire, each in turns.items()}
    mutual = []
    for (wire, output), z in scores.items():
        yield Influence(wire, output, float(two_sided(z).min()) * entries / shares["one way"])
        if (mirror := scores.get((child_of.get(output, wire), turns[wire].parent))) is not None:
            p_values = two_sided((z + mirror.T) / 2**0.5) * entries / 2 / shares["both ways"]
            along, is_found = z * np.sign(z + mirror.T), p_values < alpha
            mutual += [(wire, output, *each) for each in zip(p_values[is_found], along[is_found])]
    for wire, output, p, z in mutual:
        yield Influence(wire, output, float(max(p, scipy.special.ndtr(-z) * len(mutual) / shares["which way"])))


def _without_drift(residual: Array, lever: Array, circuits: Circuits) -> Array:
    """Take out a turn that changes slowly with time, with as many cosines as Akaike's criterion finds worth it."""
    waves = np.linalg.qr(lever[:, None] * circuits.slow_waves(_MOST_WAVES))[0]
    parts = waves.T @ residual
    noise = (lever * residual) @ (lever * residual) / max(lever @ lever, 1e-12)
    taken = int(np.argmax(np.cumsum([0, *(parts**2 - 2 * noise)])))
    return residual - waves[:, :taken] @ parts[:taken]


def joint_parents(circuits: Circuits, parents: Parents, share: float) -> tuple[list[Influence], int]:
    """Two childless outputs that act only together, with u = r times a feature of the other. Also counts the tests."""
    outputs, used = circuits.outputs, parents.used
    owners = np.repeat(np.arange(len(outputs.wires)), outputs.widths)
    is_childless = np.array([outputs.wires[owner] not in used for owner in owners], bool)
    owners, features = owners[is_childless], outputs.values[:, is_childless]
    differ = owners[:, None] < owners
    tests = sum(each.width for each in parents.residuals.values()) * int(differ.sum())
    if not 0 < tests * len(circuits) <= _MOST_WORK:
        return [], 0
    found = []
    for wire, residuals in parents.residuals.items():
        z = np.max([abs(standardised(r[:, None] * features, features)) for r in residuals.plain.T], axis=0)
        p_values = np.where(differ, two_sided(np.minimum(z, z.T)) * tests / share, 1)
        for j, k in np.argwhere(p_values < 1):
            pair = outputs.wires[owners[j]], outputs.wires[owners[k]]
            if all(output.party != wire.party for output in pair):
                found += [Influence(wire, output, float(p_values[j, k])) for output in pair]
    return found, tests
