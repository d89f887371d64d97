"""Signals that no input shows when it is taken alone.

In the process of Oreshkov, Costa and Brukner, party 2's output reaches party 1 only together with party 2's own input.
The influences on single inputs then have no cycle, although the process has no order.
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
    """The result with its `joint_influences` filled in, if it is unordered and has no cyclic causal model.

    They need the whole matrix. An unordered network has already been written down as a matrix, to validate it.
    """
    if found.verdict != "unordered" or found.arrows is not None:
        return found
    return replace(
        found, joint_influences=_joint_influences(dense(process), found.influences, found.uncertainty.tolerance)
    )


def _joint_influences(process: Process, influences: Mapping[Arrow, float], tol: float) -> dict[Arrow, float]:
    """The arrows X → A by which an output X reaches A only in correlations, each with its relative norm in W.

    A sector, the terms of W on one set of systems, signals from the outputs that it touches to its *receivers*: the
    parties that it touches on their input alone. For each output, the sets of receivers whose sectors exceed `tol` are
    taken smallest first. A sector that touches an input which the output is already known to reach is left out, since
    that party may pass the signal on: 1 → 2 → 3 is no arrow from 1 to 3.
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
