"""How the notes and warnings of a result are laid out in print."""

import re
from collections.abc import Iterable

from qcd.support.summary import Detail


def sentences(notes: Iterable[str]) -> list[str]:
    """Each sentence of these notes as a line of its own. The sentences of a `Detail` are details too."""
    return [
        Detail(line) if isinstance(note, Detail) else line
        for note in notes
        for line in re.split(r"(?<=\.) (?=[A-Z])", note)
    ]
