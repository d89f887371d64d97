"""Reading the process tensors of OQuPy (Fux et al., J. Chem. Phys. 161, 124108): matrix product operators in HDF5.

Each time step has a tensor with the axes left bond, right bond, system in and system out. A system's index runs over
the entries of its density matrix, row by row. A tensor with three axes is diagonal in the system. *Cap* k is the vector
that closes the bond after k steps, which traces out the bath. Throughout, `size` in an argument list is the dimension d
of the system.
"""

import math
from pathlib import Path

import h5py
import numpy as np

from qcd.algebra.dims import Dims
from qcd.algebra.sectors import comb_sectors
from qcd.algebra.weights import sector_weights
from qcd.formats.stored import StoredArray, reporting_damage, require_room
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.validity import hermitian_defect, positive_defect
from qcd.support.advice import either, option
from qcd.support.arrays import Array, squared_norm
from qcd.support.errors import InputError, TooLargeError, check_count
from qcd.support.limits import MAX_MATRIX_DIMENSION, memory_limit, require_memory
from qcd.support.summary import counted

_BYTES_PER_ENTRY = 48  # three complex copies of the matrix, while it is contracted and reordered
# Only a part of the error from truncating the bonds shows as a violation of the comb conditions. The whole error is
# taken to be this many times that part.
_ERROR_PER_VIOLATION = 5
_MAX_DIMENSION_FOR_POSITIVITY = 1024  # the positivity of a matrix larger than 1024×1024 is too slow to check


def is_process_tensor(file: h5py.File) -> bool:
    """Whether an HDF5 file has the entries `hs_dim` and `mpo_tensors_data`, by which OQuPy's files are recognised."""
    return all(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in ("hs_dim", "mpo_tensors_data"))


def advice_on_steps(path: Path, file: h5py.File) -> str:
    """Sentences for an error: how many steps the process tensor has, and how many --steps can read within memory."""
    size, count = int(_checked_dataset(path, file, "hs_dim")[0]), len(_checked_dataset(path, file, "mpo_tensors_data"))
    return (
        f"{path.name} is a process tensor of OQuPy, with {counted(count, 'step', 'steps')} on a system of dimension "
        f"{size}. Read its first K steps with {either('--steps K', 'steps=K')}. "
        f"Up to {counted(min(count, _steps_that_fit(size)), 'fits', 'fit')} in memory."
    )


def read(path: Path, steps: int) -> StoredArray:
    """The process matrix of the first `steps` time steps, with an uncertainty for the truncation of the bonds.

    K steps give a comb of K + 1 parties on the dimensions 1:d,d:d,…,d:1, a matrix of d^(2K) rows. The system's own
    Hamiltonian is no part of it. The file has these datasets:

        hs_dim                        [d]
        mpo_tensors_data, …_shape     for each step, its flattened tensor and the tensor's shape
        cap_tensors_data, …_shape     likewise for the caps 0, 1, 2, …
        initial_tensor_data, …_shape  NaN, unless system and bath start correlated, which is refused
        transform_in, transform_out   matrices that change to the system's own basis, or [NaN] for no change
    """
    with reporting_damage(path, "a process tensor of OQuPy"), h5py.File(path, "r", locking=False) as file:
        if not is_process_tensor(file):
            raise InputError(f"{path.name} is no process tensor of OQuPy, so {option('steps')} does not apply.")
        size = int(_checked_dataset(path, file, "hs_dim")[0])
        if check_count("steps", steps) > len(_checked_dataset(path, file, "mpo_tensors_data")):
            raise InputError(f"There is no step {steps}. {advice_on_steps(path, file)}")
        if steps > _steps_that_fit(size):
            raise TooLargeError(
                f"The process up to step {steps} is too large for memory. {advice_on_steps(path, file)}"
            )
        if not np.isnan(_read_tensor(path, file, "initial_tensor", 0)).all():
            raise InputError(f"{path.name} has an initial state that is correlated with the bath, which is not read.")
        later = _read_tensor(path, file, "cap_tensors", steps)[:, None]  # [bond, the systems from here on]
        for step in reversed(range(steps)):
            tensor = _step_tensor(path, file, step, size)
            require_memory(32 * len(tensor) * size**4 * later.shape[1], f"The contraction of {path.name}")
            later = np.tensordot(tensor, later, (1, 0)).reshape(len(tensor), -1)
        rows = range(0, 4 * steps, 2)
        matrix = later.reshape([size] * 4 * steps).transpose([*rows, *(row + 1 for row in rows)])
    dims = Dims.of([(1, size), *[(size, size)] * (steps - 1), (size, 1)])
    matrix = matrix.reshape(dims.side, dims.side)
    return StoredArray(
        matrix, dims, _truncation_uncertainty(matrix, dims) if np.isfinite(matrix).all() and matrix.any() else None
    )


