"""Discovery in which each decision compares a relative norm with one tolerance."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers, edges_of, layers_of, respects
from qcd.discovery.blind_spots import with_blind_spots
from qcd.discovery.result import Decision, Discovery, describe_others, describe_wire, format_arrow
from qcd.processes import marginal_channels as markov_test
from qcd.processes.interface import ProcessLike
from qcd.processes.marginal_channels import Candidate
from qcd.processes.network import Network, require_time_for_influences, validate_loops, wiring_of
from qcd.processes.order import all_influences, peel
from qcd.processes.uncertainty import Uncertainty
from qcd.processes.validity import Validity
from qcd.support.errors import TooLargeError
from qcd.support.limits import MAX_SIDE

# A marginal magnifies a relative norm by at most √side. No matrix that can be written down does so by more than this.
_MAGNIFICATION = math.sqrt(MAX_SIDE)


class _DagTest(NamedTuple):
    signals: dict[Arrow, float]  # the influences above the tolerance
    arrows: list[Arrow]  # the only DAG that could fit
    strays: dict[Arrow, float]  # the signals that it does not have
    candidate: Candidate | None  # its product, if it has no cycle
    decisions: list[Decision]
    fits: bool


def compare(
    process: ProcessLike, uncertainty: Uncertainty, markov: str, positivity: bool | None, validity: Validity | None
) -> Discovery:
    """Run the paper's tests at the uncertainty's tolerance.

    Without a `validity` it is measured on the way, which is quick for a Markovian process. The caller judges it.
    """
    tol = uncertainty.tolerance
    # Small marginals name the only DAG that could fit, and one comparison with its product settles whether it does.
    if isinstance(process, Network):
        require_time_for_influences(process)
    influences = all_influences(process)
    dag = _test_dag(process, influences, markov, tol)
    if dag.candidate is not None and dag.fits:
        validity = validity or _product_validity(process, dag.candidate, tol, positivity)
        found = _markovian(process.dims, dag, dag.candidate, influences, uncertainty, markov, validity)
        rounds: list[dict[int, float]] = []
    else:
        layers, rounds = peel(process, tol, dag.signals)
        validity = validity or process._entries.violations(tol, positivity)
        if layers is None and isinstance(process, Network):
            validity = validate_loops(process, validity, tol)
        dependence = _raised(process.dependence(enough=tol), dag.signals)
        decisions = [*dag.decisions, *_order_decisions(process, rounds, tol)]
        found = _result(process.dims, layers, dag, dependence, decisions, uncertainty, markov, validity)
    return with_blind_spots(process, found, rounds, tol) if isinstance(process, Network) else found


def _test_dag(process: ProcessLike, influences: Mapping[Arrow, float], markov: str, tol: float) -> _DagTest:
    signals = {arrow: strength for arrow, strength in sorted(influences.items()) if strength > tol}
    arrows = list(signals) if markov == "commuting" else markov_test.strongest(signals)
    strays = {arrow: signals[arrow] for arrow in sorted(signals.keys() - set(arrows))}
    is_shared = max(strays.values(), default=0) > _MAGNIFICATION * tol  # some subsystem clearly feeds two parties
    candidate = _candidate(process, arrows, signals, is_shared, tol)
    decisions = _markov_decisions(candidate, markov, tol)
    fits = all(decision.vanishes for decision in decisions) and not is_shared
    return _DagTest(signals, arrows, strays, candidate, decisions, fits)


def _candidate(
    process: ProcessLike, arrows: list[Arrow], signals: Mapping[Arrow, float], is_shared: bool, tol: float
) -> Candidate | None:
    """The product of the marginal channels of these arrows; None if they form a cycle.

    It is also None if the comparison with a network would be slow, and small marginals already rule the product out.
    """
    if layers_of(process.dims.numbers, edges_of(arrows)) is None:
        return None
    if isinstance(process, Network):
        with contextlib.suppress(TooLargeError):
            return markov_test.fit(process, arrows, quick=True)
        is_tensor = len({arrow.wire for arrow in arrows}) == len(arrows)
        if is_shared or (is_tensor and _has_correlated_inputs(process, tol)):
            return None
    try:
        return markov_test.fit(process, arrows)
    except TooLargeError:
        if len(arrows) == len(signals):
            raise
        return None  # some subsystem feeds two parties, which rules out a tensor product


def _has_correlated_inputs(network: Network, tol: float) -> bool:
    wiring = wiring_of(network)
    pairs = wiring.related_inputs(network.dims.inputs)
    return any(wiring.correlation(*pair) > _MAGNIFICATION * tol for pair in pairs)


def _markovian(
    dims: Dims,
    dag: _DagTest,
    candidate: Candidate,
    influences: Mapping[Arrow, float],
    uncertainty: Uncertainty,
    markov: str,
    validity: Validity,
) -> Discovery:
    """Order and open subsystems follow from the DAG. Its strays show in a marginal only, and not in the whole."""
    tol = uncertainty.tolerance
    layers = layers_of(dims.numbers, edges_of(dag.arrows))
    # In a tensor product, the dependence on a subsystem is its influence on its one child.
    dependence = _raised(dict.fromkeys(dims.outputs, 0.0), influences)
    decisions = [*dag.decisions, *_arrow_decisions(influences if markov == "commuting" else dag.strays, tol)]
    backward = [arrow for arrow in dag.strays if not respects(layers or (), edges_of([arrow]))]
    warnings = [
        f"One marginal shows {format_arrow(dims, arrow)} with strength {dag.strays[arrow]:.2g}, against the layers. "
        "In the whole process that term is below the tolerance, so it is left out. A smaller --tol shows it."
        for arrow in backward
    ]
    return replace(
        _result(dims, layers, dag, dependence, decisions, uncertainty, markov, validity),
        verdict="markovian",
        arrows=tuple(dag.arrows),
        influences={arrow: strength for arrow, strength in dag.signals.items() if arrow not in backward},
        mechanisms=candidate.mechanisms,
        model=Network(candidate.factors, dims),
        warnings=tuple(warnings),
    )


def _result(
    dims: Dims,
    layers: Layers | None,
    dag: _DagTest,
    dependence: Mapping[Wire, float],
    decisions: list[Decision],
    uncertainty: Uncertainty,
    markov: str,
    validity: Validity,
) -> Discovery:
    """The result without a DAG. A subsystem is open if nothing depends on it."""
    tol = uncertainty.tolerance
    on_open = [
        Decision("open", f"the effect of {describe_wire(wire)}", value, tol) for wire, value in dependence.items()
    ]
    return Discovery(
        verdict="ordered" if layers else "unordered",
        dims=dims,
        layers=layers,
        arrows=None,
        open=tuple(wire for wire, value in dependence.items() if value <= tol),
        influences=dag.signals,
        mechanisms=None,
        model=None,
        markov=markov,
        markov_distance=None if dag.candidate is None else dag.candidate.distance,
        tol=tol,
        decisions=(*decisions, *on_open),
        validity=validity,
        uncertainty=uncertainty,
        weakest_arrow=_weakest(uncertainty),
        weakest_memory=_weakest(uncertainty),
    )


def _product_validity(process: ProcessLike, candidate: Candidate, tol: float, positivity: bool | None) -> Validity:
    """A bound from the small factors, or the full check if that bound is not good enough."""
    factors = (factor.validity(tol, positivity) for factor in candidate.factors)
    bound = Validity.of_product(factors, candidate.distance)
    return bound if bound.worst <= tol else process._entries.violations(tol, positivity)


def _weakest(uncertainty: Uncertainty) -> float:
    """The weakest effect that stays above the tolerance if the noise works against it."""
    return uncertainty.tolerance if uncertainty.is_sharp else uncertainty.tolerance + uncertainty.radius


def _raised(dependence: dict[Wire, float], influences: Mapping[Arrow, float]) -> dict[Wire, float]:
    """The dependence on each subsystem, or its strongest influence if that is larger."""
    for arrow, strength in influences.items():
        dependence[arrow.wire] = max(dependence[arrow.wire], strength)
    return dependence


def _markov_decisions(candidate: Candidate | None, markov: str, tol: float) -> list[Decision]:
    if candidate is None:
        return []
    decisions = [Decision("markov", "the distance from the product of the channels", candidate.distance, tol)]
    if markov == "commuting":
        decisions.append(Decision("commuting", "the largest commutator", candidate.commutator, tol))
    return decisions


def _arrow_decisions(influences: Mapping[Arrow, float], tol: float) -> Iterator[Decision]:
    for arrow, strength in influences.items():
        yield Decision("arrow", f"the effect of {describe_wire(arrow.wire)} on party {arrow.target}", strength, tol)


def _order_decisions(process: ProcessLike, rounds: list[dict[int, float]], tol: float) -> Iterator[Decision]:
    """Of each round: the parties found last, and the nearest miss."""
    for values in rounds:
        ranked = sorted((party for party in values if process.dims.outputs_of(party)), key=values.__getitem__)
        last = sum(values[party] <= tol for party in ranked)
        for party in ranked[: last + 1]:
            yield Decision(
                "order", f"the signal from party {party} to {describe_others(party, values)}", values[party], tol
            )
