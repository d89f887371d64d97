"""A table of randomised shots, and its .npz file.

A *shot* is one run of the experiment. It records a *code* for each system: the number of the state that was prepared on
an output, or found on an input. In dimension d, code b·d + k is state k of basis b.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Dims, DimsLike, Wire
from qcd.discovery.wording import describe_system
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike, replacing
from qcd.formats.kinds import kind_of
from qcd.formats.records.archive import open_archive, write_archive
from qcd.formats.records.systems import systems_table
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.summary import counted
from qcd.tomography.shots.frames import frame

FORMAT = "qcd-shots"  # the entry "format" of the .npz file, which tells it from other files of qcd


class Shots:
    """Runs in which every output got a random state, and every input was measured in a random basis.

    For a qubit the codes 0 to 5 stand for xp, xm, yp, ym, zp and zm: the state prepared, or the basis and the outcome.

    Args:
        dims: The dimensions, as for a `Process`.
        prepared: Codes, with a row for each shot and a column for each output subsystem above dimension 1.
        measured: The same, with a column for each input above dimension 1.

    >>> Shots("1:2,2:1", prepared=[[4], [1]], measured=[[4], [2]])
    Shots(2 parties, 2 shots)
    """

    def __init__(self, dims: DimsLike, prepared: npt.ArrayLike, measured: npt.ArrayLike) -> None:
        self.dims = Dims.of(dims)
        self.measured = _checked_codes("measured", measured, self.dims, self.dims.inputs, "input")
        if not self.dims.outputs and not np.size(prepared):
            prepared = np.zeros((len(self.measured), 0), int)
        self.prepared = _checked_codes("prepared", prepared, self.dims, self.dims.outputs, "output subsystem")
        if len(self.prepared) != len(self.measured):
            raise InputError(
                f"prepared and measured need equally many rows; got {len(self.prepared)} and {len(self.measured)}."
            )
        self._columns = self.dims._keyed_by_party_names(
            zip((*self.dims.outputs, *self.dims.inputs), (*self.prepared.T, *self.measured.T))
        )

    def __len__(self) -> int:
        return len(self.measured)

    def __repr__(self) -> str:
        return f"Shots({counted(len(self.dims), 'party', 'parties')}, {counted(len(self), 'shot', 'shots')})"

    def codes(self, wire: Wire) -> Array:
        """The code of one system in every shot: its column of `prepared` or of `measured`."""
        return self._columns[wire]

    def settings(self, wire: Wire) -> Array:
        """What was chosen for one system in every shot: the number of an input's basis, or the code of an output."""
        return self.codes(wire) // (self.dims.sizes[wire] if wire.is_input else 1)

    def cells(self, wires: Sequence[Wire]) -> Array:
        """For each shot, one number that joins the codes of these systems. The first is the most significant digit.

        For two qubits with the codes a and b, the number is 6a + b.
        """
        cells = np.zeros(len(self), np.intp)
        for wire in wires:
            cells = cells * frame(self.dims.sizes[wire]).code_count + self.codes(wire)
        return cells


def load_shots(path: PathLike) -> Shots:
    """Read randomised shots.

    Args:
        path: An .npz file of the format qcd-shots, which plain NumPy can write.

    Returns:
        The `Shots`.

    >>> np.savez("shots.npz", format="qcd-shots", version=1, dims="1:2,2:1", prepared=[[4]], measured=[[5]])
    >>> load_shots("shots.npz")
    Shots(2 parties, 1 shot)
    """
    with open_archive(existing_file(path)) as archive:
        archive.require(FORMAT)
        dims, prepared, measured = archive.dims(), archive.array("prepared"), archive.array("measured")
    try:
        return Shots(dims, prepared, measured)
    except InputError as error:
        raise type(error)(f"{archive.path.name}: {error}") from None


def save_shots(shots: Shots, path: PathLike) -> None:
    """Write randomised shots.

    Args:
        shots: What to write.
        path: An .npz file.

    >>> save_shots(Shots("1:2,2:1", [[4]], [[5]]), "shots.npz")
    >>> np.load("shots.npz")["measured"]
    array([[5]], dtype=uint8)
    """
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"Randomised shots are written as .npz; got {Path(path).name}.")
    with replacing(Path(path)) as file:
        write_shots(shots, file)


def write_shots(shots: Shots, file: BinaryIO) -> None:
    """Write the shots to an open binary file, as the .npz archive that `load_shots` reads."""
    write_archive(file, FORMAT, shots.dims, as_arrays(shots))


def as_arrays(shots: Shots) -> dict[str, Array]:
    """The arrays that a file of shots stores, by name: "prepared", "measured" and "systems".

    The first two are the tables of codes. The third has a row (party, subsystem, dimension) for each system, where
    subsystem 0 is the party's input.
    """
    return {"prepared": shots.prepared, "measured": shots.measured, "systems": systems_table(shots.dims)}


def may_hold_shots(path: Path) -> bool:
    """Whether a file of tomography data should be read as shots. Counts are never .npz, so any .npz file should."""
    return kind_of(existing_file(path)) == "npz"


def holds_shots(path: Path) -> bool:
    """Whether a file is a readable .npz archive of the format qcd-shots."""
    try:
        with open_archive(path) as archive:
            return archive.format == FORMAT
    except InputError:
        return False


def _checked_codes(name: str, values: npt.ArrayLike, dims: Dims, wires: Sequence[Wire], system_kind: str) -> Array:
    """The `values` as a read-only table of bytes, with a row for each shot and a column for each of the `wires`.

    A wrong shape, a fraction or a code out of range raises an `InputError`. Its message calls the table `name`, and
    each of the `wires` a `system_kind`.
    """
    try:
        table = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length.") from None
    if table.ndim != 2 or table.shape[1] != len(wires) or not len(table):
        raise InputError(
            f"{name} needs a row for each shot and {counted(len(wires), 'column', 'columns')}, one for each "
            f"{system_kind} above dimension 1; got shape {table.shape}."
        )
    if table.dtype.kind not in "iuf" or (table.dtype.kind == "f" and not np.array_equal(table, table.round())):
        raise InputError(f"{name} must hold whole numbers.")
    for wire, low, high in zip(wires, table.min(axis=0), table.max(axis=0)):
        count = frame(dims.sizes[wire]).code_count
        if low < 0 or high >= count:
            raise InputError(
                f"The codes of {describe_system(dims, wire)} run from 0 to {count - 1}, and {name} has "
                f"{low if low < 0 else high}."
            )
    codes = np.array(table, np.uint8, order="F")
    codes.flags.writeable = False
    return codes
