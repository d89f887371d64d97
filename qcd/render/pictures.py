"""The picture of each kind of result."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from qcd.algebra.dims import Arrow, Dims
from qcd.algebra.graph import Layers, depths
from qcd.analysis import Analysis
from qcd.discovery.non_markovian.hidden import HiddenCauses
from qcd.discovery.result import HEADLINES, Discovery, format_layers
from qcd.generators.case import Case
from qcd.mixtures.result import Decomposition
from qcd.render.scene import Edge, Node, Picture, Scene
from qcd.support.errors import InputError
from qcd.testing.judging.answers import Answer
from qcd.testing.report import Failure, Report


def picture_of(result: object) -> Picture:
    match result:
        case Discovery():
            return Picture(result.summary()[0], [_discovered(result)])
        case HiddenCauses() if result.groups:
            return Picture(HEADLINES["ordered"], [_extended(result)])
        case Analysis():
            return picture_of(result.hidden_causes or result.discovery)
        case Decomposition():
            return _decomposed(result)
        case Failure():
            return Picture(f"The law {result.law} fails on {result.case.dims}", _failed(result))
        case Report() if result.failures:
            return picture_of(result.failures[0])
    if not isinstance(discovery := getattr(result, "discovery", None), Discovery):
        raise InputError(
            f"This {type(result).__name__} has no graph. draw takes the result of discover, hidden_causes, analyse, "
            "decompose or reconstruct, or a failure of a law."
        )
    scene = _discovered(discovery)  # that of a reconstruction, or of hidden causes where there are none
    groups = [[wire.party for wire in wires if wire.is_input] for wires in getattr(result, "correlations", ())]
    pairs = sorted({pair for group in groups for pair in itertools.combinations(group, 2)})
    edges = [Edge(one, other, "correlation") for one, other in pairs]
    return Picture(discovery.summary()[0], [replace(scene, edges=scene.edges + edges)])


def compared(case: Case, answer: Answer | None) -> tuple[Scene, Scene]:
    """The true graph and an algorithm's, with the arrows that only one has marked. A comb's is who signals to whom."""
    dims, true = case.dims, case.truth.signalling
    found = None if answer is None else answer.arrows
    differing = set() if found is None else set(true) ^ set(found)
    kind = "arrow" if case.truth.verdict == "markovian" else "influence"
    return (
        _bare(dims, true, kind, differing, case.truth.layers),
        _bare(dims, found or (), "arrow", differing, None if answer is None else answer.layers),
    )


def _discovered(found: Discovery) -> Scene:
    dims = found.dims
    if found.arrows is not None:
        kinds = [each["kind"] or "arrow" for each in found.arrow_details()]
        edges = [_edge(dims, arrow, kind, found.influences[arrow]) for arrow, kind in zip(found.arrows, kinds)]
    else:
        edges = _edges(dims, found.influences, "influence") + _edges(dims, found.joint_influences, "joint")
    return Scene("", _parties(dims), edges, found.layers)


def _extended(hidden: HiddenCauses) -> Scene:
    dims = hidden.discovery.dims
    nodes, edges = _parties(dims), []
    for channel in hidden.mechanisms:
        edges += [_edge(dims, wire.to(to.party), "arrow") for wire in channel.sources for to in channel.targets]
    for number, node in enumerate(hidden.nodes, len(dims) + 1):
        nodes[number] = Node(node.name, latent=True)
        edges += [_edge(dims, wire.to(number), "latent") for wire in node.reads]
        edges.append(Edge(number, node.child, "latent"))
        if node.memory > 1:
            edges.append(Edge(number, number + 1, "latent", memory=node.memory))
    for group in hidden.large_groups:
        nodes[number := len(nodes) + 1] = Node("cause", latent=True)
        edges += [Edge(number, party, "latent") for party in group]
        edges += [_edge(dims, arrow, "influence") for arrow in hidden.signalling if arrow.target in group]
    return Scene("", nodes, edges)


def _decomposed(result: Decomposition) -> Picture:
    if not result.terms:
        scenes = [] if result.discovery is None else [_discovered(result.discovery)]
        return Picture(result.summary()[0], scenes)
    scenes = []
    for term in result.terms:
        title = f"Weight {term.weight:.3g}"
        if term.is_white_noise:
            title += ": white noise"
        elif term.discovery.arrows is None:
            title += f": a comb, {format_layers(term.process.dims, tuple((party,) for party in term.order))}"
        scenes.append(replace(_discovered(term.discovery), title=title))
    return Picture(result.summary()[0], scenes)


def _failed(failure: Failure) -> list[Scene]:
    answer = None if isinstance(failure.actual, str) else failure.actual
    true, found = compared(failure.case, answer)
    given = "no answer" if answer is None else answer.verdict
    return [replace(true, title=f"Expected: {failure.case.truth.verdict}"), replace(found, title=f"Actual: {given}")]


def _bare(dims: Dims, arrows: Iterable[Arrow], kind: str, wrong: Collection[Arrow], layers: Layers | None) -> Scene:
    edges = [_edge(dims, arrow, "wrong" if arrow in wrong else kind) for arrow in arrows]
    return Scene("", _parties(dims), edges, layers if layers and len(depths(layers)) == len(dims) else None)


def _parties(dims: Dims) -> dict[int, Node]:
    return {party: Node(dims.name(party)) for party in dims.numbers}


def _edges(dims: Dims, strengths: Mapping[Arrow, float], kind: str) -> list[Edge]:
    return [_edge(dims, arrow, kind, strength) for arrow, strength in strengths.items()]


def _edge(dims: Dims, arrow: Arrow, kind: str, strength: float | None = None) -> Edge:
    is_divided = len(dims.party(arrow.source).outputs) > 1
    return Edge(arrow.source, arrow.target, kind, arrow.subsystem if is_divided else None, strength)
