"""Discovery on an inexact matrix: each decision is a test against its noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qcd.algebra.dims import Arrow, Wire
from qcd.algebra.graph import Layers, edges_of, layers_of, respects
from qcd.discovery.result import Decision, Discovery, describe_others, describe_wire
from qcd.discovery.sector_tests import SECOND_LOOK, SectorTests, Test
from qcd.processes import marginal_channels as markov
from qcd.processes.channel import Channel
from qcd.processes.nearest import nearest_channel
from qcd.processes.network import Network
from qcd.processes.order import all_influences
from qcd.processes.process import Process
from qcd.processes.validity import Validity


@dataclass(frozen=True)
class Findings:
    """The structure that the tests found, and the tests."""

    layers: Layers | None
    arrows: tuple[Arrow, ...] | None  # None unless it is Markovian
    influences: tuple[Arrow, ...]
    open: tuple[Wire, ...]
    markov_tests: tuple[Test, ...]  # the first is of the whole process
    order_tests: tuple[Test, ...]
    arrow_tests: Mapping[Arrow, Test]


def decide(evidence: SectorTests) -> Findings:
    """Test Markovianity first, and the order only if that fails.

    A process is then put in too general a class with a probability of about the uncertainty's `alpha`. Any false
    arrow has that probability too.
    """
    dims, alpha = evidence.dims, evidence.uncertainty.alpha
    arrow_tests = _arrow_tests(evidence, alpha)
    strict = alpha * SECOND_LOOK / max(1, len(arrow_tests))
    wire_tests = {wire: _open_test(evidence, wire, strict) for wire in dims.outputs}
    shown = sorted(arrow for arrow, test in arrow_tests.items() if test.rejected)

    dag = _fullest_dag(evidence, list(arrow_tests))
    markov_tests = evidence.product_tests("the process is Markovian", markov.families_of(dims, dag), alpha)
    markov_tests += [test.at(strict) for arrow, test in arrow_tests.items() if arrow not in dag]
    markov_tests += [test for wire, test in wire_tests.items() if all(arrow.wire != wire for arrow in dag)]
    if not any(test.rejected for test in markov_tests):
        # A subsystem of a Markovian process feeds one party, so any dependence on it shows that arrow too.
        arrows = tuple(arrow for arrow in dag if arrow in shown or wire_tests[arrow.wire].rejected)
        idle = tuple(wire for wire in dims.outputs if all(arrow.wire != wire for arrow in arrows))
        layers = layers_of(dims.numbers, edges_of(arrows))
        return Findings(layers, arrows, arrows, idle, tuple(markov_tests), (), arrow_tests)

    layers, order_tests = _peel(evidence, alpha, [arrow for arrow in shown if arrow_tests[arrow].p <= strict])
    shown = [arrow for arrow in shown if layers is None or respects(layers, edges_of([arrow]))]
    busy = {wire for wire, test in wire_tests.items() if test.rejected} | {arrow.wire for arrow in shown}
    idle = _open_outputs(evidence, layers, busy)
    return Findings(layers, None, tuple(shown), idle, tuple(markov_tests), tuple(order_tests), arrow_tests)


def _arrow_tests(evidence: SectorTests, alpha: float) -> dict[Arrow, Test]:
    """Each possible arrow, clearest first, with Holm's correction."""
    dims, tests = evidence.dims, {}
    for end in dims.inputs:
        others = [wire for wire in dims.outputs if wire.party != end.party]
        for wire in others:
            hypothesis = f"{describe_wire(wire)} does not influence party {end.party}"
            tests[wire.to(end.party)] = evidence.vanishes(hypothesis, evidence.touching([wire]), [end, *others], alpha)
    ranked = sorted(tests, key=lambda arrow: (tests[arrow].p, -tests[arrow].excess))
    left = len(ranked)
    for arrow in ranked:
        tests[arrow] = tests[arrow].at(alpha / left)
        if tests[arrow].rejected:
            left -= 1
    return {arrow: tests[arrow] for arrow in ranked}


