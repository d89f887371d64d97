"""Drawing a result as a layered graph."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

from qcd.formats.files.atomic import PathLike, write_file
from qcd.render.dot import to_dot
from qcd.render.extensions import check_figure_extension
from qcd.render.pictures import picture_of
from qcd.render.scene import Picture
from qcd.support.advice import option
from qcd.support.errors import InputError, TooLargeError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_NODES = 200  # the largest figure that is drawn; a DOT file has no limit
MAX_EDGES = 2000

_PRINT_DPI = 300
_NOTEBOOK_NODES, _NOTEBOOK_EDGES = 40, 100  # a larger figure is slow, and too small to read


def draw(
    result: object, path: PathLike | None = None, *, bare: bool = False, math_names: bool = False
) -> "Figure | None":
    """Draw a causal structure, with its layers from left to right.

    A layer is a column of parties that do not signal to each other. A process that is not Markovian shows who
    influences whom, or its latent nodes: unobserved laboratories that stand for hidden causes. A mixture shows
    each of its terms under its weight. A failure from `qcd.testing.check`, in which an algorithm broke one of the
    rules (laws) that are tested, shows the expected graph and the actual one.

    The picture has its printed size, with text of at least 7 points. It is at most 17.8 cm wide, or else a .pdf or .tex
    file comes with a warning. A graph that is too long for that width runs from top to bottom.

    Args:
        result: What `discover`, `hidden_causes`, `analyse`, `decompose` or `reconstruct` returned; or one of the
            `failures` of `qcd.testing.check`.
        path: The file to write: .png, .svg, .pdf, .tex for a TikZ picture, or .dot for Graphviz.
        bare: Leave out the title, the legend and the caption. The weights of a mixture's terms stay.
        math_names: Typeset the formulas in parties' names, such as `$A_1$`. Otherwise a name is printed as it is.

    Returns:
        The matplotlib figure if there is no `path`, and otherwise None.

    >>> import qcd
    >>> result = qcd.discover(qcd.generators.random_model(3, seed=0).process)
    >>> draw(result, "dag.svg")
    >>> draw(result, "dag.tex", bare=True)
    >>> draw(result).savefig("large.png", dpi=300)
    """
    picture, suffix = picture_of(result), None if path is None else check_figure_extension(path)
    picture = replace(picture, title="" if bare else picture.title, has_math=bool(math_names))
    if path is not None and suffix == ".dot":
        if math_names:
            raise InputError(f"Graphviz cannot typeset names. Leave out {option('math_names', True)} for a .dot file.")
        write_file(path, to_dot(picture))
        return None
    _check_drawable(picture)
    from qcd.render.figure import figure_of, to_bytes
    from qcd.render.sheet import set_on_sheet
    from qcd.render.tikz import to_tikz

    sheet = set_on_sheet(picture, is_tex=suffix == ".tex")
    if path is None or suffix is None:
        return figure_of(sheet)
    write_file(path, to_tikz(sheet) if suffix == ".tex" else to_bytes(figure_of(sheet), suffix[1:], _PRINT_DPI))
    if suffix in (".pdf", ".tex") and not sheet.fits_page:
        warnings.warn(
            f"{path} is {2.54 * sheet.width:.1f} cm wide and {2.54 * sheet.height:.1f} cm high. On a journal's page of "
            "17.8 cm by 23 cm its text would be smaller than 7 points.",
            stacklevel=2,
        )
    return None


def _check_drawable(picture: Picture) -> None:
    """Raise InputError if the picture has too many nodes or arrows, or a name that cannot be typeset as asked."""
    from qcd.render.lettering import check_formulas

    names = [node.label for scene in picture.scenes for node in scene.nodes.values()]
    for count, most, things in ((len(names), MAX_NODES, "nodes"), (len(picture.edges), MAX_EDGES, "arrows")):
        if count > most:
            raise TooLargeError(
                f"The graph has {count} {things}, and a figure shows up to {most}. A .dot file has no limit."
            )
    for name in names if picture.has_math else ():
        check_formulas(name)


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
