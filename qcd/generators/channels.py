"""Random states, channels and instruments, and the channels that make discovery hard.

A channel leads from its *sources* to its *targets*, each given as a mapping from a system's label to its dimension. It
is held as its Choi matrix T, on the sources and then the targets, with Tr_targets T = 1. A party's *mechanism* is the
channel from its parents' outputs to its input. The *strength* of the arrow from a source X is ‖T - Tr_X T ⊗ 1/d_X‖ /
‖T‖.
"""

import math

import numpy as np

from qcd.algebra.operator import Operator, Systems
from qcd.generators.case import MIN_MARGIN
from qcd.generators.textbook_channels import TEXTBOOK_KINDS, textbook_channel
from qcd.processes.channel import Channel, Label
from qcd.support.arrays import Array
from qcd.support.errors import InputError, check_choice, check_count
from qcd.support.limits import require_matrix
from qcd.support.seeds import Seed, as_rng

# The kinds of mechanism that can be drawn. `causal_model` describes each.
KINDS = ("generic", "unitary", "low-rank", "weak", "constant", "xor", "phase", *TEXTBOOK_KINDS)
# The strength of a "weak" arrow lies from 2e-4 to 5e-3: easy to miss, yet safely above MIN_MARGIN = 1e-4, the
# strength below which the generators discard a draw.
_WEAK_ARROW_RANGE = (2 * MIN_MARGIN, 5e-3)


def ginibre(shape: tuple[int, ...], real: bool, rng: np.random.Generator) -> Array:
    """An array of independent standard Gaussian entries. Unless `real`, each has such a real and imaginary part."""
    return rng.standard_normal(shape) if real else rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def random_unitary(size: int, *, real: bool = False, seed: Seed = None) -> Array:
    """A Haar-random unitary: the polar part (G G†)^(-1/2) G of a matrix G with Gaussian entries.

    Args:
        size: The dimension of the system that it acts on.
        real: Whether to draw an orthogonal matrix.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A size × size array.

    >>> unitary = random_unitary(3, seed=0)
    >>> np.allclose(unitary @ unitary.conj().T, np.eye(3))
    True
    """
    size = check_count("size", size)
    return _polar_part(ginibre((size, size), real, as_rng(seed)))


def random_channel(
    source: int, target: int, *, rank: int | None = None, real: bool = False, seed: Seed = None
) -> Array:
    """A random channel from the ensemble of Bruzda, Cappellini, Sommers and Życzkowski.

    Its Choi matrix is (Y ⊗ 1) G G† (Y ⊗ 1), where G has Gaussian entries and Y = (Tr_target G G†)^(-1/2).

    Args:
        source, target: The dimensions of the systems that the channel leads from and to.
        rank: The number of columns of G. By default it is full.
        real: Whether the entries are real instead of complex.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        The Choi matrix, on the source and then the target.

    >>> choi = random_channel(2, 3, seed=0)
    >>> np.allclose(np.einsum("ikjk->ij", choi.reshape(2, 3, 2, 3)), np.eye(2))
    True
    """
    side = check_count("source", source) * check_count("target", target)
    require_matrix(side, what="The Choi matrix")
    rank = side if rank is None else check_count("rank", rank)
    if not source <= rank * target <= side * target:
        least = least_rank(source, target)
        raise InputError(f"A channel from dimension {source} to {target} has rank {least} to {side}; got {rank}.")
    vectors = _polar_part(ginibre((source, target * rank), real, as_rng(seed))).reshape(side, rank)
    return vectors @ vectors.conj().T


def random_state(size: int, *, rank: int | None = None, real: bool = False, seed: Seed = None) -> Array:
    """A random density matrix G G† / Tr G G†, where G has Gaussian entries.

    Args:
        size: The dimension of the system.
        rank: The number of columns of G. The default, full, gives the Hilbert-Schmidt measure, and 1 gives Haar's.
        real: Whether the entries are real instead of complex.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A size × size array.

    >>> np.linalg.eigvalsh(random_state(2, rank=1, seed=0)).round(9) + 0
    array([0., 1.])
    """
    return random_channel(1, size, rank=rank, real=real, seed=seed)


def random_instrument(source: int, target: int, outcomes: int = 2, *, real: bool = False, seed: Seed = None) -> Array:
    """A random instrument: a random channel to the target and an extra system, which is measured to give the outcome.

    Args:
        source, target: The dimensions of the party's input and of its whole output.
        outcomes: The number of outcomes.
        real: Whether the entries are real instead of complex.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A stack of transposed Choi matrices, as `qcd.probabilities` takes it.

    >>> random_instrument(2, 3, outcomes=4, seed=0).shape
    (4, 6, 6)
    """
    side = source * target
    choi = random_channel(source, target * check_count("outcomes", outcomes), real=real, seed=seed)
    return np.einsum("ikjk->kji", choi.reshape(side, outcomes, side, outcomes)).copy()


