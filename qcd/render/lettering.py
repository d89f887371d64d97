"""How wide a text is, where its lines break, and which of its parts are formulas. All lengths are in inches.

A *formula* is the part of a party's name between two dollar signs, as in "$A_1$". It is typeset only if the user asks.
"""

import functools
import re
import warnings
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from qcd.render.scene import FORMULA, printable
from qcd.render.tex_text import unspelt_letters
from qcd.support.advice import option
from qcd.support.errors import InputError


class Font(NamedTuple):
    """The size of a text in points, whether its formulas are typeset, and whether TeX will set it."""

    size: float
    has_math: bool = False
    is_tex: bool = False

    def at(self, size: float) -> "Font":
        """The same font in another size."""
        return self._replace(size=size)

    @property
    def line_height(self) -> float:
        """The distance from one line of text to the next."""
        return 1.35 * self.size / 72

    def width(self, text: str) -> float:
        """A width that holds one line of text, both in matplotlib's present font and in TeX's usual ones.

        DejaVu Sans is wider than Computer Modern and Times, except for its capitals, which get 0.12 em more. A
        character that TeX prints as its code gets 4.5 em more.
        """
        text = one_line(text)
        is_math = self.has_math and bool(FORMULA.search(text))
        fonts = FontProperties(size=self.size), FontProperties(family=["DejaVu Sans"], size=self.size)
        points = max(_width_in_points(text, font, is_math) for font in fonts)
        ems = 0.12 * sum(map(str.isupper, text)) + (4.5 * unspelt_letters(text) if self.is_tex else 0)
        return (points + ems * self.size) / 72

    def wrapped(self, text: str, width: float) -> list[str]:
        """The text in as few lines as fit the width. It breaks at spaces, and inside a word that is too long."""
        letter = f"{FORMULA.pattern}|[^ ]" if self.has_math else "[^ ]"
        lines: list[str] = []
        for word in re.finditer(f"(?:{letter})+", one_line(text)):
            whole = word.group()
            if lines and self.width(f"{lines[-1]} {whole}") <= width:
                lines[-1] += f" {whole}"
            elif self.width(whole) <= width:
                lines.append(whole)
            else:
                lines.append("")
                for piece in re.finditer(letter, whole):
                    if lines[-1] and self.width(lines[-1] + piece.group()) > width:
                        lines.append("")
                    lines[-1] += piece.group()
        return lines


def one_line(text: str) -> str:
    """The printable text, with a space for each tab or line break."""
    return re.sub("[\t\n\u2028\u2029]", " ", printable(text))


def check_formulas(name: str) -> None:
    """Raise InputError unless the dollar signs in a name enclose formulas that matplotlib can typeset.

    TeX gets the same formulas. So a name cannot bring it a command that is not mathematics, such as \\input.
    """
    advice = f"Mend the name, or leave out {option('math_names', True)} to print it as it is."
    if "$" in FORMULA.sub("", name) or "\\$" in name:
        raise InputError(f"The name {name} has a dollar sign that does not begin or end a formula. {advice}")
    if any("&" in formula or "^^" in formula for formula in FORMULA.findall(name)):
        raise InputError(f"The name {name} has & or ^^ in a formula, which TeX cannot typeset. {advice}")
    try:
        Font(10, has_math=True).width(name)
    except (ValueError, RecursionError):
        raise InputError(f"The name {name} is not a formula that matplotlib can typeset. {advice}") from None


@functools.lru_cache(maxsize=4096)
def _width_in_points(text: str, font: FontProperties, is_math: bool) -> float:
    """The width of one line in this font. A letter that the font lacks is reported when it is drawn, not here."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        return float(text_to_path.get_text_width_height_descent(text, font, is_math)[0])
