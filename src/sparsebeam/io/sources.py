"""Tell what format a file or an object in memory has, and run a job on its content."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sparsebeam.errors import InputError
from sparsebeam.io.files import as_text, read_text, readable_file
from sparsebeam.io.formats.isolation import isolated
from sparsebeam.io.formats.mat import read_mat
from sparsebeam.io.formats.netcdf import read_netcdf
from sparsebeam.io.formats.numpy_files import open_npz, read_npy
from sparsebeam.io.formats.octave_text import read_octave
from sparsebeam.io.formats.tables import parse_table
from sparsebeam.io.layouts.axes import Request
from sparsebeam.io.tree import Node, from_memory
from sparsebeam.io.wording import Account, damaged

T = TypeVar("T")
Job = Callable[[Request, Node, Account], T]

_READERS = {".npy": read_npy, "MAT": read_mat, "NetCDF": read_netcdf, "Octave's text": read_octave}
_SIGNATURES = {
    rb"\x93NUMPY": ".npy",
    rb"PK(\x03\x04|\x05\x06)": ".npz",
    rb"CDF[\x01\x02]": "NetCDF",
    rb"(?s).{124}(\x00\x01IM|\x01\x00MI)": "MAT",
}
_REFUSALS = {
    rb"\x80[\x02-\x05]|\(dp\d+\n|cnumpy\.": "it is a pickle, which could run code: use numpy.save",
    rb"Octave-1-[LB]": "it is in Octave's binary format: save it with save('-v7', ...)",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": "it is compressed: unpack it first",
    rb"\xd0\xcf\x11\xe0": "it is an Excel workbook: save the sheet as CSV",
    rb"CDF\x05": "it is NetCDF with 64-bit data: convert it with nccopy -k netCDF-4",
    rb"PAR1\x15": "it is a Parquet file: save the table as CSV",
    rb"version https://git-lfs": "it is a Git LFS pointer, not the data: run git lfs pull",
    rb"(?i)\s*<(!doctype|html|\?xml)": "it is a web page or XML, not the data: download it again",
}


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def examine(source: Any, job: Job[T], request: Request) -> T:
    """`job(request, content, account)`, in the worker process for the formats that C code parses.

    `job` and its result must therefore be picklable.
    """
    account = Account()
    if request.kind == "gains" and hasattr(source, "to_csv"):  # pandas, with its labels
        text = source.to_csv(lineterminator="\n")
        return job(request, parse_table(text, account, request), account)
    if not is_path(source):
        if isinstance(source, bytes) or hasattr(source, "readinto"):
            raise InputError("give the name of a file or an array, not bytes or an open file")
        return job(request, from_memory(source), account)
    file = readable_file(source)
    with named_errors(source, file):
        if (format_ := detect(file)) not in ("MAT", "HDF5", "NetCDF"):
            return _run(file, format_, job, request, account)
        return isolated(file.stat().st_size, _run, file, format_, job, request, account)


@contextmanager
def named_errors(source: Any, file: Path) -> Iterator[None]:
    """Every failure as an `InputError` that names the file as the user spelled it."""
    try:
        yield
    except InputError as error:
        rest = str(error).removeprefix(str(file))
        raise InputError(f"{source}{': ' * (rest == str(error))}{rest}") from None
    except MemoryError:
        raise InputError(f"{source} is damaged, or too large for the memory: save a .npy") from None
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from error


def _run(file: Path, format_: str, job: Job[T], request: Request, account: Account) -> T:
    if format_ == "HDF5":
        from sparsebeam.io.formats.hdf5 import open_hdf5  # h5py is slow to import.

        with open_hdf5(file, account) as root:
            return job(request, root, account)
    if format_ == ".npz":
        with open_npz(file) as root:
            return job(request, root, account)
    if format_ == "a text table":
        return job(request, parse_table(read_text(file), account, request), account)
    if format_ == "JSON":
        raise InputError("it is JSON, which is read only as a solution: save arrays as .npy or CSV")
    return job(request, _READERS[format_](file), account)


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
