"""From tomography counts, or randomised shots, to a process and a verdict, with their uncertainty.

The public names are listed in `__init__.pyi`. They are imported on first use, so that a worker which only handles shots
does not load the statistics and the solvers.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
