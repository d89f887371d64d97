"""Drawing a result as a layered graph."""

from typing import TYPE_CHECKING

from qcd.formats.files.atomic import PathLike, write_file
from qcd.render.dot import to_dot
from qcd.render.extensions import check_figure_extension
from qcd.render.pictures import picture_of
from qcd.support.errors import InputError, TooLargeError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_NODES = 200  # the largest figure that is drawn; a DOT file has no limit
MAX_EDGES = 2000

_NOTEBOOK_NODES, _NOTEBOOK_EDGES = 40, 100  # a larger figure is slow, and too small to read


def draw(result: object, path: PathLike | None = None) -> "Figure | None":
    """Draw a causal structure, with its layers from left to right.

    A layer is a column of parties that do not signal to each other. A process that is not Markovian shows who
    influences whom, or its latent nodes: unobserved laboratories that stand for hidden causes. A mixture shows its
    terms side by side, with their weights. A failure from `qcd.testing.check`, in which an algorithm broke one of the
    rules (laws) that are tested, shows the expected graph and the actual one.

    Args:
        result: What `discover`, `hidden_causes`, `analyse`, `decompose` or `reconstruct` returned; or one of the
            `failures` of `qcd.testing.check`.
        path: A .png, .svg, .pdf or .dot file to write.

    Returns:
        The matplotlib figure if there is no `path`, and otherwise None.

    >>> import qcd
    >>> result = qcd.discover(qcd.generators.random_model(3, seed=0).process)
    >>> draw(result, "dag.svg")
    >>> draw(result).savefig("large.png", dpi=300)
    """
    picture, suffix = picture_of(result), None if path is None else check_figure_extension(path)
    if path is not None and suffix == ".dot":
        write_file(path, to_dot(picture))
        return None
    nodes = sum(len(scene.nodes) for scene in picture.scenes)
    if nodes > MAX_NODES or len(picture.edges) > MAX_EDGES:
        raise TooLargeError(
            f"A figure shows up to {MAX_NODES} nodes and {MAX_EDGES} arrows, and this has {nodes} and "
            f"{len(picture.edges)}. Write a .dot file."
        )
    from qcd.render.figure import to_bytes, to_figure

    figure = to_figure(picture)
    if path is None or suffix is None:
        return figure
    write_file(path, to_bytes(figure, suffix[1:]))
    return None


def notebook_image(result: object) -> str:
    """The figure as an HTML image, or nothing if the result has no graph or too large a one."""
    try:
        picture = picture_of(result)
    except InputError:
        return ""
    if sum(len(scene.nodes) for scene in picture.scenes) > _NOTEBOOK_NODES or len(picture.edges) > _NOTEBOOK_EDGES:
        return ""
    from qcd.render.figure import to_data_address, to_figure

    return f'<img src="{to_data_address(to_figure(picture))}" alt="The causal structure" style="max-width:100%">'
