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
    """Only an unordered process gets them. If that is a network, its matrix has been written down to validate it."""
    if found.verdict != "unordered" or found.arrows is not None:
        return found
    return replace(
        found, joint_influences=_joint_influences(dense(process), found.influences, found.uncertainty.tolerance)
    )


def _joint_influences(process: Process, influences: Mapping[Arrow, float], tol: float) -> dict[Arrow, float]:
    """For each output, the parties that it reaches only in correlations, with the relative norm of that part of W.

    A sector signals from the outputs that it touches to its receivers: the parties that it touches on their input
    alone. Sets of receivers are taken smallest first. A sector that touches an input which the output is known to
    reach is left out, since that party may pass the signal on: 1 → 2 → 3 is no arrow from 1 to 3.
    """
    dims, every = process.dims, sectors.all_sectors(process.dims)
    weights = process._entries.weights / process._entries.weights.sum()
    receivers = np.zeros_like(every)
    for end in dims.inputs:
        own = sectors.bits(dims, [end])
        receivers |= np.where(every & sectors.party_bits(dims, [end.party]) == own, own, 0)
    found: dict[Arrow, float] = {}
    for wire in dims.outputs:
        reached = sectors.bits(dims, [Wire(arrow.target) for arrow in influences if arrow.wire == wire])
        sent = every & sectors.bits(dims, [wire]) != 0
        while True:
            squares = np.bincount(receivers, weights * (sent & (every & reached == 0)))
            strong = [int(group) for group in np.flatnonzero(squares > tol**2) if group]
            if not strong:
                break
            group = min(strong, key=lambda group: (group.bit_count(), -squares[group]))
            reached |= group
            ends = [end for end in dims.inputs if group & sectors.bits(dims, [end])]
            found |= {wire.to(end.party): math.sqrt(squares[group]) for end in ends}
    return dims._lookup(dict(sorted(found.items())))
