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
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io import tree
from sparsebeam.io.limits import MAX_INFLATED_GIB, MAX_TEXT_BYTES
from sparsebeam.io.tree import Array, Index, Node, Other, Struct, Values
from sparsebeam.io.wording import damaged, library_errors

_PIECE_BYTES = 4 * 2**20
_SKIP_BYTES = 16 * 2**10  # A longer gap between wanted values is cheaper to seek over than to read.
_HEADER_BYTES = 10_012  # NumPy's own limit.


def read_npy(file: Path) -> Node:
    return _node(lambda: file.open("rb"), file.stat().st_size, seekable=True)


@contextmanager
def open_npz(file: Path) -> Iterator[Node]:
    with library_errors():
        archive = zipfile.ZipFile(file)
    with archive:
        names = archive.namelist()
        if any(name.endswith("data.pkl") for name in names):
            raise InputError("it is torch's pickle, which is never loaded: use numpy.save")
        if "xl/workbook.xml" in names or "content.xml" in names:
            raise InputError("it is a spreadsheet workbook: save the sheet as CSV")
        if names and not any(name.endswith(".npy") for name in names):
            raise InputError("it is a zip archive with no NumPy array: unpack it first")
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        yield Struct({own.filename[:-4]: partial(_member, archive, own) for own in members})


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Node:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return Other("compressed as NumPy never does; save it with numpy.savez_compressed")
    is_deflated = member.compress_type == zipfile.ZIP_DEFLATED
    return _node(partial(archive.open, member), member.file_size, is_deflated=is_deflated)


def _node(
    opened: Callable[[], IO[bytes]], size: int, seekable: bool = False, is_deflated: bool = False
) -> Node:
    """The array in a stream of `size` bytes."""
    with library_errors(), warnings.catch_warnings(action="ignore"), opened() as stream:
        head, npy = io.BytesIO(stream.read(_HEADER_BYTES)), np.lib.format
        if not 1 <= (major := npy.read_magic(head)[0]) <= 3:
            raise damaged(f"it claims .npy version {major}")
        parse = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = parse(head)
    if len(shape) > 32 or not all(0 <= length < 2**63 for length in shape):
        raise damaged("its header has an impossible shape")
    if dtype.hasobject:
        return Other("pickled, which could run code and is never loaded; save an array of numbers")
    claimed, found = math.prod(shape) * dtype.itemsize, size - head.tell()
    if claimed != found:
        raise damaged(f"its header claims {claimed:,} bytes of values, but there are {found:,}")
    step, axes = -1 if fortran_order else 1, range(len(shape))
    strides = [dtype.itemsize * math.prod(shape[axis::step][1:]) for axis in axes]

    def read(index: Index) -> Values:
        if is_deflated and size > MAX_INFLATED_GIB * 2**30:
            raise InputError(f"it unpacks past the limit of {MAX_INFLATED_GIB} GiB: save a .npy")
        start = head.tell() + sum(at.start * n for at, n in zip(index, strides, strict=True))
        jumps = [(at.step or 1) * n for at, n in zip(index, strides, strict=True)]
        values = np.empty(tree.lengths(index[::step]), dtype)
        with library_errors(), opened() as stream:
            _fill(values, partial(_fetch, stream, seekable), start, jumps[::step])
            _fetch(stream, seekable, size, 0)
        return tree.as_numbers(values.T if fortran_order else values)

    if kind := tree.number_kind(dtype):
        return Array(tuple(map(int, shape)), kind, read, seekable=seekable)
    if dtype.kind == "U" and not shape and 0 < claimed < MAX_TEXT_BYTES:
        return Other("text", lambda: read(()).item())
    return Other(f"of type {dtype.str}, not an array of numbers")


def _fetch(stream: IO[bytes], seekable: bool, offset: int, count: int) -> bytes:
    if seekable:
        stream.seek(offset)
    # Skipping by reading lets zipfile verify the checksum.
    while stream.read(min(offset - stream.tell(), _PIECE_BYTES)):
        pass
    if len(data := stream.read(count)) < count or stream.tell() < offset:
        raise damaged("an array ends early")
    return data


def _fill(values: Values, fetch: Callable[..., bytes], offset: int, strides: list[int]) -> None:
    """Fill `values` from rising offsets, halving it until its stretch of the file is short."""
    reach = [(size - 1) * stride for size, stride in zip(values.shape, strides, strict=True)]
    count = sum(reach) + values.itemsize
    if values.size == 1 or count <= min(_PIECE_BYTES, values.size * _SKIP_BYTES):
        values[...] = np.ndarray(values.shape, values.dtype, fetch(offset, count), strides=strides)
        return
    axis = next(axis for axis, size in enumerate(values.shape) if size > 1)
    half, before = values.shape[axis] // 2, (slice(None),) * axis
    _fill(values[(*before, slice(half))], fetch, offset, strides)
    _fill(values[(*before, slice(half, None))], fetch, offset + half * strides[axis], strides)
