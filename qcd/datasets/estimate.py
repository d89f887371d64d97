"""What a recipe will need, found before the work starts."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qcd.datasets.recipe import Recipe
from qcd.processes.networks.network import Network
from qcd.support.errors import TooLargeError
from qcd.support.limits import format_bytes, require_matrix, require_memory

_PILOTS = 8
_LARGE = 2**22  # bytes, beyond which one pilot is enough
_OVERHEAD = 12_000  # bytes a case: its truth, headers, and disk blocks that are partly filled
_COPIES = 8  # of a case, between drawing, encoding and the queue
_BASE_MEMORY = 105_000_000


@dataclass(frozen=True)
class Needs:
    cases: int
    disk: int
    memory_per_job: int
    case_bytes: dict[str, int]  # the mean for each suite

    def __str__(self) -> str:
        disk, memory = format_bytes(self.disk), format_bytes(self.memory_per_job)
        return f"{self.cases} cases, about {disk} on disk and {memory} of memory a job"

    def require(self, folder: Path, jobs: int, written: int) -> None:
        require_memory(jobs * (self.memory_per_job - _BASE_MEMORY), f"Generating with {jobs} jobs", "Use fewer --jobs.")
        free = shutil.disk_usage(next(path for path in (folder, *folder.resolve().parents) if path.exists())).free
        if self.disk - written > free:
            raise TooLargeError(
                f"The dataset needs about {format_bytes(self.disk)} on disk, and {format_bytes(free)} is free."
            )


def estimate(recipe: Recipe) -> Needs:
    """From the first few cases of each suite. Drawing them also shows up settings that cannot be met."""
    means, disk, largest = {}, 0, 0
    for first, count in recipe.variants():
        sizes: list[int] = []
        while len(sizes) < min(count, _PILOTS) and max(sizes, default=0) < _LARGE:
            case, network = replace(first, index=len(sizes)).draw()
            shots = int(np.max(first.settings.get("shots", 0))) * len(case.dims.sizes)
            if (network or shots) and isinstance(case.process, Network):
                sizes.append(shots + sum(2 * channel.choi.nbytes + 2000 for channel in case.process.channels))
            else:
                itemsize = 8 if first.settings.get("real") is True else 16
                require_matrix(case.dims.side, itemsize, f"A matrix of suite {first.suite}")
                sizes.append(shots + itemsize * case.dims.side**2)
        means[first.suite] = sum(sizes) // len(sizes) + _OVERHEAD
        disk, largest = disk + count * means[first.suite], max(largest, *sizes)
    return Needs(len(recipe), disk, _BASE_MEMORY + _COPIES * largest, means)
