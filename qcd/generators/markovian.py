"""Random Markovian processes, as the paper's Mathematica notebook draws them, with hard cases added."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np

from qcd.algebra.dims import Dims, DimsLike, Wire
from qcd.algebra.operator import Name, Systems
from qcd.generators.case import MIN_MARGIN, Case, Truth, layout_tags
from qcd.generators.channels import KINDS, draw_mechanism
from qcd.generators.dags import Layout, Structure, random_structure
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.support.errors import InputError, check_choice, check_count
from qcd.support.seeds import Seed, as_rng

_ATTEMPTS = 200


class _ModelOptions(Layout, total=False):
    kind: str | Sequence[str]
    rank: int | None
    real: bool
    equal: bool


class _Mechanism(NamedTuple):
    declared: Channel  # on all the sources that the arrows give it
    minimal: Channel  # on those that it depends on
    strength: float  # of its weakest arrow

    def on(self, sources: Systems, targets: Systems) -> "_Mechanism":
        """The same channel between other wires of the same dimensions."""
        names = dict(zip(self.declared.operator.systems, (*sources, *targets)))
        if all(old == new for old, new in names.items()):
            return self
        return _Mechanism(self.declared.renamed(names), self.minimal.renamed(names), self.strength)


def causal_model(
    dims: DimsLike,
    arrows: Iterable[Sequence[int]],
    *,
    kind: str | Sequence[str] | Mapping[int, str] = "generic",
    rank: int | None = None,
    real: bool = False,
    equal: bool = False,
    seed: Seed = None,
) -> Case:
    """A Markovian process on a given DAG: W = ⊗_A T_A, with a random channel T_A from A's parents to A.

    The kinds of channel are:

    - "generic": of the given `rank`;
    - "unitary": of the least rank, so an isometry where the dimensions allow one; "low-rank": one more;
    - "weak": one arrow has a strength between 2e-4 and 5e-3;
    - "constant": some declared arrows are ignored, and so are not in the minimal DAG;
    - "xor": the input is the sum of the parents' digits;
    - "phase": the signal lies in the imaginary parts alone, or off the diagonal if `real`;
    - "identity": plain wires. Where the parents do not fit into the input, all but the first are measured and shift it;
    - "pauli": the same, followed by a Pauli error with probability 1/4 or 1/2;
    - "clifford": the same, with a Clifford unitary on each system;
    - "classical": the input is a random function of the parents' digits.

    Args:
        dims: The dimensions, as in "2:2x2,2:1" or [(2, [2, 2]), (2, 1)]: each party's input and its output subsystems.
        arrows: Each as (source, subsystem, target).
        kind: One for all parties, a list to choose from, or a mapping from party to kind.
        rank: The Kraus rank of each party's channel, or the nearest that its dimensions allow. By default it is full.
        real: Whether the entries are real instead of complex.
        equal: Whether parties with the same kind and dimensions get the same channel.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> causal_model("2:2,2:1", [(1, 1, 2)], kind="constant", seed=0).truth.arrows
    ()
    """
    rng = as_rng(seed)
    structure = Structure.of(dims, arrows)
    dims = structure.dims
    sources = sources_by_party(structure)
    declared = []
    mechanisms = {}
    margin = 1.0
    tags = {"equal-channels"} if equal else set()
    drawn: dict[tuple[object, ...], _Mechanism] = {}
    for party, chosen in zip(dims.numbers, _kinds(kind, dims, rng)):
        targets = {Wire(party): dims.party(party).input}
        shape = (chosen, *sources[party].values(), dims.party(party).input)
        if not equal or shape not in drawn:
            drawn[shape] = _clear_mechanism(chosen, sources[party], targets, rank, real, rng)
        channel, mechanisms[party], strength = drawn[shape].on(sources[party], targets)
        if channel.targets:
            declared.append(channel)
        margin = min(margin, strength)
        parents_to_be_hard = 2 if chosen == "xor" else 1
        if chosen != "generic" and len(channel.sources) >= parents_to_be_hard:
            tags.add(chosen)
    return markovian_case(Network(declared, dims), mechanisms, margin, tags)


def random_model(
    parties: int | None = None,
    edges: int | None = None,
    *,
    kind: str | Sequence[str] = "generic",
    rank: int | None = None,
    real: bool = False,
    equal: bool = False,
    seed: Seed = None,
    **layout: Unpack[Layout],
) -> Case:
    """A Markovian process on a random DAG: `causal_model` on a `random_structure`.

    Args:
        parties, edges: As in `random_dag`.
        kind, rank, real, equal, seed: As in `causal_model`.
        layout: The other options of `random_structure`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> random_model(3, 2, seed=0).matrix.shape
    (32, 32)
    """
    rng = as_rng(seed)
    structure = random_structure(parties, edges, seed=rng, **layout)
    return causal_model(structure.dims, structure.arrows, kind=kind, rank=rank, real=real, equal=equal, seed=rng)


def open_random_model(
    parties: int, edges: int | None = None, *, seed: Seed = None, **options: Unpack[_ModelOptions]
) -> Case:
    """Draw `parties` + 1 parties as `random_model` does, and trace out one at random.

    Its parents keep open subsystems, and its children receive the maximally mixed state from it.

    Args:
        parties: How many remain.
        edges: Of the larger DAG.
        seed: An integer, a `SeedSequence` or a `Generator`.
        options: The other options of `random_model`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> case = open_random_model(3, seed=0)
    >>> len(case.dims), case.truth.verdict
    (3, 'markovian')
    """
    rng, count = as_rng(seed), check_count("parties", parties)
    for _ in range(_ATTEMPTS):
        whole = random_model(count + 1, edges, seed=rng, **options)
        gone = int(rng.integers(1, count + 2))
        numbers = {old: new for new, old in enumerate((p for p in whole.dims.numbers if p != gone), 1)}
        names = {wire: Wire(numbers[wire.party], wire.subsystem) for wire in whole.dims.sizes if wire.party != gone}
        mechanisms = {
            numbers[party]: channel.restricted(names.keys() & channel.operator.systems).renamed(names)
            for party, channel in (whole.truth.mechanisms or {}).items()
            if party != gone
        }
        # Averaging over a parent can erase the other arrows too, as it does for an XOR.
        if (margin := min(map(weakest_arrow, mechanisms.values()))) >= MIN_MARGIN:
            dims = Dims(tuple(whole.dims.party(party) for party in numbers))
            network = Network([channel for channel in mechanisms.values() if channel.targets], dims)
            return replace(markovian_case(network, mechanisms, margin), family="open")
    raise InputError(f"No draw kept all its arrows above {MIN_MARGIN:g} once a party was traced out.")


def markovian_case(
    network: Network, mechanisms: Mapping[int, Channel], margin: float, tags: Iterable[str] = ()
) -> Case:
    arrows = [wire.to(party) for party, channel in mechanisms.items() for wire in channel.sources]
    truth = Truth.from_signalling(network.dims, arrows, margin, mechanisms=mechanisms)
    return Case(network, truth, "markovian", tuple(sorted({*tags, *layout_tags(network.dims, truth)})))


def sources_by_party(structure: Structure) -> defaultdict[int, dict[Name, int]]:
    """The wires that feed each party. An arrow with dimension 1 at either end carries nothing."""
    sizes = structure.dims.sizes
    sources: defaultdict[int, dict[Name, int]] = defaultdict(dict)
    for arrow in structure.arrows:
        if arrow.wire in sizes and Wire(arrow.target) in sizes:
            sources[arrow.target][arrow.wire] = sizes[arrow.wire]
    return sources


def _clear_mechanism(
    kind: str, sources: Systems, targets: Systems, rank: int | None, real: bool, rng: np.random.Generator
) -> _Mechanism:
    """Draw until every arrow that the channel is built to have is clear of the tolerance."""
    for _ in range(_ATTEMPTS):
        declared, minimal = draw_mechanism(kind, sources, targets, rank, real, rng)
        if (strength := weakest_arrow(minimal)) >= MIN_MARGIN:
            return _Mechanism(declared, minimal, strength)
    raise InputError(
        f"No {kind} channel for party {next(iter(targets)).party} has all its arrows above {MIN_MARGIN:g}."
    )


def weakest_arrow(channel: Channel) -> float:
    dependence = channel.operator.dependence() if channel.sources else {}
    return min((dependence[wire] for wire in channel.sources), default=1.0)


def _kinds(kind: str | Sequence[str] | Mapping[int, str], dims: Dims, rng: np.random.Generator) -> list[str]:
    if isinstance(kind, Mapping):
        if unknown := kind.keys() - dims.numbers:
            raise InputError(f"kind names parties that do not exist: {sorted(unknown, key=str)}.")
        return [kind.get(party, "generic") for party in dims.numbers]
    options = list(kind) if isinstance(kind, Sequence) and not isinstance(kind, str) and kind else [kind]
    for option in options:
        check_choice("kind", option, KINDS)
    if len(options) == 1:
        return [str(options[0])] * len(dims)
    return [str(options[k]) for k in rng.integers(len(options), size=len(dims))]
