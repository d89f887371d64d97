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
    is_arrow: bool = True


BLACK, BLUE, ORANGE, GREY, PURPLE, RED = "#000000", "#1f4e79", "#b45f06", "#555555", "#7b3294", "#c62828"
_COLOUR_NAMES = {BLUE: "blue", ORANGE: "orange", GREY: "grey", PURPLE: "purple", RED: "red"}
EDGE_STYLES = {
    "arrow": EdgeStyle(BLUE, "solid", "direct influence"),
    "primal": EdgeStyle(BLUE, "solid", "direct influence"),
    "secondary": EdgeStyle(ORANGE, "dashed", "direct influence that skips a step of the causal order"),
    "influence": EdgeStyle(GREY, "solid", "can signal to"),
    "joint": EdgeStyle(GREY, "dotted", "signal that shows only in correlations with other parties"),
    "correlation": EdgeStyle(PURPLE, "dotted", "correlated inputs", is_arrow=False),
    "latent": EdgeStyle(PURPLE, "solid", "influence on or of a hidden cause"),
    "wrong": EdgeStyle(RED, "solid", "in only one of the two graphs"),
}

FORMULA = re.compile(r"(\$[^$]+\$)")  # a part of a name that is typeset if the user asks, as in "$A_1$"


def printable(text: str) -> str:
    """The text with U+FFFD in place of control characters and lone surrogates, which an SVG file cannot hold."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


class DrawnNode(NamedTuple):
    """A node of a drawn graph: a party, or a hidden cause if it is `latent`."""

    label: str
    latent: bool = False
    is_wrong: bool = False  # whether it is a hidden cause that only one of two compared graphs has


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
        """The text on the edge, such as "out 2: 0.48" for an arrow of strength 0.48 from output subsystem 2."""
        subsystem = "" if self.subsystem is None else f"out {self.subsystem}"
        strength = "" if self.strength is None else f"{self.strength:#.2g}"
        memory = "" if self.memory is None else f"dim {self.memory}"
        return ": ".join(filter(None, [subsystem, strength, memory]))


@dataclass(frozen=True)
class Scene:
    """One graph to draw: its nodes by number, its edges, and the causal layers that become its columns."""

    title: str
    nodes: dict[int, DrawnNode]
    edges: list[Edge]
    layers: Sequence[Sequence[int]] | None = None  # None if the layout is to choose the columns
    difference: str = ""  # in words, how the graph differs from one that it is compared with; it is written in red


@dataclass(frozen=True)
class Picture:
    """Graphs under one title. A picture without a title has no legend or caption either."""

    title: str
    scenes: list[Scene]
    note: str = ""  # a last sentence for the caption
    has_math: bool = False  # whether formulas in names, such as $A_1$, are typeset

    @property
    def edges(self) -> list[Edge]:
        """The edges of all the scenes."""
        return [edge for scene in self.scenes for edge in scene.edges]

    @property
    def edge_styles(self) -> list[EdgeStyle]:
        """The styles of the kinds of edge that occur in this picture. The legend lists them."""
        kinds = {edge.kind for edge in self.edges}
        return list(dict.fromkeys(style for kind, style in EDGE_STYLES.items() if kind in kinds))

    @property
    def legend(self) -> str:
        """The legend in words ("Solid blue: direct influence."), for a format such as DOT that draws no legend."""
        return " ".join(
            f"{style.line.capitalize()} {_COLOUR_NAMES[style.colour]}: {style.meaning}." for style in self.edge_styles
        )

    @property
    def caption(self) -> str:
        """One line for each kind of box or label that occurs, saying what it means."""
        parts = []
        if any(edge.strength is not None for edge in self.edges):
            parts.append("The number on an arrow is its strength, from 0 to 1 (0.87 for a perfect qubit channel).")
        if subsystems := [edge.subsystem for edge in self.edges if edge.subsystem is not None]:
            parts.append(f"“out\xa0{min(subsystems)}” means from subsystem {min(subsystems)} of the sender’s output.")
        if any(node.latent for scene in self.scenes for node in scene.nodes.values()):
            parts.append("A dashed box is a hidden cause, which no party observes.")
        if memories := [edge.memory for edge in self.edges if edge.memory is not None]:
            parts.append(f"“dim\xa0{memories[0]}” is a memory of dimension {memories[0]} that is handed on.")
        return "\n".join(filter(None, [*parts, self.note]))
