"""Every solver stops on time, on memory and on Ctrl-C, and the bounds that were verified by then come back."""

import os
import signal
import sys
import threading

import psutil
import pytest

import qcd
from qcd import generators as g
from qcd.sdp.solving import supervision
from qcd.support.child import python_command_line

OCB, ROBUSTNESS = g.ocb().process, 2**0.5 - 1
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A test run that a shell starts in the background inherits an ignored Ctrl-C."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def solver_that(monkeypatch):
    """Put a program in the place of cvxpy's process. Like a compiled solver, it ignores Ctrl-C."""

    def install(code):
        preamble = "import os, signal, sys, time; signal.signal(2, signal.SIG_IGN); sys.stdin.readline(); "
        monkeypatch.setattr(
            supervision, "python_command_line", lambda *_: [*python_command_line("", "")[:-1], preamble + code]
        )

    monkeypatch.setattr(supervision, "_idle", {})
    before = set(psutil.Process().children())
    yield install
    assert set(psutil.Process().children()) <= before


def warnings_after_fallback(**options):
    """No solver reaches this accuracy, so Clarabel takes over from the splitting."""
    result = qcd.robustness(OCB, accuracy=1e-16, **options)
    assert not result.converged
    assert ROBUSTNESS - 1e-8 < result.lower <= ROBUSTNESS <= result.upper < ROBUSTNESS + 1e-8
    assert result.witness.verify()
    return " ".join(result.warnings)


def test_a_solver_that_overruns_the_time_is_stopped(solver_that):
    solver_that("time.sleep(1000)")
    assert "time limit" in warnings_after_fallback(time_limit=1.5)


def test_a_solver_that_overruns_the_memory_is_stopped(solver_that, monkeypatch):
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.1")
    solver_that("held = b'x' * 200_000_000; time.sleep(1000)")
    assert "CLARABEL was stopped at the memory limit of 100 MB" in warnings_after_fallback()


def test_a_solver_that_aborts_loses_nothing(solver_that):
    solver_that("os.kill(os.getpid(), 9)")
    assert "CLARABEL crashed" in warnings_after_fallback()


def test_ctrl_c_inside_a_solver(solver_that):
    solver_that("os.kill(os.getppid(), 2); time.sleep(1000)")
    assert "interrupted" in warnings_after_fallback(time_limit=60)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_solver_that_needs_too_much_memory_is_not_started(monkeypatch):
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.5")
    monkeypatch.setattr("qcd.sdp.solving.splitting.MAX_ITERATIONS", 50)
    process, messages = g.random_unordered(3, seed=0).process, []
    result = qcd.robustness(process, accuracy=1e-15, progress=messages.append)
    assert "solving with CLARABEL" not in messages
    assert "too large for memory" in result.warnings[-1]
    assert 0 < result.lower < result.upper < 1
    with pytest.raises(qcd.TooLargeError, match="QCD_MAX_MEMORY_GB"):
        qcd.robustness(process, solver="CLARABEL")
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.1")
    with pytest.raises(qcd.TooLargeError, match="An SDP for 24 orders"):
        qcd.robustness(g.random_unordered(4, seed=0).process)


@pytest.mark.parametrize("function", [qcd.robustness, qcd.decompose])
def test_ctrl_c_gives_what_is_known_and_a_second_one_is_raised(function):
    process = g.random_unordered(3, seed=0).process
    pressed = []

    def once(_):
        if not pressed:
            pressed.append(os.kill(os.getpid(), signal.SIGINT))

    assert "interrupted" in str(function(process, progress=once))
    with pytest.raises(KeyboardInterrupt):
        function(process, progress=lambda _: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_ignored_ctrl_c_stays_ignored():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pressed = []
    result = qcd.robustness(OCB, progress=lambda _: pressed.append(signal.raise_signal(signal.SIGINT)))
    assert pressed
    assert result.converged
    assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN


def test_it_runs_outside_the_main_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(qcd.robustness(OCB, solver="SCS")))
    thread.start()
    thread.join()
    assert results[0].robustness == pytest.approx(ROBUSTNESS, abs=1e-6)