def _step_tensor(path: Path, file: h5py.File, step: int, size: int) -> Array:
    """The tensor of one step, counted from 0, in the system's own basis, with the shape (left bond, right bond, d⁴)."""
    tensor = _read_tensor(path, file, "mpo_tensors", step)
    before, after = (_checked_dataset(path, file, name)[()] for name in ("transform_in", "transform_out"))
    if tensor.ndim == 3:
        require_room(path, (*tensor.shape, tensor.shape[2]), 48)
        tensor = tensor[..., None] * np.eye(tensor.shape[2])
    tensor = before @ tensor if before.ndim == 2 else tensor
    return (tensor @ after if after.ndim == 2 else tensor).reshape(*tensor.shape[:2], size**4)


def _truncation_uncertainty(matrix: Array, dims: Dims) -> Uncertainty:
    """An estimate of the relative error from truncating the bonds, which the file does not record.

    The estimate is 5 times the quadrature sum of four relative violations: of the linear conditions of a comb, of the
    trace, of Hermiticity and, up to 1024×1024, of positivity. Above 4e-7 the matrix is no longer treated as exact, and
    the estimate is marked as "rough", so that results warn that it may be off. Raises InputError if it is 1 or more.
    """
    norm, weights = math.sqrt(squared_norm(matrix)), sector_weights(matrix, tuple(dims.sizes.values()))
    violations = [
        math.sqrt(weights[~comb_sectors(dims, dims.numbers)].sum() / weights.sum()),
        abs(matrix.trace() / dims.trace - 1),
        hermitian_defect(matrix, norm),
        positive_defect(matrix, norm, 1e-12, dims.side <= _MAX_DIMENSION_FOR_POSITIVITY) or 0,
    ]
    size = _ERROR_PER_VIOLATION * math.hypot(*violations)
    if size >= 1:
        raise InputError("This process tensor is far from any process. It is damaged, or was truncated too coarsely.")
    bound = Uncertainty.bound(size, "the truncation of the process tensor")
    return bound if bound.is_treated_as_exact else bound.as_rough("Only a part of the truncation's error shows")


def _steps_that_fit(size: int) -> int:
    """The largest number of steps K whose d^(2K) × d^(2K) matrix is within the limits on dimension and memory."""
    largest_dimension = min(MAX_MATRIX_DIMENSION, math.sqrt(memory_limit() / _BYTES_PER_ENTRY))
    return int(math.log(largest_dimension, max(size, 2) ** 2) + 1e-9)


def _read_tensor(path: Path, file: h5py.File, name: str, index: int) -> Array:
    """Tensor number `index` of the list `name`: its entries from <name>_data, in the shape from <name>_shape."""
    shape = tuple(_checked_dataset(path, file, f"{name}_shape")[index].tolist())
    require_room(path, shape, 16)
    return _checked_dataset(path, file, f"{name}_data")[index].reshape(shape)


def _checked_dataset(path: Path, file: h5py.File, name: str) -> h5py.Dataset:
    """The dataset `name`, unread. Raises InputError if it is missing, kept in another file, or too large for memory."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink) or file[name].external or file[name].is_virtual:
        raise InputError(f"{path.name} lacks {name}, or keeps it in another file, which qcd does not follow.")
    require_room(path, file[name].shape, 16)
    return file[name]
