"""Tell a file's format from its content."""

import re
import struct
from pathlib import Path

from sparsebeam.errors import InputError
from sparsebeam.io.files import as_text
from sparsebeam.io.wording import damaged

_SIGNATURES = {
    rb"\x93NUMPY": ".npy",
    rb"PK(\x03\x04|\x05\x06)": ".npz",
    rb"CDF[\x01\x02]": "NetCDF",
    rb"(?s).{124}(\x00\x01IM|\x01\x00MI)": "MAT",
}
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


def detect(file: Path) -> str:
    with file.open("rb") as stream:
        head = stream.read(4096)
    for pattern, format_ in _SIGNATURES.items():
        if re.match(pattern, head):
            return format_
    if _is_mat4(head):
        return "MAT"
    import h5py  # Slow to import, so only now.

    if h5py.is_hdf5(file):
        return "HDF5"
    if re.match(rb"MATLAB \d\.\d MAT-file|\x89HDF|\x93N?U?M?P?$", head):
        raise damaged("its header is incomplete")
    for pattern, refusal in _REFUSALS.items():
        if re.match(pattern, head):
            raise InputError(refusal)
    if (text := as_text(head)) is None:
        raise InputError("its format is unknown, or it is damaged: give .npy, MAT, HDF5 or CSV")
    if re.search(r"[#%] *name:.*[\r\n]+\s*[#%] *type:|\A\s*[#%] Created by Octave.*\s*\Z", text):
        return "Octave's text"
    return "JSON" if re.match(r'\s*(\{\s*["}]|\[\s*[\[{])', text) else "a text table"


def _is_mat4(head: bytes) -> bool:
    """Version 4 has no signature, only a first variable's header that makes sense."""
    for order, machine in (("<", 0), (">", 1000)):
        code, _, _, imaginary, name_bytes = struct.unpack_from(order + "5I", head.ljust(20))
        if 0 <= code - machine < 53 and imaginary < 2 and 1 < name_bytes <= 64:
            return True
    return False
