"""What a decomposition returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qcd.discovery.result import Discovery, format_arrow, format_layers
from qcd.processes.process import Process
from qcd.processes.uncertainty import EXACT, Uncertainty
from qcd.sdp.cones import Order
from qcd.sdp.readout import Readout
from qcd.sdp.witness import Witness
from qcd.support.summary import Rows, Summarised


@dataclass(frozen=True, eq=False)
class Term:
    weight: float
    order: Order
    process: Process  # valid and normalised
    discovery: Discovery


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Summarised):
    verdict: str  # "mixture", "not-a-mixture" or "inconclusive"
    process: Process  # what was decomposed
    terms: tuple[Term, ...] = ()  # heaviest first; empty unless it is a mixture
    residual: float | None = None  # the relative distance from the nearest mixture that was found
    witness: Witness | None = None  # if it is not a mixture
    ranges: Mapping[Order, tuple[float, float]] | None = None  # of each order's weight, over all decompositions
    moved: float | None = None
    warnings: tuple[str, ...] = ()
    uncertainty: Uncertainty = EXACT
    test: Readout | None = None  # under random noise: a witness chosen on one half of the data, on the other half

    @property
    def weakest_distance(self) -> float:
        """The distance from the mixtures, or the size of a term or an arrow, that could not have been overlooked."""
        return self.uncertainty.radius if self.uncertainty.is_sharp else self.uncertainty.tolerance

    @property
    def markovian(self) -> bool:
        """Whether there are terms, and all are Markovian."""
        return bool(self.terms) and all(term.discovery.verdict == "markovian" for term in self.terms)

    def __repr__(self) -> str:
        return f"Decomposition(verdict={self.verdict!r}, orders={[term.order for term in self.terms]})"

    def to_dict(self) -> dict[str, Any]:
        ranges = self.ranges and [{"order": list(o), "lower": a, "upper": b} for o, (a, b) in self.ranges.items()]
        return {
            "verdict": self.verdict,
            "residual": self.residual,
            "terms": [
                {"weight": t.weight, "order": list(t.order), "discovery": t.discovery.to_dict()} for t in self.terms
            ],
            "markovian": self.markovian,
            "witness": self.witness and self.witness.to_dict(self.process),
            "ranges": ranges,
            "moved": self.moved,
            "uncertainty": self.uncertainty.to_dict(),
            "weakest_distance": self.weakest_distance,
            "test": self.test and self.test.to_dict(),
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        ranges = [
            f"{self._order(order)}: {low:.4f} to {high:.4f}" for order, (low, high) in (self.ranges or {}).items()
        ]
        test = [] if self.test is None else [f"a witness from half of the data gives {self.test.gist} on the rest"]
        return self._headline(), [
            *((f"Term {number}", [self._term(term)]) for number, term in enumerate(self.terms, 1)),
            *self._certificate(),
            ("Weight ranges", ranges),
            ("Test", test),
            ("Noise", [str(self.uncertainty)]),
            ("Could see", [f"terms, arrows and a distance from the mixtures from {self.weakest_distance:.2g}"]),
            ("Note", list(self.warnings)),
        ]

    def _headline(self) -> str:
        if self.witness is not None:
            return f"Not a mixture of {self.witness.cone.description}"
        if not self.terms:
            return "Inconclusive: neither a decomposition nor a witness was found"
        kind = "Markovian processes" if self.markovian else "combs"
        headline = f"A mixture of {len(self.terms)} {kind}" if len(self.terms) > 1 else "One causally ordered term"
        return headline if self.uncertainty.is_sharp else f"{headline}, within the noise"

    def _term(self, term: Term) -> str:
        if term.discovery.arrows is None:
            dag = "a comb, not Markovian"
        else:
            dag = ", ".join(format_arrow(self.process.dims, arrow) for arrow in term.discovery.arrows) or "no arrows"
        return f"weight {term.weight:.4g}, order {self._order(term.order)}: {dag}"

    def _certificate(self) -> Rows:
        if self.witness is not None:
            value, distance = self.witness.evaluate(self.process), self.witness.distance(self.process)
            whose = "its norm" if self.uncertainty.is_sharp else "its norm, for the matrix as it stands,"
            return [
                ("Witness", [f"{value:.3g} on this process, and at least 0 on every such mixture (verified)"]),
                ("Distance", [f"at least {distance:.3g} of {whose} from any of them"]),
            ]
        rows = []
        if self.terms:
            rows.append(("Residual", [f"{self.residual:.2g} (verified)"]))
        if len(self.terms) > 1:
            hint = "" if self.ranges else " --ranges (ranges=True) bounds them."
            rows.append(("Weights", [f"These belong to one decomposition, and others may have other weights.{hint}"]))
        return rows

    def _order(self, order: Order) -> str:
        return format_layers(self.process.dims, tuple((party,) for party in order))
