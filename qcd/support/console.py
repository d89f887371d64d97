"""Text for consoles that cannot show all of Unicode, such as those with Windows' code page 1252."""

import codecs
import io
import sys
import unicodedata

_PLAIN = {
    "≺": "<",
    "→": "->",
    "←": "<-",
    "↔": "<->",
    "×": "x",
    "·": "*",
    "−": "-",
    "–": "-",
    "…": "...",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "∅": "nothing",
    "⊗": "(x)",
    "“": '"',
    "”": '"',
    "√": "sqrt",
    "²": "^2",
    "χ": "chi",
    "‖": "|",
}
_HANDLER = "qcd-plain"


def for_console(text: str) -> str:
    """The text with plain spellings for the signs that standard output cannot show."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text if encoding.lower().startswith("utf") else text.encode(encoding, _HANDLER).decode(encoding)


def spell_plainly_on_console() -> None:
    """Do the same for all that is printed from now on."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def _plain(sign: str) -> str:
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _PLAIN.get(sign) or bare or sign.encode("ascii", "backslashreplace").decode()


codecs.register_error(_HANDLER, _spell)
