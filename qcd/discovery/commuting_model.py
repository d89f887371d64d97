"""Look for a simpler model of a non-Markovian process, in which one output may feed several parties.

In the paper, W is Markovian if it is a tensor product of channels, so each output subsystem feeds one party. A CNOT
gate from parties 1 and 2 to parties 3 and 4 fails that test, since each output influences both inputs. Yet it is a
product of two channels that commute, with no hidden cause.
"""

import functools
from collections.abc import Callable

from qcd.algebra.dims import Arrow
from qcd.discovery.result import Discovery
from qcd.discovery.settle import judge_for
from qcd.discovery.stages import minimal_dag
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.errors import TooLargeError

_MAX_DIMENSION = 1024  # the user has not asked for this search, so it is made only up to 1024×1024, where it is quick


def search_for_commuting_dag(process: ProcessLike, found: Discovery) -> Callable[[], tuple[Arrow, ...] | None] | None:
    """A function that looks for the DAG of markov="commuting", or None if there is no point in looking.

    Commuting channels explain more than a tensor product only if some output influences several parties. The search
    takes about as long as the discovery did, so it is left until the result is printed.
    """
    has_shared_output = len({arrow.wire for arrow in found.influences}) < len(found.influences)
    is_candidate = found.verdict == "ordered" and found.markov == "tensor" and has_shared_output
    if is_candidate and process.dims.side <= _MAX_DIMENSION:
        return functools.partial(_commuting_dag, process, found.uncertainty)
    return None


def _commuting_dag(process: ProcessLike, uncertainty: Uncertainty) -> tuple[Arrow, ...] | None:
    """The DAG on which the process is a product of commuting channels, within this uncertainty, or else None."""
    try:
        return minimal_dag(judge_for(process, uncertainty, "commuting"))
    except TooLargeError:
        return None
