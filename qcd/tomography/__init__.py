"""From tomography counts, or randomised shots, to a process and a verdict, with their uncertainty.

*Counts* say how often each outcome occurred with fixed choices of instruments. *Randomised shots* are single runs of an
experiment, in each of which the states and the measurement bases are chosen at random.

The public names are listed in `__init__.pyi`. They are imported on first use, so that a child process which only
handles shots does not load the statistics and the solvers.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
