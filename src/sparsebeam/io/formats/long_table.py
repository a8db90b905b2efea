"""Turn rows of indices and a value into an array, without inventing or dropping a value."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.axes import STANDARD
from sparsebeam.io.limits import MAX_AXIS, check_size
from sparsebeam.io.tree import Array, from_memory
from sparsebeam.io.wording import Account, counted, listed


def from_long_table(
    columns: Mapping[str, NDArray[np.float64]],
    values: NDArray[Any],
    lines: Sequence[int],
    account: Account,
) -> Array:
    """`columns` holds each row's index by axis, and `lines` its line in the file."""
    # The antenna comes last, so that a link's values lie together.
    names = ("user", "bs", *(name for name in columns if name not in STANDARD), "antenna")
    names = tuple(name for name in names if name in columns)
    bases = {name: _base(name, columns[name], lines) for name in names}
    indices = [columns[name].astype(np.int64) - bases[name] for name in names]
    shape = [int(index.max()) + 1 for index in indices]
    check_size(shape, "the array that the table describes")
    flat = np.ravel_multi_index(indices, shape)
    _refuse_repeats(flat, lines, names)

    present, filled = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=values.dtype)
    present.flat[flat], filled.flat[flat] = True, values
    by_link = present if "antenna" in names else present[..., None]
    antennas = np.zeros(shape[1], dtype=np.int64)
    np.maximum.at(antennas, indices[1], indices[-1] + 1 if "antenna" in names else 1)
    given = np.moveaxis(by_link.sum(axis=-1), 1, -1)
    if ((given > 0) & (given < antennas)).any():
        *others, bs = np.argwhere((given > 0) & (given < antennas))[0]
        raise InputError(
            f"user {others[0] + bases['user']}, bs {bs + bases['bs']} lacks a row for some of its "
            f"{antennas[bs]} antennas: add the missing rows; the file may be truncated"
        )

    if len(set(bases.values())) == 1:
        account.note(f"long table, counted from {bases['user']}; results count from 0")
    else:
        starts = listed(f"{name} from {base}" for name, base in bases.items())
        account.doubt(f"long table that counts {starts}; count all alike to confirm it")
    if blocked := int((given == 0).sum()):
        account.doubt(
            f"the table has no rows for {counted(blocked, 'link')}, read as blocked; "
            "rows of zeros confirm that the file is not truncated"
        )
    node = from_memory(filled)
    assert isinstance(node, Array)
    return replace(node, axes=names, antennas=tuple(antennas.tolist()), seekable=False)


def _base(name: str, column: NDArray[np.float64], lines: Sequence[int]) -> int:
    """0 or 1, once the column is known to count without a gap."""
    valid = (column >= 0) & (column <= MAX_AXIS) & (column == np.floor(column))
    if not valid.all():
        row = np.flatnonzero(~valid)[0]
        raise InputError(
            f"line {lines[row]} has {name} {column[row]:g}: "
            f"give a whole number from 0 to the limit of {MAX_AXIS:,}"
        )
    used = np.unique(column)
    base = min(int(used[0]), 1)
    if gaps := np.flatnonzero(used != base + np.arange(len(used))).tolist():
        raise InputError(
            f"no row has {name} {base + gaps[0]}, but one has {used[gaps[0]]:.0f}: "
            "count from 0 or 1 without gaps, and give rows of zeros for what is blocked"
        )
    return base


def _refuse_repeats(flat: NDArray[np.intp], lines: Sequence[int], names: Sequence[str]) -> None:
    order = np.argsort(flat, kind="stable")
    repeats = np.flatnonzero(np.diff(flat[order]) == 0)
    if repeats.size:
        first, second = order[repeats[0]], order[repeats[0] + 1]
        raise InputError(
            f"lines {lines[first]} and {lines[second]} repeat the same {listed(names)}: delete the "
            "duplicate, or add a column such as subcarrier that tells them apart"
        )
