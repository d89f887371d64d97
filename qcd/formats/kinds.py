"""Recognising the format of a file. Its first bytes decide, and its extension where they do not."""

import contextlib
import re
import zipfile
from pathlib import Path

from qcd.formats.text.octave import is_octave
from qcd.support.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # starts an HDF5 file, or follows a program's own header of 512·2ᵏ bytes
# The format that is assumed if the first bytes show none, so that a damaged file gets an error from the right reader.
_BY_EXTENSION = {".npz": "npz", ".npy": "npy", ".mat": "mat", ".xlsx": "excel", ".json": "json"}
_BY_EXTENSION |= dict.fromkeys([".h5", ".hdf5", ".jld2", ".jld"], "hdf5")
# The message for a file with a circuit, to be filled with the format's name and the function that loads it.
_CIRCUIT_ADVICE = (
    "a circuit in {}, and no matrix. Load it with {}, mark its parties as slots, and give it to qcd.from_qiskit"
)
# Formats that qcd recognises only to refuse them: a pattern for the first bytes, and the end of the message "The file
# is …", which says what to do instead.
_UNSUPPORTED_FORMATS = {
    rb'(?:\s|\xef\xbb\xbf|//[^\n]*+|/\*.*?\*/)*+(OPENQASM |include "\w+\.inc")': _CIRCUIT_ADVICE.format(
        "OpenQASM", "qiskit.qasm2.load or qiskit.qasm3.load"
    ),
    rb"QISKIT[\x01-\x1f]": _CIRCUIT_ADVICE.format("Qiskit's QPY", "qiskit.qpy.load"),
    rb"Octave-1-[LB]": "in Octave's binary format. Save it with `save -v7`, or with plain `save`",
    rb"\x1f\x8b": "compressed with gzip, as by Octave's `save -z`. Unpack it first",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password. Save it as .xlsx or .csv",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument spreadsheet. Save it as .xlsx or .csv",
    rb"\x80[\x02-\x05]": "a Python pickle, which qcd never loads. Save the matrix with np.save",
    rb"\(\*This is a (Mathematica|Wolfram Language) binary dump": 'a Mathematica dump. Use Export["W.mat", W] instead',
    rb"(\(\*.{0,200}\*\))?\s*(\w+\s*=\s*)?SparseArray\[": (
        'a Mathematica SparseArray. Save it with Export["W.mtx", W], or save Normal[W]'
    ),
    rb"\(\* Content-type: application/(vnd.wolfram.)?mathematica": (
        'a Mathematica notebook. Save the matrix with Export["W.mat", W]'
    ),
}


def first_bytes(path: Path) -> bytes:
    """The first 4096 bytes of a file, which are enough to recognise its format."""
    with path.open("rb") as file:
        return file.read(4096)


def kind_of(path: Path) -> str:
    """The format of a file: "npz", "npy", "mat", "hdf5", "octave", "market", "excel", "json" or "text".

    For example, a file that starts with `%%MatrixMarket` is "market" whatever its name, and a .mat file of version 7.3
    is "hdf5". A file that shows no format is "text". Raises InputError, with advice, for a format that qcd recognises
    and does not read, such as a Python pickle.
    """
    start = first_bytes(path)
    for pattern, description in _UNSUPPORTED_FORMATS.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path.name} is {description}.")
    if start.startswith(b"PK\x03\x04"):
        with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return "excel" if "xl/workbook.xml" in archive.namelist() else "npz"
        return "excel" if path.suffix.lower() == ".xlsx" else "npz"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if any(start.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048)):
        return "hdf5"
    if start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"):
        is_version_7_3 = start[124:126] in (b"\x00\x02", b"\x02\x00") and b"7.3" in start[:116]
        return "hdf5" if is_version_7_3 else "mat"
    plain = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\r", b"")  # in any Unicode encoding
    if is_octave(plain):
        return "octave"
    if plain.lower().startswith(b"%%matrixmarket"):
        return "market"
    if re.match(rb'\s*\{\s*"', plain):
        return "json"
    kind = _BY_EXTENSION.get(path.suffix.lower(), "text")
    if kind == "mat" and re.fullmatch(rb"[\s\d.eE+-]+", start):  # as `save -ascii` writes it
        return "text"
    return kind
