"""Whether any process explains the counts, and the warnings if none does.

The *misfit* is the weighted sum of the squared differences between the observed frequencies and the probabilities of
the least-squares estimate. Shot noise alone gives it a known mean and variance. Drift or faulty instruments raise it.

A *setting* is a choice of one instrument for each party, and the settings are *complete* if they determine all of W. A
*linear* process is a matrix that meets the linear conditions on a process, but may have negative eigenvalues. The
least-squares estimate is one. A *positive* process is also positive semidefinite, and so is valid.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy

from qcd.algebra import sectors
from qcd.discovery.judges.sector_tests import Test
from qcd.discovery.wording import describe_parties
from qcd.processes.nearest import project
from qcd.processes.noise.uncertainty import EXCEEDANCE_PROBABILITY, Uncertainty
from qcd.support.advice import option
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.summary import counted
from qcd.tomography.counts.bits import LEFT_TO_RIGHT, QISKIT, with_bits_reversed
from qcd.tomography.counts.estimate import Estimate, estimate
from qcd.tomography.counts.table import Counts

_FEW_SHOTS = 20  # with fewer shots in a setting its frequencies are far from Gaussian, so the p-values are rough
_FAR_BETTER = 5  # the bits seem reversed if reversing them divides the misfit beyond shot noise by more than this


class Assessment(NamedTuple):
    """How well processes fit the counts, and the uncertainty that the estimate therefore carries."""

    uncertainty: Uncertainty  # how far the estimate may be from the true process, and the warnings about the counts
    tests: tuple[Test, ...]  # whether a linear process fits, and whether a positive one does, if each can be tested
    physical: Array | None  # the nearest valid process, if the settings are complete


class _FitTest(NamedTuple):
    """The test of whether one kind of process, linear or positive, fits the counts."""

    model: str  # the kind of process that was fitted, in words
    test: Test


def assess(fit: Estimate, alpha: float) -> Assessment:
    """Test whether a linear process explains the counts and, with complete settings, whether a positive one does.

    Both tests are at the level min(alpha, 0.001). The result has an error bound on ‖W - W_true‖ / ‖W‖, where W is the
    estimate. If no positive process fits, W has an error that shot noise does not explain, so its relative distance
    from the nearest positive process is added to that bound. If no linear process fits and the outcomes seem to have
    been read with their bits reversed, such as "01" for "10", this raises an `InputError`.
    """
    dims, level = fit.design.dims, min(alpha, EXCEEDANCE_PROBABILITY)  # a warning should be rare
    fits, physical, bias = [], None, 0.0
    mean, variance = fit.misfit_mean, fit.misfit_variance
    if mean > 1e-6 and variance > 1e-6:  # with no more settings than parameters, the linear fit is always exact
        # The misfit is taken to follow the scaled χ² distribution that has this mean and variance.
        p = float(scipy.special.chdtrc(2 * mean**2 / variance, max(fit.misfit, 0) * 2 * mean / variance))
        linear = Test("the counts fit a linear process", p, float(fit.misfit / mean), level)
        fits.append(_FitTest("a matrix that may have negative eigenvalues", linear))
        if linear.rejected:
            _refuse_reversed_bits(fit)
    if fit.design.measured_directions is None:
        # The truth is positive, so it is at least as far from the estimate as the nearest positive process is.
        physical = project(fit.matrix, dims, sectors.valid_sectors(dims))
        moved = float(np.linalg.norm(physical - fit.matrix) / np.linalg.norm(fit.matrix))
        hypothesis = "the counts fit a positive process"
        positive = Test.of(hypothesis, (moved * fit.norm) ** 2, fit.squared_error, fit.norm, level)
        fits.append(_FitTest("a positive process", positive))
        bias = moved if positive.rejected else 0.0
    warnings = (*_misfit_warning(fits), *design_warnings(fit.counts))
    if fit.rests_on_rare_outcomes:
        warnings += ("Much of the estimate rests on outcomes with few counts or none, so its error bars are rough.",)
    return Assessment(fit.uncertainty(alpha, bias, warnings), tuple(each.test for each in fits), physical)


def design_warnings(counts: Counts) -> tuple[str, ...]:
    """The warnings that the table of counts gives by itself, without an estimate.

    They are the notes from loading it, signalling from a party that has no output, and a setting with under 20 shots.
    """
    warnings = list(counts.notes)
    for number, party in enumerate(counts.dims, 1):
        if party.output == 1 and (warning := _signalling_without_output(counts, number)):
            warnings.append(warning)
    least = min(int(table.sum()) for table in counts.table.values() if table.any())
    if least < _FEW_SHOTS:
        warnings.append(
            f"A setting has only {counted(least, 'shot', 'shots')}. Below {_FEW_SHOTS}, the p-values are rough."
        )
    return tuple(warnings)


def _refuse_reversed_bits(fit: Estimate) -> None:
    """Raise an error if the counts fit far better with their outcome bits reversed, and no bit order was stated.

    Reversed bits give each party another's outcomes, and so a wrong causal order.
    """
    counts = fit.counts
    tables = {setting: with_bits_reversed(table) for setting, table in counts.table.items()}
    if counts.bit_order is not None or any(table is None for table in tables.values()):
        return
    other = estimate(Counts(counts.dims, {key: np.asarray(table) for key, table in tables.items()}, counts.custom))
    excess, other_excess = (each.misfit / max(each.misfit_mean, 1e-6) for each in (fit, other))
    if excess - 1 > _FAR_BETTER * max(other_excess - 1, 0.1):
        raise InputError(
            f"The outcome bits seem to be reversed. As read, the best fit has a squared misfit of {excess:.3g} times "
            f"what shot noise explains, and with the bits reversed only {other_excess:.2g} times. State the order: "
            f"{option('bit_order', QISKIT, of='load_counts or Counts')} if party 1's bit is the last, as in Qiskit, "
            f"or {option('bit_order', LEFT_TO_RIGHT)} if it is the first."
        )


def _misfit_warning(fits: list[_FitTest]) -> tuple[str, ...]:
    """One warning that says by how much each rejected fit misses the counts, or no warning if none is rejected."""
    failed = [each for each in fits if each.test.rejected]
    if not failed:
        return ()
    sizes = [
        f"For {model}, the squared misfit is {test.excess:.4g} times that of shot noise." for model, test in failed
    ]
    return (
        f"The counts fit no process within shot noise, so the p-values and intervals overstate the certainty. "
        f"{' '.join(sizes)} Drift or faulty instruments can cause this, and can mimic memory or an indefinite order.",
    )


def _signalling_without_output(counts: Counts, party: int) -> str | None:
    """A warning if the others' outcomes depend on the setting of this party, which has no output. Otherwise None.

    No process allows such signalling. Pearson's χ² is summed over the choices of the others' settings, and the warning
    is given at p ≤ 0.0001.
    """
    groups = defaultdict(list)
    for setting, table in counts.table.items():
        if table.any():
            groups[setting[: party - 1] + setting[party:]].append(table.sum(axis=party - 1).ravel())
    statistics, freedoms = [], []
    for rows in groups.values():
        table = np.array(rows, dtype=float)
        table = table[:, table.any(axis=0)]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        if min(table.shape) > 1 and expected.min() >= 5:  # below that, the χ² distribution does not hold
            statistics.append(float(np.sum((table - expected) ** 2 / expected)))
            freedoms.append((table.shape[0] - 1) * (table.shape[1] - 1))
    if not statistics or scipy.special.chdtrc(sum(freedoms), sum(statistics)) > EXCEEDANCE_PROBABILITY / 10:
        return None
    return (
        f"The other parties' outcomes depend on the setting of {describe_parties(counts.dims, [party])}, which has no "
        "output. No process allows that, so shot noise alone overstates the certainty. Across the others' settings, "
        f"χ² is {min(statistics):,.0f} to {max(statistics):,.0f} on up to "
        f"{counted(max(freedoms), 'degree', 'degrees')} of freedom."
    )
