"""Processes and networks in our own .npz, and matrices in anyone's."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qcd.formats import uncertainty
from qcd.formats.archive import open_archive, write_archive
from qcd.formats.stored import Stored, choose_variable
from qcd.formats.systems import systems_table
from qcd.processes.channel import Channel
from qcd.processes.network import Network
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


def read(path: Path, var: str | None) -> Stored | Network:
    with open_archive(path) as archive:
        noise = None
        if archive.format is not None and "uncertainty" in archive.headers:
            noise = uncertainty.from_line(path, archive.text("uncertainty"), archive.array)
        if archive.format == "qcd-network":
            channels = unpack_channels(archive.json("channels"), archive.array("choi"))
            return Network(channels, archive.dims(), uncertainty=noise)
        if archive.format == "qcd-shots":
            raise InputError(f"{path.name} holds randomised shots and no process. Give it to `qcd reconstruct`.")
        if archive.format is not None:
            archive.require("qcd-process")
            name = choose_variable(path, {"matrix": archive.headers["matrix"][0]}, var)
            return Stored(archive.array(name), archive.dims(), noise)
        if {"indptr", "indices", "shape"} <= archive.headers.keys():
            raise InputError(f"{path.name} is a SciPy sparse matrix. Save its .toarray(), or pass it to qcd.Process.")
        shapes = {name: shape for name, (shape, dtype) in archive.headers.items() if dtype.kind in "biufcO"}
        return Stored(archive.array(choose_variable(path, shapes, var)))


def write(process: Process | Network, file: BinaryIO, *, with_systems: bool = False) -> None:
    """`with_systems` adds the dimensions as numbers, for other programs."""
    extras = uncertainty.to_entries(process)
    if with_systems:
        extras["systems"] = systems_table(process.dims)
    if isinstance(process, Network):
        packer = ChannelPacker()
        channels = json.dumps(packer.describe(process.channels))
        write_archive(file, "qcd-network", process.dims, {"channels": channels, "choi": packer.entries, **extras})
    else:
        write_archive(file, "qcd-process", process.dims, {"matrix": process.matrix, **extras})
