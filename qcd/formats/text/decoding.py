"""The lines of a text file, in whichever Unicode encoding it was saved."""

import codecs
from collections.abc import Generator
from pathlib import Path

from qcd.support.errors import InputError
from qcd.support.limits import require_memory

_LINE = 2**22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(path: Path, errors: str = "replace") -> Generator[str, None, None]:
    """By default bytes of a legacy code page are replaced: that harms no number, only comments and titles."""
    with path.open(encoding=_encoding(path), errors=errors) as file:
        while line := file.readline(_LINE):
            if len(line) == _LINE and not line.endswith("\n"):
                require_memory(8 * path.stat().st_size, f"{path.name}, with its very long lines,")
                line += file.readline()
            if "\0" in line:
                raise InputError(f"{path.name} is neither text nor a binary format that qcd reads, or it is damaged.")
            yield line.replace("\ufeff", "").rstrip("\n\x1a")


def read_text(path: Path, errors: str = "replace") -> str:
    require_memory(8 * path.stat().st_size, path.name)
    return "\n".join(read_lines(path, errors))


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(256)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > 0.8 * len(high):
            return encoding
    return "utf-8"
