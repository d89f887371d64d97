"""The finest tensor factors of an inexact process, found by tests against its noise."""

import itertools

from qcd.algebra.dims import Wire
from qcd.discovery.blocks import Block, independent_unions, joined
from qcd.discovery.hypotheses import Evidence
from qcd.discovery.markov import Family
from qcd.discovery.result import Discovery


def factor_wires(evidence: Evidence, discovery: Discovery) -> list[Block]:
    """The wires of each factor that has an input. Two blocks of wires are joined once a test shows them correlated."""
    dims = evidence.dims
    singles = [{wire} for wire in dims.sizes if wire not in discovery.open]
    blocks = joined([*singles, *({arrow.wire, Wire(arrow.target)} for arrow in discovery.influences)])
    if discovery.verdict != "markovian":
        level = evidence.uncertainty.alpha / (1.5 * len(blocks) ** 2)  # Bonferroni over the tests below
        pairs = [a | b for a, b in itertools.combinations(blocks, 2) if _linked(evidence, a, b, level)]
        blocks = joined([*blocks, *pairs])
        blocks = independent_unions(blocks, lambda one, rest: not _correlated(evidence, one, rest, level))
    return [block for block in blocks if _inputs(block)]


def _linked(evidence: Evidence, one: Block, other: Block, level: float) -> bool:
    """Weak correlation stands out most between the inputs alone."""
    return _correlated(evidence, _inputs(one), _inputs(other), level) or _correlated(evidence, one, other, level)


def _correlated(evidence: Evidence, one: Block, other: Block, level: float) -> bool:
    families = [Family(tuple(block - _inputs(block)), tuple(_inputs(block))) for block in (one, other)]
    return evidence.factorises("the two are independent", families, one | other, level).rejected


def _inputs(block: Block) -> Block:
    return frozenset(wire for wire in block if wire.is_input)
