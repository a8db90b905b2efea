"""Flags that hold numbers: typed out, or as the name of a file that holds them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.axes import axis_named
from sparsebeam.io.number_tables import NumberTable
from sparsebeam.io.reading import read_numbers
from sparsebeam.io.wording import Account, listed, sizes

_MOST_ECHOED = 400
_VAR_HINT = re.compile(r"--var(?: ([^\s(]+))?(?: \(var=[^)]*\))?")


def numbers(text: str, flag: str, *, is_list: bool) -> NumberTable:
    """`1,2;3,4` as a table, also in MATLAB's form `[1 2; 3 4]`; or FILE, or FILE:VARIABLE."""
    if (rows := _typed_rows(text)) is not None:
        if len({len(row) for row in rows}) > 1:
            raise InputError(f"{flag} has rows of unequal length: give every row in full")
        return NumberTable(np.array(rows), Account())
    if source := named_file(text):
        try:
            return read_numbers(*source, is_list=is_list)
        except InputError as error:
            # The reader suggests --var, but that flag picks the channels, not these numbers.
            cause = _VAR_HINT.sub(lambda hint: f"{source[0]}:{hint[1] or 'VARIABLE'}", str(error))
            raise InputError(f"{flag}: {cause}") from error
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


def by_user(table: NumberTable, rows: str | None, users: int, bss: int) -> NDArray[Any]:
    """The table as `[user, bs]`: as its file says, or else `rows`, or else as its shape fits."""
    values, account, stated = table
    if stated or values.ndim < 2:
        return values
    if rows == "bs" or (rows is None and values.shape == (bss, users) and users != bss):
        account.note(f"read as [bs, user] = {sizes(values.shape)}, and transposed")
        return values.T
    if rows is None and values.shape == (bss, users) and not np.array_equal(values, values.T):
        account.doubt(
            "a square table fits both ways, and is assumed to have a row per user: "
            "confirm it with --table-axes user,bs, or give --table-axes bs,user"
        )
    return values


def echo(values: NDArray[Any]) -> str:
    """The numbers as they would be typed; of a large table, its first rows."""
    rows = np.atleast_2d(values).astype(float)
    shown = rows[: max(1, _MOST_ECHOED // rows.shape[1])]
    text = "; ".join(listed((f"{value:.10g}" for value in row), _MOST_ECHOED) for row in shown)
    return text + f"; and {len(rows) - len(shown)} more rows" * (len(rows) > len(shown))


def named_file(text: str) -> tuple[Path, str | None] | None:
    """The file and the variable in it that `text` names, if it names any."""
    if _typed_rows(text) is None:
        head, _, variable = text.rpartition(":")
        for name, var in ((text, None), (head, variable or None)):
            # Path's own methods raise for a name that is too long, or an unknown ~user.
            if os.path.exists(path := os.path.expanduser(name)):  # noqa: PTH110, PTH111
                return Path(path), var
    return None


def _typed_rows(text: str) -> list[list[float]] | None:
    text = text.replace("\N{MINUS SIGN}", "-").strip().removeprefix("[").removesuffix("]")
    try:
        return [
            [float(word) for word in re.split(r"\s*,\s*|\s+", row.strip())]
            for row in text.split(";")
        ]
    except ValueError:
        return None
