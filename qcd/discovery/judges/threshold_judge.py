"""The judge that compares each relative norm with one tolerance."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import Layers
from qcd.algebra.operator import Operator
from qcd.discovery.judges.blind_spots import with_blind_spots
from qcd.discovery.judges.judge import Findings, Judge, Measurements
from qcd.discovery.non_markovian.memory_measures import MarkovModel, backward_share
from qcd.discovery.result import Decision, Discovery, describe_others, describe_wire, format_arrow
from qcd.processes.interface import Factor, ProcessLike, signals_from
from qcd.processes.marginal_channels import Product
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.errors import TooLargeError
from qcd.support.limits import MAX_MATRIX_SIDE

# A marginal magnifies a relative norm by at most √side. No matrix that can be written down does so by more than this.
_MAGNIFICATION = math.sqrt(MAX_MATRIX_SIDE)


class ThresholdJudge(Judge):
    def __init__(self, process: ProcessLike, uncertainty: Uncertainty, markov: str = "tensor") -> None:
        self.process, self.dims, self.uncertainty, self.markov = process, process.dims, uncertainty, markov
        self.tol = uncertainty.tolerance
        self._rounds: list[dict[int, float]] = []  # of the last peeling: each party's signal

    @cached_property
    def influences(self) -> dict[Arrow, float]:
        return {arrow: strength for arrow, strength in sorted(self._strengths.items()) if strength > self.tol}

    @cached_property
    def candidate_dag(self) -> list[Arrow]:
        """Each subsystem feeds the party that it influences most; or all that it influences, if channels commute."""
        if self.markov != "tensor":
            return list(self.influences)
        return sorted(
            {arrow.wire: arrow for arrow in sorted(self.influences, key=self.influences.__getitem__)}.values()
        )

    def equals_product(self) -> bool:
        if self.product is None or self._has_shared_output:
            return False
        return all(decision.vanishes for decision in self._markov_decisions())

    def senders(self, left: set[int]) -> set[int]:
        signals = signals_from(self.process, left, self.tol, self.influences)
        self._rounds = [*self._rounds, signals] if len(left) < len(self.dims) else [signals]
        return {party for party, value in signals.items() if value > self.tol}

    def depends_on(self, wire: Wire) -> bool:
        return self._dependence[wire] > self.tol

    @cached_property
    def product(self) -> Product | None:
        """That of the candidate. None if it has a forbidden cycle, or is ruled out and too large to compare."""
        if not self.allows(self.candidate_dag):
            return None
        try:
            return self.process._product(self.candidate_dag, self._has_shared_output, _MAGNIFICATION * self.tol)
        except TooLargeError:
            if not self._strays:
                raise
            return None

    # What the later analyses ask.

    def factors(self, found: Discovery) -> list[Factor]:
        return self.process._factors(self.tol, found.influences, found.open)

    def signal_against(self, order: Layers, states: Iterable[Operator]) -> float | None:
        """The share of some tensor factor's norm that breaks this order, if it is above the tolerance."""
        return next((share for state in states if (share := backward_share(state, order)) > self.tol), None)

    def differs_from(
        self, model: MarkovModel, states: Iterable[Operator], found: Discovery
    ) -> tuple[bool, float | None]:
        """Whether some tensor factor differs from the model, and from what distance that would show."""
        return any(model.within(state).distance(state) > self.tol for state in states), found.weakest_memory

    # The result.

    def discovery(self, findings: Findings) -> Discovery:
        found = super().discovery(findings)
        if found.layers is None:
            return replace(found, validity=self.process._validity_with_loops(found.validity, self.tol))
        return with_blind_spots(found, self, self.process, self._rounds)

    def measure(self, findings: Findings) -> Measurements:
        """An effect shows if it stays above the tolerance when the noise works against it."""
        weakest = self.tol if self.uncertainty.is_treated_as_exact else self.tol + self.uncertainty.error_bound
        measured = Measurements(self._strengths, weakest, weakest, decisions=self._decisions(findings), tol=self.tol)
        if (product := self.product) is None:
            return measured
        warnings = [
            f"One marginal shows {format_arrow(self.dims, arrow)} with strength {strength:.2g}, against the layers. "
            "In the whole process that term is below the tolerance, so it is left out. A smaller --tol shows it."
            for arrow, strength in (self._strays.items() if findings.arrows is not None else ())
            if arrow not in findings.influences
        ]
        return measured._replace(
            mechanisms=product.mechanisms, factors=product.factors, markov_distance=product.distance, warnings=warnings
        )

    def _decisions(self, findings: Findings) -> Iterator[Decision]:
        yield from self._markov_decisions()
        if findings.arrows is None:
            yield from self._order_decisions()
            dependence = self._dependence
        else:
            for arrow, strength in (self._strengths if self.markov != "tensor" else self._strays).items():
                yield Decision(
                    "arrow", f"the effect of {describe_wire(arrow.wire)} on party {arrow.target}", strength, self.tol
                )
            # In a tensor product, the dependence on a subsystem is its influence on its one child.
            dependence = _raised(dict.fromkeys(self.dims.outputs, 0.0), self._strengths)
        for wire, value in dependence.items():
            yield Decision("open", f"the effect of {describe_wire(wire)}", value, self.tol)

    def _markov_decisions(self) -> Iterator[Decision]:
        if self.product is not None:
            yield Decision("markov", "the distance from the product of the channels", self.product.distance, self.tol)
            if self.markov != "tensor":
                yield Decision("commuting", "the largest commutator", self.product.commutator, self.tol)

    def _order_decisions(self) -> Iterator[Decision]:
        """Of each round: the parties found last, and the nearest miss."""
        for signals in self._rounds:
            ranked = sorted((party for party in signals if self.dims.outputs_of(party)), key=signals.__getitem__)
            for party in ranked[: sum(signals[party] <= self.tol for party in ranked) + 1]:
                subject = f"the signal from party {party} to {describe_others(party, signals)}"
                yield Decision("order", subject, signals[party], self.tol)

    @cached_property
    def _strengths(self) -> dict[Arrow, float]:
        return self.process._strengths()

    @cached_property
    def _strays(self) -> dict[Arrow, float]:
        """The influences that the candidate lacks. A marginal may only have magnified them."""
        return {arrow: self.influences[arrow] for arrow in sorted(self.influences.keys() - set(self.candidate_dag))}

    @property
    def _has_shared_output(self) -> bool:
        """Whether some subsystem clearly feeds two parties, which rules out a tensor product."""
        return max(self._strays.values(), default=0) > _MAGNIFICATION * self.tol

    @cached_property
    def _dependence(self) -> dict[Wire, float]:
        return _raised(self.process.dependence(enough=self.tol), self.influences)


def _raised(dependence: dict[Wire, float], influences: dict[Arrow, float]) -> dict[Wire, float]:
    """The dependence on each subsystem, or its strongest influence if that is larger."""
    for arrow, strength in influences.items():
        dependence[arrow.wire] = max(dependence[arrow.wire], strength)
    return dependence
