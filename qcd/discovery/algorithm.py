"""The discovery algorithm of Giarmatzi and Costa."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from qcd.core.dims import Arrow, Wire
from qcd.core.errors import TooLargeError, check_choice, check_fraction
from qcd.core.graph import edges_of, layers_of
from qcd.core.interface import ProcessLike
from qcd.core.nearest import nearest_if_asked
from qcd.core.network import Network
from qcd.core.order import all_influences, peel
from qcd.core.process import check_process
from qcd.core.validity import DEFAULT_TOL, Validity
from qcd.discovery import markov as markov_test
from qcd.discovery.result import Decision, Discovery


def discover(
    process: ProcessLike,
    tol: float = DEFAULT_TOL,
    *,
    markov: str = "tensor",
    nearest: bool | Sequence[int] = False,
    positivity: bool | None = None,
) -> Discovery:
    """Find whether a process is ordered, whether it is Markovian, and if so its minimal DAG and channels.

    Every test compares a relative Frobenius norm with `tol`. With `markov="commuting"` a subsystem may have several
    children, whose channels must commute. `nearest` first replaces the matrix by the nearest valid process or, if it
    is an order, by the nearest comb. `positivity` forces or skips that check; by default it runs up to side 4096.

    >>> from qcd.generators import causal_model
    >>> discover(causal_model("2:1,2:2", [(2, 1, 1)], seed=0).process).layers
    ((2,), (1,))
    """
    check_process(process)
    tol = check_fraction("tol", tol)
    check_choice("markov", markov, ("tensor", "commuting"))
    notes, moved = process.notes, None
    if projection := nearest_if_asked(process, nearest):
        process, moved, notes = projection.process, projection.moved, (*notes, str(projection))
    validity = process.validate_channels(tol, positivity) if isinstance(process, Network) else None

    # Small marginals name the only DAG that could fit, and one comparison with its product settles whether it does.
    influences = all_influences(process)
    signals = {arrow: strength for arrow, strength in sorted(influences.items()) if strength > tol}
    arrows = list(signals) if markov == "commuting" else markov_test.strongest(signals)
    layers = layers_of(process.dims.numbers, edges_of(arrows))
    candidate = None
    try:
        candidate = markov_test.fit(process, arrows) if layers else None
    except TooLargeError:
        if len(arrows) == len(signals):
            raise  # otherwise some subsystem feeds two parties, which rules out a tensor product
    decisions = [] if candidate is None else [Decision("markov", "distance from the product", candidate.distance, tol)]
    if candidate is not None and markov == "commuting":
        decisions.append(Decision("commuting", "largest commutator", candidate.commutator, tol))

    if candidate is not None and all(decision.vanishes for decision in decisions):
        # In a tensor product, the dependence on a subsystem is its influence on its one child.
        dependence = _raised(dict.fromkeys(process.dims.outputs, 0.0), influences)
        if validity is None:
            factors = (factor.validity(tol, positivity) for factor in candidate.factors)
            validity = Validity.of_product(factors, candidate.distance)
            if validity.worst > tol:
                validity = process.validate(tol, positivity=positivity)
        if markov == "commuting":
            decisions += _arrow_decisions(influences, tol)
        model = Network(candidate.factors, process.dims)
        verdict, found, mechanisms = "markovian", tuple(arrows), candidate.mechanisms
    else:
        dependence = _raised(process.dependence(), signals)
        layers, rounds = peel(process, tol, signals)
        if validity is None or layers is None:
            validity = process.validate(tol, positivity=positivity)
        decisions += _order_decisions(process, rounds, tol)
        verdict, found, mechanisms, model = "ordered" if layers else "unordered", None, None, None

    decisions += [Decision("open", _describe(wire), value, tol) for wire, value in dependence.items()]
    if validity.positive is None:
        notes = (*notes, "Positivity was not checked. --positivity (positivity=True) checks it at any size.")
    return Discovery(
        verdict=verdict,
        dims=process.dims,
        layers=layers,
        arrows=found,
        open=tuple(wire for wire, value in dependence.items() if value <= tol),
        influences=signals,
        mechanisms=mechanisms,
        model=model,
        markov=markov,
        markov_distance=None if candidate is None else candidate.distance,
        tol=tol,
        decisions=tuple(decisions),
        validity=validity,
        moved=moved,
        warnings=notes,
    )


def _raised(dependence: dict[Wire, float], influences: Mapping[Arrow, float]) -> dict[Wire, float]:
    """The dependence on each subsystem, or its strongest influence if that is larger."""
    for arrow, strength in influences.items():
        dependence[arrow.wire] = max(dependence[arrow.wire], strength)
    return dependence


def _arrow_decisions(influences: Mapping[Arrow, float], tol: float) -> Iterator[Decision]:
    for arrow, strength in influences.items():
        yield Decision("arrow", f"{_describe(arrow.wire)} to party {arrow.target}", strength, tol)


def _order_decisions(process: ProcessLike, rounds: list[dict[int, float]], tol: float) -> Iterator[Decision]:
    """Of each round: the parties found last, and the nearest miss."""
    for count, values in enumerate(rounds, 1):
        ranked = sorted((party for party in values if process.dims.outputs_of(party)), key=values.__getitem__)
        for party in itertools.islice(ranked, sum(values[party] <= tol for party in ranked) + 1):
            yield Decision("order", f"party {party} in layer {count} from the end", values[party], tol)


def _describe(wire: Wire) -> str:
    return f"subsystem {wire.subsystem} of party {wire.party}"
