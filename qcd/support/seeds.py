"""The keyword `seed`, which every random function takes: an integer, a SeedSequence, a Generator or None."""

from typing import TypeAlias

import numpy as np

from qcd.support.errors import InputError

Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator | None"


def as_rng(seed: Seed) -> "np.random.Generator":
    """NumPy's random generator for this seed. A Generator is returned as it is, so nested calls share its stream."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a non-negative integer, a SeedSequence or a Generator; got {seed!r}.") from None
