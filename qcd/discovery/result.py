"""What discovery returns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypedDict

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers, depths
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.noise.uncertainty import EXACT, Uncertainty
from qcd.processes.validity import Validity
from qcd.support.summary import Rows, Summarised, rounded_up, shortened

if TYPE_CHECKING:
    import networkx

_CLOSE = 10  # a decision within this factor of the tolerance is pointed out
_CLOSE_TO_NOISE = 3  # so is a finding within this factor of the noise
_COARSE = 0.1  # and a test that cannot see effects of this strength
_MOST_NAMED = 8
HEADLINES = {
    "markovian": "Causally ordered and Markovian",
    "ordered": "Causally ordered, not Markovian",
    "unordered": "Not causally ordered",
}


@dataclass(frozen=True)
class Decision:
    """One comparison of a relative norm with the tolerance, or with the most that noise would give it."""

    test: str
    subject: str
    value: float
    tol: float

    @property
    def vanishes(self) -> bool:
        return self.value <= self.tol

    @property
    def margin(self) -> float:
        """The factor by which the tolerance would have to change to reverse the decision."""
        value = max(self.value, 1e-17)
        return max(value / self.tol, self.tol / value)


class Simpler(TypedDict):
    """A valid process with a simpler verdict lies at most this far away, in the relative Frobenius norm."""

    verdict: str  # "markovian", "ordered" or "mixture"
    distance: float


@dataclass(frozen=True, eq=False, repr=False)
class Discovery(Summarised):
    """The causal structure of a process: its `verdict`, its `layers`, its `open` subsystems and its `influences`.

    The minimal DAG `arrows`, the channels `mechanisms` and their product `model` are None unless it is Markovian.
    With markov="cyclic", an unordered process has them too if it is a product of commuting channels.
    """

    verdict: str  # "markovian", "ordered" or "unordered"
    dims: Dims
    layers: Layers | None  # earliest first
    arrows: tuple[Arrow, ...] | None
    open: tuple[Wire, ...]
    influences: Mapping[Arrow, float]  # each dependence above the tolerance of one input, taken alone, on a subsystem
    mechanisms: Mapping[int, Channel] | None  # by party
    model: Network | None  # model.matrix rebuilds the process
    markov: str
    markov_distance: float | None  # None if the candidate DAG has a cycle, or is ruled out and slow to compare
    tol: float | None  # for an inexact matrix, one tolerance above its noise. None in a reconstruction
    decisions: tuple[Decision, ...]
    validity: Validity
    moved: float | None = None  # how far the projection moved the matrix, if one was asked for
    warnings: tuple[str, ...] = ()
    uncertainty: Uncertainty = EXACT  # the noise that was assumed
    weakest_arrow: float | None = None  # the strength from which an arrow shows. None where the tests are blind
    weakest_memory: float | None = None  # the same for the distance from the Markovian processes
    # Of an unordered process: the influences that no input shows when it is taken alone.
    joint_influences: Mapping[Arrow, float] = field(default_factory=dict)
    nearest_simpler: Simpler | None = None  # a bound on how small an error could overturn the verdict

    @property
    def gist(self) -> str:
        """The answer in one line."""
        if self.arrows is not None:
            arrows = ", ".join(shortened([format_arrow(self.dims, arrow) for arrow in self.arrows]))
            return f"{'Markovian' if self.layers else 'unordered'}, with {arrows or 'no arrows'}"
        return f"not Markovian, in the order {format_layers(self.dims, self.layers)}" if self.layers else "unordered"

    @property
    def closest(self) -> Decision | None:
        """The decision that was nearest to the tolerance."""
        return min(self.decisions, key=lambda decision: decision.margin, default=None)

    def arrow_details(self) -> list[dict[str, Any]]:
        """Each arrow with its strength and kind: primal to the next layer, secondary further, None without layers."""
        depth = depths(self.layers or ())
        details = []
        for arrow in self.arrows or ():
            kind = None
            if self.layers:
                kind = "primal" if depth[arrow.target] - depth[arrow.source] == 1 else "secondary"
            details.append({**arrow._asdict(), "kind": kind, "strength": self.influences[arrow]})
        return details

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `qcd discover --json`."""
        return {
            **answer_dict(self.verdict, self.layers, self.arrows),
            "open": [wire._asdict() for wire in self.open],
            "dims": str(self.dims),
            "names": self.dims.names and list(self.dims.names),
            "arrow_details": self.arrow_details(),
            "influences": [arrow._asdict() | {"strength": value} for arrow, value in self.influences.items()],
            "joint_influences": [arrow._asdict() | {"strength": v} for arrow, v in self.joint_influences.items()],
            "markov": self.markov,
            "markov_distance": self.markov_distance,
            "tol": self.tol,
            "decisions": [
                {"test": d.test, "subject": d.subject, "value": d.value, "vanishes": d.vanishes, "margin": d.margin}
                for d in self.decisions
            ],
            "validity": self.validity.to_dict(),
            "uncertainty": self.uncertainty.to_dict(),
            "weakest_arrow": self.weakest_arrow,
            "weakest_memory": self.weakest_memory,
            "nearest_simpler": self.nearest_simpler and dict(self.nearest_simpler),
            "moved": self.moved,
            "warnings": list(self.warnings),
        }

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """The minimal DAG, with edges keyed by subsystem. Without `arrows`, it has no edges."""
        import networkx

        graph = networkx.MultiDiGraph(verdict=self.verdict)
        depth = {party: k for k, layer in enumerate(self.layers or (), 1) for party in layer}
        graph.add_nodes_from((p, {"name": self.dims.name(p), "layer": depth.get(p)}) for p in self.dims.numbers)
        for arrow in self.arrow_details():
            graph.add_edge(arrow.pop("source"), arrow.pop("target"), key=arrow["subsystem"], **arrow)
        return graph

    def summary(self) -> tuple[str, Rows]:
        rows: Rows = []
        if self.layers is None:
            rows.append(("Meaning", ["No fixed order fits. `qcd decompose` tells whether orders are mixed."]))
            rows.append(self.arrow_row())
        else:
            rows += [("Layers", [format_layers(self.dims, self.layers)]), self.arrow_row()]
        rows.append(
            ("Open", [f"subsystem {wire.subsystem} of party {self.dims.name(wire.party)}" for wire in self.open])
        )
        if self.markov_distance is not None and (self.layers or self.markov == "cyclic"):
            distance = f"its relative distance from the product of its channels is {self.markov_distance:.2g}"
            rows.append(("Markov test", [distance]))
        rows.append(simpler_row(self.nearest_simpler, self.uncertainty))
        rows += [("Close call", self._close_call()), *self.noise_rows(), ("Note", list(self.warnings))]
        headline = HEADLINES[self.verdict]
        if self.markov != "tensor" and self.layers:
            headline += " (commuting channels)"
        elif self.markov == "cyclic":
            headline += ", with no cyclic causal model" if self.arrows is None else ", with a cyclic causal model"
        if self.verdict != "markovian":
            headline += self.uncertainty.noise_caveat
        return headline, rows

    def noise_rows(self) -> Rows:
        """What noise was assumed, and what could have been seen through it."""
        if self.weakest_arrow is None or self.weakest_memory is None:
            visible = ["no limit can be given; see the note"]
        else:
            visible = [f"arrows from strength {self.weakest_arrow:.2g}, memory from distance {self.weakest_memory:.2g}"]
            if max(self.weakest_arrow, self.weakest_memory) > _COARSE:
                visible.append("That is coarse: whether there are weaker ones cannot be known from these data.")
        return self.uncertainty.rows(*visible)

    def arrow_row(self) -> tuple[str, list[str]]:
        """The lines of the summary that list the arrows, or the influences."""
        if self.arrows is None:
            alone = [f"{format_arrow(self.dims, arrow)}   strength {v:.3g}" for arrow, v in self.influences.items()]
            jointly = [
                f"{format_arrow(self.dims, arrow)}   strength {value:.3g}, only in correlations with other inputs"
                for arrow, value in self.joint_influences.items()
            ]
            return "Influences", alone + jointly
        lines = []
        for arrow, details in zip(self.arrows, self.arrow_details()):
            kind = f"{details['kind']}, " if self.layers else ""
            lines.append(f"{format_arrow(self.dims, arrow)}   {kind}strength {details['strength']:.3g}")
        return "Arrows", lines or ["none"]

    def _close_call(self) -> list[str]:
        """The decision that another tolerance, or other noise, could most easily have reversed; if any is near that."""
        if self.weakest_arrow is None:
            return []  # where the tests are blind, a margin would suggest a certainty that is not there
        if self.uncertainty.is_treated_as_exact:
            closest = self.closest
            if closest is None or closest.margin > _CLOSE:
                return []
            side = "below" if closest.vanishes else "above"
            distance = f"only {closest.margin:.2g}× {side} the tolerance {closest.tol:g}"
            return [
                f"{closest.subject} is {closest.value:.2g}, {distance}.",
                "Another tolerance may change the answer.",
            ]
        # Noise is always near its own threshold, so only findings are of interest.
        findings = [
            decision for decision in self.decisions if not decision.vanishes and decision.margin <= _CLOSE_TO_NOISE
        ]
        if not findings:
            return []
        weakest = min(findings, key=lambda decision: decision.margin)
        return [f"the evidence against “{weakest.subject}” is only {weakest.margin:.2g}× what noise could give"]

    def __repr__(self) -> str:
        return f"Discovery(verdict={self.verdict!r}, layers={self.layers}, arrows={self.arrows})"


