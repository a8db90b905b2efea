"""Turn rows of indices and a value into an array, without inventing or dropping a value."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import Numbers, Row, is_number
from sparsebeam.io.formats.headings import ragged, role
from sparsebeam.io.layouts.axes import STANDARD
from sparsebeam.io.limits import MAX_AXIS, MAX_VALUES, check_size
from sparsebeam.io.tree import Array, Values, Wanted, held, joined
from sparsebeam.io.wording import Account, listed, shown
from sparsebeam.solution.display import counted


def read_long_rows(
    header: Row, rows: Iterable[Row], numbers: Numbers, wanted: Wanted, account: Account
) -> Array:
    names = header.cells
    columns, lines = _columns(header, wanted), list[int]()
    for line, cells, _, _ in rows:
        if cells == names:  # Files that were joined repeat their header.
            continue
        if not max(columns.values()) < len(cells) <= len(names):
            raise ragged(line, cells, header.line, len(names))
        for name in () if lines else {"cell", "path"} & set(columns):  # These may be labels.
            if not is_number(cells[columns[name]]):
                del columns[name]
        lines.append(line)
        numbers.add_row(cells, columns.values(), line)
    if not lines:
        raise InputError("there is no row of numbers but totals: give a row per value")
    found = dict(zip(columns, numbers.table(len(columns)).T, strict=True))
    for name, column in found.items():
        if name != "value" and column.imag.any():
            line = lines[np.flatnonzero(column.imag)[0]]
            raise InputError(f"line {line} has a complex number as {name}: give a real one")
    if "value" in found:
        values = found.pop("value")
    else:
        values = joined(found.pop("re").real, found.pop("im").real)
    indices = {name: column.real for name, column in found.items()}
    # Where each user is in one cell, the users are numbered across the cells already.
    homes = set(zip(indices["user"], indices.get("cell", ()), strict=False))
    if len(homes) == len(set(indices["user"])):
        del indices["cell"], columns["cell"]
    if spare := [name for at, name in enumerate(names) if name and at not in columns.values()]:
        account.note(f"columns not used: {listed(shown(name, 20) for name in spare)}")
    return _assembled(indices, values, lines, account)


def _columns(header: Row, wanted: Wanted) -> dict[str, int]:
    """The place of each axis, and of the values."""
    names = header.cells
    roles = [None if (found := role(name)) == "label" else found for name in names]
    spare = [place for place, name in enumerate(names) if name and not role(name)]
    if wanted.column:
        roles = [None if found in ("re", "im", "value") else found for found in roles]
        spare = [at for at, name in enumerate(names) if name.lower() == wanted.column.lower()]
        spare = [place for place in spare if not roles[place]]
    if len(spare) == 1 and (wanted.column or wanted.kind != "channels"):
        roles[spare[0]] = None if {"re", "value"} & set(roles) else "value"
    columns = {found: place for place, found in enumerate(roles) if found}
    parts = [part for part in ("re", "im", "value") if part in columns]
    if len(columns) + roles.count(None) < len(roles) or parts not in (["re", "im"], ["value"]):
        needs = f"user, bs and {shown(wanted.column)}" if wanted.column else None
        raise InputError(
            f"line {header.line} names the columns {listed(shown(name, 20) for name in names)}: "
            f"a long table needs {needs or 'user, bs, antenna, re and im'}, each once"
        )
    return columns


def headless_long_table(matrix: Values, lines: list[int], account: Account) -> Array | None:
    """The array, if five columns look like user, bs, antenna, re, im."""
    if matrix.shape[1] != 5 or matrix.dtype.kind == "c" or len(matrix) < 2:
        return None
    whole, indices = np.isfinite(matrix) & (matrix == np.floor(matrix)), matrix[:, :3]
    if not whole[:, :3].all() or not set(indices.min(axis=0)) <= {0, 1}:
        return None
    # Where every value is whole, only a full grid of indices tells the table from a matrix.
    grid = np.prod(np.minimum(np.ptp(indices, axis=0), MAX_VALUES) + 1)
    distinct = len(np.unique(indices, axis=0))
    if distinct == 1 or (whole.all() and not distinct == len(matrix) == grid):
        return None
    account.doubt(
        "the five columns are taken as user, bs, antenna, re, im; a header row with "
        "those names confirms that, or gives another order"
    )
    columns = dict(zip(STANDARD, indices.T, strict=True))
    return _assembled(columns, joined(*matrix.T[3:]), lines, account)


def _assembled(
    columns: Mapping[str, Values], values: Values, lines: Sequence[int], account: Account
) -> Array:
    """`columns` holds each row's index by axis, and `lines` its line in the file."""
    # The antenna comes last, so that a link's values lie together.
    names = ("user", "bs", *(name for name in columns if name not in STANDARD), "antenna")
    names = tuple(name for name in names if name in columns)
    bases = {name: _base(name, columns[name], lines) for name in names}
    indices = [columns[name].astype(np.int64) - bases[name] for name in names]
    shape = [int(index.max()) + 1 for index in indices]
    check_size(shape, "the array that the table describes")
    flat = flat_places(indices, shape, names, lines)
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
    return replace(held(filled), axes=names, antennas=tuple(antennas.tolist()))


def flat_places(
    indices: Sequence[Any],
    shape: Sequence[int],
    axes: Iterable[str],
    lines: Sequence[int],
    other: str = "subcarrier",
    what: str = "lines",
) -> Values:
    """Where each row goes. `other` is an axis that the table may lack."""
    flat = np.asarray(np.ravel_multi_index(indices, shape))
    order = np.argsort(flat, kind="stable")
    if repeats := np.flatnonzero(np.diff(flat[order]) == 0)[:1].tolist():
        first, second = (lines[row] for row in order[repeats[0] :][:2])
        raise InputError(
            f"{what} {first} and {second} repeat the same {listed(filter(None, axes)) or 'label'}: "
            f"delete the duplicate, or add a column such as {other} that tells them apart"
        )
    return flat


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
