"""The sentences that give the p-values behind a verdict from counts."""

from qcd.discovery.judges.judge import Findings
from qcd.discovery.judges.sector_tests import ProductTests
from qcd.discovery.judges.structure_tests import StructureTests
from qcd.discovery.wording import describe_parties
from qcd.support.summary import format_p


def verdict_evidence(tests: StructureTests, findings: Findings) -> list[str]:
    """The outcome of the test that decided the verdict: of Markovianity if there is an order, and else of the order.

    There is no order if some parties remain that each signal to another of them. The evidence for one party is the
    least p-value of the tests that show it to signal, and the party with the weakest evidence is reported.
    """
    if findings.layers is not None:
        return product_evidence("the process is Markovian", tests.of_markovianity)
    left = findings.rounds[-1]
    signals = list(tests.of_last_parties(left).items())
    signals += [(arrow.source, test) for arrow, test in tests.of_arrows.items() if arrow.target in left]
    p = max(min(test.p for sender, test in signals if sender == party and test.rejected) for party in left)
    parties = describe_parties(tests.process.dims, sorted(left))
    return [f"Among {parties}, each signals to another, so none can be last (at worst {format_p(p)})."]


def product_evidence(hypothesis: str, tests: ProductTests) -> list[str]:
    """Whether the `hypothesis` that W is a product of channels is rejected, with the p-value that decided it.

    That is the p-value on the whole matrix, unless only a follow-up test on a part of the matrix rejects.
    """
    opening = f"The hypothesis that {hypothesis} is {'rejected' if tests.rejected else 'not rejected'}"
    if tests.whole.rejected or not tests.rejected:
        return [f"{opening} ({format_p(tests.whole.p)})."]
    part = min((test for test in tests.follow_ups if test.rejected), key=lambda test: test.p)
    return [
        f"{opening} on a part of W ({format_p(part.p)}).",
        f"As many parts are tested, that needed p ≤ {part.level:.2g}. The whole of W gives {format_p(tests.whole.p)}.",
    ]
