"""How much memory a process has."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Dims
from qcd.algebra.graph import Layers, depths
from qcd.algebra.operator import Operator
from qcd.algebra.product import squared_distance
from qcd.discovery.algorithm import discovery_for
from qcd.discovery.memory_intervals import Interval, bounded_intervals, random_intervals
from qcd.discovery.memory_measures import MarkovModel, TimeOrder, check_time_order
from qcd.discovery.result import Discovery, format_layers
from qcd.discovery.sector_tests import SectorTests, Test
from qcd.processes.channel import Channel
from qcd.processes.interface import ProcessLike
from qcd.processes.network import Network
from qcd.processes.network_factors import MAX_FACTOR_SIDE, Factor, factors_of
from qcd.processes.noisy_estimate import NoisyEstimate
from qcd.processes.process import Process, check_process, dense
from qcd.processes.uncertainty import EXACT, Tolerance, Uncertainty
from qcd.processes.validity import POSITIVITY_SIDE
from qcd.support.arrays import hermitian_part, nearest_state, squared_norm
from qcd.support.errors import InputError, TooLargeError
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import Rows, Summarised, shortened

CHAIN = "each time step depends only on the one before"

_UNORDERED = "The process is not causally ordered, so it has no Markovian product to be compared with."
_ALPHA = 0.05
_WRITTEN_DOWN_SIDE = 256  # a larger network is taken factor by factor


@dataclass(frozen=True)
class Memory(Summarised):
    """Both measures are taken on W scaled to trace 1, and both vanish if it is Markovian."""

    relative_entropy: float  # in nats, to the product of the marginal channels
    negativity: float  # the largest across a cut between the earlier channels and the later ones
    detected: bool | None = None  # whether there is more memory than the noise explains
    order: Layers | None = None  # the time steps, if they were given
    intervals: Mapping[str, Interval] | None = None  # for an inexact process, by the names of the two measures
    level: float = 1 - _ALPHA  # the intervals' confidence; 1 if they follow from a bound
    uncertainty: Uncertainty = field(default=EXACT, compare=False)
    weakest_memory: float | None = None  # the distance from the Markovian model from which memory is detected
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = {"relative_entropy": self.relative_entropy, "negativity": self.negativity}
        data |= {f"{name}_interval": self.intervals and list(self.intervals[name]) for name in tuple(data)}
        return data | {
            "detected": self.detected,
            "order": self.order and [list(step) for step in self.order],
            "uncertainty": self.uncertainty.to_dict(),
            "weakest_memory": self.weakest_memory,
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        headline = "Memory"
        if self.order is not None:
            headline += f" between the time steps {', '.join('+'.join(map(str, step)) for step in self.order)}"
        if self.detected is False:
            headline += ": none was detected"
        visible = [] if self.weakest_memory is None else [f"memory from distance {self.weakest_memory:.2g}"]
        noise = [("Noise", [str(self.uncertainty)]), ("Could see", visible)]
        return headline, [*self.amount_rows(), *noise, ("Note", list(self.warnings))]

    def amount_rows(self) -> Rows:
        amounts = {"relative_entropy": f"{self.relative_entropy:.5g} nats", "negativity": f"{self.negativity:.5g}"}
        kind = "surely" if self.level == 1 else f"{100 * self.level:g}% interval:"
        for name, (low, high) in (self.intervals or {}).items():
            amounts[name] += f"; {kind} {low:.5g} to {high:.5g}"
        return [("Relative entropy", [amounts["relative_entropy"]]), ("Negativity", [amounts["negativity"]])]


class _Yardstick(NamedTuple):
    """The Markovian model that memory is measured against, and whether the process is shown to differ from it."""

    steps: MarkovModel
    detected: bool
    weakest: float | None
    notes: tuple[str, ...]


def memory(
    process: ProcessLike,
    tol: Tolerance = None,
    *,
    order: TimeOrder | None = None,
    discovery: Discovery | None = None,
    seed: Seed = 0,
) -> Memory:
    """Measure how far an ordered process is from a Markovian one.

    With ρ = W / Tr W, the relative entropy is S(ρ ‖ ⊗ ρ_k), where the ρ_k are the marginals on the Markovian model's
    channels. The negativity is the largest (‖ρ^Γ‖₁ - 1)/2, where Γ transposes the channels after some moment. By
    default the model is the best DAG within the layers that discovery finds.

    Args:
        process: A `Process` or a `Network`.
        tol: As in `qcd.discover`.
        order: The known order of the time steps, such as [1, 2, 3] or [[1, 2], [3, 4]]. The model is then the chain in
            which each step depends only on the one before.
        discovery: The result of `discover` on this process, if it is at hand. It then takes the place of `tol`.
        seed: Makes the intervals of a noisy process repeatable.

    Returns:
        The `relative_entropy` in nats, the `negativity`, and whether memory is `detected`. An inexact process also gets
        `intervals`, and its amounts are 0 if its noise explains them.

    A wire from the first step to the third is Markovian as a DAG, but it is memory between steps:

    >>> from qcd import Channel, Network
    >>> wire = Channel.from_kraus(np.eye(2), {"1o": 2}, {"3i": 2})
    >>> skipping = Network([wire, Channel.from_state([1, 0], {"2i": 2})], "1:2,2:2,2:1")
    >>> round(memory(skipping).negativity, 6), round(memory(skipping, order=[1, 2, 3]).negativity, 6)
    (0.0, 0.5)
    """
    check_process(process)
    chain = None if order is None else check_time_order(process.dims, order)
    rng = as_rng(seed)
    if isinstance(process, Network) and process.dims.side > _WRITTEN_DOWN_SIDE:
        found = discovery_for(process, tol, discovery)
        if found.uncertainty.is_sharp:
            return _of_network(process, found, chain)
    if process.dims.side > POSITIVITY_SIDE:
        raise TooLargeError(
            f"The memory needs all eigenvalues, which are computed up to side {POSITIVITY_SIDE}. Only an exact network "
            "can be larger."
        )
    whole = dense(process)
    found = discovery_for(whole if discovery is None else process, tol, discovery)
    uncertainty = found.uncertainty

    state = _state_of(whole, uncertainty)
    steps, detected, weakest, notes = _yardstick(whole, found, state, chain)
    amounts = steps.amounts(state)
    intervals = None
    if not uncertainty.is_sharp:
        intervals = around(amounts, _intervals(whole, uncertainty, state, steps, rng), detected)
        if not detected:
            amounts = dict.fromkeys(amounts, 0.0)
    return Memory(
        relative_entropy=amounts["relative_entropy"],
        negativity=amounts["negativity"],
        detected=detected,
        order=chain,
        intervals=intervals,
        level=1.0 if intervals and not uncertainty.is_random else 1 - _ALPHA,
        uncertainty=uncertainty,
        weakest_memory=weakest,
        warnings=(*whole.notes, *uncertainty.warnings, *notes),
    )


def _of_network(network: Network, discovery: Discovery, order: Layers | None) -> Memory:
    """Relative entropies add up over tensor factors, and the trace norms 1 + 2·negativity multiply, cut by cut."""
    if order is None and discovery.layers is None:
        raise InputError(_UNORDERED)
    states = {factor.wires: _state_of_factor(factor) for factor in list(factors_of(network, discovery))}
    notes = discovery.uncertainty.warnings
    if order is not None:
        steps = MarkovModel.of_chain(network.dims, order)
        detected = _factors_against_chain(network, states.values(), discovery, order, steps)
    else:
        layers = discovery.layers or ()
        best = (MarkovModel.of_best_dag(state, network.dims, layers, discovery.influences) for state in states.values())
        depth = depths(layers)
        families = [family for each in best for family in each.families]
        steps = MarkovModel(
            network.dims, tuple(sorted(families, key=lambda each: (depth[each.targets[0].party], each.targets)))
        )
        detected = discovery.verdict != "markovian"
        notes += unplaced_outputs(steps, discovery)
    entropy, log_norms = 0.0, np.zeros(max(len(steps.families) - 1, 0))
    for wires, state in states.items():
        entropy += steps.within(wires).relative_entropy(state)
        log_norms += np.log1p(2 * np.array(steps.within(wires).negativities(state)))
    return Memory(
        relative_entropy=entropy,
        negativity=math.expm1(min(log_norms.max(initial=0), 700)) / 2,
        detected=detected,
        order=order,
        uncertainty=discovery.uncertainty,
        weakest_memory=discovery.weakest_memory,
        warnings=notes,
    )


def _state_of_factor(factor: Factor) -> Operator:
    if not factor.is_written_down:
        parties = ", ".join(shortened([str(wire.party) for wire in factor.inputs]))
        raise TooLargeError(
            f"The memory needs all the eigenvalues of each independent block, which are computed up to side "
            f"{MAX_FACTOR_SIDE}. The block of the parties {parties} is larger."
        )
    operator = factor.channels[0].operator
    return Operator(hermitian_part(operator.matrix), operator.systems).with_trace(1)


def _factors_against_chain(
    network: Network, states: Iterable[Operator], discovery: Discovery, order: Layers, steps: MarkovModel
) -> bool:
    """Whether some factor differs from the chain. Each must have that order."""
    tol, depth, detected = discovery.uncertainty.tolerance, depths(order), False
    for state in states:
        rest = state
        for step in sorted({depth[wire.party] for wire in state.systems}, reverse=True):
            last = [wire for wire in rest.systems if depth[wire.party] == step]
            dependence = rest.dependence()
            if (backward := max((dependence[wire] for wire in last if not wire.is_input), default=0)) > tol:
                raise _disorder(network.dims, order, backward, discovery)
            rest = rest.trace_out(last)
        own = steps.within(frozenset(state.systems))
        product = [state.keep(wires) for wires in (*own.channels, *([wire] for wire in own.idle)) if wires]
        detected |= squared_distance(state, product) > tol**2 * squared_norm(state.matrix)
        detected |= any(state.dependence()[wire] > tol for wire in own.idle)
    return detected


def _disorder(dims: Dims, order: Layers, backward: float, discovery: Discovery) -> InputError:
    return InputError(
        f"The process does not have the order {format_layers(dims, order)}: {backward:.2g} of its norm "
        f"is signalling to the same time step or an earlier one. Discovery finds it {discovery.gist}."
    )


def _intervals(
    process: Process, uncertainty: Uncertainty, state: Operator, steps: MarkovModel, rng: np.random.Generator
) -> dict[str, Interval]:
    if not uncertainty.is_random:
        return bounded_intervals(state, steps, uncertainty.radius)
    resamples = int(np.clip(2**18 // process.dims.side**2, 8, 200))  # a large matrix averages over its own entries
    return random_intervals(NoisyEstimate.of(process, uncertainty), steps, _ALPHA, resamples, rng)


def _state_of(process: Process, uncertainty: Uncertainty) -> Operator:
    """W at trace 1. Noise can make it negative, and then the nearest state stands in for it."""
    state = Operator(hermitian_part(process.matrix), process.dims.sizes).with_trace(1)
    return state if uncertainty.is_sharp else Operator(nearest_state(state.matrix), state.systems)


def _yardstick(process: Process, discovery: Discovery, state: Operator, order: Layers | None) -> _Yardstick:
    if order is not None:
        steps = MarkovModel.of_chain(process.dims, order)
        return _Yardstick(steps, *_against_chain(process, discovery, order, steps), notes=())
    if discovery.layers is None:
        raise InputError(_UNORDERED)
    steps = MarkovModel.of_best_dag(state, process.dims, discovery.layers, discovery.influences)
    detected = discovery.verdict != "markovian"
    return _Yardstick(steps, detected, discovery.weakest_memory, unplaced_outputs(steps, discovery))


def around(amounts: Mapping[str, float], intervals: Mapping[str, Interval], detected: bool) -> dict[str, Interval]:
    """The intervals, widened to hold the amounts themselves, and to start at 0 if no memory was detected."""
    return {
        name: (max(0.0, min(low, amounts[name])) if detected else 0.0, max(high, amounts[name]))
        for name, (low, high) in intervals.items()
    }


def order_test(evidence: SectorTests, order: Layers, level: float) -> Test:
    """Whether no party signals to its own time step or an earlier one."""
    backward = ~sectors.layered_sectors(evidence.dims, order)
    hypothesis = f"the process has the order {format_layers(evidence.dims, order)}"
    return evidence.vanishes(hypothesis, backward, evidence.dims.sizes, level)


def unplaced_outputs(steps: MarkovModel, discovery: Discovery) -> tuple[str, ...]:
    """A warning if some output has an effect, but on no single input, so that no channel holds it."""
    if discovery.verdict == "markovian" or set(steps.idle) <= set(discovery.open):
        return ()
    return (
        "Some output shows only in correlations, so the layers do not say on which side of a cut it belongs. "
        "If you know the order of the time steps, give it with --order (order=).",
    )


def _against_chain(process: Process, discovery: Discovery, order: Layers, steps: MarkovModel) -> tuple[bool, float]:
    """Whether the process differs from the chain, and from what distance that shows. It must have that order."""
    uncertainty = discovery.uncertainty
    if uncertainty.is_sharp:
        weights = process._entries.shares(quick=True).weights
        backward = math.sqrt(weights[~sectors.layered_sectors(process.dims, order)].sum())
        disordered = backward > uncertainty.tolerance
        channels = [Channel.from_operator(process.marginal(each.wires), each.targets) for each in steps.families]
        detected, weakest = process.distance(channels) > uncertainty.tolerance, uncertainty.tolerance
    else:
        evidence = SectorTests(process, uncertainty)
        test = order_test(evidence, order, min(uncertainty.alpha, 1e-3))
        backward, disordered = test.value, test.rejected
        tests = evidence.product_tests(CHAIN, steps.families, uncertainty.alpha)
        detected, weakest = any(test.rejected for test in tests), tests[0].visible
    if disordered:
        raise _disorder(process.dims, order, backward, discovery)
    return detected, weakest