def simpler_row(simpler: Simpler | None, uncertainty: Uncertainty) -> tuple[str, list[str]]:
    if simpler is None:
        return "Simpler", []
    what = {"markovian": "A Markovian process", "ordered": "An ordered process", "mixture": "A mixture"}
    advice = "If the matrix may be off by that much, give --uncertainty."
    if uncertainty.kind == "counts":
        advice = "Errors of the instruments that are as large could explain the finding."
    return "Simpler", [f"{what[simpler['verdict']]} lies at most {rounded_up(simpler['distance']):g} away. {advice}"]


def answer_dict(verdict: str | None, layers: Layers | None, arrows: tuple[Arrow, ...] | None) -> dict[str, Any]:
    return {
        "verdict": verdict,
        "layers": None if layers is None else [list(layer) for layer in layers],
        "arrows": None if arrows is None else [arrow._asdict() for arrow in arrows],
    }


def describe_wire(wire: Wire) -> str:
    return f"subsystem {wire.subsystem} of party {wire.party}"


def describe_others(party: int, parties: Collection[int]) -> str:
    """These parties without that one."""
    if len(parties) > _MOST_NAMED:
        return "the parties that are not known to be later"
    others = sorted(set(parties) - {party})
    return f"{'party' if len(others) == 1 else 'parties'} {', '.join(map(str, others))}" if others else "itself"


def format_arrow(dims: Dims, arrow: Arrow) -> str:
    text = f"{dims.name(arrow.source)} → {dims.name(arrow.target)}"
    if len(dims.party(arrow.source).outputs) > 1:
        text += f" (subsystem {arrow.subsystem})"
    return text


def format_layers(dims: Dims, layers: Layers) -> str:
    groups = [", ".join(shortened([dims.name(party) for party in layer])) for layer in layers]
    return " ≺ ".join(shortened([f"{{{text}}}" if len(layer) > 1 else text for text, layer in zip(groups, layers)]))
