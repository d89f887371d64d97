"""From tomography counts, or randomised shots, to a process and a verdict, with their uncertainty."""

from qcd.tomography.counts import Counts, simulate_counts
from qcd.tomography.files import load_counts, save_counts
from qcd.tomography.mixture import mixture_test, witness_value
from qcd.tomography.reconstruction import Reconstruction, reconstruct
from qcd.tomography.shots.sampling import simulate_shots
from qcd.tomography.shots.table import Shots, load_shots, save_shots

__all__ = [
    "Counts",
    "Reconstruction",
    "Shots",
    "load_counts",
    "load_shots",
    "mixture_test",
    "reconstruct",
    "save_counts",
    "save_shots",
    "simulate_counts",
    "simulate_shots",
    "witness_value",
]
