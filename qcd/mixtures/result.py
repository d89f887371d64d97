"""What `decompose` returns: the terms of a mixture W = Σ q_k W_k, or a witness that W is no such mixture."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcd.discovery.result import Discovery, Simpler
from qcd.mixtures.printing import summary_of
from qcd.processes.noise.uncertainty import EXACT, Uncertainty
from qcd.processes.process import Process
from qcd.sdp.conditions import Order
from qcd.sdp.cones import shows_nonseparability
from qcd.sdp.readout import Readout
from qcd.sdp.witness import Witness
from qcd.support.summary import Rows, Summarised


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
    def separable(self) -> bool | None:
        """Whether the process is causally separable, or None if that is not settled.

        It is True for a mixture of fixed orders, and for a circuit in which earlier parties choose who acts next. It is
        False if the `witness` is at least 0 on every causally separable process, which qcd can show for up to three
        parties. It is never False if the size of the noise is unknown.
        """
        if self.terms or self.smallest_cone == "dynamical" or (self.discovery and self.discovery.layers is not None):
            return True
        if self.witness is not None and shows_nonseparability(self.witness.cone):
            return None if self.uncertainty.reliability == "unknown" else False
        return None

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
            "separable": self.separable,
            "residual": self.residual,
            "terms": [
                {
                    "weight": term.weight,
                    "weight_error": term.weight_error,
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
        return summary_of(self)
