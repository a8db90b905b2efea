"""Plain HDF5, NetCDF-4, MATLAB's version 7.3 and Octave's HDF5, through h5py.

MATLAB and Octave store their axes in reverse; they are turned back here. Nothing that points
outside the file is followed.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io import tree
from sparsebeam.io.formats import netcdf
from sparsebeam.io.formats.isolation import watched
from sparsebeam.io.limits import MAX_CELLS, check_size
from sparsebeam.io.tree import Array, Cells, Index, Node, Other, Struct, Values
from sparsebeam.io.wording import Account, damaged, shown

_ELSEWHERE = Other("a link to data in another file, which is not followed; give that file")
_EMPTY = tree.from_memory(np.empty((0, 0)), matlab=True)
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


@contextmanager
def open_hdf5(file: Path, account: Account) -> Iterator[Node]:
    with watched():
        handle = h5py.File(file, "r", locking=False)
    with handle:
        with watched():
            root = _fields(handle)
            marks = [
                {"MATLAB_class", "OCTAVE_NEW_FORMAT", "_Netcdf4Dimid"} & set(handle[name].attrs)
                for name in list(root.fields)[:20]
                if isinstance(handle.get(name, getlink=True), h5py.HardLink)
            ]
        if not any(marks):
            account.note("plain HDF5, axes as in h5py; from MATLAB or Julia, name them in reverse")
        yield root


def _fields(group: h5py.Group) -> Struct:
    names = [name for name in group if name not in ("#refs#", "#subsystem#")]
    return Struct({str(name): partial(_child, group, name) for name in names})


def _child(group: h5py.Group, name: str) -> Node:
    with watched():
        if (link := group.get(name, getlink=True)) is None:
            raise damaged(f"it lacks {shown(name)}")
    if isinstance(link, h5py.SoftLink):
        return Other(f"a link to {shown(link.path)}; give that name")
    return _node(group, name) if isinstance(link, h5py.HardLink) else _ELSEWHERE


def _node(group: h5py.Group, key: Any) -> Node:
    """What `group[key]` holds, for a name or an object reference."""
    with watched():
        item = group[key]
        if isinstance(item, h5py.Group):
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                return _octave_variable(item)
            return tree.SPARSE if "MATLAB_sparse" in item.attrs else _fields(item)
        if not isinstance(item, h5py.Dataset):
            return Other("a data type, not an array")
        if item.is_virtual or item.external:
            return _ELSEWHERE
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            return _matlab_cells(item)
        if "MATLAB_class" not in item.attrs:
            return _with_conventions(item, _array(group, key, matlab=False))
        if "MATLAB_empty" in item.attrs and np.any(item.attrs["MATLAB_empty"]):
            return _EMPTY
        matlab_class = _word(item.attrs["MATLAB_class"])
        if not matlab_class.startswith(_MATLAB_NUMBERS) or "MATLAB_object_decode" in item.attrs:
            return Other(f"a MATLAB {shown(matlab_class)}, not an array of numbers")
        return _array(group, key, matlab=True, logical=matlab_class == "logical")


def _with_conventions(dataset: h5py.Dataset, node: Node) -> Node:
    """NetCDF-4 keeps each dimension as a dataset, to which its variables refer."""
    attributes = dataset.attrs
    if _word(attributes.get("NAME")).startswith("This is a netCDF dimension"):
        return Other("a dimension")
    is_named = {"DIMENSION_LIST", "DIMENSION_LABELS", "units"} & {*attributes}
    if not (is_named or "_NCProperties" in dataset.file.attrs) or not isinstance(node, Array):
        return node
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    if any(scale and len(scale) > size for scale, size in zip(scales, node.shape, strict=True)):
        return Other("shorter than its unlimited dimension, so it has missing values: fill them")
    names = [scale.name.rpartition("/")[2] if scale else "" for scale in scales]
    dimensions = [axis.label or name for axis, name in zip(dataset.dims, names, strict=True)]
    marks = {name: np.squeeze(attributes[name]) for name in netcdf.ATTRIBUTES if name in attributes}
    return netcdf.decoded(dataset.name.lstrip("/"), node, dimensions, marks)


def _word(value: Any) -> str:
    return value.decode("latin1") if isinstance(value, bytes) else str(value)


def _array(group: h5py.Group, key: Any, matlab: bool, logical: bool = False) -> Node:
    kind = tree.number_kind((dataset := group[key]).dtype)
    if kind is None or dataset.shape is None:
        return Other("not an array of numbers")
    shape = dataset.shape[::-1] if matlab else dataset.shape

    def read(index: Index) -> Values:
        with watched(math.prod(tree.lengths(index))):
            # Opened again: an open dataset for each of many cells would fill the memory.
            _check_storage(stored := group[key])
            values = tree.as_numbers(stored[index[::-1] if matlab else index])
        return values.T if matlab else values

    return Array(shape, "b" if logical else kind, read, matlab, seekable=True)


def _check_storage(dataset: h5py.Dataset) -> None:
    # Such a dataset reads as zeros. Octave 7 leaves one when it fails to save complex singles.
    if not dataset.id.get_storage_size():
        raise InputError("its values were never written: save it again, from Octave with -v7")
    if dataset.chunks:
        check_size(dataset.chunks, "one HDF5 chunk", "save the array with smaller chunks")
        pipeline = dataset.id.get_create_plist()
        codes = (pipeline.get_filter(at)[0] for at in range(pipeline.get_nfilters()))
        if not all(map(h5py.h5z.filter_avail, codes)):
            raise InputError("it needs an HDF5 filter that is not installed: save it with gzip")


def _matlab_cells(dataset: h5py.Dataset) -> Node:
    """A cell array, or one field of a struct array: references to the items."""
    if math.prod(dataset.shape) > MAX_CELLS:
        return tree.TOO_MANY_CELLS

    @cache
    def references() -> Values:
        with watched():
            _check_storage(dataset)
            return np.transpose(dataset[()]).ravel()

    return Cells(dataset.shape[::-1], lambda flat: _node(dataset.file, references()[flat]), True)


def _octave_variable(group: h5py.Group) -> Node:
    """A group with the members `type` and `value`."""
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return _EMPTY
    words = _word(_inside(group, "type", most=1)[()]).split()
    value = _inside(group, "value")
    if "sparse" in words:
        return tree.SPARSE
    if "struct" in words:
        return _fields(value)
    if words == ["cell"]:
        shape = tuple(int(size) for size in _inside(value, "dims", most=32)[()][::-1])
        if min(shape) < 0:
            raise damaged("a cell array has a negative size")
        return Cells(shape, partial(_octave_cell, value, shape), matlab=True)
    if words[-1] in ("matrix", "scalar", "bool"):
        return _array(group, "value", matlab=True, logical="bool" in words)
    return Other(f"an Octave {shown(' '.join(words))}, not an array of numbers")


def _octave_cell(group: h5py.Group, shape: tuple[int, ...], flat: int) -> Node:
    """Cells are named _0, _1, ... in column order, with as many digits as their count has."""
    number = np.ravel_multi_index(np.unravel_index(flat, shape), shape, order="F")
    return _child(group, f"_{number:0{len(str(math.prod(shape)))}d}")


def _inside(group: h5py.Group, name: str, most: int | None = None) -> Any:
    """A member that Octave always writes, and always into the file itself."""
    if isinstance(group.get(name, getlink=True), h5py.HardLink):
        item = group[name]
        outside = isinstance(item, h5py.Dataset) and (item.is_virtual or item.external)
        if not outside and (most is None or item.size <= most):
            return item
    raise damaged(f"an Octave variable lacks its {name}")
