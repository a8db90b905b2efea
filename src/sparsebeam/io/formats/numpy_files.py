"""NumPy's .npy and .npz, read in bounded pieces.

A memory map would be shorter, but it fails under a cap on address space, and a file that shrinks
under it kills the process.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io import tree
from sparsebeam.io.limits import MAX_INFLATED_BYTES
from sparsebeam.io.tree import Array, Index, Node, Other, Shape, Struct
from sparsebeam.io.wording import damaged, library_errors

_PIECE_BYTES = 4 * 2**20
_SKIP_BYTES = 16 * 2**10  # A longer gap between wanted values is cheaper to seek over than to read.
_HEADER_BYTES = 10_012  # NumPy's own limit.

Fetch = Callable[[int, int], bytes]


@dataclass(frozen=True)
class _Header:
    shape: Shape
    fortran_order: bool
    dtype: np.dtype[Any]
    offset: int


@contextmanager
def open_npy(file: Path) -> Iterator[Node]:
    with file.open("rb") as stream:

        def fetch(offset: int, count: int) -> bytes:
            stream.seek(offset)
            return stream.read(count)

        header = _read_header(stream)
        yield _node(header, file.stat().st_size, partial(_read_part, fetch, header), seekable=True)


@contextmanager
def open_npz(file: Path) -> Iterator[Node]:
    with library_errors():
        archive = zipfile.ZipFile(file)
    with archive:
        names = archive.namelist()
        if any(name.endswith("data.pkl") for name in names):
            raise InputError(
                "it is a torch.save file, a pickle, which could run code and is never loaded: "
                "save tensor.numpy() with numpy.save"
            )
        if "xl/workbook.xml" in names or "content.xml" in names:
            raise InputError("it is a spreadsheet workbook: save the sheet as CSV")
        if names and not any(name.endswith(".npy") for name in names):
            raise InputError("it is a zip archive with no NumPy array: unpack it first")
        members = [member for member in archive.infolist() if member.filename[-1:] != "/"]
        yield Struct(
            {m.filename.removesuffix(".npy"): partial(_member, archive, m) for m in members}
        )


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Node:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return Other("compressed as NumPy never does; save it with numpy.savez_compressed")
    with library_errors(), archive.open(member) as stream:
        if not member.filename.endswith(".npy"):
            return Other("not a NumPy array")
        header = _read_header(stream)
    return _node(header, member.file_size, partial(_read_member, archive, member, header), False)


def _read_member(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, header: _Header, index: Index
) -> NDArray[Any]:
    if member.compress_type == zipfile.ZIP_DEFLATED and member.file_size > MAX_INFLATED_BYTES:
        raise InputError(
            f"the array is too large: it unpacks to {member.file_size / 2**30:,.1f} GiB, and the "
            f"limit is {MAX_INFLATED_BYTES // 2**30} GiB; save it as .npy or HDF5"
        )
    with library_errors(), archive.open(member) as stream:

        def fetch(offset: int, count: int) -> bytes:
            # Skipping by reading lets zipfile verify the checksum.
            while (gap := offset - stream.tell()) > 0:
                if not stream.read(min(gap, _PIECE_BYTES)):
                    raise damaged("an array ends early")
            return stream.read(count)

        values = _read_part(fetch, header, index)
        fetch(member.file_size, 1)
    return values


def _read_header(stream: IO[bytes]) -> _Header:
    with library_errors(), warnings.catch_warnings(action="ignore"):
        head = io.BytesIO(stream.read(_HEADER_BYTES))
        major, _ = np.lib.format.read_magic(head)
        if not 1 <= major <= 3:
            raise damaged(f"it claims .npy version {major}")
        npy = np.lib.format
        parse = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = parse(head)
    if len(shape) > 32 or not all(0 <= size < 2**63 for size in shape):
        raise damaged("its header has an impossible shape")
    return _Header(tuple(map(int, shape)), fortran_order, dtype, head.tell())


def _node(
    header: _Header, stored_bytes: int, read: Callable[[Index], NDArray[Any]], seekable: bool
) -> Node:
    if header.dtype.hasobject:
        return Other(
            "made of pickled Python objects, which could run code and are never loaded; "
            "save it as one array of numbers"
        )
    claimed, found = math.prod(header.shape) * header.dtype.itemsize, stored_bytes - header.offset
    if claimed != found:
        raise damaged(f"its header claims {claimed:,} bytes of values, but there are {found:,}")
    if kind := tree.number_kind(header.dtype):
        return Array(header.shape, kind, read, seekable=seekable)
    if header.dtype.kind == "U" and not header.shape and 0 < claimed < MAX_INFLATED_BYTES // 8:
        return Other("text", lambda: _text(read(())))
    return Other(f"of type {header.dtype.str}, not an array of numbers")


def _text(value: NDArray[Any]) -> str:
    order = "be" if value.dtype.str.startswith(">") else "le"
    with library_errors():
        return value.tobytes().decode(f"utf-32-{order}", "surrogatepass").rstrip("\0")


def _read_part(fetch: Fetch, header: _Header, index: Index) -> NDArray[Any]:
    step = -1 if header.fortran_order else 1
    shape, index = header.shape[::step], index[::step]
    strides = [header.dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    values = np.empty(tree.lengths(index), dtype=header.dtype)
    start = sum(span.start * stride for span, stride in zip(index, strides, strict=True))
    strides = [stride * (span.step or 1) for span, stride in zip(index, strides, strict=True)]
    _fill(values, fetch, header.offset + start, strides)
    return tree.as_numbers(values.T if header.fortran_order else values)


def _fill(values: NDArray[Any], fetch: Fetch, offset: int, strides: list[int]) -> None:
    """Fill `values` from rising offsets, halving it until its stretch of the file is short."""
    reach = [(size - 1) * stride for size, stride in zip(values.shape, strides, strict=True)]
    count = sum(reach) + values.itemsize
    if values.size == 1 or count <= min(_PIECE_BYTES, values.size * _SKIP_BYTES):
        data = fetch(offset, count)
        if len(data) < count:
            raise damaged("an array ends early")
        values[...] = np.ndarray(values.shape, values.dtype, data, strides=strides)
        return
    axis = next(axis for axis, size in enumerate(values.shape) if size > 1)
    half, before = values.shape[axis] // 2, (slice(None),) * axis
    _fill(values[(*before, slice(half))], fetch, offset, strides)
    _fill(values[(*before, slice(half, None))], fetch, offset + half * strides[axis], strides)
