"""Refusing shots whose settings were plainly not random. Every test on shots rests on their being random.

The *setting* of an input is its basis, and the setting of an output is its prepared state. Every check here has the
same null hypothesis: all settings are uniform, and independent between systems and between shots.

A *circuit* is a group of shots that were run with the same settings, as on a device. Such data are checked with one
shot from each circuit.
"""

import functools
from collections.abc import Mapping
from typing import NoReturn

import numpy as np
import scipy.stats

from qcd.algebra.dims import Dims, Wire
from qcd.discovery.wording import describe_system
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.tomography.shots.frames import setting_count
from qcd.tomography.shots.table import Shots

MIN_SHOTS_OR_CIRCUITS = (
    30  # the fewest shots, or circuits, that are analysed. The tests use approximations for large samples
)
REFUSAL_LEVEL = 1e-9  # the significance level of each check. It is tiny, so that sound data are hardly ever refused

_PAIR_CHECK_MULTIPLICATIONS = 4e9  # the budget of the check on pairs, which takes fewer shots if the systems are many
_PAIR_CHECK_MIN_SHOTS = 1500  # that check takes at least so many shots, if there are as many, to keep some power


def require_random_settings(shots: Shots) -> None:
    """Raise an `InputError` unless the settings look uniform, and independent of each other and from shot to shot.

    There are four checks, each at the level 10⁻⁹: of how often each setting occurs, of how often it repeats in the next
    shot, of each two systems together, and of how often whole rows repeat.
    """
    settings = {wire: shots.settings(wire) for wire in shots.dims.sizes}
    choices = {wire: setting_count(wire, size) for wire, size in shots.dims.sizes.items()}
    for wire, column in settings.items():
        _check_one_system(_setting_in_words(shots.dims, wire), column, choices[wire], REFUSAL_LEVEL / len(settings))
    _check_pairs(shots.dims, settings, choices, len(shots))
    _check_repeated_rows(settings, choices, len(shots))


def refuse(finding: str) -> NoReturn:
    """Raise the `InputError` which says that the settings are not random, with `finding` as the evidence."""
    raise InputError(
        f"The settings of these shots are not random: {finding}. Each shot, or each of at least "
        f"{MIN_SHOTS_OR_CIRCUITS} circuits, needs settings that were drawn uniformly and independently, and the rows "
        "must not be sorted. For a few parties with other settings, reconstruct from a table of counts."
    )


def _check_one_system(setting: str, column: Array, choices: int, level: float) -> None:
    """Refuse the shots if one system's settings, in `column`, are uneven or depend on the shot before.

    `setting` names them in the message.

    The statistics are the count of each of the `choices` settings, and the number of shots that repeat the setting
    before them. For random settings each is binomial, with the probability 1/choices. The exact two-sided tails are
    compared with level/choices for each count, and with `level` for the repeats.
    """
    shots = len(column)
    counts = np.bincount(column, minlength=choices)
    low, high = _cached_binomial_interval(shots, 1 / choices, level / choices)
    if counts.min() < low or counts.max() > high:
        furthest = int(np.argmax(abs(counts - shots / choices)))
        refuse(
            f"{setting} is number {furthest} in {counts[furthest]} shots, "
            f"where about {shots / choices:.0f} are expected"
        )
    repeats = np.count_nonzero(column[1:] == column[:-1])
    low, high = _cached_binomial_interval(shots - 1, 1 / choices, level)
    if not low <= repeats <= high:
        refuse(f"{setting} is that of the shot before {repeats} times, and not about {shots / choices:.0f}")


def _check_pairs(dims: Dims, settings: Mapping[Wire, Array], choices: Mapping[Wire, int], shots: int) -> None:
    """Refuse the shots if the settings of two systems go together.

    The statistics count how often each setting of one system meets each setting of another. For independent systems
    with j and k settings, such a count is binomial with the probability 1/(jk). Its exact two-sided tail is compared
    with 10⁻⁹/K², where K adds up the numbers of settings of all systems. A large table is thinned to every n-th shot.
    """
    columns = sum(choices.values())
    taken = slice(0, shots, max(1, int(shots / max(_PAIR_CHECK_MIN_SHOTS, _PAIR_CHECK_MULTIPLICATIONS / columns**2))))
    one_hot = np.hstack([np.eye(choices[wire], dtype=np.float32)[column[taken]] for wire, column in settings.items()])
    wires, sizes = list(settings), np.array(list(choices.values()))
    starts = sizes.cumsum() - sizes
    counts = one_hot.T @ one_hot
    # For each two systems, the least and the greatest count among the combinations of their settings.
    least, most = (way.reduceat(way.reduceat(counts, starts, 0), starts, 1) for way in (np.minimum, np.maximum))
    kinds, kind_of = np.unique(np.outer(sizes, sizes), return_inverse=True)
    low, high = (
        limit[kind_of].reshape(least.shape)
        for limit in _binomial_interval(len(one_hot), 1 / kinds, REFUSAL_LEVEL / columns**2)
    )
    unusual_pairs = np.argwhere(np.triu((least < low) | (most > high), 1))
    if len(unusual_pairs):
        one, other = unusual_pairs[0]
        refuse(f"{_setting_in_words(dims, wires[one])} goes together with {_setting_in_words(dims, wires[other])}")


def _check_repeated_rows(settings: Mapping[Wire, Array], choices: Mapping[Wire, int], shots: int) -> None:
    """Refuse the shots if whole rows of settings recur too often, as when circuits are repeated and then shuffled.

    The statistic is the number of pairs of shots with equal settings. For N random shots among K combinations of
    settings, its mean is N(N - 1)/2K. It is Poisson if K is large, and a linear function of Pearson's χ² on K - 1
    degrees of freedom if K is small. The shots are refused only if both upper tails are below 10⁻⁹.
    """
    rows = np.stack(list(settings.values()), axis=1)
    counts = np.unique(rows.view(f"V{rows.shape[1]}"), return_counts=True)[1]
    combinations = float(np.exp(min(np.log(list(choices.values())).sum(), 100)))
    pairs, expected = float((counts * (counts - 1.0)).sum() / 2), shots * (shots - 1) / 2 / combinations
    pearson = combinations * (2 * pairs + shots) / shots - shots
    if max(scipy.stats.poisson.sf(pairs - 1, expected), scipy.stats.chi2.sf(pearson, combinations - 1)) < REFUSAL_LEVEL:
        refuse(f"{pairs:.0f} pairs of shots have all their settings equal, where about {expected:.0f} are expected")


def _binomial_interval(trials: int, chance: float | Array, level: float) -> tuple[Array, Array]:
    """The least and the greatest count that a binomial variable keeps to, except with a probability of `level`.

    The upper limit is found from the lower limit of the failures, since SciPy's upper quantile loses its accuracy at
    such small levels.
    """
    least_failures = scipy.stats.binom.ppf(level / 2, trials, 1 - chance)
    return scipy.stats.binom.ppf(level / 2, trials, chance), trials - least_failures


_cached_binomial_interval = functools.lru_cache(_binomial_interval)  # systems of one dimension need the same interval


def _setting_in_words(dims: Dims, wire: Wire) -> str:
    """The name of a system's setting in a message: "the basis of Alice's input", or "the state of Bob's output"."""
    return f"the {'basis' if wire.is_input else 'state'} of {describe_system(dims, wire)}"
