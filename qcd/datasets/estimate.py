"""The disk space and the memory that building a recipe will need, estimated before the work starts.

A *recipe* describes a dataset as a seed and a list of *suites*, each of which asks for a number of random cases of one
kind. A case is one process with its true causal structure. A suite's *sweep* lists several values for some settings,
and the suite is repeated for every combination. A *job* is one of the worker processes that generate cases in parallel.
"""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qcd.datasets.families import advice_on_networks
from qcd.datasets.recipe import Recipe
from qcd.datasets.spelling import flags_or_recipe
from qcd.processes.networks.network import Network
from qcd.support.advice import option
from qcd.support.errors import TooLargeError
from qcd.support.limits import format_bytes, memory_limit, require_matrix, require_memory
from qcd.support.summary import counted

_TRIAL_CASES = 8  # the most cases of a suite that are drawn to estimate their mean size
_LARGE_CASE_BYTES = 2**22  # no further trial is drawn after a case of 4 MiB, since such draws are slow
_OVERHEAD = 12_000  # bytes for each case beside its input: its truth, headers, and disk blocks that are partly filled
_COPIES = 8  # of a case that a job holds at once, between drawing, encoding and the queue
_BASE_MEMORY = 105_000_000  # bytes that a job takes before it draws anything: Python and its imports


@dataclass(frozen=True)
class ResourceNeeds:
    """The estimated size of a dataset on disk, and the memory that each job needs to build it."""

    cases: int
    disk: int  # bytes
    memory_per_job: int  # bytes
    case_bytes: dict[str, int]  # the mean size of a case, for each suite's label

    def __str__(self) -> str:
        disk, memory = format_bytes(self.disk), format_bytes(self.memory_per_job)
        return f"{counted(self.cases, 'case', 'cases')}, about {disk} on disk and {memory} of memory for each core"

    def require(self, folder: Path, jobs: int, written: int) -> None:
        """Raise `TooLargeError` unless there is memory for `jobs` jobs, and disk space beyond the bytes `written`."""
        per_job = self.memory_per_job - _BASE_MEMORY
        require_memory(per_job, "The largest case", "Ask for fewer parties or smaller systems.")
        advice = f"Use {option('jobs', max(1, memory_limit() // max(1, per_job)))}."
        require_memory(jobs * per_job, f"Generating with {jobs} jobs", advice)
        free = shutil.disk_usage(next(path for path in (folder, *folder.resolve().parents) if path.exists())).free
        if self.disk - written > free:
            raise TooLargeError(
                f"The dataset needs about {format_bytes(self.disk)} on disk, and {format_bytes(free)} is free."
            )


def estimate(recipe: Recipe) -> ResourceNeeds:
    """The needs of a recipe, from up to eight trial cases of each suite and each combination of its sweep.

    Drawing these cases also raises an early error for settings that cannot be met.
    """
    means, disk, largest = {}, 0, 0
    for first, count in recipe.variants():
        sizes: list[int] = []
        while len(sizes) < min(count, _TRIAL_CASES) and max(sizes, default=0) < _LARGE_CASE_BYTES:
            case, network = replace(first, index=len(sizes)).draw()
            shots = int(np.max(first.settings.get("shots", 0))) * len(case.dims.sizes)
            if (network or shots) and isinstance(case.process, Network):
                sizes.append(shots + sum(2 * channel.choi.nbytes + 2000 for channel in case.process.channels))
            else:
                itemsize = 8 if first.settings.get("real") is True else 16
                what = flags_or_recipe(f"A matrix of the family {first.family}", f"A matrix of suite {first.suite}")
                advice = f"Ask for fewer parties.{advice_on_networks(first.family, first.settings)}"
                require_matrix(case.dims.side, itemsize, what, advice)
                sizes.append(shots + itemsize * case.dims.side**2)
        means[first.suite] = sum(sizes) // len(sizes) + _OVERHEAD
        disk, largest = disk + count * means[first.suite], max(largest, *sizes)
    return ResourceNeeds(len(recipe), disk, _BASE_MEMORY + _COPIES * largest, means)
