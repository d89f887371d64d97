"""Graphviz's DOT language."""

from qcd.render.scene import COLOURS, Scene


def to_dot(scene: Scene) -> str:
    lines = ["digraph process {", f"  graph [rankdir=LR, labelloc=t, label={_quoted(scene.title)}];"]
    for number, node in scene.nodes.items():
        look = f'shape=box, style=dashed, color="{COLOURS["latent"]}"' if node.latent else "shape=ellipse"
        lines.append(f"  {number} [label={_quoted(node.label)}, {look}];")
    lines += [f"  {{rank=same; {'; '.join(map(str, layer))}}}" for layer in scene.layers or ()]
    for edge in scene.edges:
        style = {"secondary": "dashed", "influence": "dotted"}.get(edge.kind, "solid")
        look = f'label={_quoted(edge.label)}, color="{COLOURS[edge.kind]}", style={style}'
        lines.append(f"  {edge.source} -> {edge.target} [{look}];")
    return "\n".join([*lines, "}", ""])


def _quoted(text: str) -> str:
    """Graphviz reads backslash escapes and HTML entities inside a label."""
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("&", "&amp;"), ("\r", ""), ("\n", "\\n")):
        text = text.replace(special, escaped)
    return f'"{text}"'
