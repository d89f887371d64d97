"""Noise on a process."""

from dataclasses import replace

import numpy as np

from qcd.generators.case import Case
from qcd.generators.channels import ginibre
from qcd.processes.interface import ProcessLike
from qcd.processes.process import Process, check_process
from qcd.support.arrays import hermitian_part
from qcd.support.errors import check_choice, check_fraction
from qcd.support.seeds import Seed, as_rng

NOISES = ("perturbation", "white")


def white_noise(process: ProcessLike, amount: float) -> Process:
    """(1 - amount) W + amount · N, with N the process that sends maximally mixed states. It stays valid."""
    check_process(process)
    dims, amount = process.dims, check_fraction("amount", amount, closed=True)
    matrix = (1 - amount) * process.matrix
    matrix[np.diag_indices(dims.side)] += amount * dims.trace / dims.side
    return Process(matrix, dims)


def perturb(process: ProcessLike, size: float, *, seed: Seed = None) -> Process:
    """W + E, with E Gaussian, Hermitian and traceless, and ‖E‖ = size · ‖W‖. Like measured data, it is not valid."""
    check_process(process)
    matrix, size = process.matrix, check_fraction("size", size, closed=True)
    error = hermitian_part(ginibre(matrix.shape, not np.iscomplexobj(matrix), as_rng(seed)))
    error[np.diag_indices(len(error))] -= error.trace() / len(error)
    return Process(matrix + error * (size * np.linalg.norm(matrix) / (np.linalg.norm(error) or 1)), process.dims)


def add_noise(case: Case, level: float, kind: str = "perturbation", *, seed: Seed = None) -> Case:
    """A noisy copy of a case. Its truth stays that of the clean process."""
    check_choice("kind", kind, NOISES)
    process = white_noise(case.process, level) if kind == "white" else perturb(case.process, level, seed=seed)
    return replace(case, process=process, noise=level)
