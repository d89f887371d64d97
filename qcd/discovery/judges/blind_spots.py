"""The warning for a network of channels so large that a small relative norm does not rule a signal out.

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

_PRECISION = 1e-15  # double precision does not resolve a relative norm below this


def with_blind_spots(
    found: Discovery, judge: Judge, process: ProcessLike, rounds: Sequence[Mapping[int, float]]
) -> Discovery:
    """The result for an ordered process, with a warning if some small norm is too weak a proof of no signal.

    Each large connected part of a network has a relative norm, far below the tolerance, that is truly negligible. An
    output is doubtful if the wiring lets it signal, it was found open or put no earlier than its target, and its
    measured effect is above that norm. A doubtful output is not listed as open. If the wiring has no loop, the layers
    are changed to respect it.

    `rounds` has each party's signal in each round of `peel_layers`, so the round of the last layer comes first.
    """
    tol = found.uncertainty.tolerance
    if not (parts := process._parts_that_could_hide_a_signal(tol)):
        return found
    if found.verdict == "markovian":
        distance = max(found.markov_distance or 0.0, _PRECISION)
        if all(distance <= negligible for negligible, _ in parts):
            return found
        return _with_warning(found, "an arrow or a memory that involves many of them at once may have been missed.")

    depth, idle, dependence = depths(found.layers or ()), set(found.open), process.dependence(enough=tol)
    doubtful = set()
    for negligible, arrows in parts:
        for arrow in arrows:
            is_backward = depth[arrow.source] >= depth[arrow.target] and arrow.source != arrow.target
            when_peeled = rounds[-1 - depth[arrow.source]][arrow.source]
            may_not_be_open = arrow.wire in idle and max(dependence[arrow.wire], _PRECISION) > negligible
            may_signal_backward = is_backward and max(when_peeled, _PRECISION) > negligible
            if may_not_be_open or may_signal_backward:
                doubtful.add(arrow.wire)
    if not doubtful:
        return found
    wires = shortened([describe_wire(wire) for wire in sorted(doubtful)])
    doubt = f"the effect of {', '.join(wires)} could not be ruled out."
    found = replace(found, open=tuple(wire for wire in found.open if wire not in doubtful))
    # The wiring's own order is safe whatever the norms say. It is used if it has no loop.
    wired = [arrow for _, arrows in parts for arrow in arrows]
    if layers_of(process.dims.numbers, edges_of(wired)) and (layers := peel_layers(judge, wired).layers):
        return _with_warning(replace(found, layers=layers), f"{doubt} The layers allow for it.")
    return _with_warning(found, f"{doubt} The layers may be wrong.")


def _with_warning(found: Discovery, consequence: str) -> Discovery:
    """The result with the warning that the tests are partly blind, and without its detection limits."""
    warning = f"Hidden wires join so many parties that the tests are partly blind: {consequence}"
    return replace(found, weakest_arrow=None, weakest_memory=None, warnings=(*found.warnings, warning))
