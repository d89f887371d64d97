"""The result of `discover`, and the words in which it is printed.

The *layers* are the causal order: parties signal only to later layers. An output is *open* if W is the identity on it.
An output X *influences* party A if A's input, with all other inputs traced out, depends on X. Every strength and
distance is a Frobenius norm, relative to that of the matrix in which it is measured.
"""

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

_CLOSE = 10  # the summary points out a decision that is within this factor of the tolerance
_CLOSE_TO_NOISE = 3  # for an inexact matrix, it points out a finding within this factor of what noise could give
_COARSE = 0.1  # it also points out a detection limit above this, since sizeable effects may then have been missed
_MOST_NAMED = 8  # a larger set of parties is described in words, as a list would be too long to read
# The first line of the summary, by verdict.
HEADLINES = {
    "markovian": "Causally ordered and Markovian",
    "ordered": "Causally ordered, not Markovian",
    "unordered": "Not causally ordered",
}


@dataclass(frozen=True)
class Decision:
    """One comparison of a relative norm with the tolerance, or with the most that noise would give it."""

    test: str  # the question: "markov", "commuting", "order", "arrow" or "open"
    subject: str  # in words, the quantity that was measured or the hypothesis that was tested
    value: float  # the relative norm
    tol: float  # the largest value that counts as zero

    @property
    def vanishes(self) -> bool:
        """Whether the value counts as zero: value ≤ tol."""
        return self.value <= self.tol

    @property
    def margin(self) -> float:
        """The factor by which the tolerance would have to change to reverse the decision."""
        value = max(self.value, 1e-17)
        return max(value / self.tol, self.tol / value)


class Simpler(TypedDict):
    """A valid process with a simpler verdict lies at most this far away, in the relative Frobenius norm."""

    # "markovian" for an ordered process, "ordered" for an unordered one, and "mixture" (of ordered processes) for one
    # that was shown not to be such a mixture.
    verdict: str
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
    open: tuple[Wire, ...]  # the outputs on which W is the identity
    influences: Mapping[Arrow, float]  # each dependence above the tolerance of one input, taken alone, on a subsystem
    mechanisms: Mapping[int, Channel] | None  # by party
    model: Network | None  # model.matrix rebuilds the process
    markov: str  # the meaning of "Markovian" that was asked for: "tensor", "commuting" or "cyclic"
    # The relative distance from the product of the marginal channels. None if their graph has a cycle, or if that
    # product is ruled out and slow to compare with.
    markov_distance: float | None
    # The largest relative norm that counts as zero. For a noisy matrix it is a norm that the noise alone is not
    # expected to reach, and statistical tests use their own thresholds instead. None for tomography from counts.
    tol: float | None
    decisions: tuple[Decision, ...]
    validity: Validity  # how far the matrix is from a valid process
    # The relative distance by which the matrix was changed to make it a valid process, as with `nearest=True`.
    moved: float | None = None
    warnings: tuple[str, ...] = ()
    uncertainty: Uncertainty = EXACT  # the noise that was assumed
    # The detection limits: the least strength of an arrow, and the least distance from the Markovian processes, that
    # would nearly always be found. None where no limit can be given.
    weakest_arrow: float | None = None
    weakest_memory: float | None = None
    # Of an unordered process: the influences that no input shows when it is taken alone.
    joint_influences: Mapping[Arrow, float] = field(default_factory=dict)
    nearest_simpler: Simpler | None = None  # a bound on how small an error could overturn the verdict
    # The warnings that other analyses repeat: all but the advice on the options of `discover`.
    _warnings_on_process: tuple[str, ...] = ()

    @property
    def gist(self) -> str:
        """The answer in one line, such as "Markovian, with 1 → 2" or "not Markovian, in the order 1 ≺ 2"."""
        if self.arrows is not None:
            arrows = ", ".join(shortened([format_arrow(self.dims, arrow) for arrow in self.arrows]))
            return f"{'Markovian' if self.layers else 'unordered'}, with {arrows or 'no arrows'}"
        return f"not Markovian, in the order {format_layers(self.dims, self.layers)}" if self.layers else "unordered"

    @property
    def closest(self) -> Decision | None:
        """The decision whose value was nearest to its tolerance, as a ratio. None if there are no decisions."""
        return min(self.decisions, key=lambda decision: decision.margin, default=None)

    def arrow_details(self) -> list[dict[str, Any]]:
        """Each arrow of the minimal DAG as a dictionary, with its strength and its kind.

        The kind is "primal" if the arrow leads to the next layer, "secondary" if it skips a layer, and None without
        layers.
        """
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
        """The headline and the labelled rows that are printed: the structure, the Markov test, the noise and notes."""
        rows: Rows = []
        if self.layers is None:
            rows.append(("Meaning", ["No fixed order fits. `qcd decompose` tells whether orders are mixed."]))
        rows += self._structure_rows()
        if self.markov_distance is not None and (self.layers or self.markov == "cyclic"):
            distance = f"its relative distance from the product of its channels is {self.markov_distance:.2g}"
            rows.append(("Markov test", [distance]))
        return self._headline(), [*rows, *self._reliability_rows(), ("Note", list(self.warnings))]

    def _headline(self) -> str:
        """The verdict in words, with the kind of Markovianity and a caveat if the noise is not well known."""
        headline = HEADLINES[self.verdict]
        if self.markov != "tensor" and self.layers:
            headline += " (commuting channels)"
        elif self.markov == "cyclic":
            headline += ", with no cyclic causal model" if self.arrows is None else ", with a cyclic causal model"
        if self.verdict != "markovian":
            headline += self.uncertainty.noise_caveat
        return headline

    def _structure_rows(self) -> Rows:
        """The rows of the summary with the layers if there are any, the arrows or influences, and the open outputs."""
        layers: Rows = [] if self.layers is None else [("Layers", [format_layers(self.dims, self.layers)])]
        open_outputs = [f"subsystem {wire.subsystem} of party {self.dims.name(wire.party)}" for wire in self.open]
        return [*layers, self.arrow_row(), ("Open", open_outputs)]

    def _reliability_rows(self) -> Rows:
        """The rows of the summary on how firm the verdict is.

        They give the distance to a process with a simpler verdict, the decision that came nearest to going the other
        way, and the noise.
        """
        simpler = simpler_row(self.nearest_simpler, self.uncertainty)
        return [simpler, ("Close call", self._close_call()), *self.noise_rows()]

    def noise_rows(self) -> Rows:
        """The rows of the summary with the noise that was assumed, and the detection limits for arrows and memory."""
        if self.weakest_arrow is None or self.weakest_memory is None:
            limits = ["no limit can be given; see the note"]
        else:
            limits = [f"arrows from strength {self.weakest_arrow:.2g}, memory from distance {self.weakest_memory:.2g}"]
            if max(self.weakest_arrow, self.weakest_memory) > _COARSE:
                limits.append("That is coarse: whether there are weaker ones cannot be known from these data.")
        return self.uncertainty.rows(*limits)

    def arrow_row(self) -> tuple[str, list[str]]:
        """The row of the summary that lists the arrows, or the influences if the process has no minimal DAG."""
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
        """The lines on the decision that another tolerance, or other noise, could most easily have reversed.

        There are none unless a value is within a factor 10 of the tolerance or, for an inexact matrix, a finding is
        within a factor 3 of what noise could give.
        """
        if self.weakest_arrow is None:
            return []  # where the tests are blind, a margin would suggest a certainty that is not there
        if self.uncertainty.is_treated_as_exact:
            closest = self.closest
            if closest is None or closest.margin > _CLOSE:
                return []
            direction = "below" if closest.vanishes else "above"
            distance = f"only {closest.margin:.2g}× {direction} the tolerance {closest.tol:g}"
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
    """The row of a summary that says how near a process with a simpler verdict lies. It is empty if none is known."""
    if simpler is None:
        return "Simpler", []
    what = {"markovian": "A Markovian process", "ordered": "An ordered process", "mixture": "A mixture"}
    advice = "If the matrix may be off by that much, give --uncertainty."
    if uncertainty.kind == "counts":
        advice = "Errors of the instruments that are as large could explain the finding."
    return "Simpler", [f"{what[simpler['verdict']]} lies at most {rounded_up(simpler['distance']):g} away. {advice}"]


