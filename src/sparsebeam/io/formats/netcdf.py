"""Classic NetCDF through SciPy, and the conventions that it shares with NetCDF-4, which is HDF5.

They are those of the NetCDF User's Guide, appendix A, "Attribute Conventions".
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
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
    is_packed = raw.kind != "c" and ("scale_factor" in marks or "add_offset" in marks)

    def read(index: Index, gaps: bool = False) -> Values:
        with library_errors():
            return _unpacked(name, np.asarray(raw.read(index)), marks, gaps)

    array = replace(raw, kind="f" if is_packed else raw.kind, read=read, axes=tuple(axes))
    array = replace(array, labels=tuple(dimensions), about=(str(marks.get("units", "")),))
    if "complex" not in axes or raw.shape[at := axes.index("complex")] != 2 or raw.kind == "c":
        return replace(array, read_with_gaps=partial(read, gaps=True))

    def read_parts(index: Index) -> Values:
        return joined(*np.moveaxis(read((*index[:at], slice(0, 2), *index[at:])), at, 0))

    shape, rest = raw.shape[:at] + raw.shape[at + 1 :], (*axes[:at], *axes[at + 1 :])
    return replace(array, shape=shape, kind="c", read=read_parts, axes=rest)


def _unpacked(name: str, values: Values, marks: Mapping[str, Any], gaps: bool) -> Values:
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
    if (is_invalid & ~is_gap if gaps else is_invalid | is_gap).any():
        raise InputError(
            f"{shown(name)} has missing values, or some outside its valid range: fill them; "
            "a blocked link is 0, or -inf in dB"
        )
    if "scale_factor" in marks or "add_offset" in marks:
        values = values * np.float64(marks.get("scale_factor", 1)) + marks.get("add_offset", 0)
    return np.where(is_gap, np.nan, values) if gaps else values
