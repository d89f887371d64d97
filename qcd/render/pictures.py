"""Turn each kind of result into a picture: which nodes and edges it shows, and under what title.

A *scene* is one graph of nodes and edges, and a *picture* is one or more scenes under a title (see `scene.py`). The
`kind` of an edge is a key of `EDGE_STYLES` there, such as "influence", and sets its colour and line. The *strength* of
an arrow is a number that says how much the target's input depends on the source's output. *Layers* are the sets of
parties that are drawn in one column, from the earliest to the latest.
"""

import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from qcd.algebra.dims import Arrow, Dims
from qcd.algebra.graph import Layers, depths
from qcd.analysis import Analysis
from qcd.discovery.non_markovian.hidden import HiddenCauses, common_causes
from qcd.discovery.result import HEADLINES, Discovery
from qcd.discovery.wording import format_layers
from qcd.generators.case import Case
from qcd.mixtures.result import Decomposition
from qcd.render.scene import DrawnNode, Edge, Picture, Scene
from qcd.support.errors import InputError
from qcd.testing.judging.answers import Answer
from qcd.testing.report import Failure, Report


def picture_of(result: object) -> Picture:
    """The picture of a result. Raises InputError for a result that has no graph, such as a robustness."""
    match result:
        case Discovery():
            return Picture(result.summary()[0], [_discovery_scene(result)])
        case HiddenCauses() if result.groups:
            return Picture(HEADLINES["ordered"], [_latent_node_scene(result)])
        case Analysis():
            return picture_of(result.hidden_causes or result.discovery)
        case Decomposition():
            return _mixture_picture(result)
        case Failure():
            return Picture(f"The law {result.law} fails on {result.case.dims}", _failure_scenes(result))
        case Report() if result.failures:
            return picture_of(result.failures[0])
    if not isinstance(discovery := getattr(result, "discovery", None), Discovery):
        raise InputError(
            f"This {type(result).__name__} has no graph. draw takes the result of discover, hidden_causes, analyse, "
            "decompose or reconstruct, or a failure of a law."
        )
    scene = _discovery_scene(discovery)  # the result is a reconstruction, or found no hidden cause
    groups = [[wire.party for wire in wires if wire.is_input] for wires in getattr(result, "correlations", ())]
    pairs = sorted({pair for group in groups for pair in itertools.combinations(group, 2)})
    edges = [Edge(one, other, "correlation") for one, other in pairs]
    return Picture(discovery.summary()[0], [replace(scene, edges=scene.edges + edges)])


def true_and_found_scenes(case: Case, answer: Answer | None) -> tuple[Scene, Scene]:
    """Two scenes: the true graph of a test case, and the graph that an algorithm answered.

    An arrow that only one of them has is marked as wrong. If the true process is not Markovian, its graph shows who
    signals to whom.
    """
    dims, true = case.dims, case.truth.signalling
    found = None if answer is None else answer.arrows
    differing = set() if found is None else set(true) ^ set(found)
    kind = "arrow" if case.truth.verdict == "markovian" else "influence"
    return (
        _scene_without_strengths(dims, true, kind, differing, case.truth.layers),
        _scene_without_strengths(dims, found or (), "arrow", differing, None if answer is None else answer.layers),
    )


def _discovery_scene(found: Discovery) -> Scene:
    """The DAG of a Markovian process, or else the graph of who influences whom. The edges carry their strengths."""
    dims = found.dims
    if found.arrows is not None:
        kinds = [each["kind"] or "arrow" for each in found.arrow_details()]
        edges = [_edge(dims, arrow, kind, found.influences[arrow]) for arrow, kind in zip(found.arrows, kinds)]
    else:
        edges = _edges(dims, found.influences, "influence") + _edges(dims, found.joint_influences, "joint")
    return Scene("", _party_nodes(dims), edges, found.layers)


def _latent_node_scene(hidden: HiddenCauses) -> Scene:
    """The graph of a non-Markovian process with its hidden causes drawn as latent nodes.

    A latent node is an unobserved laboratory that feeds one party's input, and may hand a memory on to the next such
    node. If a set of parties shares a hidden cause but is too large for these nodes to be built, the set gets a single
    node, called "cause".
    """
    dims = hidden.discovery.dims
    nodes, edges = _party_nodes(dims), []
    for channel in hidden.mechanisms:
        edges += [_edge(dims, wire.to(to.party), "arrow") for wire in channel.sources for to in channel.targets]
    for number, node in enumerate(common_causes(hidden.nodes), len(dims) + 1):
        nodes[number] = DrawnNode(node.name, latent=True)
        edges += [_edge(dims, wire.to(number), "latent") for wire in node.reads]
        edges += [Edge(number, child, "latent") for child in node.children]
        if node.memory > 1:
            edges.append(Edge(number, number + 1, "latent", memory=node.memory))
    for group in hidden.large_groups:
        nodes[number := len(nodes) + 1] = DrawnNode("cause", latent=True)
        edges += [Edge(number, party, "latent") for party in group]
        edges += [_edge(dims, arrow, "influence") for arrow in hidden.signalling if arrow.target in group]
    return Scene("", nodes, edges)


def _mixture_picture(result: Decomposition) -> Picture:
    """One scene for each term of a mixture, under its weight. Without terms, the graph of the whole process."""
    if not result.terms:
        scenes = [] if result.discovery is None else [_discovery_scene(result.discovery)]
        return Picture(result.summary()[0], scenes)
    scenes = []
    for term in result.terms:
        title = f"Weight {term.weight:.3g}"
        if term.is_white_noise:
            title += ": white noise"
        elif term.discovery.arrows is None:
            title += f": a comb, {format_layers(term.process.dims, tuple((party,) for party in term.order))}"
        scenes.append(replace(_discovery_scene(term.discovery), title=title))
    return Picture(result.summary()[0], scenes)


def _failure_scenes(failure: Failure) -> list[Scene]:
    """The true graph and the algorithm's answer, for a test of `qcd.testing.check` that the algorithm failed."""
    answer = None if isinstance(failure.actual, str) else failure.actual
    true, found = true_and_found_scenes(failure.case, answer)
    given = "no answer" if answer is None else answer.verdict
    return [replace(true, title=f"Expected: {failure.case.truth.verdict}"), replace(found, title=f"Actual: {given}")]


def _scene_without_strengths(
    dims: Dims, arrows: Iterable[Arrow], kind: str, wrong: Collection[Arrow], layers: Layers | None
) -> Scene:
    """A graph of these arrows, with those in `wrong` marked. The layers are used only if they hold every party."""
    edges = [_edge(dims, arrow, "wrong" if arrow in wrong else kind) for arrow in arrows]
    return Scene("", _party_nodes(dims), edges, layers if layers and len(depths(layers)) == len(dims) else None)


def _party_nodes(dims: Dims) -> dict[int, DrawnNode]:
    """One node for each party, with the party's name."""
    return {party: DrawnNode(dims.name(party)) for party in dims.numbers}


def _edges(dims: Dims, strengths: Mapping[Arrow, float], kind: str) -> list[Edge]:
    """An edge of this kind for each arrow, with the arrow's strength."""
    return [_edge(dims, arrow, kind, strength) for arrow, strength in strengths.items()]


def _edge(dims: Dims, arrow: Arrow, kind: str, strength: float | None = None) -> Edge:
    """The edge for one arrow. It names the source's output subsystem only if the source has several."""
    is_divided = len(dims.party(arrow.source).outputs) > 1
    return Edge(arrow.source, arrow.target, kind, arrow.subsystem if is_divided else None, strength)
