"""Reading a text file in whichever Unicode encoding it was saved: UTF-8, UTF-16 or UTF-32."""

import codecs
from collections.abc import Generator
from pathlib import Path

from qcd.support.errors import InputError
from qcd.support.limits import require_memory

_LONG_LINE = 2**22  # A line of this many characters or more is read only after a check that the file fits in memory.
# The first bytes that announce an encoding. UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(path: Path, errors: str = "replace") -> Generator[str, None, None]:
    """Yield the lines of a text file, without line ends, byte-order marks and the end-of-file character of DOS.

    `errors` is as for `open`. By default, bytes of a legacy code page such as Windows-1252 are replaced by U+FFFD,
    which harms no number, only comments and titles. A NUL character raises InputError, since the file is then not text.
    """
    with path.open(encoding=_detect_encoding(path), errors=errors) as file:
        while line := file.readline(_LONG_LINE):
            if len(line) == _LONG_LINE and not line.endswith("\n"):
                require_memory(8 * path.stat().st_size, f"{path.name}, with its very long lines,")
                line += file.readline()
            if "\0" in line:
                raise InputError(f"{path.name} is neither text nor a binary format that qcd reads, or it is damaged.")
            yield line.replace("\ufeff", "").rstrip("\n\x1a")


def read_text(path: Path, errors: str = "replace") -> str:
    """The whole text of a file as `read_lines` decodes it, after a check that 8 times its size fits in memory."""
    require_memory(8 * path.stat().st_size, path.name)
    return "\n".join(read_lines(path, errors))


def _detect_encoding(path: Path) -> str:
    """The name of a file's encoding, judged from its first 256 bytes.

    A byte-order mark decides. Without a mark the file is UTF-16 if over 80% of the bytes at odd positions, or at even
    positions, are zero, as the high bytes of ASCII characters are. Any other file is taken to be UTF-8.
    """
    with path.open("rb") as file:
        start = file.read(256)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8"
