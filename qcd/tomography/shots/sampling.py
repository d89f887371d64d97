"""Drawing randomised shots by the Born rule, channel by channel, so that a large network is never written down.

A channel maps its *sources* to its *targets*. A system that joins two channels, and that no party holds, is *hidden*. A
shot records a *code* b·d + k for each party's system of dimension d: state k of basis b was prepared or found.

In a basis of Hermitian operators a channel is a real tensor, and wiring two channels together is a contraction. Each
channel gets the states that were prepared and the state of its hidden sources. The parties' inputs among its targets
are then measured one by one. What is left is the state of its hidden targets, given all that has happened in that shot.

In a *randomised shot*, every party measures its input in a random basis and prepares a random state. A *network* is a
process that is given as small channels wired together, in place of one dense matrix W.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qcd.algebra.basis import to_coordinates
from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator
from qcd.processes.channel import Channel
from qcd.processes.interface import ProcessLike
from qcd.processes.networks.network import Network
from qcd.processes.noise.uncertainty import Tolerance
from qcd.processes.process import check_process
from qcd.support.arrays import Array
from qcd.support.errors import TooLargeError, check_count
from qcd.support.limits import format_square, require_memory
from qcd.support.seeds import Seed, as_rng
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.table import Shots

MAX_SAMPLED_DIMENSION = 4096  # a dense W may be up to 4096×4096, which takes 270 MB. A network may be any size

_SHOTS_AT_ONCE = 2**14  # are drawn together. This bounds the memory, and a change alters what a seed draws
_ENTRIES_AT_ONCE = 2**22  # of the tensors, are copied for one step of a contraction. This bounds the memory


class _ShotTensors(NamedTuple):
    """A state or a channel for each shot, as a real tensor. Shots with the same history share one copy."""

    values: Array  # the first axis lists the different tensors, and the others belong to `labels`
    labels: tuple[Hashable, ...]  # the systems. An axis lists the d² coordinates of its system in a Hermitian basis
    rows: Array  # for each shot, the index of its tensor along the first axis of `values`


def simulate_shots(
    process: ProcessLike, shots: int, *, circuits: int | None = None, tol: Tolerance = None, seed: Seed = None
) -> Shots:
    """Sample randomised shots: p(measured | prepared) ∝ Tr[W (⊗ |m⟩⟨m| on inputs, ⊗ |s⟩⟨s|ᵀ on outputs)].

    Args:
        process: A `Process` of up to 4096×4096, or a `Network` of any size. The joint state of the systems that pass
            between its channels, and that no party holds, must be small enough to store at every moment.
        shots: The number of runs, or of the runs of each circuit.
        circuits: Draw the settings only so many times, as on a device. By default every run has its own.
        tol: As in `qcd.discover`. Probabilities that noise has made negative count as 0.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        The `Shots`.

    >>> from qcd.generators import random_model
    >>> simulate_shots(random_model(50, max_parents=2, seed=0).process, 1000, seed=0)
    Shots(50 parties, 1000 shots)
    """
    check_process(process)
    rng, dims, shots = as_rng(seed), process.dims, check_count("shots", shots)
    draws, repeats = (shots, 1) if circuits is None else (check_count("circuits", circuits), shots)
    count = draws * repeats
    require_memory(3 * count * len(dims.sizes), "The table of shots")
    if not isinstance(process, Network) and dims.side > MAX_SAMPLED_DIMENSION:
        raise TooLargeError(
            f"Shots are drawn from a matrix of up to {format_square(MAX_SAMPLED_DIMENSION)}. "
            "Give a larger process as a network of channels."
        )
    codes = {
        wire: rng.integers(frame(size).code_count, size=draws, dtype=np.uint8).repeat(repeats)
        for wire, size in dims.sizes.items()
    }
    process.validate(tol)
    steps = [(_transfer_tensor(channel), channel) for channel in _channels_in_order(process)]
    for start in range(0, count, _SHOTS_AT_ONCE):
        batch = {wire: column[start : start + _SHOTS_AT_ONCE] for wire, column in codes.items()}
        _sample_batch(steps, dims, batch, min(_SHOTS_AT_ONCE, count - start), rng)
    prepared, measured = (np.reshape([codes[w] for w in wires], (-1, count)).T for wires in (dims.outputs, dims.inputs))
    return Shots(dims, prepared, measured)


def _channels_in_order(process: ProcessLike) -> list[Channel]:
    """The channels of a network, each just after those that feed it, so that few hidden systems are held at once.

    A dense process counts as one channel, from all the parties' outputs to all their inputs.
    """
    if not isinstance(process, Network):
        return [Channel.from_operator(Operator(process.matrix, process.dims.sizes), process.dims.inputs)]
    import networkx

    channels = [channel for part in process.parts for channel in part]
    writer = {label: k for k, channel in enumerate(channels) for label in channel.targets}
    feeds = {k: [writer[label] for label in each.sources if label in writer] for k, each in enumerate(channels)}
    return [channels[k] for k in networkx.dfs_postorder_nodes(networkx.DiGraph(feeds))]


def _transfer_tensor(channel: Channel) -> Array:
    """A channel T as a real tensor, with a first axis of length 1 and then an axis for each system.

    The entries are the coordinates of C', the Choi matrix with its sources transposed. Since T(ρ) = Tr_sources[(ρ ⊗ 1)
    C'], a contraction with the coordinates of ρ gives the coordinates of T(ρ).
    """
    sizes = list(channel.operator.systems.values())
    coordinates = to_coordinates(channel.operator.transposed(channel.sources).matrix, sizes)
    return coordinates.reshape(1, *(size * size for size in sizes))


def _sample_batch(
    steps: Sequence[tuple[Array, Channel]],
    dims: Dims,
    codes: Mapping[Wire, Array],
    count: int,
    rng: np.random.Generator,
) -> None:
    """Run `count` shots through the channels in `steps`, and write the outcomes into `codes`, in place.

    On entry, an output's code is the state to prepare, and an input's code only chooses the basis. On return, an
    input's code has that basis and the outcome that was drawn.
    """
    hidden: list[_ShotTensors] = []
    for values, channel in steps:
        tensor = _ShotTensors(values, tuple(channel.operator.systems), np.zeros(count, np.intp))
        for wire in (label for label in channel.sources if isinstance(label, Wire)):
            tensor = _contract(tensor, _ShotTensors(frame(dims.sizes[wire]).states, (wire,), codes[wire]))
        for state in (state for state in hidden if not channel.sources.keys().isdisjoint(state.labels)):
            tensor = _contract(tensor, state)
        hidden = [state for state in hidden if channel.sources.keys().isdisjoint(state.labels)]
        for wire in (label for label in channel.targets if isinstance(label, Wire)):
            codes[wire][:] = _draw_outcomes(tensor, wire, dims.sizes[wire], codes[wire], rng)
            tensor = _normalised(_contract(tensor, _ShotTensors(frame(dims.sizes[wire]).states, (wire,), codes[wire])))
        if tensor.labels:
            hidden.append(tensor)


def _draw_outcomes(state: _ShotTensors, wire: Wire, size: int, codes: Array, rng: np.random.Generator) -> Array:
    """Measure the input `wire` in each shot, in the basis that its code names, and return the codes with the outcomes.

    The probabilities come from the marginal of `state` on `wire`, and negative values count as 0. Coordinate 0 belongs
    to the identity, so taking it traces a system out.
    """
    marginal = state.values[(slice(None), *(slice(None) if label == wire else 0 for label in state.labels))]
    chances = np.maximum(marginal @ frame(size).states.T, 0).reshape(len(marginal), -1, size).cumsum(axis=2)
    bases = codes // size
    cumulative = chances[state.rows, bases]
    drawn = rng.random((len(codes), 1)) * cumulative[:, -1:]
    outcomes = np.count_nonzero(cumulative[:, :-1] <= drawn, axis=1)
    return bases * size + outcomes


def _normalised(state: _ShotTensors) -> _ShotTensors:
    """The states, each divided by its coordinate along the identity, so that many measurements cause no underflow."""
    traces = state.values[(slice(None), *[slice(1)] * len(state.labels))]
    return state._replace(values=state.values / traces)


def _contract(first: _ShotTensors, second: _ShotTensors) -> _ShotTensors:
    """For each shot, the contraction of its two tensors over the systems that they share.

    The product is computed once for each pair of tensors that occurs in some shot.
    """
    pairs, rows = _unique_with_inverse(first.rows * len(second.values) + second.rows)
    shared = [label for label in first.labels if label in second.labels]
    (left, left_sizes), (right, right_sizes) = _as_matrices(first, shared), _as_matrices(second, shared)
    require_memory(16 * len(pairs) * left.shape[1] * right.shape[1], "The state of the hidden wires")
    values = np.empty((len(pairs), left.shape[1], right.shape[1]))
    step = max(1, _ENTRIES_AT_ONCE // (left[0].size + right[0].size))
    for start in range(0, len(pairs), step):
        one, other = np.divmod(pairs[start : start + step], len(second.values))
        values[start : start + step] = left[one] @ right[other].transpose(0, 2, 1)
    sizes = left_sizes | right_sizes
    return _ShotTensors(values.reshape(len(pairs), *sizes.values()), tuple(sizes), rows)


def _as_matrices(tensor: _ShotTensors, shared: Sequence[Hashable]) -> tuple[Array, dict[Hashable, int]]:
    """The tensors as a stack of matrices, whose columns run over the `shared` systems and whose rows over the others.

    The second result maps each of the other systems to the length of its axis.
    """
    own = {label: size for label, size in zip(tensor.labels, tensor.values.shape[1:]) if label not in shared}
    axes = [0, *(1 + tensor.labels.index(label) for label in (*own, *shared))]
    return tensor.values.transpose(axes).reshape(len(tensor.values), math.prod(own.values()), -1), own


def _unique_with_inverse(keys: Array) -> tuple[Array, Array]:
    """The result of np.unique(keys, return_inverse=True), found without sorting if the keys are small."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[keys]
