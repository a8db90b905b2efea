"""Classic NetCDF through SciPy, and the conventions that it shares with NetCDF-4, which is HDF5.

They are those of the NetCDF User's Guide, appendix A, "Attribute Conventions".
"""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.formats.isolation import watched
from sparsebeam.io.layouts.axes import axis_named
from sparsebeam.io.tree import Array, Index, Node, Other, Struct, Values, as_numbers, held, joined
from sparsebeam.io.wording import library_errors, shown

ATTRIBUTES = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
ATTRIBUTES |= {"valid_range", "valid_min", "valid_max", "units"}
# What a value holds until it is written. For single bytes, the guide says to assume none.
_DEFAULT_FILLS = {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "f4": 15 * 2.0**119}
_DEFAULT_FILLS |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2, "f8": 15 * 2.0**119}


def read_netcdf(file: Path) -> Node:
    from scipy.io import netcdf_file

    with watched(), file.open("rb") as stream, netcdf_file(stream, mmap=False) as content:
        # Closing empties `variables`, but without a memory map the values stay.
        return Struct({name: partial(_node, name, own) for name, own in content.variables.items()})


def _node(name: str, stored: Any) -> Node:
    if stored.data.dtype.kind not in "iuf":
        return Other("text")
    return decoded(name, held(stored.data), stored.dimensions, vars(stored))


def decoded(name: str, raw: Array, dimensions: Sequence[str], marks: Mapping[str, Any]) -> Array:
    """The variable as its attributes `marks` and the names of its dimensions define it."""
    axes = [axis_named(re.sub("(?i)^(_pfnc|num|n)_?", "", word)) for word in dimensions]
    at = axes.index("complex") if "complex" in axes else -1
    has_parts = at >= 0 and raw.shape[at] == 2 and raw.kind != "c"

    def read(index: Index) -> Values:
        stored = (*index[:at], slice(0, 2), *index[at:]) if has_parts else index
        with library_errors():
            values = _unpacked(name, np.asarray(raw.read(stored)), marks)
        return joined(*np.moveaxis(values, at, 0)) if has_parts else values

    is_packed = raw.kind != "c" and ("scale_factor" in marks or "add_offset" in marks)
    kind, shape = "c" if has_parts else "f" if is_packed else raw.kind, [*raw.shape]
    if has_parts:
        del shape[at], axes[at]
    said = raw._replace(labels=tuple(dimensions), about=(str(marks.get("units", "")),))
    return said._replace(shape=tuple(shape), kind=kind, read=read, axes=tuple(axes))


def _unpacked(name: str, values: Values, marks: Mapping[str, Any]) -> Values:
    stored = values.real.dtype
    unwritten = _DEFAULT_FILLS.get(stored.str[1:], ())
    if "_FillValue" in marks and stored.kind != "f":
        unwritten = ()
    fills = [marks.get("_FillValue", ()), marks.get("missing_value", ()), unwritten]
    if stored.kind == "f":  # Compared in the stored precision.
        fills = [as_numbers(fill).real.astype(stored) for fill in fills]
    is_fill, is_missing, is_unwritten = (np.isin(values.real, fill) for fill in fills)
    is_gap = is_fill | is_missing
    ends = marks.get("valid_min", -np.inf), marks.get("valid_max", np.inf)
    low, high = map(np.asarray, marks.get("valid_range", ends))
    if "true" in str(marks.get("_Unsigned")).lower() and stored.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
        # The ends are stored with a sign too.
        low, high = (
            int(end) + 256**stored.itemsize if end < 0 and end.dtype.kind == "i" else end
            for end in (low, high)
        )
    is_invalid = is_unwritten | (values.real < low) | (values.real > high)
    if (is_invalid & ~is_gap).any():
        raise InputError(f"{shown(name)} has missing values, or leaves its valid range: fill them")
    if "scale_factor" in marks or "add_offset" in marks:
        values = values * np.float64(marks.get("scale_factor", 1)) + marks.get("add_offset", 0)
    return np.where(is_gap, np.nan, values) if is_gap.any() else values
