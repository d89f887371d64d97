"""What a drawing shows, apart from where and how it is drawn.

A `Scene` is one graph, of nodes and edges. A `Picture` is one or more scenes under a title, such as the terms of a
mixture.

The *layers* of a scene are the sets of nodes that are drawn in one column, from the earliest to the latest. A *primal*
arrow leads to the next layer, and a *secondary* arrow skips a layer. The *strength* of an arrow is a number that says
how much the target's input depends on the source's output.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple


class EdgeStyle(NamedTuple):
    """How one kind of edge is drawn, and what the legend says that it means."""

    colour: str
    line: Literal["solid", "dashed", "dotted"]
    meaning: str


_COLOUR_NAMES = {"#1f4e79": "blue", "#b45f06": "orange", "#555555": "grey", "#7b3294": "purple", "#c62828": "red"}
EDGE_STYLES = {
    "arrow": EdgeStyle("#1f4e79", "solid", "arrow of the causal graph"),
    "primal": EdgeStyle("#1f4e79", "solid", "primal arrow"),
    "secondary": EdgeStyle("#b45f06", "dashed", "secondary arrow"),
    "influence": EdgeStyle("#555555", "solid", "influences"),
    "joint": EdgeStyle("#555555", "dotted", "influences only in correlations"),
    "correlation": EdgeStyle("#7b3294", "dotted", "correlated inputs"),
    "latent": EdgeStyle("#7b3294", "solid", "to or from a latent node"),
    "wrong": EdgeStyle("#c62828", "solid", "only in this graph"),
}


def printable(text: str) -> str:
    """The text with U+FFFD in place of control characters and lone surrogates, which an SVG file cannot hold."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


class DrawnNode(NamedTuple):
    """A node of a drawn graph: a party, or a hidden cause if it is `latent`."""

    label: str
    latent: bool = False


class Edge(NamedTuple):
    """A line from one node of a scene to another, by their numbers. Parties keep their own numbers."""

    source: int
    target: int
    kind: str  # a key of EDGE_STYLES
    subsystem: int | None = None  # of the source, if its output is divided
    strength: float | None = None
    memory: int | None = None  # the dimension of a system between two latent nodes

    @property
    def label(self) -> str:
        """The text on the edge, such as "o2: 0.48" for an arrow of strength 0.48 from output subsystem 2."""
        subsystem = "" if self.subsystem is None else f"o{self.subsystem}"
        strength = "" if self.strength is None else f"{self.strength:.2g}"
        memory = "" if self.memory is None else f"memory {self.memory}"
        return ": ".join(filter(None, [subsystem, strength, memory]))


@dataclass(frozen=True)
class Scene:
    """One graph to draw: its nodes by number, its edges, and the causal layers that become its columns."""

    title: str
    nodes: dict[int, DrawnNode]
    edges: list[Edge]
    layers: Sequence[Sequence[int]] | None = None  # None if the layout is to choose the columns


@dataclass(frozen=True)
class Picture:
    """Graphs side by side, under one title."""

    title: str
    scenes: list[Scene]

    @property
    def edges(self) -> list[Edge]:
        """The edges of all the scenes."""
        return [edge for scene in self.scenes for edge in scene.edges]

    @property
    def edge_styles(self) -> list[EdgeStyle]:
        """The styles of the kinds of edge that occur in this picture. The legend lists them."""
        kinds = {edge.kind for edge in self.edges}
        return [style for kind, style in EDGE_STYLES.items() if kind in kinds]

    @property
    def legend(self) -> str:
        """The legend in words ("Solid blue: primal arrow."), for a format such as DOT that draws no legend."""
        return " ".join(
            f"{style.line.capitalize()} {_COLOUR_NAMES[style.colour]}: {style.meaning}." for style in self.edge_styles
        )

    @property
    def key(self) -> str:
        """The caption: one sentence for each kind of box or label that occurs, saying what it means."""
        parts = []
        if any(edge.kind == "secondary" for edge in self.edges):
            parts.append("A primal arrow leads to the next layer, a secondary one further.")
        if any(node.latent for scene in self.scenes for node in scene.nodes.values()):
            parts.append("A dashed box is a latent node: a hidden cause.")
        if any(edge.subsystem is not None for edge in self.edges):
            parts.append("o1, o2, …: the output subsystem that the arrow leaves from.")
        if any(edge.strength is not None for edge in self.edges):
            parts.append("A number is a strength, from 0 for no effect up to 1.")
        if any(edge.memory is not None for edge in self.edges):
            parts.append("A memory is the dimension of what one latent node hands on to the next.")
        return "\n".join(parts)
