"""Networks whose wiring suggests another DAG than the one they have.

A network is a list of channels, joined by *hidden wires* that belong to no party. A *disguise* changes the list but not
the process matrix, so it misleads only an algorithm that trusts the wiring.

A `Case` is a generated process together with its *truth*, the causal structure that it has by construction, and with
*tags*, which are words for its features, such as "dead-wire". An output is *open* if no channel reads it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qcd.algebra.dims import Dims, Wire
from qcd.algebra.operator import Operator, tensor_product
from qcd.generators.case import Case
from qcd.generators.channels import draw_channel, random_unitary
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.networks.simplify import hidden_wires
from qcd.support.errors import InputError, check_count
from qcd.support.seeds import Seed, as_rng

_MAX_DISGUISED_CHOI_ROWS = 128  # no disguise enlarges a Choi matrix beyond 128×128, so the network stays cheap


def disguise(case: Case, count: int = 4, *, seed: Seed = None) -> Case:
    """The case with its network rewired at random, in ways that do not change its process matrix.

    Each rewiring is one of four: a channel reads an open output and ignores it; two outputs pass through an entangling
    gate and its inverse; a hidden wire joins two channels and carries nothing; two independent channels are
    replaced by their tensor product. A rewiring that does not fit the network is skipped.

    Args:
        case: A `Case` whose process is a `Network`.
        count: How many times to rewire it.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case` with the same truth.

    >>> from qcd.generators import random_model
    >>> case = random_model(3, seed=0)
    >>> np.allclose(disguise(case, seed=0).matrix, case.matrix)
    True
    """
    if not isinstance(case.process, Network):
        raise InputError(f"Only a network can be disguised, and this {case.family} case is a dense matrix.")
    rng, channels, tags = as_rng(seed), list(case.process.channels), set(case.tags)
    real = not any(np.iscomplexobj(channel.choi) for channel in channels)
    taken = {label for channel in channels for label in hidden_wires(channel)}
    for k in range(check_count("count", count, 0)):
        name = f"disguise{k}"
        while any(label.startswith(f"{name}:") for label in taken):
            name += "'"
        tag = list(_DISGUISES)[rng.integers(len(_DISGUISES))]
        if not channels:
            continue
        was_applied = _DISGUISES[tag](channels, case.dims, f"{name}:", real, rng)
        if was_applied:
            tags.add(tag)
    return replace(case, process=Network(channels, case.dims), tags=tuple(sorted(tags)))


# Each disguise edits `channels` in place. Before and after, the channel that writes a hidden wire stands before the
# channel that reads it. The labels of new hidden wires begin with `name`, and new channels are real if `real`.


def _add_ignored_output(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
    """Make a random channel read an output that no channel reads, and discard it. True if that was done."""
    read = {label for channel in channels for label in channel.sources}
    spare = [wire for wire in dims.outputs if wire not in read]
    k = rng.integers(len(channels))
    if not spare:
        return False
    wire = spare[rng.integers(len(spare))]
    if len(channels[k].choi) * dims.sizes[wire] > _MAX_DISGUISED_CHOI_ROWS:
        return False
    channels[k] = _in_parallel(channels[k], _discard(wire, dims.sizes[wire]))
    return True


def _add_cancelling_gates(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
    """Pass two random outputs through a random joint unitary and then its inverse. True if that was done."""
    if len(dims.outputs) < 2:
        return False
    wires = {dims.outputs[k]: dims.sizes[dims.outputs[k]] for k in rng.choice(len(dims.outputs), 2, replace=False)}
    middle, last = ({f"{name}{stage}{wire}": size for wire, size in wires.items()} for stage in ("mixed", "restored"))
    gate = random_unitary(int(np.prod(list(wires.values()))), real=real, seed=rng)
    names = dict(zip(wires, last))
    channels[:] = [
        Channel.from_kraus(gate, wires, middle),
        Channel.from_kraus(gate.conj().T, middle, last),
        *(channel if names.keys().isdisjoint(channel.sources) else channel.renamed(names) for channel in channels),
    ]
    return True


def _add_dead_wire(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
    """Make one channel send a fixed qubit state to a later channel, which discards it. True if that was done."""
    first, second = np.sort(rng.integers(len(channels), size=2))
    if first == second or 2 * max(len(channels[first].choi), len(channels[second].choi)) > _MAX_DISGUISED_CHOI_ROWS:
        return False
    channels[first] = _in_parallel(channels[first], draw_channel({}, {name: 2}, None, real, rng))
    channels[second] = _in_parallel(channels[second], _discard(name, 2))
    return True


def _merge_two_channels(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
    """Replace two random channels by their tensor product. True if that was done.

    The product takes the later channel's place in the list, so the earlier channel must write no hidden wire.
    """
    first, second = np.sort(rng.integers(len(channels), size=2))
    one, other = channels[first], channels[second]
    is_too_large = len(one.choi) * len(other.choi) > _MAX_DISGUISED_CHOI_ROWS
    writes_hidden_wire = not all(isinstance(label, Wire) for label in one.targets)
    if first == second or is_too_large or writes_hidden_wire:
        return False
    channels[second] = _in_parallel(one, other)
    del channels[first]
    return True


def _discard(label: Wire | str, size: int) -> Channel:
    """The channel that traces out one system of dimension `size`. Its Choi matrix is the identity."""
    return Channel(Operator.identity({label: size}).matrix, {label: size}, {})


def _in_parallel(first: Channel, second: Channel) -> Channel:
    """The tensor product of two channels on different systems, as one channel."""
    return Channel.from_operator(tensor_product([first.operator, second.operator]), {*first.targets, *second.targets})


# Each disguise, under the tag that it adds to a case. A seed picks by position, so the order must stay.
_DISGUISES: dict[str, Callable[[list[Channel], Dims, str, bool, np.random.Generator], bool]] = {
    "ignored-output": _add_ignored_output,
    "cancelling-gates": _add_cancelling_gates,
    "dead-wire": _add_dead_wire,
    "shared-block": _merge_two_channels,
}
