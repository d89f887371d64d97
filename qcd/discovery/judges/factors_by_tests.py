"""The finest tensor factors W = W_1 ⊗ W_2 ⊗ … of a noisy process, found by tests against its noise.

A *block* is a set of systems that are known to lie in the same factor. An output is *open* if W is the identity on it.
An output X *influences* party A if A's input, with all other inputs traced out, depends on X.
"""

import itertools

from qcd.algebra.dims import Wire
from qcd.discovery.judges.sector_tests import SectorTests
from qcd.discovery.result import Discovery
from qcd.processes.marginal_channels import ChannelWires
from qcd.processes.wire_blocks import WireBlock, independent_unions, merge_overlapping


def factor_wires(tests: SectorTests, discovery: Discovery) -> list[WireBlock]:
    """The systems of each tensor factor that has an input.

    Every system but the open outputs starts as a block, and each influence joins an output's block to an input's. In a
    Markovian process those are the factors. Otherwise blocks are joined wherever a test shows them to be correlated.
    """
    dims = tests.dims
    singles = [{wire} for wire in dims.sizes if wire not in discovery.open]
    blocks = merge_overlapping([*singles, *({arrow.wire, Wire(arrow.target)} for arrow in discovery.influences)])
    if discovery.verdict != "markovian":
        level = tests.uncertainty.alpha / (1.5 * len(blocks) ** 2)  # Bonferroni over the tests below
        pairs = [a | b for a, b in itertools.combinations(blocks, 2) if _inputs_or_all_correlated(tests, a, b, level)]
        blocks = merge_overlapping([*blocks, *pairs])
        blocks = independent_unions(blocks, lambda one, rest: not _correlated(tests, one, rest, level))
        if all(len(_inputs(block)) <= 1 for block in blocks):
            # There is memory, but too little to tell where. One group of all the parties is sure to hold it.
            return [frozenset(dims.sizes.keys() - set(discovery.open))]
    return [block for block in blocks if _inputs(block)]


def _inputs_or_all_correlated(tests: SectorTests, one: WireBlock, other: WireBlock, level: float) -> bool:
    """Whether two blocks are significantly correlated, on their inputs alone or on all their systems.

    A weak correlation stands out most between the inputs alone.
    """
    return _correlated(tests, _inputs(one), _inputs(other), level) or _correlated(tests, one, other, level)


def _correlated(tests: SectorTests, one: WireBlock, other: WireBlock, level: float) -> bool:
    """Whether the test rejects that the marginal on two blocks is a product of one channel for each block."""
    channels = [ChannelWires(tuple(block - _inputs(block)), tuple(_inputs(block))) for block in (one, other)]
    return tests.factorises("the two are independent", channels, one | other, level).rejected


def _inputs(block: WireBlock) -> WireBlock:
    """The input systems in a block."""
    return frozenset(wire for wire in block if wire.is_input)