def least_rank(source: int, target: int) -> int:
    """The least Kraus rank of a channel between systems of these dimensions: ⌈source / target⌉."""
    return -(-source // target)


def draw_channel(sources: Systems, targets: Systems, rank: int | None, real: bool, rng: np.random.Generator) -> Channel:
    """A `random_channel` between labelled systems.

    The Kraus rank is full if `rank` is None, and otherwise the nearest to `rank` that the dimensions allow.
    """
    source, target = math.prod(sources.values()), math.prod(targets.values())
    if rank is not None:
        rank = min(max(check_count("rank", rank), least_rank(source, target)), source * target)
    return Channel(random_channel(source, target, rank=rank, real=real, seed=rng), sources, targets)


def draw_mechanism(
    kind: str, sources: Systems, targets: Systems, rank: int | None, real: bool, rng: np.random.Generator
) -> tuple[Channel, Channel]:
    """A random channel of one of the KINDS, in two forms: on all of `sources`, and on the sources that it uses.

    The two forms differ only for the kind "constant", which is built to ignore some sources. Other kinds may ignore a
    source by chance, which the caller must check.
    """
    check_choice("kind", kind, KINDS)
    size = math.prod(targets.values())
    if kind in TEXTBOOK_KINDS and size > 1:
        channel = textbook_channel(kind, sources, targets, real, rng)
        return channel, channel
    if kind == "xor" and sources:
        channel = _sum_of_digits(sources, targets)
        return channel, channel
    if kind == "unitary":
        rank = least_rank(math.prod(sources.values()), size)
    if kind == "low-rank":
        rank = least_rank(math.prod(sources.values()), size) + 1
    channel = draw_channel(sources, targets, rank, real, rng)
    if sources and kind == "constant":
        return _ignoring_some_sources(channel, rng)
    if sources and kind == "phase":
        channel = _signal_in_phases(channel, real)
    if sources and kind == "weak":
        channel = _with_a_weak_source(channel, rng)
    return channel, channel


def _sum_of_digits(sources: Systems, targets: Systems) -> Channel:
    """The channel that measures each source in the standard basis, and sends the sum modulo the target's dimension."""
    size = math.prod(targets.values())
    sums = np.indices(tuple(sources.values())).sum(axis=0).ravel()
    return Channel(np.diag(np.eye(size)[sums % size].ravel()), sources, targets)


def _signal_in_phases(channel: Channel, real: bool) -> Channel:
    """A channel whose dependence on its sources lies in the imaginary parts alone, or off the diagonal if `real`.

    Its Choi matrix is (1 + S / |λ|) / d_target. With T the given channel's Choi matrix, S is i · Im T, or the
    off-diagonal part of T if `real`. λ is the least eigenvalue of S, so the result has as much of S as positivity
    allows.
    """
    signal = channel.choi - (np.diag(channel.choi.diagonal()) if real else channel.choi.real)
    choi = (np.eye(len(signal)) - signal / np.linalg.eigvalsh(signal)[0]) / channel.target_size
    return Channel(choi, channel.sources, channel.targets)


def _ignoring_some_sources(channel: Channel, rng: np.random.Generator) -> tuple[Channel, Channel]:
    """The channel with one or more random sources ignored: the maximally mixed state is fed in their place.

    It is returned in two forms: with the identity on the ignored sources, and without these sources.
    """
    wires = _shuffled_sources(channel, rng)
    rest = _without_sources(channel, wires[: rng.integers(1, len(wires) + 1)])
    return Channel(rest.operator.on(channel.operator.systems).matrix, channel.sources, channel.targets), rest


def _with_a_weak_source(channel: Channel, rng: np.random.Generator) -> Channel:
    """The channel with its dependence on one random source scaled down.

    The arrow from that source gets a strength that is log-uniform from 2e-4 to 5e-3, unless it is already weaker.
    """
    idle = _without_sources(channel, _shuffled_sources(channel, rng)[:1]).operator.on(channel.operator.systems).matrix
    factor = (
        math.exp(rng.uniform(*np.log(_WEAK_ARROW_RANGE))) * np.linalg.norm(idle) / np.linalg.norm(channel.choi - idle)
    )
    return Channel(idle + min(1.0, factor) * (channel.choi - idle), channel.sources, channel.targets)


def _shuffled_sources(channel: Channel, rng: np.random.Generator) -> list[Label]:
    """The labels of the channel's sources, in random order."""
    wires = list(channel.sources)
    return [wires[k] for k in rng.permutation(len(wires))]


def _without_sources(channel: Channel, sources: list[Label]) -> Channel:
    """The channel that is left when these sources are fed the maximally mixed state."""
    return channel.restricted([label for label in channel.operator.systems if label not in sources])


def blend(weak: Operator, strong: Channel, strength: float) -> Channel:
    """The channel that acts as `strong` with probability `strength`, and otherwise as `weak`.

    Its Choi matrix is (1 - strength) · weak + strength · strong. `weak` is a Choi matrix that may lack some sources of
    `strong`, and it is extended by the identity on them.
    """
    choi = (1 - strength) * weak.on(strong.operator.systems).matrix + strength * strong.choi
    return Channel(choi, strong.sources, strong.targets)


def _polar_part(matrix: Array) -> Array:
    """The polar part (M M†)^(-1/2) M, found from the SVD so that its rows are orthonormal to rounding error."""
    if len(matrix) == 1:
        return matrix / np.linalg.norm(matrix)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right
