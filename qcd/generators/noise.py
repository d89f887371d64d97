"""Noise on a process: admixed white noise, a random perturbation, or rounding of the entries.

A *case* (`Case`) is a generated process together with its *truth*, which is its true causal structure. All norms are
Frobenius norms.
"""

import math
from dataclasses import replace

import numpy as np

from qcd.generators.case import Case
from qcd.generators.channels import ginibre
from qcd.processes.interface import ProcessLike
from qcd.processes.process import Process, check_process
from qcd.support.arrays import hermitian_part
from qcd.support.errors import check_choice, check_fraction
from qcd.support.seeds import Seed, as_rng

# The kinds of noise that `add_noise` applies.
NOISES = ("perturbation", "white", "rounding")


def white_noise(process: ProcessLike, amount: float) -> Process:
    """The valid process (1 - amount) W + amount · N, where N sends every party the maximally mixed state.

    Args:
        process: A `Process` or a `Network`.
        amount: From 0 to 1.

    Returns:
        A `Process`.

    >>> white_noise(Process(np.diag([1, 0]), "2:1"), 0.5).matrix.diagonal()
    array([0.75, 0.25])
    """
    check_process(process)
    dims, amount = process.dims, check_fraction("amount", amount, closed=True)
    matrix = (1 - amount) * process.matrix
    matrix[np.diag_indices(dims.side)] += amount * dims.trace / dims.side
    return Process(matrix, dims)


def perturb(process: ProcessLike, size: float, *, seed: Seed = None) -> Process:
    """The matrix W + E, with E Gaussian, Hermitian and traceless, and ‖E‖ = size · ‖W‖.

    Like measured data, the result is not a valid process.

    Args:
        process: A `Process` or a `Network`.
        size: From 0 to 1.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Process` that holds the noisy matrix alone. The size of E is not recorded in its `uncertainty`.

    >>> clean = Process(np.diag([1, 0]), "2:1")
    >>> round(float(np.linalg.norm(perturb(clean, 0.1, seed=0).matrix - clean.matrix)), 9)
    0.1
    """
    check_process(process)
    matrix, size = process.matrix, check_fraction("size", size, closed=True)
    error = hermitian_part(ginibre(matrix.shape, not np.iscomplexobj(matrix), as_rng(seed)))
    error[np.diag_indices(len(error))] -= error.trace() / len(error)
    return Process(matrix + error * (size * np.linalg.norm(matrix) / (np.linalg.norm(error) or 1)), process.dims)


def add_noise(case: Case, level: float, kind: str = "perturbation", *, seed: Seed = None) -> Case:
    """Apply `perturb` or `white_noise` to a case, or round its entries.

    Args:
        case: The `Case` without noise.
        level: The `size` for `perturb`, or the `amount` for `white_noise`. For rounding, the fewest decimals are kept
            for which the change of W is expected to be at most level · ‖W‖.
        kind: "perturbation", "white" or "rounding".
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        A `Case` whose truth stays that of the clean process.

    >>> from qcd.generators import ocb
    >>> add_noise(ocb(), 0.01, seed=0).noise
    0.01
    """
    check_choice("kind", kind, NOISES)
    if kind == "perturbation":
        process = perturb(case.process, level, seed=seed)
    else:
        process = white_noise(case.process, level) if kind == "white" else _rounded(case.process, level)
    return replace(case, process=process, noise=level)


def _rounded(process: ProcessLike, size: float) -> Process:
    """The process rounded to the fewest decimals for which the relative error is expected to be within `size`.

    Rounding to multiples of h gives each real number an error of about h / √12, so n real numbers need h ≤ size · ‖W‖ ·
    √(12 / n). A few diagonal entries are rounded the other way to keep the trace, since rescaling would hide the
    decimals.
    """
    matrix = process.matrix
    if check_fraction("size", size, closed=True) < 1e-14:  # the entries have no more digits
        return Process(matrix, process.dims)
    numbers = matrix.size * (2 if np.iscomplexobj(matrix) else 1)
    step = size * float(np.linalg.norm(matrix)) * math.sqrt(12 / numbers)
    scale = 10.0 ** max(0, math.ceil(-math.log10(step)))
    in_last_digits = (scale * hermitian_part(matrix)).round()
    missing = round(scale * process.dims.trace - in_last_digits.trace().real)
    nearest = np.argsort(np.sign(missing) * (in_last_digits - scale * matrix).diagonal().real)[: abs(missing)]
    in_last_digits[nearest, nearest] += np.sign(missing)
    return Process(in_last_digits / scale, process.dims)
