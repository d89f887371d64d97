"""The truth of a generated case, in a file of its own."""

import json
from pathlib import Path
from typing import Any, BinaryIO

from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.formats.binary import npz
from qcd.formats.binary.npz import ChannelPacker, unpack_channels
from qcd.formats.records.archive import Archive, open_archive, write_archive
from qcd.generators.case import Case, Term, Truth
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array

_OWN_CHOI = "channels_choi"  # the entry for the channels of the process itself, beside those of its truth


def write(case: Case, file: BinaryIO, *, with_process: bool = False) -> None:
    """`with_process` is for a case whose input is only a sample of the process."""
    process = npz.to_arrays(case.process, _OWN_CHOI) if with_process else {}
    write_archive(file, "qcd-truth", case.dims, to_arrays(case) | process)


def read(path: Path, process: Process | Network | None) -> Case:
    """Without a process, the file must hold its own."""
    with open_archive(path) as archive:
        archive.require("qcd-truth")
        if process is None and "channels" in archive.headers:
            process = npz.read_network(archive, _OWN_CHOI)
        return from_archive(archive, Process(archive.array("matrix"), archive.dims()) if process is None else process)


def to_arrays(case: Case) -> dict[str, Any]:
    packer = ChannelPacker()
    return {"truth": json.dumps(_describe(case, packer)), "choi": packer.entries}


def from_archive(archive: Archive, process: Process | Network) -> Case:
    return _restore(archive.json("truth"), archive.array("choi"), process)


def _describe(case: Case, packer: ChannelPacker) -> dict[str, Any]:
    truth = case.truth
    terms = []
    for term in truth.terms:
        assert isinstance(term.case.process, Network)
        channels = packer.describe(term.case.process.channels)
        terms.append({"weight": term.weight, "channels": channels, **_describe(term.case, packer)})
    described = {
        "family": case.family,
        "tags": case.tags,
        "noise": case.noise,
        "verdict": truth.verdict,
        "layers": truth.layers,
        "arrows": None if truth.arrows is None else [arrow._asdict() for arrow in truth.arrows],
        "signalling": [arrow._asdict() for arrow in truth.signalling],
        "open": [wire._asdict() for wire in truth.open],
        "margin": truth.margin,
        "mechanisms": None if truth.mechanisms is None else packer.describe(truth.mechanisms.values()),
        "hidden_groups": truth.hidden_groups,
        "terms": terms,
    }
    if truth.sectors:
        described["sectors"] = [[wire._asdict() for wire in sector] for sector in truth.sectors]
    if truth.robustness is not None:
        described["robustness"] = truth.robustness
    return described


def _restore(data: dict[str, Any], entries: Array, process: Process | Network) -> Case:
    dims: Dims = process.dims
    mechanisms = data["mechanisms"] and dict(zip(dims.numbers, unpack_channels(data["mechanisms"], entries)))
    truth = Truth(
        verdict=data["verdict"],
        layers=_nested(data["layers"]),
        arrows=None if data["arrows"] is None else tuple(Arrow(**arrow) for arrow in data["arrows"]),
        signalling=tuple(Arrow(**arrow) for arrow in data["signalling"]),
        open=tuple(Wire(**wire) for wire in data["open"]),
        margin=data["margin"],
        mechanisms=mechanisms,
        hidden_groups=_nested(data["hidden_groups"]),
        terms=tuple(
            Term(term["weight"], _restore(term, entries, Network(unpack_channels(term["channels"], entries), dims)))
            for term in data["terms"]
        ),
        sectors=tuple(tuple(Wire(**wire) for wire in sector) for sector in data.get("sectors", [])),
        robustness=data.get("robustness"),
    )
    return Case(process, truth, data["family"], tuple(data["tags"]), data["noise"])


def _nested(groups: list[list[int]] | None) -> tuple[tuple[int, ...], ...] | None:
    return None if groups is None else tuple(map(tuple, groups))
