"""Parties, systems, arrows and orders in words, under the names that the user gave the parties."""

from collections.abc import Collection, Iterable

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers
from qcd.support.summary import shortened

_MOST_NAMED = 8  # a larger set of parties is described in words, as a list would be too long to read


def listed(words: Iterable[str]) -> str:
    """A list in prose: "A", "A and B", or "A, B and C". After 40 words the rest are only counted."""
    *first, last = shortened(all_words := list(words))
    if len(first) + 1 < len(all_words):
        return ", ".join([*first, last])
    return f"{', '.join(first)} and {last}" if first else last


def describe_parties(dims: Dims, parties: Iterable[int]) -> str:
    """Some parties in words: "Alice and Bob", or without names "party 1" or "parties 1 and 2"."""
    names = [dims.name(party) for party in parties]
    return listed(names) if dims.names else f"{'party' if len(names) == 1 else 'parties'} {listed(names)}"


def describe_system(dims: Dims, wire: Wire) -> str:
    """One system in words: "Alice's input", "Alice's output", or "party 2's output subsystem 1" if it has several."""
    owner = describe_parties(dims, [wire.party])
    if wire.is_input:
        return f"{owner}'s input"
    return f"{owner}'s output" + (f" subsystem {wire.subsystem}" if _has_divided_output(dims, wire.party) else "")


def describe_systems(dims: Dims, wires: Collection[Wire]) -> str:
    """Several systems in words, such as "the outputs of Alice and Bob, and Charlie's input"."""
    senders = sorted({wire.party for wire in wires if not wire.is_input})
    whole = [party for party in senders if all(output in wires for output in dims.outputs_of(party))]
    receivers = sorted(wire.party for wire in wires if wire.is_input)

    def of_each(kind: str, parties: list[int]) -> list[str]:
        if len(parties) > 1:
            return [f"the {kind}s of {describe_parties(dims, parties)}"]
        return [f"{describe_parties(dims, parties)}'s {kind}"] if parties else []

    parts = [describe_system(dims, wire) for wire in sorted(wires) if not wire.is_input and wire.party not in whole]
    parts = [*of_each("output", whole), *parts, *of_each("input", receivers)]
    return ", and ".join(parts) if len(whole) > 1 else listed(parts)


def describe_wire(dims: Dims, wire: Wire) -> str:
    """An output subsystem as the record of a decision names it, such as "subsystem 1 of party 2"."""
    return f"subsystem {wire.subsystem} of {describe_parties(dims, [wire.party])}"


def describe_others(dims: Dims, party: int, parties: Collection[int]) -> str:
    """The `parties` other than `party` in words: "party 2", "parties 2 and 3", or "itself" if there is no other."""
    if len(parties) > _MOST_NAMED:
        return "the parties that are not known to be later"
    others = sorted(set(parties) - {party})
    return describe_parties(dims, others) if others else "itself"


def format_arrow(dims: Dims, arrow: Arrow) -> str:
    """An arrow as "A → B", or as "A (output subsystem 2) → B" if A's output has several subsystems."""
    subsystem = f" (output subsystem {arrow.subsystem})" if _has_divided_output(dims, arrow.source) else ""
    return f"{dims.name(arrow.source)}{subsystem} → {dims.name(arrow.target)}"


def arrow_lines(dims: Dims, remarks: Iterable[tuple[Arrow, str]]) -> list[str]:
    """A line for each arrow with its remark, in columns: "A → B   strength 0.48, from A's output subsystem 1"."""
    rows = []
    for arrow, remark in remarks:
        origin = f", from {describe_system(dims, arrow.wire)}" if _has_divided_output(dims, arrow.source) else ""
        rows.append((f"{dims.name(arrow.source)} → {dims.name(arrow.target)}", remark + origin))
    width = max((len(ends) for ends, _ in rows), default=0)
    return [f"{ends:{width}}   {remark}" for ends, remark in rows]


def format_layers(dims: Dims, layers: Layers) -> str:
    """A causal order such as "A ≺ {B, C} ≺ D", in which B and C do not signal to each other."""
    groups = [", ".join(shortened([dims.name(party) for party in layer])) for layer in layers]
    return " ≺ ".join(shortened([f"{{{text}}}" if len(layer) > 1 else text for text, layer in zip(groups, layers)]))


def format_order(dims: Dims, order: Iterable[int]) -> str:
    """An order of all the parties, such as "A ≺ B ≺ C"."""
    return format_layers(dims, tuple((party,) for party in order))


def _has_divided_output(dims: Dims, party: int) -> bool:
    """Whether the party's output consists of several subsystems."""
    return len(dims.party(party).outputs) > 1
