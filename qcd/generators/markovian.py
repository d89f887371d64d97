"""Random Markovian processes, as the paper's Mathematica notebook draws them, with hard cases added.

A Markovian process is W = ⊗_A T_A, with the identity on unused outputs. T_A is party A's *mechanism*: the Choi matrix
of a channel from its *sources*, the output subsystems of its parents, to its input. The *strength* of the arrow from a
source X is ‖T_A - Tr_X T_A ⊗ 1/d_X‖ / ‖T_A‖, and the *margin* of a process is the strength of its weakest arrow.

A generator returns a `Case`: the process together with its *truth*, which is the verdict, causal order and arrows that
hold by construction. The truth has the *minimal DAG*, which leaves out each arrow that the caller asked for (a
*declared* arrow) but that the mechanism ignores. A case's *tags* are words for its features, such as "parallel".
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np

from qcd.algebra.dims import Dims, DimsLike, Wire
from qcd.algebra.operator import Name, Systems
from qcd.generators.case import MIN_MARGIN, Case, Truth, structure_tags
from qcd.generators.channels import KINDS, draw_mechanism
from qcd.generators.dags import Structure, StructureOptions, random_structure
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.support.errors import InputError, check_choice, check_count
from qcd.support.seeds import Seed, as_rng

_MOST_DRAWS = 200  # after so many draws with too weak an arrow, the request is taken to be impossible


class _ModelOptions(StructureOptions, total=False):
    """The keyword options of `random_model`, which `open_random_model` hands on to it."""

    kind: str | Sequence[str]
    rank: int | None
    real: bool
    equal: bool


class _DrawnMechanism(NamedTuple):
    """One party's channel, with and without the sources that it ignores, and the strength of its weakest arrow."""

    declared: Channel  # on all the sources that the arrows give it
    minimal: Channel  # on only the sources that it depends on
    strength: float  # of the weakest arrow of `minimal`

    def on(self, sources: Systems, targets: Systems) -> "_DrawnMechanism":
        """This mechanism with its systems renamed to `sources` and `targets`, which have the same dimensions."""
        names = dict(zip(self.declared.operator.systems, (*sources, *targets)))
        if all(old == new for old, new in names.items()):
            return self
        return _DrawnMechanism(self.declared.renamed(names), self.minimal.renamed(names), self.strength)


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
    - "unitary": of the least rank, so an isometry where the dimensions allow one; "low-rank": of that rank plus 1;
    - "weak": one arrow has a strength between 2e-4 and 5e-3;
    - "constant": some declared arrows are ignored, and so are not in the minimal DAG;
    - "xor": the input is the sum of the parents' digits, which are their values in the standard basis;
    - "phase": the signal lies in the imaginary parts alone, or off the diagonal if `real`;
    - "identity": the sources are passed on unchanged. If together they are too large for the input, the first is sent
      on, with the digits of the others added to its own, modulo the input's dimension;
    - "pauli": the "identity" channel, followed by a Pauli error with probability 1/4 or 1/2;
    - "clifford": the "identity" channel, with a Clifford unitary on each system;
    - "classical": the input is a random function of the parents' digits.

    Args:
        dims: The dimensions, as in "2:2x2,2:1" or [(2, [2, 2]), (2, 1)]: each party's input and its output subsystems.
        arrows: Each as (source, subsystem, target).
        kind: One kind for all parties, a list to choose from, or a mapping from party to kind.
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
    drawn: dict[tuple[object, ...], _DrawnMechanism] = {}
    for party, chosen in zip(dims.numbers, _kind_of_each_party(kind, dims, rng)):
        targets = {Wire(party): dims.party(party).input}
        shape = (chosen, *sources[party].values(), dims.party(party).input)
        if not equal or shape not in drawn:
            drawn[shape] = _mechanism_with_margin(chosen, sources[party], targets, rank, real, rng)
        channel, mechanisms[party], strength = drawn[shape].on(sources[party], targets)
        if channel.targets:
            declared.append(channel)
        margin = min(margin, strength)
        sources_needed_for_tag = 2 if chosen == "xor" else 1  # the XOR of one digit is a mere copy
        if chosen != "generic" and len(channel.sources) >= sources_needed_for_tag:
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
    **layout: Unpack[StructureOptions],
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
    """A Markovian process that is left when one random party is traced out of a `random_model` with one more party.

    The subsystems that fed the removed party become open: W is the identity on them. The removed party's children
    receive the maximally mixed state from it.

    Args:
        parties: The number of parties that remain.
        edges: The number of edges of the larger DAG.
        seed: An integer, a `SeedSequence` or a `Generator`.
        options: The other options of `random_model`.

    Returns:
        A `Case`, which is the process together with its truth.

    >>> case = open_random_model(3, seed=0)
    >>> len(case.dims), case.truth.verdict
    (3, 'markovian')
    """
    rng, count = as_rng(seed), check_count("parties", parties)
    for _ in range(_MOST_DRAWS):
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
    """The `Case` for a network that is known to be Markovian, with the given mechanism for each party.

    Every source of a mechanism becomes an arrow of the true DAG, so the mechanisms must have no source that they
    ignore. The tags of `structure_tags` are added to `tags`.
    """
    arrows = [wire.to(party) for party, channel in mechanisms.items() for wire in channel.sources]
    truth = Truth.from_signalling(network.dims, arrows, margin, mechanisms=mechanisms)
    return Case(network, truth, "markovian", tuple(sorted({*tags, *structure_tags(network.dims, truth)})))


def sources_by_party(structure: Structure) -> defaultdict[int, dict[Name, int]]:
    """For each party, the output subsystems that feed it, with their dimensions.

    An arrow with dimension 1 at either end carries nothing, and is left out.
    """
    sizes = structure.dims.sizes
    sources: defaultdict[int, dict[Name, int]] = defaultdict(dict)
    for arrow in structure.arrows:
        if arrow.wire in sizes and Wire(arrow.target) in sizes:
            sources[arrow.target][arrow.wire] = sizes[arrow.wire]
    return sources


def _mechanism_with_margin(
    kind: str, sources: Systems, targets: Systems, rank: int | None, real: bool, rng: np.random.Generator
) -> _DrawnMechanism:
    """A random mechanism of this kind, redrawn until the strength of each arrow is at least MIN_MARGIN.

    The arrows that the kind "constant" ignores on purpose are exempt.
    """
    for _ in range(_MOST_DRAWS):
        declared, minimal = draw_mechanism(kind, sources, targets, rank, real, rng)
        if (strength := weakest_arrow(minimal)) >= MIN_MARGIN:
            return _DrawnMechanism(declared, minimal, strength)
    raise InputError(
        f"No {kind} channel for party {next(iter(targets)).party} has all its arrows above {MIN_MARGIN:g}."
    )


def weakest_arrow(channel: Channel) -> float:
    """The least ‖T - Tr_X T ⊗ 1/d_X‖ / ‖T‖ over the sources X of a channel T, or 1 if it has no sources."""
    dependence = channel.operator.dependence() if channel.sources else {}
    return min((dependence[wire] for wire in channel.sources), default=1.0)


def _kind_of_each_party(
    kind: str | Sequence[str] | Mapping[int, str], dims: Dims, rng: np.random.Generator
) -> list[str]:
    """The kind of channel for each party in turn, from the argument `kind` of `causal_model`.

    From a list, each party draws a kind uniformly. A party that a mapping leaves out gets "generic".
    """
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
