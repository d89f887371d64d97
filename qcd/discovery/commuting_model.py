"""Whether a process that is not Markovian in the paper's sense is so once an output may have several children.

In the paper, W is Markovian if it is a tensor product of channels, so each output subsystem feeds one party. A CNOT
gate from parties 1 and 2 to parties 3 and 4 fails that test, since each output influences both inputs. Yet it is a
product of two channels that commute, with no hidden cause.
"""

import contextlib

from qcd.algebra.dims import Arrow
from qcd.discovery.result import Discovery
from qcd.discovery.settle import judge_for
from qcd.discovery.stages import minimal_dag
from qcd.processes.interface import ProcessLike
from qcd.support.errors import TooLargeError

_MAX_DIMENSION = 1024  # the question is asked unbidden, so only up to a 1024×1024 matrix, where it is quick


def commuting_dag(process: ProcessLike, found: Discovery) -> tuple[Arrow, ...] | None:
    """The DAG that markov="commuting" gives for an ordered process which is not Markovian; None if it gives none.

    It is sought only if some output influences several parties, since otherwise the two definitions agree.
    """
    has_shared_output = len({arrow.wire for arrow in found.influences}) < len(found.influences)
    if found.verdict != "ordered" or found.markov != "tensor" or not has_shared_output:
        return None
    if process.dims.side <= _MAX_DIMENSION:
        with contextlib.suppress(TooLargeError):
            return minimal_dag(judge_for(process, found.uncertainty, "commuting"))
    return None
