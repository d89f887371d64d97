"""Text for consoles that cannot show all of Unicode, such as those with Windows' code page 1252."""

import codecs
import io
import sys
import unicodedata

_PLAIN = {  # the ASCII spellings of the signs that qcd prints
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
_HANDLER = "qcd-plain"  # the name under which Python's codecs know our handler of encoding errors


def for_console(text: str) -> str:
    """The text with plain spellings for the signs that standard output cannot show."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text if encoding.lower().startswith("utf") else text.encode(encoding, _HANDLER).decode(encoding)


def spell_plainly_on_console() -> None:
    """From now on, let standard output and standard error spell in ASCII any sign that they cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _replace_unencodable(error: UnicodeError) -> tuple[str, int]:
    """The codecs' error handler: the ASCII for the signs that failed to encode, and the position at which to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_ascii_spelling, error.object[error.start : error.end])), error.end


def _ascii_spelling(sign: str) -> str:
    """One sign in ASCII: from our table ("→" is "->"), else without its accent, else as a backslash escape."""
    without_accents = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _PLAIN.get(sign) or without_accents or sign.encode("ascii", "backslashreplace").decode()


codecs.register_error(_HANDLER, _replace_unencodable)
