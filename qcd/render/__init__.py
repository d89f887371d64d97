"""Figures and pages. Importing this package gives every result its picture in a notebook, and loads nothing heavy."""

from qcd.support.summary import Pictured


def _picture_html(result: Pictured) -> str:
    """A result's picture as HTML. The drawing code is imported only when a notebook first asks for it."""
    from qcd.render.dag import notebook_image

    return notebook_image(result)


Pictured._picture_html = _picture_html
