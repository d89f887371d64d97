"""What `decompose` returns: the terms of a mixture W = Σ q_k W_k, or a witness that W is no such mixture."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcd.discovery.result import Discovery, Simpler, format_arrow, format_layers, simpler_row
from qcd.processes.noise.uncertainty import EXACT, Uncertainty
from qcd.processes.process import Process
from qcd.sdp.conditions import Order
from qcd.sdp.readout import Readout
from qcd.sdp.witness import Witness
from qcd.support.summary import Rows, Summarised, counted

# What is printed about a process that is no mixture, for each value of `Decomposition.smallest_cone`.
_CONE_DESCRIPTIONS = {
    "dynamical": "it has a dynamical order, in which earlier parties decide who is next",
    "quantum": "it has a quantum-controlled order, and no dynamical one",
    "none": "it has no dynamical order, and no quantum-controlled one either",
    None: "not settled quickly; `robustness` with the cone dynamical or quantum can tell",
}


@dataclass(frozen=True, eq=False)
class DecompositionTerm:
    """One term q_k W_k of a decomposition: a causally ordered process W_k with its probability q_k."""

    weight: float  # the probability q_k
    order: Order  # the parties, earliest first, in an order for which W_k is a comb
    process: Process  # valid and normalised
    discovery: Discovery  # the result of `discover` on W_k, with its DAG if it is Markovian
    # For a noisy process, the error bar of the weight: a standard error under random noise, and otherwise a bound. It
    # is None if the process is exact, or if it does not identify the weight.
    weight_error: float | None = None

    @property
    def is_white_noise(self) -> bool:
        """Whether the term is a multiple of the identity: every party gets the maximally mixed state."""
        if self.discovery.arrows != ():
            return False
        states = [self.process.marginal([wire]).matrix for wire in self.process.dims.inputs]
        return all(np.allclose(state, np.eye(len(state)) / len(state), rtol=0, atol=1e-9) for state in states)


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Summarised):
    """The answer to whether W is a probabilistic mixture of fixed causal orders, W = Σ q_k W_k.

    The `verdict` "mixture" comes with the `terms`. The verdict "not-a-mixture" comes with a `witness` S, for which Tr[S
    W] < 0, whereas Tr[S W′] ≥ 0 for every mixture W′ of the allowed orders.
    """

    verdict: str  # "mixture", "not-a-mixture" or "inconclusive"
    process: Process  # what was decomposed
    terms: tuple[DecompositionTerm, ...] = ()  # heaviest first; empty unless it is a mixture
    residual: float | None = None  # the relative distance from the nearest mixture that was found
    witness: Witness | None = None  # if it is not a mixture
    ranges: Mapping[Order, tuple[float, float]] | None = None  # of each order's weight, over all decompositions
    # If `decompose` was called with `nearest`, the relative distance by which the matrix was moved to make it valid.
    moved: float | None = None
    warnings: tuple[str, ...] = ()
    uncertainty: Uncertainty = EXACT
    # Under random noise, the test of whether W is a mixture. The data are split into two independent estimates. A
    # witness is chosen on one, and this holds its value and p-value on the other.
    test: Readout | None = None
    # Whether it is proved that no decomposition has fewer terms. If all the terms are Markovian, the proof is only
    # about decompositions into Markovian terms, and white noise is not counted.
    fewest_terms: bool = False
    # Whether it is also proved that every decomposition into this number of Markovian terms has the same DAGs.
    unique_dags: bool = False
    # If W is no mixture, the smallest wider class that holds it: "dynamical" if earlier parties decide who is next,
    # "quantum" if the order is under quantum control, "none" if neither does, or None if that is not known.
    smallest_cone: str | None = None
    discovery: Discovery | None = None  # the result of `discover` on the whole process
    # If W is no mixture, an upper bound on its relative distance from the mixtures, under the key "distance".
    nearest_simpler: Simpler | None = None
    # True if one Markovian term beside two combs was found to fit with two different DAGs, so that neither is given.
    _has_rival_dags: bool = False

    @property
    def weakest_distance(self) -> float:
        """The least relative norm that an effect must have so that it cannot be taken for error.

        The effect may be a term, an arrow, or the distance of W from the mixtures. The value is the error bound of
        `uncertainty` if W is treated as exact, and twice that bound otherwise.
        """
        return self.uncertainty.error_bound if self.uncertainty.is_treated_as_exact else self.uncertainty.tolerance

    @property
    def markovian(self) -> bool:
        """Whether there are terms, and all are Markovian."""
        return bool(self.terms) and all(term.discovery.verdict == "markovian" for term in self.terms)

    @property
    def white_noise(self) -> float:
        """The weight of the term that is white noise, or 0."""
        return float(sum(term.weight for term in self.terms if term.is_white_noise))

    def __repr__(self) -> str:
        return f"Decomposition(verdict={self.verdict!r}, orders={[term.order for term in self.terms]})"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `qcd decompose --json`."""
        ranges = self.ranges and [{"order": list(o), "lower": a, "upper": b} for o, (a, b) in self.ranges.items()]
        return {
            "verdict": self.verdict,
            "residual": self.residual,
            "terms": [
                {
                    "weight": term.weight,
                    "order": list(term.order),
                    "discovery": term.discovery.to_dict(),
                    "is_white_noise": term.is_white_noise,
                }
                for term in self.terms
            ],
            "markovian": self.markovian,
            "white_noise": self.white_noise,
            "fewest_terms": self.fewest_terms,
            "unique_dags": self.unique_dags,
            "smallest_cone": self.smallest_cone,
            "witness": self.witness and self.witness.to_dict(self.process),
            "nearest_simpler": self.nearest_simpler and dict(self.nearest_simpler),
            "ranges": ranges,
            "moved": self.moved,
            "uncertainty": self.uncertainty.to_dict(),
            "weakest_distance": self.weakest_distance,
            "test": self.test and self.test.to_dict(),
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        """The headline and the labelled rows of the printed result."""
        ranges = [
            f"{self._format_order(order)}: {low:.4f} to {high:.4f}"
            for order, (low, high) in (self.ranges or {}).items()
        ]
        test = [] if self.test is None else [f"a witness from half of the data gives {self.test.gist} on the rest"]
        return self._headline(), [
            *((f"Term {number}", [self._describe_term(term)]) for number, term in enumerate(self.terms, 1)),
            *self._certificate_rows(),
            ("Weight ranges", ranges),
            ("Test", test),
            *self.uncertainty.rows(
                f"a term, an arrow or a distance from the mixtures of {self.weakest_distance:.2g} or more"
            ),
            ("Note", list(self.warnings)),
        ]

    def _headline(self) -> str:
        """The verdict in one line, such as "A mixture of 2 Markovian processes and white noise"."""
        if self.witness is not None:
            return f"Not a mixture of {self.witness.cone.description}{self.uncertainty.noise_caveat}"
        if not self.terms:
            return "Inconclusive: neither a decomposition nor a witness was found"
        headline = "One causally ordered term"
        if len(self.terms) > 1:
            noise = sum(term.is_white_noise for term in self.terms)
            dags = sum(term.discovery.verdict == "markovian" for term in self.terms) - noise
            combs = len(self.terms) - dags - noise
            parts = [counted(dags, "Markovian process", "Markovian processes")] if dags else []
            if combs:
                parts.append(counted(combs, "comb", "combs"))
            if noise:
                parts.append("white noise")
            headline = f"A mixture of {' and '.join(parts)}"
        return headline if self.uncertainty.is_treated_as_exact else f"{headline}, within the noise"

    def _describe_term(self, term: DecompositionTerm) -> str:
        """One term in one line: its weight, its order, and its arrows if it is Markovian."""
        if term.is_white_noise:
            return f"weight {term.weight:.4g}: white noise"
        if term.discovery.arrows is None:
            dag = "a comb, not Markovian"
        else:
            dag = ", ".join(format_arrow(self.process.dims, arrow) for arrow in term.discovery.arrows) or "no arrows"
        return f"weight {term.weight:.4g}, order {self._format_order(term.order)}: {dag}"

    def _certificate_rows(self) -> Rows:
        """The printed rows that back the verdict: the witness and its distance, or the residual and what is proved."""
        if self.witness is not None:
            value, distance = self.witness.evaluate(self.process), self.witness.distance(self.process)
            whose = "its norm" if self.uncertainty.is_treated_as_exact else "its norm, for the matrix as it stands,"
            caveat = self.uncertainty.noise_caveat
            if not caveat and not self.uncertainty.is_treated_as_exact:
                caveat = ", within the noise"
            larger_cones = []
            if self.witness.cone.complete:
                larger_cones.append(_CONE_DESCRIPTIONS[self.smallest_cone] + (caveat if self.smallest_cone else ""))
            return [
                ("Witness", [f"{value:.3g} on this process, and at least 0 on every such mixture (verified)"]),
                ("Distance", [f"at least {distance:.3g} of {whose} from any of them"]),
                simpler_row(self.nearest_simpler, self.uncertainty),
                ("Larger cones", larger_cones),
            ]
        rows = []
        if self.terms:
            rows.append(("Residual", [f"{self.residual:.2g} (verified)"]))
        if len(self.terms) > 1:
            rows += self._proof_rows()
            hint = "" if self.ranges else " --ranges (ranges=True) bounds them."
            rows.append(("Weights", [f"These belong to one decomposition, and others may have other weights.{hint}"]))
        return rows

    def _proof_rows(self) -> Rows:
        """The printed rows that say whether the number of terms is proved least, and the DAGs proved unique."""
        kind = "Markovian terms" if self.markovian else "terms"
        if self.fewest_terms:
            count = f"proved least: fewer {kind} cannot do" + (", even with white noise" if self.white_noise else "")
        else:
            count = f"the least that was found; it is not proved that fewer {kind} cannot do"
        if self.unique_dags:
            dags = "proved unique: any decomposition into as few Markovian terms has just these arrows"
        else:
            dags = "not proved unique: another decomposition may have other arrows"
        has_dags = any(term.discovery.arrows is not None for term in self.terms)
        return [("Number", [count]), ("DAGs", [dags] if has_dags else [])]

    def _format_order(self, order: Order) -> str:
        """An order under the parties' names, as in "1 ≺ 2 ≺ 3"."""
        return format_layers(self.process.dims, tuple((party,) for party in order))
