"""Random processes whose verdict one sector decides. Nothing else about a draw depends on the verdict."""

from collections.abc import Sequence

import numpy as np

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import layers_of_sectors
from qcd.generators.case import Case
from qcd.generators.markovian import markovian_case, random_model, weakest_arrow
from qcd.generators.single_sector import PARTS, noisy_channels, sector_model
from qcd.processes.networks.network import Network
from qcd.support.errors import InputError

BASES = ("white", "markovian")

_ATTEMPTS = 5000
_MOST_OUTPUTS = 3


def random_sector_model(
    parties: int,
    *,
    verdict: str = "ordered",
    base: str = "white",
    part: str | None = None,
    strength: float | None = None,
    dims: Dims | None = None,
    input_dim: int | Sequence[int] = 2,
    wire_dim: int | Sequence[int] = 2,
    max_side: int | None = None,
    real: bool = False,
    seed: np.random.Generator,
) -> Case:
    """`sector_model` on a random sector that gives this verdict. On a Markovian base, "markovian" means no term."""
    if (base, verdict) == ("white", "unordered"):
        raise InputError('One term on white noise is always ordered. Use base = "markovian".')
    if strength == 0:
        raise InputError("The strength of a sector's term must be above 0.")
    dims = dims or _random_dims(parties, input_dim, wire_dim, max_side, 2 * (base == "markovian"), seed)
    arrows = None if base == "white" else _some_arrows(dims, seed)
    if arrows is not None and verdict == "markovian":
        channels = noisy_channels(dims, arrows, real, seed)
        network = Network([channel for channel in channels.values() if channel.targets], dims)
        return markovian_case(network, channels, min(map(weakest_arrow, channels.values())))
    part = part or str(seed.choice(PARTS[:2] if real else PARTS))
    if real and part == "imaginary":
        raise InputError("A real process has no imaginary term.")
    sector = _random_sector(dims, arrows, verdict, seed)
    return sector_model(dims, sector, arrows, part=part, strength=strength, real=real, seed=seed)


def _random_dims(
    parties: int,
    input_dim: int | Sequence[int],
    wire_dim: int | Sequence[int],
    max_side: int | None,
    two_way: int,
    rng: np.random.Generator,
) -> Dims:
    """With two inputs at least, and `two_way` parties that both receive and send."""
    for _ in range(_ATTEMPTS):
        inputs = rng.choice(np.atleast_1d(input_dim), parties).tolist()
        counts = np.minimum(rng.geometric(0.5, parties) - 1, _MOST_OUTPUTS)
        dims = Dims.of((size, rng.choice(np.atleast_1d(wire_dim), n).tolist() or 1) for size, n in zip(inputs, counts))
        both = sum(party.input > 1 and party.output > 1 for party in dims)
        if len(dims.inputs) >= 2 and both >= two_way and dims.side <= (max_side or dims.side):
            return dims
    raise InputError(f"No dimensions with two inputs fit {parties} parties within max_side = {max_side}.")


def _some_arrows(dims: Dims, rng: np.random.Generator) -> tuple[Arrow, ...]:
    """One of them joins two parties that both receive and send, so that a term could close a cycle."""
    two_way = {number for number, party in enumerate(dims, 1) if party.input > 1 and party.output > 1}
    for _ in range(_ATTEMPTS if len(two_way) > 1 else 0):
        arrows = random_model(len(dims), dims=dims, seed=rng).truth.arrows or ()
        if any({arrow.source, arrow.target} <= two_way for arrow in arrows):
            return arrows
    raise InputError(f"A Markovian base needs two parties that both receive and send; got {dims}.")


def _random_sector(dims: Dims, arrows: Sequence[Arrow] | None, verdict: str, rng: np.random.Generator) -> list[Wire]:
    """Its density is drawn first, so that small and large sectors are both common."""
    links = [(arrow.wire, Wire(arrow.target)) for arrow in arrows or ()]
    for _ in range(_ATTEMPTS):
        density = rng.random()
        sector = [wire for wire in dims.sizes if rng.random() < density]
        senders = {wire.party for wire in sector if not wire.is_input}
        if all(wire.party in senders for wire in sector):
            continue
        if arrows is None and sum(wire.is_input for wire in sector) == 1:
            found = "markovian"
        else:
            found = "ordered" if layers_of_sectors(dims.numbers, [*links, sector]) else "unordered"
        if found == verdict:
            return sector
    raise InputError(f"No sector of {dims} makes the process {verdict}.")
