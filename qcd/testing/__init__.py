"""Hypothesis strategies for processes, and the laws that any discovery function should obey.

A *law* is one requirement on the function's answers, for example that a comb gets the right verdict. A *strategy* is a
generator of random test inputs for the library Hypothesis.
"""

from qcd.testing.algorithms import auto, fast, literal
from qcd.testing.checking import assert_conforms, check, replay
from qcd.testing.drawing.strategies import (
    cases,
    channels,
    comb_cases,
    commuting_cases,
    dags,
    markovian_cases,
    mixture_cases,
    network_cases,
    structures,
    unordered_cases,
)
from qcd.testing.drawing.structured import structured_cases
from qcd.testing.for_pytest import conformance
from qcd.testing.judging.laws import LAWS
from qcd.testing.report import Failure, Report
from qcd.testing.runners.running import Command

__all__ = [
    "LAWS",
    "Command",
    "Failure",
    "Report",
    "assert_conforms",
    "auto",
    "cases",
    "channels",
    "check",
    "comb_cases",
    "commuting_cases",
    "conformance",
    "dags",
    "fast",
    "literal",
    "markovian_cases",
    "mixture_cases",
    "network_cases",
    "replay",
    "structured_cases",
    "structures",
    "unordered_cases",
]
