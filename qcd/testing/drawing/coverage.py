"""What a set of draws covered."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from qcd.generators.case import Case
from qcd.support.summary import Rows

Feature: TypeAlias = tuple[str, str]


def features(case: Case) -> list[Feature]:
    return [
        ("families", case.family),
        ("verdicts", case.truth.verdict),
        ("parties", str(len(case.dims))),
        ("side up to", str(1 << (case.dims.side - 1).bit_length())),
        ("entries", "complex" if np.iscomplexobj(case.matrix) else "real"),
        *(("dimensions", str(size)) for size in set(case.dims.all_sizes.values())),
        *(("hard cases", tag) for tag in case.tags),
    ]


class Coverage:
    def __init__(self) -> None:
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)

    @property
    def draws(self) -> int:
        return self._counts["families"].total()

    def add(self, found: Iterable[Feature]) -> None:
        for topic, value in found:
            self._counts[topic][value] += 1

    def to_dict(self) -> dict[str, dict[str, int]]:
        return {
            topic: dict(sorted(counts.items(), key=lambda item: item[0].zfill(9) if item[0].isdigit() else item[0]))
            for topic, counts in self._counts.items()
        }

    def rows(self) -> Rows:
        return [
            (topic.capitalize(), [", ".join(f"{k} ({n})" for k, n in counts.items())])
            for topic, counts in self.to_dict().items()
        ]
