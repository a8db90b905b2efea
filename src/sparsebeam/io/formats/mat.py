"""MAT-files of versions 4 to 7, through SciPy.

The list of variables is read here: `scipy.io.whosmat` does not say which are complex, overlooks a
truncated file, and fails on one that holds a MATLAB string or table.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

from sparsebeam.io import tree
from sparsebeam.io.formats.isolation import watched
from sparsebeam.io.limits import MAX_CELLS, check_size
from sparsebeam.io.tree import Array, Index, Node, Other, Shape, Struct
from sparsebeam.io.wording import damaged, shown

# From MathWorks' "MAT-File Format": data types, array classes and array flags.
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {*range(1, 8), 9, 12, 13, _MATRIX, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800

_CELL_EFFORT = 200  # Unpacking a cell may take as long as this many numbers.


def read_mat(file: Path) -> Node:
    from scipy.io import whosmat  # SciPy is slow to import.

    fields: dict[str, Callable[[], Node]] = {}
    with watched(), file.open("rb") as stream:
        head = stream.read(128)
        order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(head[124:])
        if order is None:
            found = whosmat(stream)  # Version 4
            return Struct({name: partial(_whole, file, name, shape) for name, shape, _ in found})
        for start in _variable_starts(stream, order, file.stat().st_size):
            name, flags, shape = _describe(start, order)
            if name:  # MATLAB keeps the insides of its objects in a variable with no name.
                fields[name] = cache(partial(_variable, file, name, flags, shape))
    return Struct(fields)


def _variable_starts(stream: IO[bytes], order: str, file_bytes: int) -> Iterator[bytes]:
    """The first bytes of each variable, unpacked."""
    position = 128
    while position < file_bytes:
        stream.seek(position)
        kind, count = struct.unpack(order + "II", stream.read(8).ljust(8, b"\xff"))
        position += 8 + count
        if position > file_bytes:
            raise damaged("a variable claims more bytes than the file has")
        if kind not in (_MATRIX, _COMPRESSED):
            raise damaged("a variable's header is not where it should be")
        start = stream.read(min(count, 8192))
        if kind == _MATRIX:  # A compressed one has a checksum.
            _check_data_types(stream, order, position - count, position)
        yield zlib.decompressobj().decompress(start, 4096)[8:] if kind == _COMPRESSED else start


def _check_data_types(stream: IO[bytes], order: str, position: int, end: int) -> None:
    """SciPy looks each up unchecked, and a wrong one can give wrong numbers."""
    while position + 8 <= end:
        stream.seek(position)
        tag, count = struct.unpack(order + "II", stream.read(8))
        if tag & 0xFFFF not in _DATA_TYPES:
            raise damaged("a variable has an unknown type of data")
        # A short element holds its data in `count`, and a matrix holds further elements.
        position += 8 if tag >> 16 or tag == _MATRIX else 8 + count + -count % 8


def _describe(start: bytes, order: str) -> tuple[str, int, Shape]:
    (flags,) = struct.unpack_from(order + "I", start, 8)
    rest, shape = start[16:], ()
    if flags & 0xFF != _OPAQUE:
        sizes, rest = _element(rest, order)
        shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
        if not 0 < len(shape) <= 32 or min(shape) < 0:
            raise damaged("a variable has an impossible size")
    return _element(rest, order)[0].decode("latin1"), flags, shape


def _element(data: bytes, order: str) -> tuple[bytes, bytes]:
    """The content of the data element that `data` begins with, and what follows it."""
    (tag,) = struct.unpack_from(order + "I", data)
    if short := tag >> 16:
        return data[4 : 4 + short], data[8:]
    (count,) = struct.unpack_from(order + "I", data, 4)
    return data[8 : 8 + count], data[8 + count + -count % 8 :]


def _variable(file: Path, name: str, flags: int, shape: Shape) -> Node:
    array_class, count = flags & 0xFF, math.prod(shape)
    load = cache(partial(_load, file, name, shape))
    if array_class in _NUMERIC:

        def read(index: Index) -> Any:
            if load().shape != shape:
                raise damaged(f"two variables are named {shown(name)}")
            return load()[index]

        kind = "c" if flags & _COMPLEX else "b" if flags & _LOGICAL else "f"
        return Array(shape, kind, read, matlab=True)
    if array_class in (_CELL, _STRUCT):
        return tree.TOO_MANY_CELLS if count > MAX_CELLS else _whole(file, name, shape, _CELL_EFFORT)
    if array_class == _CHAR:
        return Other("text", lambda: "".join(load().ravel().astype(str)))
    if array_class == _SPARSE:
        return tree.SPARSE
    return Other("a MATLAB object; save its numbers as an array")


def _whole(file: Path, name: str, shape: Shape, effort: int = 1) -> Node:
    return tree.from_memory(_load(file, name, tuple(map(int, shape)), effort), matlab=True)


def _load(file: Path, name: str, shape: Shape, effort: int = 1) -> Any:
    from scipy.io import loadmat

    check_size(shape, shown(name), "save it with -v7.3, which can be read in part")
    with watched(effort * math.prod(shape)), file.open("rb") as stream:
        value = loadmat(stream, variable_names=[name])[name]
    if isinstance(value, str):  # SciPy's way to report an unreadable variable.
        raise damaged(shown(value))
    return value
