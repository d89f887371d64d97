"""Split a command line into its words, and join words into a command line, with the platform's rules of quoting.

On Windows a backslash is part of a path, and only double quotes quote.
"""

import shlex
import subprocess
import sys
from collections.abc import Sequence


def split_words(line: str, platform: str = sys.platform) -> list[str]:
    """The words of a command line: `octave -q "my file.m"` has three."""
    if platform != "win32":
        return shlex.split(line)
    reader = shlex.shlex(line, posix=True)
    reader.whitespace_split, reader.commenters, reader.escape, reader.quotes = True, "", "", '"'
    return list(reader)


def join_words(words: Sequence[str], platform: str = sys.platform) -> str:
    """The command line that consists of these words, quoted where needed. This is the inverse of `split_words`."""
    return subprocess.list2cmdline(words) if platform == "win32" else shlex.join(words)
