"""Graphviz's DOT language."""

from collections.abc import Iterator

from qcd.render.scene import LOOKS, Picture, Scene, printable


def to_dot(picture: Picture) -> str:
    """Several scenes become clusters, and the numbers of their nodes then get a prefix."""
    label = "\n".join(filter(None, [picture.title, picture.legend, picture.key]))
    lines = ["digraph process {", f"  graph [rankdir=LR, labelloc=t, label={_quoted(label)}];"]
    if len(picture.scenes) == 1:
        lines += [f"  {line}" for line in _statements(picture.scenes[0], "")]
    else:
        for k, scene in enumerate(picture.scenes, 1):
            inside = [f"label={_quoted(scene.title)};", *_statements(scene, f"g{k}_")]
            lines += [f"  subgraph cluster_{k} {{", *(f"    {line}" for line in inside), "  }"]
    return "\n".join([*lines, "}", ""])


def _statements(scene: Scene, prefix: str) -> Iterator[str]:
    for number, node in scene.nodes.items():
        shape = f'shape=box, style=dashed, color="{LOOKS["latent"].colour}"' if node.latent else "shape=ellipse"
        yield f"{prefix}{number} [label={_quoted(node.label)}, {shape}];"
    for layer in scene.layers or ():
        yield f"{{rank=same; {'; '.join(f'{prefix}{number}' for number in layer)}}}"
    for edge in scene.edges:
        look = f'label={_quoted(edge.label)}, color="{LOOKS[edge.kind].colour}", style={LOOKS[edge.kind].line}'
        if edge.kind == "correlation":
            look += ", dir=none"
        yield f"{prefix}{edge.source} -> {prefix}{edge.target} [{look}];"


def _quoted(text: str) -> str:
    """Graphviz reads backslash escapes and HTML entities inside a label."""
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("&", "&amp;"), ("\r", ""), ("\n", "\\n")):
        text = text.replace(special, escaped)
    return f'"{printable(text)}"'
