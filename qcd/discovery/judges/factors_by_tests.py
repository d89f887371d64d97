"""The finest tensor factors of an inexact process, found by tests against its noise."""

import itertools

from qcd.algebra.dims import Wire
from qcd.discovery.judges.sector_tests import SectorTests
from qcd.discovery.result import Discovery
from qcd.processes.marginal_channels import ChannelWires
from qcd.processes.wire_blocks import Block, independent_unions, joined


def factor_wires(tests: SectorTests, discovery: Discovery) -> list[Block]:
    """The wires of each factor that has an input. Two blocks of wires are joined once a test shows them correlated."""
    dims = tests.dims
    singles = [{wire} for wire in dims.sizes if wire not in discovery.open]
    blocks = joined([*singles, *({arrow.wire, Wire(arrow.target)} for arrow in discovery.influences)])
    if discovery.verdict != "markovian":
        level = tests.uncertainty.alpha / (1.5 * len(blocks) ** 2)  # Bonferroni over the tests below
        pairs = [a | b for a, b in itertools.combinations(blocks, 2) if _linked(tests, a, b, level)]
        blocks = joined([*blocks, *pairs])
        blocks = independent_unions(blocks, lambda one, rest: not _correlated(tests, one, rest, level))
        if all(len(_inputs(block)) <= 1 for block in blocks):
            # There is memory, but too little to tell where. One group of all the parties is sure to hold it.
            return [frozenset(dims.sizes.keys() - set(discovery.open))]
    return [block for block in blocks if _inputs(block)]


def _linked(tests: SectorTests, one: Block, other: Block, level: float) -> bool:
    """Weak correlation stands out most between the inputs alone."""
    return _correlated(tests, _inputs(one), _inputs(other), level) or _correlated(tests, one, other, level)


def _correlated(tests: SectorTests, one: Block, other: Block, level: float) -> bool:
    families = [ChannelWires(tuple(block - _inputs(block)), tuple(_inputs(block))) for block in (one, other)]
    return tests.factorises("the two are independent", families, one | other, level).rejected


def _inputs(block: Block) -> Block:
    return frozenset(wire for wire in block if wire.is_input)
