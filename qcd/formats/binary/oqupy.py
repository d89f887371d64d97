"""The process tensors of OQuPy (Fux et al., J. Chem. Phys. 161, 124108): a matrix product in HDF5.

Step s has a tensor with the axes left bond, right bond, system in and system out, where a system's index is its density
matrix, rows first. If there are three axes, the tensor is diagonal in the system. Cap k closes the bond after k steps.
"""

import math
from pathlib import Path

import h5py
import numpy as np

from qcd.algebra.dims import Dims
from qcd.algebra.sectors import comb_sectors
from qcd.algebra.weights import sector_weights
from qcd.formats.stored import Stored, reading, require_room
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.validity import hermitian_defect, positive_defect
from qcd.support.arrays import Array, squared_norm
from qcd.support.errors import InputError, TooLargeError, check_count
from qcd.support.limits import MAX_MATRIX_SIDE, memory_limit, require_memory

_BYTES_PER_ENTRY = 48  # the matrix, while it is contracted and reordered
_HIDDEN = 5  # the truncation's error, in units of the violations that show it
_POSITIVITY_SIDE = 1024


def is_process_tensor(file: h5py.File) -> bool:
    return all(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in ("hs_dim", "mpo_tensors_data"))


def advice(path: Path, file: h5py.File) -> str:
    size, count = int(_dataset(path, file, "hs_dim")[0]), len(_dataset(path, file, "mpo_tensors_data"))
    return (
        f"{path.name} is a process tensor of OQuPy, with {count} steps on a system of dimension {size}. Read its first "
        f"K steps with --steps K (steps=). Up to {min(count, _steps_that_fit(size))} fit in memory."
    )


def read(path: Path, steps: int) -> Stored:
    """A comb on 1:d,d:d,…,d:1. The system's own Hamiltonian is no part of it."""
    with reading(path, "a process tensor of OQuPy"), h5py.File(path, "r", locking=False) as file:
        if not is_process_tensor(file):
            raise InputError(f"{path.name} is no process tensor of OQuPy, so --steps does not apply.")
        size = int(_dataset(path, file, "hs_dim")[0])
        if check_count("steps", steps) > len(_dataset(path, file, "mpo_tensors_data")):
            raise InputError(f"There are no {steps} steps. {advice(path, file)}")
        if steps > _steps_that_fit(size):
            raise TooLargeError(f"{steps} steps are too large for memory. {advice(path, file)}")
        if not np.isnan(_tensor(path, file, "initial_tensor", 0)).all():
            raise InputError(f"{path.name} has an initial state that is correlated with the bath, which is not read.")
        later = _tensor(path, file, "cap_tensors", steps)[:, None]  # [bond, the systems from here on]
        for step in reversed(range(steps)):
            tensor = _step(path, file, step, size)
            require_memory(32 * len(tensor) * size**4 * later.shape[1], f"The contraction of {path.name}")
            later = np.tensordot(tensor, later, (1, 0)).reshape(len(tensor), -1)
        rows = range(0, 4 * steps, 2)
        matrix = later.reshape([size] * 4 * steps).transpose([*rows, *(row + 1 for row in rows)])
    dims = Dims.of([(1, size), *[(size, size)] * (steps - 1), (size, 1)])
    matrix = matrix.reshape(dims.side, dims.side)
    return Stored(matrix, dims, _truncation(matrix, dims) if np.isfinite(matrix).all() and matrix.any() else None)


def _step(path: Path, file: h5py.File, step: int, size: int) -> Array:
    """In the system's own basis. A transform of length 1 stands for none."""
    tensor = _tensor(path, file, "mpo_tensors", step)
    before, after = (_dataset(path, file, name)[()] for name in ("transform_in", "transform_out"))
    if tensor.ndim == 3:
        require_room(path, (*tensor.shape, tensor.shape[2]), 48)
        tensor = tensor[..., None] * np.eye(tensor.shape[2])
    tensor = before @ tensor if before.ndim == 2 else tensor
    return (tensor @ after if after.ndim == 2 else tensor).reshape(*tensor.shape[:2], size**4)


def _truncation(matrix: Array, dims: Dims) -> Uncertainty:
    """The file does not record its accuracy. It shows in how far the matrix is from a comb."""
    norm, weights = math.sqrt(squared_norm(matrix)), sector_weights(matrix, tuple(dims.sizes.values()))
    violations = [
        math.sqrt(weights[~comb_sectors(dims, dims.numbers)].sum() / weights.sum()),
        abs(matrix.trace() / dims.trace - 1),
        hermitian_defect(matrix, norm),
        positive_defect(matrix, norm, 1e-12, dims.side <= _POSITIVITY_SIDE) or 0,
    ]
    if (size := _HIDDEN * math.hypot(*violations)) >= 1:
        raise InputError("This process tensor is far from any process. It is damaged, or was truncated too coarsely.")
    bound = Uncertainty.bound(size, "the truncation of the process tensor")
    return bound if bound.is_treated_as_exact else bound.as_rough("Only a part of the truncation's error shows")


def _steps_that_fit(size: int) -> int:
    side = min(MAX_MATRIX_SIDE, math.sqrt(memory_limit() / _BYTES_PER_ENTRY))
    return int(math.log(side, max(size, 2) ** 2) + 1e-9)


def _tensor(path: Path, file: h5py.File, name: str, index: int) -> Array:
    shape = tuple(_dataset(path, file, f"{name}_shape")[index].tolist())
    require_room(path, shape, 16)
    return _dataset(path, file, f"{name}_data")[index].reshape(shape)


def _dataset(path: Path, file: h5py.File, name: str) -> h5py.Dataset:
    if not isinstance(file.get(name, getlink=True), h5py.HardLink) or file[name].external or file[name].is_virtual:
        raise InputError(f"{path.name} lacks {name}, or keeps it in another file, which qcd does not follow.")
    require_room(path, file[name].shape, 16)
    return file[name]
