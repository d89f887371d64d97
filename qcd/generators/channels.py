"""Random states, channels and instruments, and the channels that make discovery hard."""

import math

import numpy as np

from qcd.algebra.operator import Operator, Systems
from qcd.generators.case import MIN_MARGIN
from qcd.processes.channel import Channel
from qcd.support.arrays import Array
from qcd.support.errors import InputError, check_choice, check_count
from qcd.support.limits import require_matrix
from qcd.support.seeds import Seed, as_rng

KINDS = ("generic", "unitary", "low-rank", "weak", "constant", "xor", "phase")
_WEAK = (2 * MIN_MARGIN, 5e-3)


def ginibre(shape: tuple[int, ...], real: bool, rng: np.random.Generator) -> Array:
    return rng.standard_normal(shape) if real else rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def random_unitary(size: int, *, real: bool = False, seed: Seed = None) -> Array:
    """A Haar-random unitary, or orthogonal matrix."""
    size = check_count("size", size)
    return _polar(ginibre((size, size), real, as_rng(seed)))


def random_channel(
    source: int, target: int, *, rank: int | None = None, real: bool = False, seed: Seed = None
) -> Array:
    """The Choi matrix (Y ⊗ 1) G G† (Y ⊗ 1), with G a Ginibre matrix of `rank` columns and Y = (Tr_target G G†)^(-1/2).

    This is the ensemble of Bruzda, Cappellini, Sommers and Życzkowski. The rank is full by default.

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
    vectors = _polar(ginibre((source, target * rank), real, as_rng(seed))).reshape(side, rank)
    return vectors @ vectors.conj().T


def random_state(size: int, *, rank: int | None = None, real: bool = False, seed: Seed = None) -> Array:
    """A density matrix G G† / Tr G G†: Hilbert-Schmidt at full rank, and Haar at rank 1."""
    return random_channel(1, size, rank=rank, real=real, seed=seed)


def random_instrument(source: int, target: int, outcomes: int = 2, *, real: bool = False, seed: Seed = None) -> Array:
    """A party's instrument as a stack of transposed Choi matrices, as `qcd.probabilities` takes it."""
    side = source * target
    choi = random_channel(source, target * check_count("outcomes", outcomes), real=real, seed=seed)
    return np.einsum("ikjk->kji", choi.reshape(side, outcomes, side, outcomes)).copy()


def least_rank(source: int, target: int) -> int:
    return -(-source // target)


def draw_channel(sources: Systems, targets: Systems, rank: int | None, real: bool, rng: np.random.Generator) -> Channel:
    """A random channel between wires. The rank is moved to the nearest that their dimensions allow."""
    source, target = math.prod(sources.values()), math.prod(targets.values())
    if rank is not None:
        rank = min(max(check_count("rank", rank), least_rank(source, target)), source * target)
    return Channel(random_channel(source, target, rank=rank, real=real, seed=rng), sources, targets)


def draw_mechanism(
    kind: str, sources: Systems, targets: Systems, rank: int | None, real: bool, rng: np.random.Generator
) -> tuple[Channel, Channel]:
    """A channel of this kind on all its declared sources, and the same on those that it is built to depend on."""
    check_choice("kind", kind, KINDS)
    size = math.prod(targets.values())
    if kind == "xor" and sources:
        digits = np.indices(tuple(sources.values())).sum(axis=0).ravel()
        channel = Channel(np.diag(np.eye(size)[digits % size].ravel()), sources, targets)
        return channel, channel
    least = least_rank(math.prod(sources.values()), size)
    channel = draw_channel(sources, targets, {"unitary": least, "low-rank": least + 1}.get(kind, rank), real, rng)
    if kind == "phase" and sources:
        hidden = channel.choi - (np.diag(channel.choi.diagonal()) if real else channel.choi.real)
        channel = Channel((np.eye(len(hidden)) - hidden / np.linalg.eigvalsh(hidden)[0]) / size, sources, targets)
    if kind not in ("weak", "constant") or not sources:
        return channel, channel
    wires = [list(sources)[k] for k in rng.permutation(len(sources))]
    faded = wires[: 1 if kind == "weak" else rng.integers(1, len(wires) + 1)]
    rest = channel.restricted([label for label in channel.operator.systems if label not in faded])
    idle = rest.operator.on(channel.operator.systems).matrix
    if kind == "constant":
        return Channel(idle, sources, targets), rest
    strength = math.exp(rng.uniform(*np.log(_WEAK))) * np.linalg.norm(idle) / np.linalg.norm(channel.choi - idle)
    channel = Channel(idle + min(1.0, strength) * (channel.choi - idle), sources, targets)
    return channel, channel


def blend(weak: Operator, strong: Channel, strength: float) -> Channel:
    """(1 - strength) · weak + strength · strong, with `weak` extended by the identity."""
    choi = (1 - strength) * weak.on(strong.operator.systems).matrix + strength * strong.choi
    return Channel(choi, strong.sources, strong.targets)


def _polar(matrix: Array) -> Array:
    """(M M†)^(-1/2) M, through the singular values so that it is an isometry to rounding error."""
    if len(matrix) == 1:
        return matrix / np.linalg.norm(matrix)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right
