"""Any text as ASCII that LaTeX prints as that text, whatever the document's font encoding and engine."""

import unicodedata

from qcd.render.scene import FORMULA

# \qcdchar{code}{hex} prints a character where XeLaTeX or LuaLaTeX has it in the font, and otherwise "[U+hex]".
_FALLBACK_COMMAND = r"\qcdchar"
FALLBACK_DEFINITION = r"\def\qcdchar#1#2{\ifdefined\Umathchar\iffontchar\font#1 \char#1 \else[U+#2]\fi\else[U+#2]\fi}"


def _commands(letters: str, names: str) -> dict[str, str]:
    """Each letter with the TeX command of the name in the same place."""
    return {letter: f"\\{name}" for letter, name in zip(letters, names.split(), strict=True)}


_TEXT = {
    **{sign: f"\\{sign}" for sign in "#%&_{}"},
    **_commands("\\^~<>|", "textbackslash textasciicircum textasciitilde textless textgreater textbar"),
    **_commands(
        "ßæÆœŒøØłŁı–—…¡¿", "ss ae AE oe OE o O l L i textendash textemdash dots textexclamdown textquestiondown"
    ),
    **_commands("‘’“”", "textquoteleft textquoteright textquotedblleft textquotedblright"),
    "$": r"\char36",  # \$ would take a bitmap font on some installations
    '"': r"\ttfamily\char34",
    "`": r"\ttfamily\char96",
    "'": "'",  # these two are listed so that they get braces, which keep '' and -- from becoming one sign
    "-": "-",
    "\xa0": "~",
    "\ufffd": "?",
}
_MATH = {
    **_commands("αβγδεζηθικλμµν", "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu mu nu"),
    **_commands("ξπρςστυφϕχψω", "xi pi rho varsigma sigma tau upsilon varphi phi chi psi omega"),
    **_commands("ΓΔΘΛΞΠΣΥΦΨΩ", "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"),
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο−", [*(rf"\mathrm{{{letter}}}" for letter in "ABEZHIKMNOPTX"), "o", "-"], strict=True)),
    **_commands("≺≻→←↔±×·⊗⊕≤≥", "prec succ rightarrow leftarrow leftrightarrow pm times cdot otimes oplus leq geq"),
    **_commands("≈≠∞†‖⟨⟩√∈∝ℓ", "approx neq infty dagger Vert langle rangle surd in propto ell"),
    "′": "{}'",
    "″": "{}''",
    "°": r"{}^\circ",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc"))
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}


def to_tex(text: str, has_math: bool = False) -> str:
    """One line of text for LaTeX. With `has_math`, the formulas between its dollar signs stay formulas."""
    text = unicodedata.normalize("NFC", text)
    parts = FORMULA.split(text) if has_math else [text]  # the odd ones are formulas
    return "".join("".join(map(_in_formula if k % 2 else _in_text, part)) for k, part in enumerate(parts))


def unspelt_letters(text: str) -> int:
    """How many characters of the text pdfLaTeX prints as their codes, such as "[U+4E2D]" for "中"."""
    return to_tex(text).count(_FALLBACK_COMMAND)


def _in_text(letter: str) -> str:
    """One character in running text: "é" becomes {\\'{e}}, "≺" becomes $\\prec$, and "₁" becomes a subscript."""
    if letter in _TEXT:
        return f"{{{_TEXT[letter]}}}"
    if letter in _MATH:
        return f"${_MATH[letter]}$"
    if letter.isascii():
        return letter
    parts = unicodedata.normalize("NFD", letter)
    base, mark = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and mark in _ACCENTS:
        return f"{{\\{_ACCENTS[mark]}{{{base}}}}}"
    if script := _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0]):
        return f"{script}{{{to_tex(unicodedata.normalize('NFKC', letter))}}}"
    return f"{_FALLBACK_COMMAND}{{{ord(letter)}}}{{{ord(letter):04X}}}"


def _in_formula(letter: str) -> str:
    """One character of a formula. ASCII is the user's own TeX, and stays."""
    if letter.isascii():
        return letter
    return f"{_MATH[letter]} " if letter in _MATH else rf"\mbox{{{_in_text(letter)}}}"
