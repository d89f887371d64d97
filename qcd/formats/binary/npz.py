"""Reading and writing processes and networks in qcd's own .npz files, and reading matrices from any other .npz.

An .npz file is an *archive* of named arrays, its *entries*. A *network* is a process that is given as a list of
connected channels, and not as one matrix.
"""

import functools
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qcd.formats.arrays.variables import ArrayRequest, Variable, choose, made_dense
from qcd.formats.records import uncertainty
from qcd.formats.records.archive import Archive, open_archive, write_archive
from qcd.formats.records.systems import systems_table
from qcd.formats.stored import StoredArray, require_room
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.process import Process
from qcd.support.advice import either, option
from qcd.support.arrays import Array
from qcd.support.errors import InputError


class ChannelPacker:
    """Prepares channels for an archive: each is described in JSON, and all Choi matrices go into one flat array."""

    def __init__(self) -> None:
        self._arrays: list[Array] = [np.zeros(0)]
        self._offset = 0

    def describe(self, channels: Iterable[Channel]) -> list[dict[str, Any]]:
        """Add the channels' Choi matrices to the flat array, and return a description of each channel for JSON.

        `offset` is where the Choi matrix starts in `entries`, and `real` says whether its dtype was real:

            {"sources": [["1o1", 2]], "targets": [["2i", 2]], "offset": 0, "real": false}
        """
        described = []
        for channel in channels:
            ends = {"sources": channel.sources, "targets": channel.targets}
            wires = {end: [[str(label), size] for label, size in systems.items()] for end, systems in ends.items()}
            described.append({**wires, "offset": self._offset, "real": not np.iscomplexobj(channel.choi)})
            self._arrays.append(channel.choi.ravel())
            self._offset += channel.choi.size
        return described

    @property
    def entries(self) -> Array:
        """The Choi matrices of all channels described so far, each flattened row by row, one after the other."""
        return np.concatenate(self._arrays)


def unpack_channels(described: Iterable[dict[str, Any]], entries: Array) -> list[Channel]:
    """The channels that a `ChannelPacker` packed, rebuilt from their descriptions and its flat array of `entries`."""
    channels = []
    for each in described:
        dimension = math.prod(size for _, size in each["sources"] + each["targets"])
        choi = entries[each["offset"] : each["offset"] + dimension * dimension].reshape(dimension, dimension)
        channels.append(Channel(choi.real if each["real"] else choi, dict(each["sources"]), dict(each["targets"])))
    return channels


def to_arrays(process: Process | Network, choi: str = "choi") -> dict[str, Array | str]:
    """The archive entries for a process: its "matrix" or, for a network, its "channels" and their Choi matrices.

    `choi` is the name of the entry for the Choi matrices.
    """
    if isinstance(process, Process):
        return {"matrix": process.matrix}
    packer = ChannelPacker()
    return {"channels": json.dumps(packer.describe(process.channels)), choi: packer.entries}


def read_network(archive: Archive, choi: str = "choi", noise: Uncertainty | None = None) -> Network:
    """The network in an archive, with the uncertainty `noise`. `choi` names the entry with its Choi matrices."""
    return Network(unpack_channels(archive.json("channels"), archive.array(choi)), archive.dims(), uncertainty=noise)


def read(path: Path, request: ArrayRequest) -> StoredArray | Network:
    """The network in an .npz file, or the array that `request` selects in it. Four layouts of entries are read:

        format="qcd-process", version, dims="1:2,2:1", matrix          a process that qcd saved
        format="qcd-network", version, dims="1:2,2:1", channels, choi  a network that qcd saved
        format="csr", shape, data, indices, indptr                     from scipy.sparse.save_npz
        W, times, …                                                    from np.savez(path, W=W, times=times)

    qcd's own files may also hold the parties' `names` and an `uncertainty`, which are read with the process.
    """
    with open_archive(path) as archive:
        noise = None
        if archive.format is not None and "uncertainty" in archive.headers:
            noise = uncertainty.from_line(path, archive.text("uncertainty"), archive.array)
        if archive.format == "qcd-network":
            return read_network(archive, noise=noise)
        if archive.format == "qcd-shots":
            reader = either("`qcd reconstruct`", "qcd.tomography.load_shots")
            raise InputError(f"{path.name} holds randomised shots and no process. Read it with {reader}.")
        if archive.format is not None:
            archive.require("qcd-process")
            if request.var not in (None, "matrix"):
                raise InputError(
                    f"{path.name} has no variable {request.var!r}. It holds one process, so leave out {option('var')}."
                )
            return StoredArray(archive.array("matrix"), archive.dims(), noise)
        if {"format", "shape", "data"} <= archive.headers.keys():
            return StoredArray(_read_scipy_sparse(archive))
        numeric = {name: shape for name, (shape, dtype) in archive.headers.items() if dtype.kind in "biufcO"}
        variables = [Variable(name, shape, functools.partial(archive.array, name)) for name, shape in numeric.items()]
        return choose(path, variables, request)


def _read_scipy_sparse(archive: Archive) -> Array:
    """The dense form of the matrix in an archive that `scipy.sparse.save_npz` wrote."""
    import scipy.sparse

    require_room(archive.path, tuple(archive.array("shape").tolist()), itemsize=16)
    for shape, dtype in archive.headers.values():
        require_room(archive.path, shape, dtype.itemsize)
    matrix = scipy.sparse.load_npz(archive.path)
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    return made_dense(matrix)


def write(process: Process | Network, file: BinaryIO, *, with_systems: bool = False) -> None:
    """Write a process or a network to an open file as an .npz, with its dimensions and its uncertainty.

    `with_systems` adds the entry "systems", which gives the dimensions as numbers for other programs.
    """
    extras = uncertainty.to_entries(process)
    if with_systems:
        extras["systems"] = systems_table(process.dims)
    arrays = to_arrays(process)
    kind = "qcd-process" if isinstance(process, Process) else "qcd-network"
    write_archive(file, kind, process.dims, {**arrays, **extras})