def answer_dict(verdict: str | None, layers: Layers | None, arrows: tuple[Arrow, ...] | None) -> dict[str, Any]:
    """The verdict, the layers and the arrows as plain lists and dictionaries, for JSON."""
    return {
        "verdict": verdict,
        "layers": None if layers is None else [list(layer) for layer in layers],
        "arrows": None if arrows is None else [arrow._asdict() for arrow in arrows],
    }


def describe_wire(wire: Wire) -> str:
    """An output subsystem in words, such as "subsystem 1 of party 2"."""
    return f"subsystem {wire.subsystem} of party {wire.party}"


def describe_others(party: int, parties: Collection[int]) -> str:
    """The `parties` other than `party` in words: "party 2", "parties 2, 3", or "itself" if there is no other."""
    if len(parties) > _MOST_NAMED:
        return "the parties that are not known to be later"
    others = sorted(set(parties) - {party})
    return f"{'party' if len(others) == 1 else 'parties'} {', '.join(map(str, others))}" if others else "itself"


def format_arrow(dims: Dims, arrow: Arrow) -> str:
    """An arrow under the parties' names, as "A → B". "(subsystem 2)" is added if A has several output subsystems."""
    text = f"{dims.name(arrow.source)} → {dims.name(arrow.target)}"
    if len(dims.party(arrow.source).outputs) > 1:
        text += f" (subsystem {arrow.subsystem})"
    return text


def format_layers(dims: Dims, layers: Layers) -> str:
    """A causal order under the parties' names, such as "A ≺ {B, C} ≺ D"."""
    groups = [", ".join(shortened([dims.name(party) for party in layer])) for layer in layers]
    return " ≺ ".join(shortened([f"{{{text}}}" if len(layer) > 1 else text for text, layer in zip(groups, layers)]))
