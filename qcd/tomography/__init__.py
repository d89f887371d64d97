"""From tomography counts to a process and a verdict, with their uncertainty."""

from qcd.tomography.counts import Counts, simulate_counts
from qcd.tomography.files import load_counts, save_counts
from qcd.tomography.mixture import mixture_test, witness_value
from qcd.tomography.reconstruction import Reconstruction, reconstruct

__all__ = [
    "Counts",
    "Reconstruction",
    "load_counts",
    "mixture_test",
    "reconstruct",
    "save_counts",
    "simulate_counts",
    "witness_value",
]
