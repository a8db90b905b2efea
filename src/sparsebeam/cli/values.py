"""Flags that hold numbers: typed out, or as the name of a file that holds them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.reading import read_matrix

_VAR_HINT = re.compile(r"--var(?: ([^\s(]+))?(?: \(var=[^)]*\))?")


def numbers(text: str, flag: str) -> NDArray[Any]:
    """`1,2;3,4` as a table, also in MATLAB's form `[1 2; 3 4]`; or FILE, or FILE:VARIABLE."""
    if (rows := _typed_rows(text)) is not None:
        if len({len(row) for row in rows}) > 1:
            raise InputError(f"{flag} has rows of unequal length: give every row in full")
        return np.array(rows)
    if source := named_file(text):
        try:
            return read_matrix(source[0], var=source[1])
        except InputError as error:
            # The reader suggests --var, but that flag picks the channels, not these numbers.
            cause = _VAR_HINT.sub(lambda hint: f"{source[0]}:{hint[1] or 'VARIABLE'}", str(error))
            raise InputError(f"{flag}: {cause}") from error
    shown = text if len(text) <= 200 else f"{text[:200]}..."
    raise InputError(
        f"{flag} {shown!r} is neither numbers nor an existing file: "
        "give a number without its unit, a list such as 10,12.5,-3, or FILE:VARIABLE"
    )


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
