"""Networks whose wiring suggests another DAG than the one they have."""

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

_LARGEST = 128  # side up to which a channel may grow


def disguise(case: Case, count: int = 4, *, seed: Seed = None) -> Case:
    """Rewire a network without changing its process.

    Each time is one of: a channel reads an open output and ignores it; two outputs pass through an entangling gate
    and its inverse; a hidden wire joins two channels and carries nothing; two independent channels become one block.

    Args:
        case: One whose process is a `Network`.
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
        if channels and _DISGUISES[tag](channels, case.dims, f"{name}:", real, rng):
            tags.add(tag)
    return replace(case, process=Network(channels, case.dims), tags=tuple(sorted(tags)))


# Each disguise edits a list in which writers stand before their readers, keeps it so, and says whether it applied.


def _ignored_output(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
    read = {label for channel in channels for label in channel.sources}
    spare = [wire for wire in dims.outputs if wire not in read]
    k = rng.integers(len(channels))
    if not spare:
        return False
    wire = spare[rng.integers(len(spare))]
    if len(channels[k].choi) * dims.sizes[wire] > _LARGEST:
        return False
    channels[k] = _beside(channels[k], _discard(wire, dims.sizes[wire]))
    return True


def _cancelling_gates(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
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


def _dead_wire(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
    first, second = np.sort(rng.integers(len(channels), size=2))
    if first == second or 2 * max(len(channels[first].choi), len(channels[second].choi)) > _LARGEST:
        return False
    channels[first] = _beside(channels[first], draw_channel({}, {name: 2}, None, real, rng))
    channels[second] = _beside(channels[second], _discard(name, 2))
    return True


def _shared_block(channels: list[Channel], dims: Dims, name: str, real: bool, rng: np.random.Generator) -> bool:
    first, second = np.sort(rng.integers(len(channels), size=2))
    one, other = channels[first], channels[second]
    if (
        first == second
        or len(one.choi) * len(other.choi) > _LARGEST
        or not all(isinstance(w, Wire) for w in one.targets)
    ):
        return False
    channels[second] = _beside(one, other)
    del channels[first]
    return True


def _discard(label: Wire | str, size: int) -> Channel:
    return Channel(Operator.identity({label: size}).matrix, {label: size}, {})


def _beside(first: Channel, second: Channel) -> Channel:
    return Channel.from_operator(tensor_product([first.operator, second.operator]), {*first.targets, *second.targets})


_DISGUISES: dict[str, Callable[[list[Channel], Dims, str, bool, np.random.Generator], bool]] = {
    "ignored-output": _ignored_output,
    "cancelling-gates": _cancelling_gates,
    "dead-wire": _dead_wire,
    "shared-block": _shared_block,
}
