"""Two Hypothesis profiles, and a report of what the draws covered.

`ci` is seeded and quick. `pytest properties --hypothesis-profile thorough` draws afresh, and twenty times as much.
"""

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from qcd.testing.drawing.coverage import Coverage, features

_COMMON = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow, HealthCheck.function_scoped_fixture]}
settings.register_profile("ci", max_examples=80, derandomize=True, database=None, **_COMMON)
settings.register_profile("thorough", max_examples=1600, derandomize=False, print_blob=True, **_COMMON)


def pytest_configure(config):
    settings.load_profile(config.getoption("--hypothesis-profile") or "ci")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The matrices are small, and the test runner uses the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _examples_run_in_an_empty_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture
def covered(record_property):
    """Call it on each drawn case."""
    found = []
    record_property("features", found)

    def record(case):
        found.extend(features(case))
        return case

    return record


def pytest_terminal_summary(terminalreporter):
    coverage = Coverage()
    for report in terminalreporter.stats.get("passed", []) + terminalreporter.stats.get("failed", []):
        coverage.add(dict(report.user_properties).get("features", []))
    if coverage.draws:
        terminalreporter.section(f"{coverage.draws} draws")
        for topic, (line,) in coverage.rows():
            terminalreporter.line(f"{topic}: {line}")
