"""How small an error could overturn a verdict: the distance to a valid process that has a simpler verdict.

Markovian is simpler than ordered, and ordered is simpler than unordered. Each distance is the relative Frobenius norm
to one particular simpler process, so it is an upper bound on the distance to the nearest. White noise is Markovian, and
never farther than 1.

The `judge` is the object that made the decisions of the discovery. It holds the process W, and the `candidate_dag`: the
graph against which W was tested for being Markovian.
"""

import math

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.graph import depths
from qcd.discovery.judges.threshold_judge import strongest_from_each_output
from qcd.discovery.result import Discovery, Simpler
from qcd.discovery.settle import ProcessJudge
from qcd.processes.nearest import physical_channel, project
from qcd.processes.noise.measure_noise import best_fitting_order
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.processes.process import Process, dense
from qcd.support.arrays import relative_distance
from qcd.support.threads import one_thread

_MAX_PROJECTED_DIMENSION = 256  # a larger matrix is not projected onto the combs, as its eigenvalues take too long
_PROJECTION_WORK = 2**17  # the budget of a projection, of which one step on an n×n matrix costs n³
_MOST_STEPS = 10  # only a bound is wanted, so the projection need not converge


def nearest_simpler(judge: ProcessJudge, found: Discovery) -> Simpler | None:
    """The next simpler verdict, and a distance within which some valid process has it.

    None for a Markovian process, and for a network that would be slow to compare with a product of channels.
    """
    if found.verdict == "unordered":
        return Simpler(verdict="ordered", distance=min(1.0, _distance_to_a_comb(dense(judge.process), found)))
    distance = _distance_to_a_product(judge, found) if found.verdict == "ordered" else None
    return None if distance is None else Simpler(verdict="markovian", distance=min(1.0, distance))


def _distance_to_a_product(judge: ProcessJudge, found: Discovery) -> float | None:
    """The distance of an ordered process from a Markovian one, or None if computing it would be slow.

    The Markovian process is the product of W's marginal channels on a DAG. That DAG has those arrows of `candidate_dag`
    that go forwards in the causal order, with at most one child for each output. If W is not valid to 1e-6, the
    channels are first made completely positive and trace preserving.
    """
    depth = depths(found.layers or ())
    arrows = [arrow for arrow in judge.candidate_dag if depth[arrow.source] < depth[arrow.target]]
    if found.markov != "tensor":
        arrows = strongest_from_each_output(arrows, found.influences)
    product = judge.product if arrows == judge.candidate_dag and found.markov_distance is not None else None
    if product is None and judge.process._is_quickly_written_down:
        product = judge.process._product(arrows, False, math.inf)
    if product is None:
        return None
    if found.validity.worst <= DEFAULT_TOL:
        return product.distance
    channels = [physical_channel(each, _projection_steps(len(each.choi))) for each in product.factors]
    return judge.process.distance(channels)


def _distance_to_a_comb(process: Process, found: Discovery) -> float:
    """An upper bound on the distance of an unordered process from the nearest comb.

    The comb's order is chosen greedily from its end: of the remaining parties, the one whose output matters least comes
    last. Up to a 256×256 matrix, the comb comes from a few steps of the iterative projection onto the combs. For a
    larger matrix, the terms that signal backwards are dropped, and enough white noise is mixed in to make the rest
    positive.
    """
    dims, shares = process.dims, process._entries.shares(quick=True)
    allowed = sectors.comb_sectors(dims, best_fitting_order(shares))
    if dims.side <= _MAX_PROJECTED_DIMENSION:
        with one_thread():
            comb = project(process.matrix, dims, allowed, 1e-9, _projection_steps(dims.side))
            return relative_distance(comb, process.matrix)
    # Without eigenvalues: drop the backward part, and mix in the white noise that outweighs all that may be negative.
    backward = math.hypot(math.sqrt(shares.weights[~allowed].sum()), found.validity.hermitian)
    negative = backward + (found.validity.positive or found.uncertainty.error_bound)
    white = math.sqrt(shares.weights[0] / dims.side)  # the eigenvalue of white noise, relative to ‖W‖
    return math.hypot(backward, negative / (negative + white) * np.sqrt(shares.weights[allowed][1:].sum()))


def _projection_steps(dimension: int) -> int:
    """The most iterations allowed for projecting an n×n matrix: 10 up to n = 23, fewer above, and 0 from n = 51."""
    return min(_MOST_STEPS, _PROJECTION_WORK // dimension**3)
