"""Quantum causal discovery from process matrices.

Names are imported on first use, so that `import qcd` and `qcd --help` are instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qcd._version import __version__

if TYPE_CHECKING:
    from qcd import datasets, generators, testing, tomography  # noqa: F401
    from qcd.algebra.dims import Arrow, Dims, Wire
    from qcd.algebra.operator import Operator, link
    from qcd.discovery.algorithm import discover
    from qcd.discovery.hidden import hidden_causes
    from qcd.discovery.memory import memory
    from qcd.discovery.result import Discovery
    from qcd.formats.dispatch import load, save
    from qcd.mixtures.decomposition import decompose
    from qcd.processes.born import probabilities
    from qcd.processes.channel import Channel
    from qcd.processes.nearest import nearest
    from qcd.processes.network import Network
    from qcd.processes.process import Process
    from qcd.render.dag import draw
    from qcd.render.report import write_report
    from qcd.sdp.robustness import robustness
    from qcd.sdp.witness import Witness
    from qcd.support.errors import InputError, InvalidProcessError, TooLargeError, TraceWarning
    from qcd.tomography.reconstruction import reconstruct

_HOMES = {
    "processes.born": ["probabilities"],
    "processes.channel": ["Channel"],
    "algebra.dims": ["Arrow", "Dims", "Wire"],
    "support.errors": ["InputError", "InvalidProcessError", "TooLargeError", "TraceWarning"],
    "processes.nearest": ["nearest"],
    "processes.network": ["Network"],
    "algebra.operator": ["Operator", "link"],
    "processes.process": ["Process"],
    "discovery.algorithm": ["discover"],
    "discovery.hidden": ["hidden_causes"],
    "discovery.memory": ["memory"],
    "discovery.result": ["Discovery"],
    "formats.dispatch": ["load", "save"],
    "render.dag": ["draw"],
    "render.report": ["write_report"],
    "mixtures.decomposition": ["decompose"],
    "sdp.robustness": ["robustness"],
    "sdp.witness": ["Witness"],
    "tomography.reconstruction": ["reconstruct"],
}

__all__ = [
    "Arrow", "Channel", "Dims", "Discovery", "InputError", "InvalidProcessError", "Network", "Operator", "Process",
    "TooLargeError", "TraceWarning", "Wire", "Witness", "__version__", "decompose", "discover", "draw", "hidden_causes",
    "link", "load", "memory", "nearest", "probabilities", "reconstruct", "robustness", "save", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("datasets", "generators", "testing", "tomography"):
        return importlib.import_module(f"qcd.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(importlib.import_module(f"qcd.{module}"), name)
            return value
    raise AttributeError(f"module 'qcd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
