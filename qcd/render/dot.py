"""Write a picture in Graphviz's DOT language.

A *scene* is one graph of nodes and edges, and a *picture* is one or more scenes under a title (see `scene.py`). A
scene's *layers* are the sets of nodes that are drawn in one column.
"""

from collections.abc import Iterator

from qcd.render.scene import EDGE_STYLES, PURPLE, RED, Picture, Scene, printable


def to_dot(picture: Picture) -> str:
    """The text of a DOT file for this picture.

    If there are several scenes, scene k becomes a cluster, and its node 3 is called gk_3.
    """
    words = [picture.title, picture.legend, picture.caption] if picture.title else []
    if len(picture.scenes) == 1:
        words += [picture.scenes[0].title, picture.scenes[0].difference]
    lines = ["digraph process {", f"  graph [rankdir=LR, labelloc=t, label={_quoted(*words)}];"]
    if len(picture.scenes) == 1:
        lines += [f"  {line}" for line in _statements(picture.scenes[0], "")]
    else:
        for k, scene in enumerate(picture.scenes, 1):
            inside = [f"label={_quoted(scene.title, scene.difference)};", *_statements(scene, f"g{k}_")]
            lines += [f"  subgraph cluster_{k} {{", *(f"    {line}" for line in inside), "  }"]
    return "\n".join([*lines, "}", ""])


def _statements(scene: Scene, prefix: str) -> Iterator[str]:
    """The DOT statements for the nodes, layers and edges of one scene. Each node is called `prefix` + its number."""
    for number, node in scene.nodes.items():
        shape = (
            f'shape=box, style=dashed, color="{RED if node.is_wrong else PURPLE}"' if node.latent else "shape=ellipse"
        )
        yield f"{prefix}{number} [label={_quoted(node.label)}, {shape}];"
    for layer in scene.layers or ():
        yield f"{{rank=same; {'; '.join(f'{prefix}{number}' for number in layer)}}}"
    for edge in scene.edges:
        attributes = (
            f'label={_quoted(edge.label)}, color="{EDGE_STYLES[edge.kind].colour}", style={EDGE_STYLES[edge.kind].line}'
        )
        if not EDGE_STYLES[edge.kind].is_arrow:
            attributes += ", dir=none"
        yield f"{prefix}{edge.source} -> {prefix}{edge.target} [{attributes}];"


def _quoted(*lines: str) -> str:
    """The lines as one DOT string, escaped so that Graphviz reads no backslash sequence or HTML entity in it."""
    text = "\n".join(filter(None, lines))
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("&", "&amp;"), ("\r", ""), ("\n", "\\n")):
        text = text.replace(special, escaped)
    return f'"{printable(text)}"'
