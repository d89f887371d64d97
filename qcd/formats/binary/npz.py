"""Processes and networks in our own .npz, and matrices in anyone's."""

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
from qcd.formats.stored import Stored, require_room
from qcd.processes.channel import Channel
from qcd.processes.networks.network import Network
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError


class ChannelPacker:
    """Channels as JSON, with all their Choi matrices in one flat array."""

    def __init__(self) -> None:
        self._arrays: list[Array] = [np.zeros(0)]
        self._offset = 0

    def describe(self, channels: Iterable[Channel]) -> list[dict[str, Any]]:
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
        return np.concatenate(self._arrays)


def unpack_channels(described: Iterable[dict[str, Any]], entries: Array) -> list[Channel]:
    channels = []
    for each in described:
        side = math.prod(size for _, size in each["sources"] + each["targets"])
        choi = entries[each["offset"] : each["offset"] + side * side].reshape(side, side)
        channels.append(Channel(choi.real if each["real"] else choi, dict(each["sources"]), dict(each["targets"])))
    return channels


def to_arrays(process: Process | Network, choi: str = "choi") -> dict[str, Array | str]:
    """A process as entries of an archive. `choi` names the entry for a network's Choi matrices."""
    if isinstance(process, Process):
        return {"matrix": process.matrix}
    packer = ChannelPacker()
    return {"channels": json.dumps(packer.describe(process.channels)), choi: packer.entries}


def read_network(archive: Archive, choi: str = "choi", noise: Uncertainty | None = None) -> Network:
    return Network(unpack_channels(archive.json("channels"), archive.array(choi)), archive.dims(), uncertainty=noise)


def read(path: Path, request: ArrayRequest) -> Stored | Network:
    with open_archive(path) as archive:
        noise = None
        if archive.format is not None and "uncertainty" in archive.headers:
            noise = uncertainty.from_line(path, archive.text("uncertainty"), archive.array)
        if archive.format == "qcd-network":
            return read_network(archive, noise=noise)
        if archive.format == "qcd-shots":
            raise InputError(f"{path.name} holds randomised shots and no process. Give it to `qcd reconstruct`.")
        if archive.format is not None:
            archive.require("qcd-process")
            if request.var not in (None, "matrix"):
                raise InputError(
                    f"{path.name} has no variable {request.var!r}. It holds one process, so leave out --var."
                )
            return Stored(archive.array("matrix"), archive.dims(), noise)
        if {"format", "shape", "data"} <= archive.headers.keys():
            return Stored(_scipy_sparse(archive))
        numeric = {name: shape for name, (shape, dtype) in archive.headers.items() if dtype.kind in "biufcO"}
        variables = [Variable(name, shape, functools.partial(archive.array, name)) for name, shape in numeric.items()]
        return choose(path, variables, request)


def _scipy_sparse(archive: Archive) -> Array:
    """What scipy.sparse.save_npz writes."""
    import scipy.sparse

    require_room(archive.path, tuple(archive.array("shape").tolist()), itemsize=16)
    for shape, dtype in archive.headers.values():
        require_room(archive.path, shape, dtype.itemsize)
    matrix = scipy.sparse.load_npz(archive.path)
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    return made_dense(matrix)


def write(process: Process | Network, file: BinaryIO, *, with_systems: bool = False) -> None:
    """`with_systems` adds the dimensions as numbers, for other programs."""
    extras = uncertainty.to_entries(process)
    if with_systems:
        extras["systems"] = systems_table(process.dims)
    arrays = to_arrays(process)
    write_archive(file, "qcd-network" if "channels" in arrays else "qcd-process", process.dims, {**arrays, **extras})
