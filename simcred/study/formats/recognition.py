"""Which format a file is in, by its content, whatever it is called."""

import re
import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path

from simcred.errors import StudyError
from simcred.study.formats.limits import MOST_BINARY_BYTES, MOST_TEXT_BYTES

HEAD_BYTES = 8200


@dataclass(frozen=True)
class Format:
    name: str
    module: str = ""  # of this package, with a function `contents`
    most_bytes: int = MOST_BINARY_BYTES
    seconds_per_megabyte: float = 2.0  # the most that its reader may take


TEXT = Format("text", most_bytes=MOST_TEXT_BYTES)
WORKBOOK = Format("spreadsheet", "workbook", MOST_TEXT_BYTES, seconds_per_megabyte=10.0)
GZIP, BZIP2, XZ, ZIP = PACKINGS = Format("gzip"), Format("bzip2"), Format("xz"), Format("zip")
_MATLAB, _HDF5, _NUMPY = Format("MATLAB", "matlab"), Format("HDF5", "hdf5"), Format("NumPy", "npz")

_SIGNATURES = {
    rb"\x1f\x8b": GZIP,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": BZIP2,
    rb"\xfd7zXZ\0": XZ,
    rb"PK(\x03\x04|\x05\x06)": ZIP,
    rb"\xd0\xcf\x11\xe0": WORKBOOK,
    rb"PAR1[\x00-\x08\x15]": Format("Parquet", "parquet"),
    rb".{124}(\0\x02IM|\x02\0MI)": Format("MATLAB", "matlab_hdf5"),
    rb".{124}(\0\x01IM|\x01\0MI)": _MATLAB,
    rb"(|.{512}|.{1024}|.{2048}|.{4096}|.{8192})\x89HDF\r\n": _HDF5,
    rb"CDF[\x01\x02]": Format("NetCDF", "netcdf"),
    rb"\x93NUMPY": _NUMPY,
    rb"TDSm.\0\0\0": Format("TDMS", "tdms"),
}
_UFF = Format("UFF", "uff", MOST_TEXT_BYTES)
_LVM, _PEER = Format("LabVIEW", "lvm", MOST_TEXT_BYTES), Format("PEER", "peer", MOST_TEXT_BYTES)
_TEXT_SIGNATURES = {
    r"\s* {4}-1 *\n {2,4}\d{2,4}(b| *\n)": _UFF,
    r"\s*LabVIEW Measurement[\t, ]*\n": _LVM,
    r"(?i)\n*(.*\n){3}[ \t]*(NPTS *=.*\bDT *=|DT *=.*\bNPTS *=|\d+[ ,]+\S+[ ,]+NPTS[ ,]+DT)": _PEER,
}
_REFUSED = {
    rb"\x80[\x02-\x05][\x95c(\]}]": "a pickle, which could run any code when read. Save it as "
    "Parquet or npz",
    rb"TDSh.\0\0\0": "only the index of a TDMS file. Name the .tdms file itself",
    rb"CDF\x05": "NetCDF in the CDF-5 layout. Convert it with: nccopy -k nc4",
    rb".{257}ustar(\0| {2}\0)": "a tar archive. Unpack it, and name its files",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "packed in a way that is not read. Unpack it",
    rb"ARROW1\0": "a Feather file. Save it as Parquet",
    rb"# Created by Octave[^\n]*\n# name": "in Octave's own format. Save it with: save -v7",
    rb"version https://git-lfs": "only a pointer to a file in Git LFS. Run: git lfs pull",
}


def by_head(head: bytes) -> Format:
    for signature, form in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return form
    for signature, what in _REFUSED.items():
        if re.match(signature, head, re.DOTALL):
            raise StudyError(f"this is {what}.")
    if _is_matlab_4(head):
        return _MATLAB
    start = _start_as_text(head)
    return next((form for rule, form in _TEXT_SIGNATURES.items() if re.match(rule, start)), TEXT)


def recognised(path: Path) -> Format:
    with path.open("rb") as file:
        form = by_head(file.read(HEAD_BYTES))
    if form is not ZIP:
        return form
    with zipfile.ZipFile(path) as archive:
        names = [name.lower() for name in archive.namelist()]
    if {"xl/workbook.xml", "xl/workbook.bin", "meta-inf/manifest.xml"} & set(names):
        return WORKBOOK
    return _NUMPY if names and all(name.endswith(".npy") for name in names) else ZIP


def _start_as_text(head: bytes) -> str:
    """Its plain letters, which every encoding spells alike but for zeros between them."""
    letters = re.sub(rb"[\0\x80-\xff]", b"", head[:2048])
    return re.sub(r"\r*\n|\r", "\n", letters.decode())


def _is_matlab_4(head: bytes) -> bool:
    """It has no signature, but starts with five small integers and a name."""
    for order in "<>" if len(head) > 21 else "":
        kind, rows, columns, imaginary, letters = struct.unpack_from(f"{order}5I", head)
        if (
            re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}")
            and max(rows, columns) < 2**31
            and imaginary < 2
            and 1 < letters < 256
            and re.fullmatch(rb"[ -~]+\0+", head[20 : 20 + letters])
        ):
            return True
    return False
