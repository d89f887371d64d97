"""The finest tensor factors of an inexact process, found by tests against its noise."""

import itertools
from collections.abc import Iterable
from typing import TypeAlias

from qcd.algebra.dims import Wire
from qcd.algebra.graph import overlapping
from qcd.discovery.hypotheses import Evidence
from qcd.discovery.markov import Family
from qcd.discovery.result import Discovery

Block: TypeAlias = frozenset[Wire]


def factor_wires(evidence: Evidence, discovery: Discovery) -> list[Block]:
    """The wires of each factor that has an input. Two blocks of wires are joined once a test shows them correlated."""
    dims = evidence.dims
    singles = [{wire} for wire in dims.sizes if wire not in discovery.open]
    blocks = _joined([*singles, *({arrow.wire, Wire(arrow.target)} for arrow in discovery.influences)])
    if discovery.verdict != "markovian":
        level = evidence.uncertainty.alpha / (1.5 * len(blocks) ** 2)  # Bonferroni over the tests below
        pairs = [
            one | other for one, other in itertools.combinations(blocks, 2) if _linked(evidence, one, other, level)
        ]
        factors: list[Block] = []
        seen: Block = frozenset()
        for block in _joined([*blocks, *pairs]):  # as in `finest_factors`, for correlations that no pair shows
            seen |= block
            factors = [factor for factor in factors if not _correlated(evidence, factor, seen - factor, level)]
            factors.append(seen.difference(*factors))
        blocks = factors
    return [block for block in blocks if _inputs(block)]


def _linked(evidence: Evidence, one: Block, other: Block, level: float) -> bool:
    """Weak correlation stands out most between the inputs alone."""
    return _correlated(evidence, _inputs(one), _inputs(other), level) or _correlated(evidence, one, other, level)


def _correlated(evidence: Evidence, one: Block, other: Block, level: float) -> bool:
    families = [Family(tuple(block - _inputs(block)), tuple(_inputs(block))) for block in (one, other)]
    return evidence.factorises("the two are independent", families, one | other, level).rejected


def _inputs(block: Block) -> Block:
    return frozenset(wire for wire in block if wire.is_input)


def _joined(sets: Iterable[Iterable[Wire]]) -> list[Block]:
    blocks = [frozenset(each) for each in sets]
    return [frozenset().union(*(blocks[k] for k in group)) for group in overlapping(blocks)]
