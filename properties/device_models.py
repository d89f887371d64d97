"""Devices that run each circuit many times, simulated with no code of the package, for the tests and the report."""

import numpy as np

from qcd.tomography import Shots

STATES = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5
READOUT = np.array([0.01, 0.03])  # the chance that 0 is read as 1, and 1 as 0


def idle_qubits(
    seed, width=20, circuits=300, shots=200, *, angle=0.0, shared=0.0, drift=1.0, passes=1, readout=READOUT
):
    """Parties 1 to `width` prepare the qubits, and as many others measure them.

    The first two qubits undergo exp(-i angle ZZ / 2). With the chance `shared`, the next two both get an X. A `drift`
    of 1 swings each qubit's phase by ±0.1 rad and all readout errors together by ±50%, a few times during the run.
    """
    rng = np.random.default_rng(seed)
    order = np.concatenate([rng.permutation(circuits) for _ in range(passes)]).repeat(shots // passes)
    prepared, bases = rng.integers(6, size=(circuits, width))[order], rng.integers(3, size=(circuits, width))[order]
    times = np.linspace(0, 1, len(order))[:, None]

    def wave(count):
        return drift * np.sin(2 * np.pi * (rng.uniform(0.3, 3, count) * times + rng.random(count)))

    states = STATES[prepared].astype(complex)
    states[..., 1] *= np.exp(0.1j * wave(width))
    hit = rng.random(len(order)) < shared
    states[hit, 2:4] = states[hit, 2:4, ::-1]
    outcomes = measured(states, bases, rng)

    pair = states[:, 0, :, None] * states[:, 1, None, :] * np.exp(-0.5j * angle * np.array([[1, -1], [-1, 1]]))
    first, second = (STATES.reshape(3, 2, 2)[bases[:, k]].conj() for k in (0, 1))
    chances = abs(first @ pair @ second.transpose(0, 2, 1)).reshape(-1, 4) ** 2
    outcomes[:, 0], outcomes[:, 1] = np.divmod(
        (chances.cumsum(axis=1)[:, :3] < rng.random((len(order), 1))).sum(axis=1), 2
    )

    read = outcomes ^ (rng.random(outcomes.shape) < np.asarray(readout)[outcomes] * (1 + 0.5 * wave(1)))
    return Shots([(1, 2)] * width + [(2, 1)] * width, prepared, 2 * bases + read)


def one_qubit(seed, circuits=300, shots=200, *, failure=0.0, feedback=False, turn=0.0, shared=0.0):
    """A qubit is prepared, then measured and prepared again, and then measured.

    After the outcome 1, its reset fails with the chance `failure`. With `feedback` the reset is a flip if 1 was read,
    so it fails with every error of the readout. True memories are a `turn` about Z after the outcome 1, and an X that
    comes in both steps with the chance `shared`.
    """
    rng = np.random.default_rng(seed)
    prepared, bases = (rng.integers(count, size=(circuits, 2)).repeat(shots, axis=0) for count in (6, 3))
    hit = rng.random((len(bases), 1)) < shared
    first = measured(np.where(hit, STATES[prepared[:, 0], ::-1], STATES[prepared[:, 0]]), bases[:, 0], rng)
    is_misread = rng.random(len(first)) < READOUT[first]
    has_failed = is_misread if feedback else rng.random(len(first)) < failure * first
    states = STATES[prepared[:, 1] ^ has_failed].astype(complex)
    states[:, 1] *= np.exp(1j * turn * first)
    second = measured(np.where(hit, states[:, ::-1], states), bases[:, 1], rng)
    read = np.column_stack([first ^ is_misread, second ^ (rng.random(len(second)) < READOUT[second])])
    return Shots("1:2,2:2,2:1", prepared, 2 * bases + read)


def measured(states, bases, rng):
    return (rng.random(bases.shape) < abs((STATES[2 * bases + 1].conj() * states).sum(axis=-1)) ** 2).astype(int)
