"""Signals that show only in the correlations between several inputs.

An output X *influences* party A if A's input, with all other inputs traced out, depends on X. A *joint influence* is a
signal from X that reaches A only in correlations with other inputs.

In the process of Oreshkov, Costa and Brukner, party 2's output reaches party 1 only together with party 2's own input.
The ordinary influences then have no cycle, although the process has no order.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Arrow, Wire
from qcd.discovery.result import Discovery
from qcd.processes.interface import ProcessLike
from qcd.processes.process import Process, dense


def with_joint_influences(found: Discovery, process: ProcessLike) -> Discovery:
    """The result with its `joint_influences` filled in, if it is unordered and has no `arrows`.

    An unordered result has `arrows` only if markov="cyclic" found it to be a product of channels. Joint influences need
    the full matrix W. For an unordered network that has already been computed, to validate it.
    """
    if found.verdict != "unordered" or found.arrows is not None:
        return found
    return replace(
        found, joint_influences=_joint_influences(dense(process), found.influences, found.uncertainty.tolerance)
    )


def _joint_influences(process: Process, influences: Mapping[Arrow, float], tol: float) -> dict[Arrow, float]:
    """The arrows X → A by which an output X reaches A only in correlations, each with its relative norm in W.

    Expand W in products of identities and traceless operators. A term that is traceless on just 2_O, 2_I, 1_I and 3_I
    signals from 2_O to parties 1 and 3. They are its *receivers*: the parties on whose input it is traceless, with the
    identity on their outputs.

    For each output X, the terms that are traceless on X are grouped by their set of receivers. Of the groups with a
    relative norm above `tol`, the one with the fewest receivers gives an arrow to each of them, and this is repeated. A
    term is left out if it is traceless on an input that X is already known to reach, since that party may pass the
    signal on: 1 → 2 → 3 is no arrow from 1 to 3.
    """
    dims, every = process.dims, sectors.all_sectors(process.dims)
    weights = process._entries.weights / process._entries.weights.sum()
    receivers = np.zeros_like(every)  # for each sector, the bit mask of its receivers' inputs
    for target in dims.inputs:
        on_input_alone = sectors.touching(dims, [target]) & ~sectors.touching(dims, dims.outputs_of(target.party))
        receivers[on_input_alone] |= sectors.bits(dims, [target])
    found: dict[Arrow, float] = {}
    for wire in dims.outputs:
        reached = sectors.bits(dims, [Wire(arrow.target) for arrow in influences if arrow.wire == wire])
        sent = sectors.touching(dims, [wire])
        while True:
            unexplained = sent & ~sectors.touches(every, reached)
            squares = np.bincount(receivers, np.where(unexplained, weights, 0.0))  # by the set of receivers
            strong = [int(group) for group in np.flatnonzero(squares > tol**2) if group]
            if not strong:
                break
            group = min(strong, key=lambda group: (group.bit_count(), -squares[group]))
            reached |= group
            found |= {wire.to(target.party): math.sqrt(squares[group]) for target in sectors.wires_of(dims, group)}
    return dims._keyed_by_party_names(dict(sorted(found.items())))
