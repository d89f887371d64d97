"""The kinds of file that a figure can go to. Commands check this before any work, so it imports nothing heavy."""

from qcd.formats.files.atomic import PathLike
from qcd.support.errors import InputError, check_path

FIGURE_EXTENSIONS = (".png", ".svg", ".pdf", ".tex", ".dot")


def check_figure_extension(path: PathLike) -> str:
    """The path's extension in lower case, such as ".pdf". Raises InputError if qcd cannot draw to such a file."""
    if (suffix := check_path("path", path).suffix.lower()) not in FIGURE_EXTENSIONS:
        raise InputError(f"Cannot tell how to draw {path}. Use one of the extensions {', '.join(FIGURE_EXTENSIONS)}.")
    return suffix
