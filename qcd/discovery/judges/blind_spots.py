"""The warning for a network of channels so large that a small relative norm does not rule a signal out.

A term that changes probabilities by s can make up as little as s / √n of the norm of an n×n matrix. With 60 qubits that
is about s / 10⁹, so a strong signal can fall below the tolerance. Only the *wiring* then rules a signal out: an output
cannot influence an input to which no path of channels leads from it. Channels are joined into such paths by *hidden
wires*, which are systems that belong to no party.

An output is *open* if W is the identity on it. The *layers* are the causal order: sets of parties, each of which
signals only to later sets.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from qcd.algebra.graph import depths, edges_of, layers_of
from qcd.discovery.judges.judge import Judge
from qcd.discovery.result import Discovery
from qcd.discovery.stages import peel_layers
from qcd.discovery.wording import describe_wire
from qcd.processes.interface import ProcessLike
from qcd.support.summary import shortened

_PRECISION = 1e-15  # double precision does not resolve a relative norm below this


def with_blind_spots(
    found: Discovery, judge: Judge, process: ProcessLike, rounds: Sequence[Mapping[int, float]]
) -> Discovery:
    """The result for an ordered process, with a warning if some small norm is too weak a proof of no signal.

    A connected part of a network, with several channels and a matrix of n > 32768 rows, gets the stricter threshold tol
    · √(32768 / n). A Markovian result gets the warning if its distance from the product of its channels is above that
    threshold.

    In any other result, suppose that the wiring leads from an output of party A to party B. The output is *doubtful* if
    it was found open although W's dependence on it is above the threshold. It is also doubtful if B is in no later
    layer than A although A's signal is above the threshold. A doubtful output causes the warning, and is not listed as
    open. If the wiring has no loop, the layers are then changed to respect it.

    `peel_layers` finds one layer in each round, starting from the last. For each round, `rounds` has the relative norm
    of the signal from each party that had no layer yet.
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
    wires = shortened([describe_wire(process.dims, wire) for wire in sorted(doubtful)])
    doubt = f"the effect of {', '.join(wires)} could not be ruled out."
    found = replace(found, open=tuple(wire for wire in found.open if wire not in doubtful))
    # The wiring's own order is safe whatever the norms say. It is used if it has no loop.
    wired = [arrow for _, arrows in parts for arrow in arrows]
    if layers_of(process.dims.numbers, edges_of(wired)) and (layers := peel_layers(judge, wired).layers):
        return _with_warning(replace(found, layers=layers), f"{doubt} The layers allow for it.")
    return _with_warning(found, f"{doubt} The layers may be wrong.")


def _with_warning(found: Discovery, consequence: str) -> Discovery:
    """The result with the warning that the tests are partly blind, which ends in the words `consequence`.

    `weakest_arrow` and `weakest_memory` become None, since no size of effect is sure to be found any longer.
    """
    warning = f"Hidden wires join so many parties that the tests are partly blind: {consequence}"
    return replace(found, weakest_arrow=None, weakest_memory=None, warnings=(*found.warnings, warning))
