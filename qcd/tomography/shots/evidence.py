"""The sentences that say on what a verdict from randomised shots rests, and which effects could have been missed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.discovery.wording import describe_system, describe_systems, format_arrow
from qcd.support.summary import Detail, detail_unless, format_p
from qcd.tomography.shots.effects import EFFECT_WORDS, Limit


def influence_lines(dims: Dims, p_values: Mapping[Arrow, float]) -> list[str]:
    """The sentence with the largest p-value of the influences that were found, if there are any."""
    if not p_values:
        return []
    arrow = max(p_values, key=p_values.__getitem__)
    if len(p_values) == 1 or format_p(p_values[arrow]) == format_p(0):
        return [f"{'The' if len(p_values) == 1 else 'Each'} arrow has {format_p(p_values[arrow])}."]
    return [f"The least certain arrow is {format_arrow(dims, arrow)} ({format_p(p_values[arrow])})."]


def shared_output_lines(dims: Dims, p_values: Mapping[Arrow, float]) -> list[str]:
    """A sentence for each output that influences several inputs, which no Markovian process allows.

    Two influences are enough for that, so the p-value is the second smallest of that output's influences.
    """
    by_output: dict[Wire, list[Arrow]] = defaultdict(list)
    for arrow in sorted(p_values):
        by_output[arrow.wire].append(arrow)
    lines = []
    for output, arrows in by_output.items():
        if len(arrows) > 1:
            inputs = describe_systems(dims, [Wire(arrow.target) for arrow in arrows])
            p = sorted(p_values[arrow] for arrow in arrows)[1]
            lines.append(f"{describe_system(dims, output)} influences {inputs} ({format_p(p)})")
    return [*lines, "In a Markovian process as defined here, each output subsystem feeds one party."] if lines else []


def correlation_line(dims: Dims, wires: Sequence[Wire], p: float) -> str:
    """The sentence on correlated inputs. An output among the `wires` is one that decides how they are correlated."""
    line = f"{describe_systems(dims, [wire for wire in wires if wire.is_input])} are correlated"
    if outputs := [wire for wire in wires if not wire.is_input]:
        line += f" in a way that depends on {describe_systems(dims, outputs)}"
    return f"{line} ({format_p(p)})"


def limit_lines(limits: Sequence[Limit], *, is_markovian: bool) -> list[str]:
    """A line for each detection limit, and their definition.

    The first limit, which is for arrows, is always printed. The others are for effects that make a process
    non-Markovian, and are details once such an effect has been found.
    """
    lines = []
    for place, limit in enumerate(limits):
        size = "may be missed however strong" if limit.weakest is None else f"{limit.weakest:.2g}"
        lines.append(detail_unless(is_markovian or not place, f"{EFFECT_WORDS[limit.effect]}: {size}"))
    if not (stated := [line for line, limit in zip(lines, limits) if limit.weakest is not None]):
        return lines
    meaning = (
        "A limit is the least coefficient of one Pauli term of W that is found 19 times in 20. "
        "It is not on the scale of the strengths: a perfect qubit channel has three such terms, each of size 1."
    )
    return [*lines, detail_unless(not all(isinstance(line, Detail) for line in stated), meaning)]
