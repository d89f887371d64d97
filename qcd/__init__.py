"""Quantum causal discovery from process matrices.

The public names are listed once, in `__init__.pyi`. They are imported on first use, so that `import qcd` and
`qcd --help` are instant.
"""

import lazy_loader

from qcd import render  # noqa: F401  (it attaches the pictures to the results)

_PACKAGES = ("datasets", "generators", "testing", "tomography")  # reached as qcd.generators, and left out of import *

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in _PACKAGES]
