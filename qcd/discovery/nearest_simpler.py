"""How small an error could overturn a verdict: the distance to a valid process that has a simpler one.

Each figure is the distance to one particular such process, so it is an upper bound on the distance to the nearest.
White noise is simpler than every process, and never farther than 1.
"""

import math

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.graph import depths
from qcd.discovery.result import Discovery, Simpler
from qcd.discovery.settle import ProcessJudge
from qcd.processes.nearest import physical_channel, project
from qcd.processes.noise.measure_noise import quietest_order
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.processes.process import Process, dense
from qcd.support.arrays import relative_distance
from qcd.support.threads import one_thread

_PROJECTED_SIDE = 256
_PROJECTION_WORK, _MOST_STEPS = 2**17, 10  # side³ for each step


def nearest_simpler(judge: ProcessJudge, found: Discovery) -> Simpler | None:
    """None for a Markovian process, and for a network that would be slow to compare with a product."""
    if found.verdict == "unordered":
        return Simpler(verdict="ordered", distance=min(1.0, _from_a_comb(dense(judge.process), found)))
    distance = _from_a_product(judge, found) if found.verdict == "ordered" else None
    return None if distance is None else Simpler(verdict="markovian", distance=min(1.0, distance))


def _from_a_product(judge: ProcessJudge, found: Discovery) -> float | None:
    """That of the marginal channels, in which each subsystem feeds the later party that it influences most."""
    depth = depths(found.layers or ())
    arrows = [arrow for arrow in judge.candidate_dag if depth[arrow.source] < depth[arrow.target]]
    if found.markov != "tensor":
        arrows = sorted({arrow.wire: arrow for arrow in sorted(arrows, key=found.influences.__getitem__)}.values())
    product = judge.product if arrows == judge.candidate_dag and found.markov_distance is not None else None
    if product is None and judge.process._is_quickly_written_down:
        product = judge.process._product(arrows, False, math.inf)
    if product is None:
        return None
    if found.validity.worst <= DEFAULT_TOL:
        return product.distance
    return judge.process.distance([physical_channel(each, _steps(len(each.choi))) for each in product.factors])


def _from_a_comb(process: Process, found: Discovery) -> float:
    """A few steps of the projection onto the combs in the order that the process breaks least."""
    dims, shares = process.dims, process._entries.shares(quick=True)
    allowed = sectors.comb_sectors(dims, quietest_order(shares))
    if dims.side <= _PROJECTED_SIDE:
        with one_thread():
            return relative_distance(project(process.matrix, dims, allowed, 1e-9, _steps(dims.side)), process.matrix)
    # Without eigenvalues: drop the backward part, and mix in the white noise that outweighs all that may be negative.
    backward = math.hypot(math.sqrt(shares.weights[~allowed].sum()), found.validity.hermitian)
    negative = backward + (found.validity.positive or found.uncertainty.error_bound)
    white = math.sqrt(shares.weights[0] / dims.side)  # its eigenvalue
    return math.hypot(backward, negative / (negative + white) * np.sqrt(shares.weights[allowed][1:].sum()))


def _steps(side: int) -> int:
    return min(_MOST_STEPS, _PROJECTION_WORK // side**3)
