"""Flags that hold numbers: typed out, or as the name of a file that holds them."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.cli.flags import spelled
from sparsebeam.errors import InputError
from sparsebeam.io.layouts.axes import axis_named
from sparsebeam.io.number_tables import (
    NumberTable,
    echo,
    file_and_variable,
    read_array,
    read_numbers,
)
from sparsebeam.io.reading import Reading
from sparsebeam.io.tree import Shape
from sparsebeam.io.wording import Account, sizes
from sparsebeam.problem.limits import LIMITS, is_table


def read_flag(name: str, text: str, reading: Reading, rows: str | None = None) -> Any:
    """The list or table for this keyword. How it was read goes into `reading`."""
    flag, (users, bss) = spelled(name), reading.channels.shape[-3:-1]
    if name in LIMITS and LIMITS[name].kind is complex:
        reading.note(f"{flag}: read as [user, bs, antenna, antenna]")
        return read_array(text)
    if is_table(name) or name == "start":
        table = _numbers(text, flag, ((users, bss), (bss, users), (users, 1)), is_list=False)
        read = _by_user(table, rows, users, bss)
    else:
        count = bss if name in LIMITS and LIMITS[name].axes == ("bs",) else users
        table = _numbers(text, flag, ((count, 1), (1, count)), is_list=True)
        read = table.values.squeeze()
    echoed = [echo(read)] if read.size > 1 or named_file(text) else []
    reading.notes += [f"{flag}: {line}" for line in (*echoed, *table.account.notes)]
    reading.doubts += [f"{flag}: {line}" for line in table.account.doubts]
    return read


def _numbers(text: str, flag: str, shapes: tuple[Shape, ...], *, is_list: bool) -> NumberTable:
    """`1,2;3,4` as a table, also in MATLAB's form `[1 2; 3 4]`; or FILE, or FILE:VARIABLE."""
    if (rows := _typed_rows(text)) is not None:
        if len({len(row) for row in rows}) > 1:
            raise InputError(f"{flag} has rows of unequal length: give every row in full")
        return NumberTable(np.array(rows), Account())
    if source := file_and_variable(text):
        try:
            return read_numbers(*source, is_list=is_list, shapes=shapes)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from error
    shown = text if len(text) <= 200 else f"{text[:200]}..."
    raise InputError(
        f"{flag} {shown!r} is neither numbers nor an existing file: "
        "give a number without its unit, a list such as 10,12.5,-3, or FILE:VARIABLE"
    )


def row_axis(table_axes: str | None) -> str | None:
    """What the rows of a table are, by --table-axes."""
    if table_axes is None:
        return None
    names = [axis_named(word) for word in table_axes.split(",")]
    if names not in (["user", "bs"], ["bs", "user"]):
        raise InputError(f"--table-axes is {table_axes[:60]!r}: give user,bs or bs,user")
    return names[0]


def _by_user(table: NumberTable, rows: str | None, users: int, bss: int) -> NDArray[Any]:
    """The table as `[user, bs]`: as its file says, or else `rows`, or else as its shape fits."""
    values, account, stated = table
    if stated or values.ndim < 2:
        return values
    if rows == "bs" or (rows is None and values.shape == (bss, users) and users != bss):
        account.note(f"read as [bs, user] = {sizes(values.shape)}, and transposed")
        return values.T
    if rows is None and table.fits_both_ways:
        account.doubt(
            "a square table fits both ways, and is assumed to have a row per user: "
            "confirm it with --table-axes user,bs, or give --table-axes bs,user"
        )
    return values


def named_file(text: str, whole: bool = False) -> Path | None:
    """With `whole`, not that of FILE:VARIABLE."""
    source = file_and_variable(text) if _typed_rows(text) is None else None
    return Path(source[0]) if source and not (whole and source[1]) else None


def _typed_rows(text: str) -> list[list[float]] | None:
    text = text.replace("\N{MINUS SIGN}", "-").strip().removeprefix("[").removesuffix("]")
    try:
        return [
            [float(word) for word in re.split(r"\s*,\s*|\s+", row.strip())]
            for row in text.split(";")
        ]
    except ValueError:
        return None
