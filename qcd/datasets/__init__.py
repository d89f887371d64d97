"""Benchmark datasets: recipes, building, and scoring algorithms on them.

A *dataset* is a folder of random processes with known causal structures. Its *recipe* says which processes to draw.
"""

from qcd.datasets.building import generate
from qcd.datasets.dataset import Dataset
from qcd.datasets.export import export
from qcd.datasets.recipe import Recipe
from qcd.datasets.scoring import score

__all__ = ["Dataset", "Recipe", "export", "generate", "score"]
