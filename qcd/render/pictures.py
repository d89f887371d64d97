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
from qcd.discovery.wording import format_layers, format_order
from qcd.generators.case import Case
from qcd.mixtures.result import Decomposition, DecompositionTerm
from qcd.render.scene import DrawnNode, Edge, Picture, Scene
from qcd.support.errors import InputError
from qcd.support.summary import with_error_bar
from qcd.testing.judging.answers import Answer
from qcd.testing.report import Failure, Report

_HIDDEN_CAUSE = "hidden cause"  # the name of a latent node of which no more is known


def picture_of(result: object) -> Picture:
    """The picture of a result. Raises InputError for a result that has no graph, such as a robustness."""
    match result:
        case Discovery():
            return Picture(result.summary()[0], [_discovery_scene(result)])
        case HiddenCauses() if result.groups:
            return Picture(HEADLINES["ordered"], [_latent_node_scene(result)])
        case Analysis():
            return picture_of(result.hidden_causes or result.discovery)
        case Decomposition() if result.terms:
            return _mixture_picture(result)
        case Decomposition(discovery=Discovery() as whole):
            return Picture(result.summary()[0], [_discovery_scene(whole)])
        case Failure():
            return _failure_picture(result)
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

    An arrow or a hidden cause that only one of them has is marked as wrong, and a wrong verdict is put in words.
    So is a wrong order, if no arrow differs. If the true process is not Markovian, its graph shows who signals to whom.
    """
    dims, truth = case.dims, case.truth
    claim = answer or Answer(None, None, None)
    differing = set() if claim.arrows is None else set(truth.signalling) ^ set(claim.arrows)
    kind = "arrow" if truth.verdict == "markovian" else "influence"
    true = _scene_without_strengths(dims, truth.signalling, kind, differing, truth.layers)
    found = _scene_without_strengths(dims, claim.arrows or (), "arrow", differing, claim.layers)
    if truth.verdict == "ordered":
        true = _with_hidden_causes(true, truth.hidden_groups or [()], is_wrong=claim.verdict == "markovian")
    if claim.verdict == "ordered" and truth.verdict == "markovian":
        found = _with_hidden_causes(found, [()], is_wrong=True)
    words = ["", ""]
    if claim.verdict is not None and claim.verdict != truth.verdict:
        words = [HEADLINES[truth.verdict], HEADLINES[claim.verdict]]
    elif not differing and claim.layers is not None and truth.layers is not None and not claim.has_right_order(truth):
        words = [f"Order {format_layers(dims, layers)}" for layers in (truth.layers, claim.layers)]
    no_arrows = "An answer of this kind lists no arrows" if claim.verdict and claim.arrows is None else ""
    return replace(true, difference=words[0]), replace(found, title=no_arrows, difference=words[1])


def _with_hidden_causes(scene: Scene, groups: Iterable[Collection[int]], is_wrong: bool) -> Scene:
    """The graph with one latent node for each group of parties, in a new first layer.

    An empty group stands for a hidden cause of which it is not known whom it reaches. Its node has no arrows.
    """
    children = dict(enumerate(groups, len(scene.nodes) + 1))
    nodes = dict.fromkeys(children, DrawnNode(_HIDDEN_CAUSE, latent=True, is_wrong=is_wrong))
    edges = [Edge(cause, party, "wrong" if is_wrong else "latent") for cause in children for party in children[cause]]
    layers = scene.layers and [tuple(children), *scene.layers]
    return replace(scene, nodes=scene.nodes | nodes, edges=scene.edges + edges, layers=layers)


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
    node, called "hidden cause".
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
        nodes[number := len(nodes) + 1] = DrawnNode(_HIDDEN_CAUSE, latent=True)
        edges += [Edge(number, party, "latent") for party in group]
        edges += [_edge(dims, arrow, "influence") for arrow in hidden.signalling if arrow.target in group]
    return Scene("", nodes, edges)


def _mixture_picture(result: Decomposition) -> Picture:
    """One scene for each term of a mixture, under its weight."""
    has_uncertain_weights = len(result.terms) > 1 and not result.uncertainty.is_treated_as_exact
    remark = " (not identified)" if result._has_tested_weights else " (no error bar)"
    scenes = []
    for term in result.terms:
        title = _format_weight(term, remark if has_uncertain_weights else "")
        if term.is_white_noise:
            title += ": white noise"
        elif term.discovery.arrows is None:
            order = format_order(term.process.dims, term.order)
            title += f": a non-Markovian comb in the order {order}"
        scenes.append(replace(_discovery_scene(term.discovery), title=title))
    notes = ["A weight is the probability of its term."]
    if any(term.weight_error is not None for term in result.terms):
        notes.append(f"Its error bar is {'one standard error' if result.uncertainty.is_random else 'a bound'}.")
    if has_uncertain_weights and any(term.weight_error is None for term in result.terms):
        notes.append("Where a weight has no error bar, other values may fit the data as well.")
    return Picture(result.summary()[0], scenes, " ".join(notes))


def _format_weight(term: DecompositionTerm, if_no_error_bar: str) -> str:
    """A term's weight, as in "Weight 0.30 ± 0.02". A weight without an error bar is followed by `if_no_error_bar`."""
    if term.weight_error:
        return f"Weight {with_error_bar(term.weight, term.weight_error)}"
    return f"Weight {term.weight:.3g}{if_no_error_bar if term.weight_error is None else ''}"


def _failure_picture(failure: Failure) -> Picture:
    """The true graph and the algorithm's answer, for a test of `qcd.testing.check` that the algorithm failed."""
    answer = None if isinstance(failure.actual, str) else failure.actual
    true, found = true_and_found_scenes(failure.case, answer)
    actual = "Actual: no answer" if answer is None else ". ".join(filter(None, ["Actual", found.title]))
    title = ": ".join(filter(None, [f"The algorithm fails the test “{failure.law}”", failure.cause]))
    return Picture(title, [replace(true, title="Expected"), replace(found, title=actual)])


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
