"""Quantum causal discovery from process matrices.

Names are imported on first use, so that `import qcd` and `qcd --help` are instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from qcd._version import __version__

if TYPE_CHECKING:
    from qcd import datasets, generators, testing, tomography  # noqa: F401
    from qcd.core.born import probabilities
    from qcd.core.channel import Channel
    from qcd.core.dims import Arrow, Dims, Wire
    from qcd.core.errors import InputError, InvalidProcessError, TooLargeError, TraceWarning
    from qcd.core.nearest import nearest
    from qcd.core.network import Network
    from qcd.core.operator import Operator, link
    from qcd.core.process import Process
    from qcd.discovery.algorithm import discover
    from qcd.discovery.hidden import hidden_causes
    from qcd.discovery.memory import memory
    from qcd.discovery.result import Discovery
    from qcd.formats.dispatch import load, save
    from qcd.render.dag import draw
    from qcd.render.report import write_report
    from qcd.sdp.decomposition import decompose
    from qcd.sdp.robustness import robustness
    from qcd.sdp.witness import Witness
    from qcd.tomography.reconstruction import reconstruct

_HOMES = {
    "core.born": ["probabilities"],
    "core.channel": ["Channel"],
    "core.dims": ["Arrow", "Dims", "Wire"],
    "core.errors": ["InputError", "InvalidProcessError", "TooLargeError", "TraceWarning"],
    "core.nearest": ["nearest"],
    "core.network": ["Network"],
    "core.operator": ["Operator", "link"],
    "core.process": ["Process"],
    "discovery.algorithm": ["discover"],
    "discovery.hidden": ["hidden_causes"],
    "discovery.memory": ["memory"],
    "discovery.result": ["Discovery"],
    "formats.dispatch": ["load", "save"],
    "render.dag": ["draw"],
    "render.report": ["write_report"],
    "sdp.decomposition": ["decompose"],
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
