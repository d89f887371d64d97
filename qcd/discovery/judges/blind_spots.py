"""Where the norms of a large network cannot rule a signal out.

A strong effect can have an exponentially small share of the norm. A bit that is secret-shared among 60 parties is an
example, if its source sometimes sends a pure state instead. A small norm then shows nothing. Only the wiring does: an
output cannot influence an input to which no hidden wire leads from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from qcd.algebra.graph import depths, edges_of, layers_of
from qcd.discovery.judges.judge import Judge
from qcd.discovery.result import Discovery, describe_wire
from qcd.discovery.stages import peel_layers
from qcd.processes.interface import ProcessLike
from qcd.support.summary import shortened

_PRECISION = 1e-15  # a relative norm below this is not resolved


def with_blind_spots(
    found: Discovery, judge: Judge, process: ProcessLike, rounds: Sequence[Mapping[int, float]]
) -> Discovery:
    """The result for an ordered process, with a warning and with safe layers if some small norm is too weak a proof.

    `rounds` give each party's signal in each round of the peeling.
    """
    tol = found.uncertainty.tolerance
    if not (parts := process._faint_parts(tol)):
        return found
    if found.verdict == "markovian":
        if all(max(found.markov_distance or 0.0, _PRECISION) <= floor for floor, _ in parts):
            return found
        return _blind(found, "an arrow or a memory that involves many of them at once may have been missed.")

    depth, idle, dependence = depths(found.layers or ()), set(found.open), process.dependence(enough=tol)
    unseen = set()
    for floor, arrows in parts:
        for arrow in arrows:
            is_backward = depth[arrow.source] >= depth[arrow.target] and arrow.source != arrow.target
            when_peeled = rounds[-1 - depth[arrow.source]][arrow.source]
            if (arrow.wire in idle and max(dependence[arrow.wire], _PRECISION) > floor) or (
                is_backward and max(when_peeled, _PRECISION) > floor
            ):
                unseen.add(arrow.wire)
    if not unseen:
        return found
    wires = shortened([describe_wire(wire) for wire in sorted(unseen)])
    doubt = f"the effect of {', '.join(wires)} could not be ruled out."
    found = replace(found, open=tuple(wire for wire in found.open if wire not in unseen))
    # The wiring's own order is safe whatever the norms say. It is used if it has no loop.
    wired = [arrow for _, arrows in parts for arrow in arrows]
    if layers_of(process.dims.numbers, edges_of(wired)) and (layers := peel_layers(judge, wired)):
        return _blind(replace(found, layers=layers), f"{doubt} The layers allow for it.")
    return _blind(found, f"{doubt} The layers may be wrong.")


def _blind(found: Discovery, consequence: str) -> Discovery:
    warning = f"Hidden wires join so many parties that the tests are partly blind: {consequence}"
    return replace(found, weakest_arrow=None, weakest_memory=None, warnings=(*found.warnings, warning))
