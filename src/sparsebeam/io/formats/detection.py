"""Tell a file's format from its content."""

import re
import struct
from enum import Enum
from pathlib import Path

from sparsebeam.errors import InputError
from sparsebeam.io.formats.text import as_text
from sparsebeam.io.wording import damaged


class Format(Enum):
    NPY = "NumPy .npy"
    NPZ = "NumPy .npz"
    MAT = "MAT-file"
    HDF5 = "HDF5"
    NETCDF = "classic NetCDF"
    OCTAVE_TEXT = "Octave text"
    JSON = "JSON"
    TABLE = "a text table"


_REFUSALS = {
    rb"\x80[\x02-\x05]|\(dp\d+\n|cnumpy\.": (
        "it is a pickle, which could run code and is never loaded: save the array with numpy.save"
    ),
    rb"Octave-1-[LB]": "it is in Octave's binary format: save it with save('-v7', ...)",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": "it is compressed: unpack it first",
    rb"\xd0\xcf\x11\xe0": "it is an Excel workbook: save the sheet as CSV",
    rb"CDF\x05": "it is NetCDF with 64-bit data: convert it with nccopy -k netCDF-4",
    rb"PAR1\x15": "it is a Parquet file: save the table as CSV",
    rb"version https://git-lfs": "it is a Git LFS pointer, not the data: run git lfs pull",
    rb"(?i)\s*<(!doctype|html|\?xml)": "it is a web page or XML, not the data: download it again",
}


def detect(file: Path) -> Format:
    with file.open("rb") as stream:
        head = stream.read(4096)
    if head.startswith(b"\x93NUMPY"):
        return Format.NPY
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Format.NPZ
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return Format.NETCDF
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or _is_mat4(head):
        return Format.MAT
    import h5py  # Slow to import, so only now.

    if h5py.is_hdf5(file):
        return Format.HDF5
    if re.match(rb"MATLAB \d\.\d MAT-file|\x89HDF|\x93N?U?M?P?$", head):
        raise damaged("its header is incomplete")
    for pattern, refusal in _REFUSALS.items():
        if re.match(pattern, head):
            raise InputError(refusal)
    if (text := as_text(head)) is None:
        raise InputError(
            "its format is unknown, or it is damaged: give a .npy, .npz, MAT, HDF5, "
            "NetCDF, Octave text or CSV file"
        )
    if re.search(r"[#%] *name:.*[\r\n]+\s*[#%] *type:|\A\s*[#%] Created by Octave.*\s*\Z", text):
        return Format.OCTAVE_TEXT
    return Format.JSON if re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', text) else Format.TABLE


def _is_mat4(head: bytes) -> bool:
    """Version 4 has no signature, only a first variable's header that makes sense."""
    for order, machine in (("<", 0), (">", 1000)):
        if len(head) > 20:
            code, _, _, imaginary, name_bytes = struct.unpack_from(order + "5I", head)
            if 0 <= code - machine < 53 and imaginary < 2 and 1 < name_bytes <= 64:
                return True
    return False
