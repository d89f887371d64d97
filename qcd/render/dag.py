"""Drawing a result as a layered graph."""

from pathlib import Path
from typing import TYPE_CHECKING

from qcd.discovery.hidden import HiddenCauses
from qcd.discovery.result import Discovery
from qcd.formats.atomic import PathLike, write_file
from qcd.render.dot import to_dot
from qcd.render.scene import scene_of
from qcd.support.errors import InputError, TooLargeError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXTENSIONS = (".png", ".svg", ".pdf", ".dot")
MAX_NODES = 200


def draw(result: Discovery | HiddenCauses, path: PathLike | None = None) -> "Figure | None":
    """Draw the causal structure, with its layers from left to right.

    Args:
        result: What `discover` or `hidden_causes` returned.
        path: A .png, .svg, .pdf or .dot file to write.

    Returns:
        The matplotlib figure if there is no `path`, and otherwise None.

    >>> import qcd
    >>> draw(qcd.discover(qcd.generators.random_model(3, seed=0).process), "dag.dot")
    >>> Path("dag.dot").read_text()[:7]
    'digraph'
    """
    scene, suffix = scene_of(result), None if path is None else check_extension(path)
    if path is not None and suffix == ".dot":
        write_file(path, to_dot(scene))
        return None
    if len(scene.nodes) > MAX_NODES:
        raise TooLargeError(
            f"A figure shows up to {MAX_NODES} nodes, and this has {len(scene.nodes)}. Write a .dot file."
        )
    from qcd.render.figure import to_bytes, to_figure

    figure = to_figure(scene)
    if path is None or suffix is None:
        return figure
    write_file(path, to_bytes(figure, suffix[1:]))
    return None


def check_extension(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in EXTENSIONS:
        raise InputError(f"Cannot tell how to draw {path}. Use one of the extensions {', '.join(EXTENSIONS)}.")
    return suffix