def _fullest_dag(evidence: SectorTests, ranked: Sequence[Arrow]) -> list[Arrow]:
    """Take arrows in turn, significant or not, so that one too weak to detect is never mistaken for memory."""
    chosen: list[Arrow] = []
    for arrow in ranked:
        edges = edges_of([*chosen, arrow])
        if all(each.wire != arrow.wire for each in chosen) and layers_of(evidence.dims.numbers, edges):
            chosen.append(arrow)
    return sorted(chosen)


def _peel(evidence: SectorTests, alpha: float, signals: Sequence[Arrow]) -> tuple[Layers | None, list[Test]]:
    """Peel off the parties that are not shown to signal. A wrong rejection can happen once per party: Bonferroni."""
    dims = evidence.dims
    level = alpha / max(1, len({wire.party for wire in dims.outputs}))
    left = set(dims.numbers)
    layers: list[tuple[int, ...]] = []
    tests = []
    while left:
        marginal = [wire for wire in dims.sizes if wire.party in left]
        senders = {arrow.source for arrow in signals if arrow.target in left}
        for party in sorted(left):
            chosen = evidence.touching(dims.outputs_of(party))
            if (chosen & evidence.within(marginal) & evidence.valid).any():
                hypothesis = f"party {party} does not signal to {describe_others(party, left)}"
                tests.append(evidence.vanishes(hypothesis, chosen, marginal, level))
                if tests[-1].rejected:
                    senders.add(party)
        if left <= senders:
            return None, tests
        layers.append(tuple(sorted(left - senders)))
        left &= senders
    return tuple(reversed(layers)), tests


def report(process: Process, evidence: SectorTests, findings: Findings, validity: Validity) -> Discovery:
    """The findings as a result, with the channels if the process is Markovian."""
    strengths = all_influences(process)
    mechanisms: dict[int, Channel] | None = None
    model = distance = None
    verdict = "ordered" if findings.layers else "unordered"
    if findings.arrows is not None:
        candidate = markov.fit(process, findings.arrows)
        mechanisms = {party: nearest_channel(channel) for party, channel in candidate.mechanisms.items()}
        model = Network([channel for channel in mechanisms.values() if channel.targets], process.dims)
        verdict, distance = "markovian", candidate.distance
    clearest = max(findings.markov_tests, key=lambda test: (test.rejected, test.rejected and test.excess))
    tests = {"markov": [clearest], "order": findings.order_tests, "arrow": findings.arrow_tests.values()}
    return Discovery(
        verdict=verdict,
        dims=process.dims,
        layers=findings.layers,
        arrows=findings.arrows,
        open=findings.open,
        influences={arrow: strengths[arrow] for arrow in findings.influences},
        mechanisms=mechanisms,
        model=model,
        markov="tensor",
        markov_distance=distance,
        tol=evidence.uncertainty.tolerance,
        decisions=tuple(Decision(kind, t.hypothesis, t.value, t.threshold) for kind in tests for t in tests[kind]),
        validity=validity,
        uncertainty=evidence.uncertainty,
        weakest_arrow=max((test.visible for test in findings.arrow_tests.values()), default=0.0),
        weakest_memory=findings.markov_tests[0].visible,
    )


def _open_test(evidence: SectorTests, wire: Wire, level: float) -> Test:
    return evidence.vanishes(f"{describe_wire(wire)} is open", evidence.touching([wire]), evidence.dims.sizes, level)


def _open_outputs(evidence: SectorTests, layers: Layers | None, busy: set[Wire]) -> tuple[Wire, ...]:
    """The outputs that show no effect. If a party is known to signal, but not through which subsystem, none is open."""
    last = layers[-1] if layers else ()
    located = {wire.party for wire in busy}
    return tuple(
        wire
        for wire in evidence.dims.outputs
        if wire.party in last or (wire not in busy and (wire.party in located or layers is None))
    )
