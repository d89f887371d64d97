"""The smallest structures that are known to trip algorithms up, each with every kind of channel.

Random draws come in clumps, so a short run may miss one of these. Trying them all makes it sure not to.
"""

from collections.abc import Iterator

import numpy as np

from qcd.generators.case import Case
from qcd.generators.channels import KINDS
from qcd.generators.markovian import causal_model
from qcd.testing.transforms import relabel

MOTIFS = {
    "arrow": ("2:2,2:1", [(1, 1, 2)]),
    "trivial subsystem": ("2:1x2,2:1", [(1, 1, 2), (1, 2, 2)]),
    "open subsystem": ("2:2x2,2:1", [(1, 2, 2)]),
    "parallel arrows": ("2:2x2,2:1", [(1, 1, 2), (1, 2, 2)]),
    "qutrits": ("2:3,3:1", [(1, 1, 2)]),
    "chain": ("2:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)]),
    "fork": ("2:2x2,2:1,2:1", [(1, 1, 2), (1, 2, 3)]),
    "collider": ("2:2,2:2,2:1", [(1, 1, 3), (2, 1, 3)]),
    "triangle": ("2:2x2,2:2,2:1", [(1, 1, 2), (1, 2, 3), (2, 1, 3)]),
}


def motif_cases(seed: int, real: bool) -> Iterator[Case]:
    """Smallest first, each renumbered at random."""
    rng = np.random.default_rng(seed)
    for dims, arrows in MOTIFS.values():
        for kind in KINDS:
            yield relabel(causal_model(dims, arrows, kind=kind, real=real, seed=rng), rng)
