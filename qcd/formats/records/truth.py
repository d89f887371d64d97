"""Saving and loading the known causal structure of a generated process, in a file of its own.

A `Case` is a generated process together with its `Truth`: the verdict, order, arrows and so on that hold by
construction. The truth is kept apart from the process so that an algorithm can be given the process alone.

A case also has a *family*, which names its construction, such as "comb"; *tags*, which name features that may trip up
an algorithm, such as "parallel"; and the level of any *noise* that was added. Its *layers* are the causal order as sets
of parties, earliest first. A *term* is one part q_k W_k of a mixture W = Σ q_k W_k.
"""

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

# The entry for the Choi matrices of the process itself, since the entry "choi" holds the truth's Choi matrices.
_PROCESS_CHOI_ENTRY = "channels_choi"


def write(case: Case, file: BinaryIO, *, with_process: bool = False) -> None:
    """Write the truth of a case to an open file, as an .npz in the format "qcd-truth".

    `with_process` stores the process too. A dataset needs that if the algorithm is given simulated measurement outcomes
    and no matrix, since the process is then in no other file.
    """
    process = npz.to_arrays(case.process, _PROCESS_CHOI_ENTRY) if with_process else {}
    write_archive(file, "qcd-truth", case.dims, to_arrays(case) | process)


def read(path: Path, process: Process | Network | None) -> Case:
    """The case made of `process` and the truth in a file. If `process` is None, the file must hold the process too.

    The file is an .npz with these entries:

        format, version, dims  "qcd-truth", 1, "1:2,2:1"
        truth                  '{"family": …, "verdict": "markovian", "layers": [[1], [2]], "arrows": […], …}'
        choi                   the Choi matrices of the channels that `truth` describes, in one flat array
        matrix                 optional: the process. A network has `channels` and `channels_choi` instead
    """
    with open_archive(path) as archive:
        archive.require("qcd-truth")
        if process is None and "channels" in archive.headers:
            process = npz.read_network(archive, _PROCESS_CHOI_ENTRY)
        return from_archive(archive, Process(archive.array("matrix"), archive.dims()) if process is None else process)


def to_arrays(case: Case) -> dict[str, Any]:
    """The two archive entries for a case's truth: the JSON text "truth", and the flat array "choi" of its channels."""
    packer = ChannelPacker()
    return {"truth": json.dumps(_case_to_json(case, packer)), "choi": packer.entries}


def from_archive(archive: Archive, process: Process | Network) -> Case:
    """The case made of `process` and the truth in an open archive's entries "truth" and "choi"."""
    return _case_from_json(archive.json("truth"), archive.array("choi"), process)


def _case_to_json(case: Case, packer: ChannelPacker) -> dict[str, Any]:
    """A case's family, tags, noise and truth as a dictionary for JSON.

    Choi matrices stay out of the JSON: `packer` collects their entries in one flat array. Each term of a mixture is a
    case too, and is described in the same way, with its weight and its channels.
    """
    truth = case.truth
    terms = []
    for term in truth.terms:
        assert isinstance(term.case.process, Network)
        channels = packer.describe(term.case.process.channels)
        terms.append({"weight": term.weight, "channels": channels, **_case_to_json(term.case, packer)})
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


def _case_from_json(data: dict[str, Any], entries: Array, process: Process | Network) -> Case:
    """The case that `_case_to_json` described, for this process. `entries` is the flat array of Choi matrices."""
    dims: Dims = process.dims
    mechanisms = data["mechanisms"] and dict(zip(dims.numbers, unpack_channels(data["mechanisms"], entries)))
    truth = Truth(
        verdict=data["verdict"],
        layers=_as_tuples(data["layers"]),
        arrows=None if data["arrows"] is None else tuple(Arrow(**arrow) for arrow in data["arrows"]),
        signalling=tuple(Arrow(**arrow) for arrow in data["signalling"]),
        open=tuple(Wire(**wire) for wire in data["open"]),
        margin=data["margin"],
        mechanisms=mechanisms,
        hidden_groups=_as_tuples(data["hidden_groups"]),
        terms=tuple(
            Term(
                term["weight"],
                _case_from_json(term, entries, Network(unpack_channels(term["channels"], entries), dims)),
            )
            for term in data["terms"]
        ),
        sectors=tuple(tuple(Wire(**wire) for wire in sector) for sector in data.get("sectors", [])),
        robustness=data.get("robustness"),
    )
    return Case(process, truth, data["family"], tuple(data["tags"]), data["noise"])


def _as_tuples(groups: list[list[int]] | None) -> tuple[tuple[int, ...], ...] | None:
    """Lists of parties from JSON, such as the layers [[1], [2, 3]], as a tuple of tuples. None stays None."""
    return None if groups is None else tuple(map(tuple, groups))
