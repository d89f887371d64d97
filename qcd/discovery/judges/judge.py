"""What the stages ask of a judge, and how its answers become a result."""

import abc
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import Layers, edges_of, layers_of
from qcd.discovery.result import Decision, Discovery
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.validity import Validity


class Findings(NamedTuple):
    """What the stages find. The fields are those of a `Discovery`."""

    layers: Layers | None
    arrows: tuple[Arrow, ...] | None
    open: tuple[Wire, ...]
    influences: tuple[Arrow, ...]


class Measurements(NamedTuple):
    """The figures that a judge adds to the findings. The fields are those of a `Discovery` too."""

    strengths: Mapping[Arrow, float]
    weakest_arrow: float | None
    weakest_memory: float | None = None
    mechanisms: Mapping[int, Channel] | None = None
    factors: Sequence[Channel] = ()  # of the model, if there are mechanisms
    markov_distance: float | None = None
    decisions: Iterable[Decision] = ()
    tol: float | None = None
    warnings: Sequence[str] = ()


class Judge(abc.ABC):
    """It tells an effect from noise. It works each answer out once, and keeps a record of its decisions."""

    dims: Dims
    uncertainty: Uncertainty  # the noise that it allows for
    validity: Validity  # the violations that this noise explains. Whoever checks them sets it
    markov = "tensor"

    @property
    @abc.abstractmethod
    def influences(self) -> Collection[Arrow]:
        """Which outputs influence which input, when that is taken alone."""

    @property
    def clear_influences(self) -> Collection[Arrow]:
        """Those that are beyond doubt, so that the order must respect them."""
        return self.influences

    @property
    @abc.abstractmethod
    def candidate_dag(self) -> Sequence[Arrow]:
        """Sorted arrows that include the minimal DAG, if the process has one."""

    def allows(self, arrows: Iterable[Arrow]) -> bool:
        """Whether this graph has no cycle, unless cycles were asked for."""
        return self.markov == "cyclic" or layers_of(self.dims.numbers, edges_of(arrows)) is not None

    @abc.abstractmethod
    def equals_product(self) -> bool:
        """Whether W is the product of the marginal channels of the candidate."""

    @abc.abstractmethod
    def senders(self, left: set[int]) -> set[int]:
        """Those of these parties on whose outputs W is not idle, once all other parties are traced out."""

    @abc.abstractmethod
    def depends_on(self, wire: Wire) -> bool:
        """Whether W is not idle on this output."""

    @abc.abstractmethod
    def measure(self, findings: Findings) -> Measurements: ...

    def discovery(self, findings: Findings) -> Discovery:
        """The one place in which a result is made."""
        measured = self.measure(findings)
        has_model = findings.arrows is not None and measured.mechanisms is not None
        return Discovery(
            verdict="unordered" if not findings.layers else "ordered" if findings.arrows is None else "markovian",
            dims=self.dims,
            layers=findings.layers,
            arrows=findings.arrows,
            open=findings.open,
            influences=self.dims._lookup({arrow: measured.strengths[arrow] for arrow in findings.influences}),
            mechanisms=self.dims._lookup(measured.mechanisms or {}) if has_model else None,
            model=Network(measured.factors, self.dims) if has_model else None,
            markov=self.markov,
            markov_distance=measured.markov_distance,
            tol=measured.tol,
            decisions=tuple(measured.decisions),
            validity=self.validity,
            warnings=tuple(measured.warnings),
            uncertainty=self.uncertainty,
            weakest_arrow=measured.weakest_arrow,
            weakest_memory=measured.weakest_memory,
        )
