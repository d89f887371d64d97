"""What a drawing shows, apart from where and how it is drawn."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Look(NamedTuple):
    colour: str
    line: Literal["solid", "dashed", "dotted"]
    meaning: str


_COLOURS = {"#1f4e79": "blue", "#b45f06": "orange", "#555555": "grey", "#7b3294": "purple", "#c62828": "red"}
LOOKS = {
    "arrow": Look("#1f4e79", "solid", "arrow of the causal graph"),
    "primal": Look("#1f4e79", "solid", "primal arrow"),
    "secondary": Look("#b45f06", "dashed", "secondary arrow"),
    "influence": Look("#555555", "solid", "influences"),
    "joint": Look("#555555", "dotted", "influences only in correlations"),
    "correlation": Look("#7b3294", "dotted", "correlated inputs"),
    "latent": Look("#7b3294", "solid", "to or from a latent node"),
    "wrong": Look("#c62828", "solid", "only in this graph"),
}


def printable(text: str) -> str:
    """XML, and so SVG, cannot hold control characters or half of a surrogate pair."""
    return re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


class Node(NamedTuple):
    label: str
    latent: bool = False


class Edge(NamedTuple):
    source: int
    target: int
    kind: str  # a key of LOOKS
    subsystem: int | None = None  # of the source, if its output is divided
    strength: float | None = None
    memory: int | None = None  # the dimension of a system between two latent nodes

    @property
    def label(self) -> str:
        subsystem = "" if self.subsystem is None else f"o{self.subsystem}"
        strength = "" if self.strength is None else f"{self.strength:.2g}"
        memory = "" if self.memory is None else f"memory {self.memory}"
        return ": ".join(filter(None, [subsystem, strength, memory]))


@dataclass(frozen=True)
class Scene:
    """One graph."""

    title: str
    nodes: dict[int, Node]
    edges: list[Edge]
    layers: Sequence[Sequence[int]] | None = None  # None if the layout is to choose the columns


@dataclass(frozen=True)
class Picture:
    """Graphs side by side, under one title."""

    title: str
    scenes: list[Scene]

    @property
    def edges(self) -> list[Edge]:
        return [edge for scene in self.scenes for edge in scene.edges]

    @property
    def looks(self) -> list[Look]:
        """Each kind of line that is drawn."""
        kinds = {edge.kind for edge in self.edges}
        return [look for kind, look in LOOKS.items() if kind in kinds]

    @property
    def legend(self) -> str:
        """The same in words, for a format that draws no legend."""
        return " ".join(f"{look.line.capitalize()} {_COLOURS[look.colour]}: {look.meaning}." for look in self.looks)

    @property
    def key(self) -> str:
        """What the boxes and the labels mean."""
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
