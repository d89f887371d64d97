"""The judge that tests each effect against the noise of an inexact matrix.

A process is put in too general a class with a probability of about the uncertainty's `alpha`, since the order is tested
only once Markovianity has failed. Any false arrow has that probability too.
"""

from collections.abc import Iterable
from functools import cached_property

from qcd.algebra import sectors
from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import Layers, edges_of, layers_of
from qcd.algebra.operator import Operator
from qcd.discovery.judges.factors_by_tests import factor_wires
from qcd.discovery.judges.judge import Findings, Judge, Measurements
from qcd.discovery.judges.sector_tests import SECOND_LOOK, SectorTests, Test
from qcd.discovery.non_markovian.memory_measures import MarkovModel
from qcd.discovery.result import Decision, Discovery, describe_others, describe_wire, format_layers
from qcd.discovery.stages import minimal_dag
from qcd.processes.interface import Factor, ProcessLike
from qcd.processes.marginal_channels import Product, families_of, product_of
from qcd.processes.nearest import nearest_channel
from qcd.processes.noise.uncertainty import RARE, Uncertainty


class StatisticalJudge(Judge):
    def __init__(self, process: ProcessLike, uncertainty: Uncertainty) -> None:
        self.process, self.dims, self.uncertainty, self.alpha = process, process.dims, uncertainty, uncertainty.alpha
        self.order_tests: dict[tuple[int, int], Test] = {}  # by the number of parties left, and the party
        self.given_order_tests: list[Test] = []
        self.chain_tests: list[Test] = []

    @cached_property
    def influences(self) -> list[Arrow]:
        return [arrow for arrow, test in self.arrow_tests.items() if test.rejected]

    @cached_property
    def clear_influences(self) -> list[Arrow]:
        return [arrow for arrow in self.influences if self.arrow_tests[arrow].p <= self._strict]

    @cached_property
    def candidate_dag(self) -> list[Arrow]:
        """Take arrows in turn, significant or not, so that one too weak to detect is never mistaken for memory."""
        chosen: list[Arrow] = []
        for arrow in self.arrow_tests:
            if all(each.wire != arrow.wire for each in chosen) and layers_of(
                self.dims.numbers, edges_of([*chosen, arrow])
            ):
                chosen.append(arrow)
        return sorted(chosen)

    def equals_product(self) -> bool:
        return not any(test.rejected for test in self.markov_tests)

    def senders(self, left: set[int]) -> set[int]:
        """A wrong rejection can happen once for each party, so the level is shared among them (Bonferroni)."""
        tests, level = self._tests, self.alpha / max(1, len({wire.party for wire in self.dims.outputs}))
        marginal = [wire for wire in self.dims.sizes if wire.party in left]
        for party in sorted(left):
            chosen = tests.touching(self.dims.outputs_of(party))
            if (len(left), party) not in self.order_tests and (chosen & tests.within(marginal) & tests.valid).any():
                hypothesis = f"party {party} does not signal to {describe_others(party, left)}"
                self.order_tests[len(left), party] = tests.vanishes(hypothesis, chosen, marginal, level)
        return {party for (count, party), test in self.order_tests.items() if count == len(left) and test.rejected}

    def depends_on(self, wire: Wire) -> bool:
        return self._open_tests[wire].rejected

    @cached_property
    def arrow_tests(self) -> dict[Arrow, Test]:
        """Each possible arrow, clearest first, with Holm's correction."""
        tests = {}
        for end in self.dims.inputs:
            others = [wire for wire in self.dims.outputs if wire.party != end.party]
            for wire in others:
                hypothesis, chosen = (
                    f"{describe_wire(wire)} does not influence party {end.party}",
                    self._tests.touching([wire]),
                )
                tests[wire.to(end.party)] = self._tests.vanishes(hypothesis, chosen, [end, *others], self.alpha)
        ranked = sorted(tests, key=lambda arrow: (tests[arrow].p, -tests[arrow].excess))
        left = len(ranked)
        for arrow in ranked:
            tests[arrow] = tests[arrow].at(self.alpha / left)
            if tests[arrow].rejected:
                left -= 1
        return {arrow: tests[arrow] for arrow in ranked}

    @cached_property
    def markov_tests(self) -> list[Test]:
        """That of the whole product comes first. Then come second looks, as at each effect that the candidate lacks."""
        dag = self.candidate_dag
        return [
            *self._tests.product_tests("the process is Markovian", families_of(self.dims, dag), self.alpha),
            *(test.at(self._strict) for arrow, test in self.arrow_tests.items() if arrow not in dag),
            *(test for wire, test in self._open_tests.items() if all(arrow.wire != wire for arrow in dag)),
        ]

    @cached_property
    def product(self) -> Product | None:
        """That of the minimal DAG, if there is one, with each channel made physical."""
        if (arrows := minimal_dag(self)) is None:
            return None
        raw = product_of(arrows, self.dims, self.process.marginal, self.process.distance)
        channels = {party: nearest_channel(channel) for party, channel in raw.mechanisms.items()}
        return Product(channels, [channel for channel in channels.values() if channel.targets], raw.distance, 0.0)

    # What the later analyses ask.

    def factors(self, found: Discovery) -> list[Factor]:
        return list(Factor.each_of(map(self.process.marginal, factor_wires(self._tests, found))))

    def signal_against(self, order: Layers, states: Iterable[Operator] = ()) -> float | None:
        """The share of the norm that breaks this order, if it is significant."""
        hypothesis = f"the process has the order {format_layers(self.dims, order)}"
        backward = ~sectors.layered_sectors(self.dims, order)
        test = self._tests.vanishes(hypothesis, backward, self.dims.sizes, min(self.alpha, RARE))
        self.given_order_tests = [test]
        return test.value if test.rejected else None

    def differs_from(self, model: MarkovModel, states: Iterable[Operator], found: Discovery) -> tuple[bool, float]:
        """Whether the process differs from the model, and from what distance that would show."""
        hypothesis = "each time step depends only on the one before"
        self.chain_tests = self._tests.product_tests(hypothesis, model.families, self.alpha)
        return any(test.rejected for test in self.chain_tests), self.chain_tests[0].visible

    # The result.

    def measure(self, findings: Findings) -> Measurements:
        clearest = max(self.markov_tests, key=lambda test: (test.rejected, test.rejected and test.excess))
        tests = {"markov": [clearest], "order": self.order_tests.values(), "arrow": self.arrow_tests.values()}
        measured = Measurements(
            strengths=self.process._strengths(),
            weakest_arrow=max((test.visible for test in self.arrow_tests.values()), default=0.0),
            weakest_memory=self.markov_tests[0].visible,
            decisions=[Decision(kind, t.hypothesis, t.value, t.threshold) for kind in tests for t in tests[kind]],
            tol=self.uncertainty.tolerance,
        )
        if (product := self.product) is None:
            return measured
        return measured._replace(
            mechanisms=product.mechanisms, factors=product.factors, markov_distance=product.distance
        )

    @cached_property
    def _tests(self) -> SectorTests:
        return SectorTests(self.process, self.uncertainty)

    @property
    def _strict(self) -> float:
        """The level of a second look at one arrow or one output."""
        return self.alpha * SECOND_LOOK / max(1, len(self.arrow_tests))

    @cached_property
    def _open_tests(self) -> dict[Wire, Test]:
        tests, whole = self._tests, self.dims.sizes
        return {
            wire: tests.vanishes(f"{describe_wire(wire)} is open", tests.touching([wire]), whole, self._strict)
            for wire in self.dims.outputs
        }
