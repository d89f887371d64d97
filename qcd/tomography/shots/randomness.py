"""Refusing shots whose settings were plainly not random. Every test on shots rests on their being so."""

import functools
from collections.abc import Mapping
from typing import NoReturn

import numpy as np
import scipy.stats

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.tomography.shots.frames import choices_of
from qcd.tomography.shots.table import Shots

LEAST = 30  # shots, or circuits
PLAINLY = 1e-9  # the chance that random settings fail one of the checks

_PAIR_WORK = 4e9  # multiplications, which set how many shots the check on pairs takes
_PAIR_SHOTS = 1500  # at least


def require_random_settings(shots: Shots) -> None:
    """Preparations and bases must be uniform, and independent of each other and from shot to shot."""
    settings = {wire: shots.settings(wire) for wire in shots.dims.sizes}
    choices = {wire: choices_of(wire, size) for wire, size in shots.dims.sizes.items()}
    for wire, column in settings.items():
        _check_column(wire, column, choices[wire], PLAINLY / len(settings))
    _check_pairs(settings, choices, len(shots))
    _check_repeats(settings, choices, len(shots))


def refuse(finding: str) -> NoReturn:
    raise InputError(
        f"The settings of these shots are not random: {finding}. Each shot, or each of at least {LEAST} circuits, "
        "needs settings that were drawn uniformly and independently, and the rows must not be sorted. For a few "
        "parties with other settings, reconstruct from a table of counts."
    )


def _check_column(wire: Wire, column: Array, choices: int, level: float) -> None:
    shots = len(column)
    counts = np.bincount(column, minlength=choices)
    low, high = _usual_count(shots, 1 / choices, level / choices)
    if counts.min() < low or counts.max() > high:
        odd = int(np.argmax(abs(counts - shots / choices)))
        refuse(
            f"{_setting(wire)} is number {odd} in {counts[odd]} shots, where about {shots / choices:.0f} are expected"
        )
    repeats = np.count_nonzero(column[1:] == column[:-1])
    low, high = _usual_count(shots - 1, 1 / choices, level)
    if not low <= repeats <= high:
        refuse(f"{_setting(wire)} is that of the shot before {repeats} times, and not about {shots / choices:.0f}")


def _check_pairs(settings: Mapping[Wire, Array], choices: Mapping[Wire, int], shots: int) -> None:
    """How often each setting of one system meets each setting of another."""
    columns = sum(choices.values())
    taken = slice(0, shots, max(1, int(shots / max(_PAIR_SHOTS, _PAIR_WORK / columns**2))))
    chosen = np.hstack([np.eye(choices[wire], dtype=np.float32)[column[taken]] for wire, column in settings.items()])
    wires, sizes = list(settings), np.array(list(choices.values()))
    starts = sizes.cumsum() - sizes
    counts = chosen.T @ chosen
    least, most = (way.reduceat(way.reduceat(counts, starts, 0), starts, 1) for way in (np.minimum, np.maximum))
    kinds, kind_of = np.unique(np.outer(sizes, sizes), return_inverse=True)
    low, high = (
        limit[kind_of].reshape(least.shape) for limit in _usual_counts(len(chosen), 1 / kinds, PLAINLY / columns**2)
    )
    for one, other in np.argwhere(np.triu((least < low) | (most > high), 1))[:1]:
        refuse(f"{_setting(wires[one])} goes together with {_setting(wires[other])}")


def _check_repeats(settings: Mapping[Wire, Array], choices: Mapping[Wire, int], shots: int) -> None:
    """Whole rows that come too often, as when each circuit is run many times and the shots are then shuffled.

    The number of equal pairs of rows is Poisson if the combinations are many, and gives Pearson's χ² if they are few.
    """
    rows = np.stack(list(settings.values()), axis=1)
    counts = np.unique(rows.view(f"V{rows.shape[1]}"), return_counts=True)[1]
    combinations = float(np.exp(min(np.log(list(choices.values())).sum(), 100)))
    pairs, expected = float((counts * (counts - 1.0)).sum() / 2), shots * (shots - 1) / 2 / combinations
    pearson = combinations * (2 * pairs + shots) / shots - shots
    if max(scipy.stats.poisson.sf(pairs - 1, expected), scipy.stats.chi2.sf(pearson, combinations - 1)) < PLAINLY:
        refuse(f"{pairs:.0f} pairs of shots have all their settings equal, where about {expected:.0f} are expected")


def _usual_counts(trials: int, chance: float | Array, level: float) -> tuple[Array, Array]:
    """The upper limit is the lower one of the failures, since SciPy's own loses its accuracy at such levels."""
    least_failures = scipy.stats.binom.ppf(level / 2, trials, 1 - chance)
    return scipy.stats.binom.ppf(level / 2, trials, chance), trials - least_failures


_usual_count = functools.lru_cache(_usual_counts)  # most systems ask the same


def _setting(wire: Wire) -> str:
    return f"the {'basis' if wire.is_input else 'state'} of {wire}"
