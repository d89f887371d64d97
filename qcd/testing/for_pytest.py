"""`conformance`, which turns the laws that a discovery algorithm should obey into pytest tests, one for each law."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qcd.support.errors import InputError, check_choices
from qcd.testing import checking
from qcd.testing.algorithms import Algorithm
from qcd.testing.judging.laws import LAWS
from qcd.testing.runners.running import Command


def conformance(
    function: Algorithm | str | Command,
    laws: Iterable[str] | str | None = None,
    *,
    expected_failures: Mapping[str, str] | Iterable[str] = (),
    **options: Any,  # noqa: ANN401 (they are those of check)
) -> Callable[..., None]:
    """One pytest test for each law, with the law's name as its id. Assign it to a name that starts with `test`.

    A law is one requirement on the algorithm's answers, and is tried on cases: processes whose causal structure is
    known. If a law applies to none of the answers, its test is skipped with the reason, or fails if the law was named
    in `laws`. A failure shows Python that rebuilds the smallest failing case, and saves the case in qcd-failures/ by
    default.

    Args:
        function, laws: As in `check`.
        expected_failures: Laws that are known to fail, perhaps each with a reason. It is an error if one passes.
        options: The other options of `check`.

    Returns:
        The parametrised test.

    >>> test_mine = conformance("qcd:discover", max_side=32)
    """
    import pytest

    chosen = check_choices("A law", LAWS if laws is None else laws, LAWS)
    reasons = dict.fromkeys(check_choices("An expected failure", expected_failures, chosen), "a known failure")
    if isinstance(expected_failures, Mapping):
        reasons |= expected_failures
    if unknown := options.keys() - inspect.signature(checking.check).parameters.keys():
        raise InputError(f"check has no option {', '.join(sorted(unknown))}.")
    if isinstance(options.get("cases"), Iterable) and iter(options["cases"]) is options["cases"]:
        options["cases"] = list(options["cases"])  # an iterator would be used up by the first test
    marks = {law: [pytest.mark.xfail(reason=reason, strict=True)] for law, reason in reasons.items()}

    @pytest.mark.parametrize("law", [pytest.param(law, id=law, marks=marks.get(law, ())) for law in chosen])
    def test_law(law: str) -> None:
        """Run `check` with this one law, and fail, skip or pass as its report says."""
        without_a_case = pytest.skip if laws is None else lambda reason: pytest.fail(reason, pytrace=False)
        token = checking.laws_of_suite.set(frozenset(chosen))
        try:
            report = checking.check(function, law, **{"save_to": "qcd-failures", **options})
        except checking.NothingToCheckError as error:
            without_a_case(str(error))
        finally:
            checking.laws_of_suite.reset(token)
        if report.failures:
            pytest.fail(checking.describe_failures(report.failures), pytrace=False)
        if report.unjudged:
            without_a_case(f"{law} judged nothing: {report.skipped[law]}")

    return test_law
