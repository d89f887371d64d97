"""The discovery algorithm of Giarmatzi and Costa."""

from collections.abc import Sequence
from dataclasses import replace

from qcd.discovery import threshold_judge
from qcd.discovery.joint_signals import with_joint_influences
from qcd.discovery.result import Discovery
from qcd.discovery.two_readings_of_decimals import allowing_for, may_be_noise, other_reading
from qcd.processes.choose_uncertainty import assume, holds, presumed
from qcd.processes.interface import ProcessLike
from qcd.processes.nearest import nearest_if_asked
from qcd.processes.process import Process, check_process
from qcd.processes.uncertainty import Tolerance, Uncertainty, check_tolerance
from qcd.support.errors import InputError, check_choice

POSITIVITY_UNCHECKED = "Positivity was not checked. --positivity (positivity=True) checks it at any size."

_PLAUSIBLE_ROUNDING = 0.1  # entries that look exact are not also read as rounded by more than this
_CLEAR_OF_NOISE = 30  # a finding that is this many times some noise is not due to it
_QUICK_POSITIVITY_SIDE = 1024


def discover(
    process: ProcessLike,
    tol: Tolerance = None,
    *,
    markov: str = "tensor",
    nearest: bool | Sequence[int] = False,
    positivity: bool | None = None,
) -> Discovery:
    """Find whether a process is ordered, whether it is Markovian, and if so its minimal DAG and channels.

    Write _X W for W with the system X traced out and replaced by 1/d. An output X is open if _X W = W. The parties
    whose outputs are all open form the last layer; they are traced out, and the step is repeated. X feeds party A if
    A's input, taken alone, depends on it. The process is Markovian if W = ⊗_A T_A, with T_A its marginal on A's parents
    and A's input.

    Args:
        process: A `Process` or a `Network`.
        tol: By default each decision allows for the process's own uncertainty, and a relative Frobenius norm of up to
            1e-6 counts as zero. "auto" also accepts a noisy matrix, and measures its noise. With a number, every test
            compares a relative norm with that instead.
        markov: "tensor", or "commuting" to let a subsystem have several children whose channels commute.
        nearest: True first replaces the matrix by the nearest valid process, and an order by the nearest comb in it.
        positivity: Forces or skips the check of positivity. By default it runs up to side 4096.

    Returns:
        A `Discovery`, with the `verdict`, the `layers`, the `arrows` and the channels.

    >>> from qcd.generators import causal_model, perturb
    >>> process = causal_model("2:1,2:2", [(2, 1, 1)], seed=0).process
    >>> discover(process).layers
    ((2,), (1,))
    >>> discover(perturb(process, 0.01, seed=0), "auto").layers
    ((2,), (1,))
    """
    check_process(process)
    tol = check_tolerance(tol)
    check_choice("markov", markov, ("tensor", "commuting"))
    projection = nearest_if_asked(process, nearest)
    if projection is None:
        found = _discover(process, tol, markov, positivity)
        return _completed(found, process, tol, process.notes)
    found = replace(_discover(projection.process, tol, markov, positivity), moved=projection.moved)
    return _completed(found, projection.process, tol, (*process.notes, str(projection)))


def _discover(process: ProcessLike, tol: Tolerance, markov: str, positivity: bool | None) -> Discovery:
    """Settle what noise to assume, and decide under it. A dense matrix has two shortcuts to the same answer."""
    uncertainty = presumed(process, tol)
    if isinstance(process, Process) and uncertainty.is_sharp:
        return _presuming_exactness(process, tol, uncertainty, markov, positivity)
    if isinstance(process, Process) and positivity is None and process.dims.side > _QUICK_POSITIVITY_SIDE:
        found = allowing_for(process, *assume(process, tol, positivity=False), markov)
        if (positive := _positivity_from_model(process, found)) is not None:
            return replace(found, validity=replace(found.validity, positive=positive))
    return allowing_for(process, *assume(process, tol, positivity), markov)


def _presuming_exactness(
    process: Process, tol: Tolerance, uncertainty: Uncertainty, markov: str, positivity: bool | None
) -> Discovery:
    """Decide first and validate on the way, since a Markovian process's channels can vouch for it."""
    found = threshold_judge.compare(process, uncertainty, markov, positivity, None)
    if not holds(process, tol, uncertainty, found.validity):
        measured = found.validity if found.validity.worst > uncertainty.radius else None  # otherwise only a bound
        return allowing_for(process, *assume(process, tol, positivity, measured), markov)
    if not isinstance(tol, float) and may_be_noise(found):
        validity = process._entries.violations(uncertainty.radius, positivity)
        return allowing_for(process, process._entries.measure_noise(validity), validity, markov)
    return found


def _positivity_from_model(process: Process, found: Discovery) -> float | None:
    """A bound on the negative part, if the matrix is within its tolerance of a product of positive channels."""
    if found.model is None:
        return None
    of_channels = found.model._entries.violations(found.uncertainty.radius).positive
    if of_channels is None:
        return None
    bound = of_channels + max(found.markov_distance or 0.0, process.distance(found.model.channels))
    return bound if bound <= found.uncertainty.tolerance else None


def _completed(found: Discovery, process: ProcessLike, tol: Tolerance, notes: tuple[str, ...]) -> Discovery:
    found = with_joint_influences(found, process)
    notes += found.uncertainty.warnings + found.warnings
    if process._entries.stated is None and not isinstance(tol, float):
        notes += other_reading(process, found)
    if found.validity.positive is None:
        notes += (POSITIVITY_UNCHECKED,)
    return replace(found, warnings=notes) if notes else found


def discovery_for(process: ProcessLike, tol: Tolerance, discovery: Discovery | None) -> Discovery:
    """The keyword `discovery` of a later analysis: the one that was already made, or else a new one."""
    if discovery is None:
        return discover(process, tol)
    if not isinstance(discovery, Discovery) or discovery.dims.parties != process.dims.parties:
        raise InputError("discovery must be the result of qcd.discover on this same process.")
    if tol is not None:
        raise InputError("A discovery has its own tolerance, so give either tol or discovery.")
    if discovery.moved and process._entries.stated is None:
        raise InputError("This discovery is of a projected process. Give that one: qcd.nearest(process).process.")
    return discovery
