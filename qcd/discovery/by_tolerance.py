"""Discovery in which each decision compares a relative norm with one tolerance."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import edges_of, layers_of, respects
from qcd.discovery import markov as markov_test
from qcd.discovery.blind_spots import with_blind_spots
from qcd.discovery.markov import Candidate
from qcd.discovery.result import Decision, Discovery, describe_wire, format_arrow
from qcd.processes.interface import ProcessLike
from qcd.processes.network import Network, validate_loops
from qcd.processes.order import all_influences, peel
from qcd.processes.uncertainty import Uncertainty
from qcd.processes.validity import Validity
from qcd.support.errors import TooLargeError
from qcd.support.limits import MAX_SIDE

# A marginal magnifies a relative norm by at most √side. No matrix that can be written down does so by more than this.
_MAGNIFICATION = math.sqrt(MAX_SIDE)


def compare(
    process: ProcessLike, uncertainty: Uncertainty, markov: str, positivity: bool | None, validity: Validity | None
) -> Discovery:
    """Run the paper's tests at the uncertainty's tolerance.

    Without a `validity` it is measured on the way, which is quick for a Markovian process. The caller judges it.
    """
    tol = uncertainty.tolerance
    # Small marginals name the only DAG that could fit, and one comparison with its product settles whether it does.
    influences = all_influences(process)
    signals = {arrow: strength for arrow, strength in sorted(influences.items()) if strength > tol}
    arrows = list(signals) if markov == "commuting" else markov_test.strongest(signals)
    candidate = _candidate(process, arrows, signals)
    decisions = _markov_decisions(candidate, markov, tol)
    strays = {arrow: signals[arrow] for arrow in sorted(signals.keys() - set(arrows))}
    rounds: list[dict[int, float]] = []

    fits = all(decision.vanishes for decision in decisions) and max(strays.values(), default=0) <= _MAGNIFICATION * tol
    if candidate is not None and fits:
        # In a tensor product, the dependence on a subsystem is its influence on its one child.
        dependence = _raised(dict.fromkeys(process.dims.outputs, 0.0), influences)
        layers = layers_of(process.dims.numbers, edges_of(arrows))
        validity = validity or _product_validity(process, candidate, tol, positivity)
        if markov == "commuting":
            decisions += _arrow_decisions(influences, tol)
    else:
        dependence = _raised(process.dependence(), signals)
        layers, rounds = peel(process, tol, signals)
        validity = validity or process.exactness.violations(tol, positivity)
        if layers is None and isinstance(process, Network):
            validity = validate_loops(process, validity, tol)
        decisions += _order_decisions(process, rounds, tol)
    decisions += [Decision("open", describe_wire(wire), value, tol) for wire, value in dependence.items()]

    found = Discovery(
        verdict="ordered" if layers else "unordered",
        dims=process.dims,
        layers=layers,
        arrows=None,
        open=tuple(wire for wire, value in dependence.items() if value <= tol),
        influences=signals,
        mechanisms=None,
        model=None,
        markov=markov,
        markov_distance=None if candidate is None else candidate.distance,
        tol=tol,
        decisions=tuple(decisions),
        validity=validity,
        uncertainty=uncertainty,
        weakest_arrow=_weakest(uncertainty),
        weakest_memory=_weakest(uncertainty),
    )
    if candidate is not None and fits:
        found = _as_markovian(found, arrows, candidate, strays, tol)
    return with_blind_spots(process, found, rounds, tol) if isinstance(process, Network) else found


def _candidate(process: ProcessLike, arrows: list[Arrow], signals: Mapping[Arrow, float]) -> Candidate | None:
    """The product of the marginal channels of these arrows, unless they form a cycle."""
    if layers_of(process.dims.numbers, edges_of(arrows)) is None:
        return None
    try:
        return markov_test.fit(process, arrows)
    except TooLargeError:
        if len(arrows) == len(signals):
            raise
        return None  # some subsystem feeds two parties, which rules out a tensor product


def _as_markovian(
    found: Discovery, arrows: list[Arrow], candidate: Candidate, strays: Mapping[Arrow, float], tol: float
) -> Discovery:
    """`strays` are above the tolerance in a marginal, but below it in the whole, which the DAG fits without them."""
    backward = [arrow for arrow in strays if not respects(found.layers or (), edges_of([arrow]))]
    warnings = [
        f"One marginal shows {format_arrow(found.dims, arrow)} with strength {strays[arrow]:.2g}, against the layers. "
        "In the whole process that term is below the tolerance, so it is left out. A smaller --tol shows it."
        for arrow in backward
    ]
    return replace(
        found,
        verdict="markovian",
        arrows=tuple(arrows),
        influences={arrow: strength for arrow, strength in found.influences.items() if arrow not in backward},
        mechanisms=candidate.mechanisms,
        model=Network(candidate.factors, found.dims),
        decisions=(*found.decisions, *_arrow_decisions(strays, tol)),
        warnings=tuple(warnings),
    )


def _product_validity(process: ProcessLike, candidate: Candidate, tol: float, positivity: bool | None) -> Validity:
    """A bound from the small factors, or the full check if that bound is not good enough."""
    factors = (factor.validity(tol, positivity) for factor in candidate.factors)
    bound = Validity.of_product(factors, candidate.distance)
    return bound if bound.worst <= tol else process.exactness.violations(tol, positivity)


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
    decisions = [Decision("markov", "distance from the product", candidate.distance, tol)]
    if markov == "commuting":
        decisions.append(Decision("commuting", "largest commutator", candidate.commutator, tol))
    return decisions


def _arrow_decisions(influences: Mapping[Arrow, float], tol: float) -> Iterator[Decision]:
    for arrow, strength in influences.items():
        yield Decision("arrow", f"{describe_wire(arrow.wire)} to party {arrow.target}", strength, tol)


def _order_decisions(process: ProcessLike, rounds: list[dict[int, float]], tol: float) -> Iterator[Decision]:
    """Of each round: the parties found last, and the nearest miss."""
    for count, values in enumerate(rounds, 1):
        ranked = sorted((party for party in values if process.dims.outputs_of(party)), key=values.__getitem__)
        last = sum(values[party] <= tol for party in ranked)
        for party in ranked[: last + 1]:
            yield Decision("order", f"party {party} in layer {count} from the end", values[party], tol)
