"""The stages of Giarmatzi and Costa's algorithm. They ask a judge, and do not know how it decides.

Write _X W for W with the system X traced out and replaced by 1/d. W is *idle* on X if _X W = W.

The paper finds the open subsystems, then the layers, and then the arrows. Here the arrows come first: they need small
marginals only, and if the process is Markovian then the other two follow from them.
"""

from collections.abc import Collection, Iterable

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import Layers, depths, edges_of, layers_of
from qcd.discovery.judges.judge import Findings, Judge


def run_stages(judge: Judge) -> Findings:
    arrows = minimal_dag(judge)
    if arrows is not None:
        layers = layers_of(judge.dims.numbers, edges_of(arrows))
        used = {arrow.wire for arrow in arrows}
        idle = tuple(wire for wire in judge.dims.outputs if wire not in used)
        return Findings(layers, arrows, idle, _forwards({*arrows, *judge.clear_influences}, layers))
    layers = peel_layers(judge, judge.clear_influences)
    influences = _forwards(judge.influences, layers)
    return Findings(layers, None, open_subsystems(judge, layers, influences), influences)


def minimal_dag(judge: Judge) -> tuple[Arrow, ...] | None:
    """The arrows of a Markovian process, W = ⊗_A T_A; None for any other.

    X feeds A if the marginal on A's input depends on X, and the channel T_A is the marginal on A's parents and input.
    So the marginals name the one DAG that could fit, and one comparison with its product settles whether it does.
    """
    candidate = judge.candidate_dag
    if not judge.allows(candidate) or not judge.equals_product():
        return None
    # A subsystem of a Markovian process feeds one party, so any dependence on it shows that arrow.
    return tuple(arrow for arrow in candidate if arrow in judge.influences or judge.depends_on(arrow.wire))


def peel_layers(judge: Judge, influences: Collection[Arrow]) -> Layers | None:
    """The parties on whose outputs W is idle form the last layer. Trace them out, and repeat.

    None if some party gets no layer. No party is put after one that it is known to influence.
    """
    layers, left = [], set(judge.dims.numbers)
    while left:
        senders = judge.senders(left) | {arrow.source for arrow in influences if arrow.target in left}
        if senders == left:
            return None
        layers.append(tuple(sorted(left - senders)))
        left = senders
    return tuple(reversed(layers))


def open_subsystems(judge: Judge, layers: Layers | None, influences: Iterable[Arrow]) -> tuple[Wire, ...]:
    """The outputs on which W is idle. If a party signals, but noise hides through which subsystem, none of its is."""
    outputs, last = judge.dims.outputs, set(layers[-1] if layers else ())
    busy = {arrow.wire for arrow in influences} | set(filter(judge.depends_on, outputs))
    located = {wire.party for wire in busy}
    return tuple(
        wire for wire in outputs if wire.party in last or (wire not in busy and (wire.party in located or not layers))
    )


def _forwards(influences: Iterable[Arrow], layers: Layers | None) -> tuple[Arrow, ...]:
    """Those that lead to a later layer. Any other was too weak to bear on the order."""
    depth = depths(layers or ())
    return tuple(sorted(arrow for arrow in influences if not layers or depth[arrow.source] < depth[arrow.target]))
