"""Random processes in which a single added term decides the verdict.

Each process is a *base*, which is white noise or a Markovian process, plus one product of Gell-Mann matrices. The
*sector* is the set of systems on which this term is not the identity. The *verdict* is "markovian", "ordered" (causally
ordered but not Markovian) or "unordered".

The dimensions and the base are drawn in the same way whichever verdict is asked for, so they do not give it away.
"""

from collections.abc import Sequence

import numpy as np

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import layers_of_sectors
from qcd.generators.case import Case
from qcd.generators.dags import two_way_parties
from qcd.generators.markovian import markovian_case, random_model, weakest_arrow
from qcd.generators.single_sector import PARTS, noisy_channels, sector_model, touches_an_input_alone
from qcd.processes.networks.network import Network
from qcd.support.errors import InputError, NoDrawFitsError

BASES = ("white", "markovian")  # the processes to which the term may be added

_MOST_DRAWS = 5000  # after so many unsuitable dimensions, DAGs or sectors, the request is taken to be impossible
_MOST_OUTPUTS = 3  # output subsystems of one party, so that the matrix stays small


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
    """A random base plus one term, on a sector that is drawn so that the process has this verdict.

    The process is built by `sector_model`. If both `base` and `verdict` are "markovian", the base is returned with no
    term. `part` says whether the term is "diagonal", "real" or "imaginary", and is random by default. `strength` is the
    relative norm of the term's effect, by default the largest that keeps W positive. `real` asks for a real matrix.

    Unless `dims` is given, the dimension of each input is drawn from `input_dim` and that of each output subsystem from
    `wire_dim`, for a matrix of at most `max_side` rows.
    """
    if (base, verdict) == ("white", "unordered"):
        raise InputError('One term on white noise is always ordered. Use base = "markovian".')
    if strength == 0:
        raise InputError("The strength of a sector's term must be above 0.")
    least_two_way = 2 if base == "markovian" else 0
    dims = dims or _random_dims(parties, input_dim, wire_dim, max_side, least_two_way, seed)
    arrows = None if base == "white" else _random_base_arrows(dims, seed)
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
    least_two_way: int,
    rng: np.random.Generator,
) -> Dims:
    """Random dimensions in which at least two parties receive, and at least `least_two_way` both receive and send.

    A party receives if its input has a dimension above 1, and sends if its output has. A party has 0, 1, 2 or 3 output
    subsystems with probabilities 1/2, 1/4, 1/8 and 1/8. A draw is repeated if it misses these conditions, or if its
    matrix would have more than `max_side` rows.
    """
    for _ in range(_MOST_DRAWS):
        inputs = rng.choice(np.atleast_1d(input_dim), parties).tolist()
        counts = np.minimum(rng.geometric(0.5, parties) - 1, _MOST_OUTPUTS)
        dims = Dims.of((size, rng.choice(np.atleast_1d(wire_dim), n).tolist() or 1) for size, n in zip(inputs, counts))
        is_small_enough = not max_side or dims.side <= max_side
        if len(dims.inputs) >= 2 and len(two_way_parties(dims)) >= least_two_way and is_small_enough:
            return dims
    raise NoDrawFitsError(f"No dimensions with two inputs fit parties={parties} and max_side={max_side}.")


def _random_base_arrows(dims: Dims, rng: np.random.Generator) -> tuple[Arrow, ...]:
    """The arrows of a random DAG on these dimensions, for a Markovian base.

    At least one arrow joins two parties that both receive and send, so that a term could close a cycle.
    """
    two_way = two_way_parties(dims)
    if len(two_way) >= 2:
        for _ in range(_MOST_DRAWS):
            arrows = random_model(len(dims), dims=dims, seed=rng).truth.arrows or ()
            if any({arrow.source, arrow.target} <= two_way for arrow in arrows):
                return arrows
    raise InputError(f"A Markovian base needs two parties that both receive and send; got {dims}.")


def _random_sector(dims: Dims, arrows: Sequence[Arrow] | None, verdict: str, rng: np.random.Generator) -> list[Wire]:
    """A random sector whose term gives the verdict, on a base with these arrows, or on white noise for None.

    Each system joins the sector with a probability that is itself uniform from 0 to 1, so that small and large sectors
    are both common. The sector must hold some party's input without that party's output, or the process would not be
    valid.
    """
    arrow_sectors = [(arrow.wire, Wire(arrow.target)) for arrow in arrows or ()]
    for _ in range(_MOST_DRAWS):
        density = rng.random()
        sector = [wire for wire in dims.sizes if rng.random() < density]
        if not touches_an_input_alone(sector):
            continue
        inputs = [wire for wire in sector if wire.is_input]
        if arrows is None and len(inputs) == 1:
            found = "markovian"
        else:
            found = "ordered" if layers_of_sectors(dims.numbers, [*arrow_sectors, sector]) else "unordered"
        if found == verdict:
            return sector
    raise InputError(f"No sector of {dims} makes the process {verdict}.")
