"""A tally of the kinds of process that a run of `check` gave to the algorithm. `qcd check --verbose` prints it.

A *case* is a process together with its true causal structure. Its *family* names the construction that made it, such as
"comb" or "mixture". Its *tags* name features that may trip up an algorithm, such as "parallel" for parallel arrows.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from qcd.generators.case import Case
from qcd.support.summary import Rows

Feature: TypeAlias = tuple[str, str]  # a topic and a case's value for it, such as ("parties", "3")

# The topic for which every case has exactly one value, so that its counts add up to the number of cases.
_FAMILIES = "families"
# The printed label of each topic whose key in the JSON does not explain itself.
_LABELS = {"side up to": "Matrix rows up to", "hard cases": "Tags", "dimensions": "System dimensions"}


def features(case: Case) -> list[Feature]:
    """The properties of a generated process that are tallied, as pairs of a topic and a value.

    They are its family, its verdict, its number of parties, the size of its matrix rounded up to a power of 2, whether
    it is real, each dimension that its systems have, and each of its tags.
    """
    next_power_of_two = 1 << (case.dims.side - 1).bit_length()
    return [
        (_FAMILIES, case.family),
        ("verdicts", case.truth.verdict),
        ("parties", str(len(case.dims))),
        ("side up to", str(next_power_of_two)),
        ("entries", "complex" if np.iscomplexobj(case.matrix) else "real"),
        *(("dimensions", str(size)) for size in set(case.dims.all_sizes.values())),
        *(("hard cases", tag) for tag in case.tags),
    ]


class Coverage:
    """For each topic, such as "parties" or "verdicts", how many of a run's cases had each value."""

    def __init__(self) -> None:
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)

    @property
    def draws(self) -> int:
        """The number of cases that were tallied."""
        return self._counts[_FAMILIES].total()

    def add(self, found: Iterable[Feature]) -> None:
        """Tally one case, given as the list that `features` makes of it."""
        for topic, value in found:
            self._counts[topic][value] += 1

    def to_dict(self) -> dict[str, dict[str, int]]:
        """The counts as {topic: {value: count}}. Numbers are sorted by size, and other values alphabetically."""
        return {
            topic: dict(sorted(counts.items(), key=lambda item: item[0].zfill(9) if item[0].isdigit() else item[0]))
            for topic, counts in self._counts.items()
        }

    def rows(self) -> Rows:
        """The counts for printing, with one row for each topic, such as ("Parties", ["1 (12), 2 (40)"])."""
        return [
            (_LABELS.get(topic, topic.capitalize()), [", ".join(f"{k} ({n})" for k, n in counts.items())])
            for topic, counts in self.to_dict().items()
        ]
