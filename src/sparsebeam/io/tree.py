"""What every format is turned into: arrays, cells and structs whose values are read on demand."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.limits import MAX_CELLS, MAX_DEPTH, check_size
from sparsebeam.problem.checks import as_array

Shape = tuple[int, ...]
Index = tuple[slice, ...]
Values = NDArray[Any]

PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


class Array(NamedTuple):
    """Numbers, with the axes in the order that their author saw.

    Attributes:
        kind: NumPy's letter for the type, one of "biufc".
        read: takes one slice per axis, each with a start and a stop. Missing values are NaN.
        matlab: trailing axes of size 1 mean nothing, and a vector has two axes.
        seekable: reading a part costs less than reading the whole.
        axes, antennas: the layout, as far as the format states it; None for an unnamed axis.
        labels: what the file calls each axis, and `about` what it says of the values.
    """

    shape: Shape
    kind: str
    read: Callable[[Index], Values]
    matlab: bool = False
    seekable: bool = False
    axes: tuple[str | None, ...] = ()
    antennas: tuple[int, ...] | None = None
    labels: tuple[str, ...] = ()
    about: tuple[str, ...] = ()

    def whole(self) -> Values:
        check_size([max(size, 1) for size in self.shape], "the array")
        return np.asarray(self.read(tuple(slice(0, size) for size in self.shape)))


class Cells(NamedTuple):
    """A list, a cell array or a struct array; `item` takes a flat index in C order."""

    shape: Shape
    item: Callable[[int], "Node"]
    matlab: bool = False


class Struct(NamedTuple):
    fields: Mapping[str, Callable[[], "Node"]]


class Other(NamedTuple):
    """Something that is not read as numbers; `what` completes "H is ..."."""

    what: str
    text: Callable[[], str] | None = None


Node = Array | Cells | Struct | Other

SPARSE = Other("a sparse matrix; save it as a full one")
TOO_MANY_CELLS = Other(f"too large: the limit is {MAX_CELLS:,} cells; save one numeric array")


def holds(node: Node, *names: str) -> bool:
    return isinstance(node, Struct) and {*names} <= {*node.fields}


def lengths(index: Index) -> list[int]:
    return [len(range(span.start, span.stop, span.step or 1)) for span in index]


def complex_parts(names: Any) -> tuple[str, str] | None:
    """The real and the imaginary one, if `names` are such a pair and nothing else."""
    spelled = {str(name).lower(): name for name in names or ()}
    pairs = (pair for pair in PART_NAMES if {*pair} == {*spelled})
    return next(((spelled[real], spelled[imag]) for real, imag in pairs), None)


def number_kind(dtype: np.dtype[Any]) -> str | None:
    """The `Array.kind` of a dtype, where a record of real and imaginary parts is complex."""
    if parts := complex_parts(dtype.names):
        return "c" if all(dtype[part].kind in "iuf" for part in parts) else None
    return dtype.kind if dtype.kind in "biufc" else None


def as_numbers(values: Any) -> Values:
    array = _to_numpy(values)
    parts = complex_parts(array.dtype.names)
    return joined(array[parts[0]], array[parts[1]]) if parts else array


def joined(real: Any, imag: Any) -> NDArray[np.complex128]:
    """`real + 1j * imag`, without the arithmetic that loses signed zeros and infinities."""
    values = np.empty(np.shape(real), dtype=np.complex128)
    with np.errstate(all="ignore"):
        values.real, values.imag = real, imag
    return values


def held(values: Values, **said: Any) -> Array:
    """Numbers that a reader has parsed whole."""
    return Array(values.shape, values.dtype.kind, values.__getitem__, **said)


def from_memory(value: Any, matlab: bool = False) -> Node:
    """Arrays and tensors of any package, lists and dicts of them, and what `loadmat` returns."""
    if isinstance(value, Mapping):
        keys = [key for key in value if not str(key).startswith("__")]
        return Struct({str(key): partial(_member, value, key, matlab) for key in keys})
    if isinstance(value, list | tuple):
        return _from_list(value)
    if hasattr(value, "toarray"):
        return SPARSE
    if np.ma.is_masked(value):
        raise InputError("the array has masked entries: fill them, with 0 for a blocked link")
    labels = tuple(str(getattr(axis, "label", axis)) for axis in getattr(value, "dims", ()))
    # A memory map or an open HDF5 dataset stays as it is, to be read in part.
    if not (isinstance(getattr(value, "dtype", None), np.dtype) and np.ndim(value)):
        value = _to_numpy(value)
    shape = tuple(value.shape)
    if kind := number_kind(value.dtype):
        return Array(shape, kind, lambda at: as_numbers(value[at]), matlab, True, labels=labels)
    if value.dtype.kind in "US":
        return Other("text", lambda: "".join(np.ravel(value).astype(str)))
    if value.dtype.names and value.size == 1:
        record = np.ravel(value)[0]
        return Struct({name: partial(_member, record, name, True) for name in value.dtype.names})
    if value.dtype.names or (value.dtype.kind == "O" and shape):
        return Cells(shape, partial(_member, np.ravel(value), matlab=True), matlab=True)
    if value.dtype.kind == "O" and isinstance(value.item(), Mapping | list):
        return from_memory(value.item())
    found = type(value.item()).__name__ if value.dtype.kind == "O" else value.dtype
    return Other(f"of type {found}, not an array of numbers")


def _member(container: Any, key: Any, matlab: bool) -> Node:
    return from_memory(container[key], matlab)


def _to_numpy(value: Any) -> Values:
    try:
        return as_array(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"a {type(value).__name__} is no array: give a NumPy array") from error


def _from_list(items: list[Any] | tuple[Any, ...]) -> Node:
    first: Any = items
    for _ in range(MAX_DEPTH):
        if isinstance(first, list | tuple) and first:
            first = first[0]
    if not items or np.isscalar(first):
        try:
            return from_memory(np.array(items))
        except (TypeError, ValueError):
            pass  # Rows of unequal length: BSs with unequal numbers of antennas, perhaps.
    return Cells((len(items),), partial(_member, items, matlab=False))
