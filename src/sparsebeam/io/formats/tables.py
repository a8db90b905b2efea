"""Text tables: a matrix with a row per user, or a long table with a row per value."""

import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.axes import STANDARD, axis_named
from sparsebeam.io.formats.delimited import COMMENT_MARKS, Numbers, Row, is_number, rows_of
from sparsebeam.io.formats.long_table import from_long_table
from sparsebeam.io.limits import MAX_VALUES, check_size
from sparsebeam.io.tree import Node, from_memory, joined
from sparsebeam.io.wording import Account, counted, listed, shown

_MOST_HEADING_ROWS = 1000
_PARTS = {
    "re": re.compile(r"(?<![a-z])re(al)?(part)?(?![a-z])"),
    "im": re.compile(r"(?<![a-z])im(ag|aginary)?(part)?(?![a-z])"),
}
# How spreadsheets, R and people mark a value that they do not have.
_MISSING = re.compile(r"#[A-Z/0]+[!?]|#?n/?a|#{3,12}|null|none|-|\?", re.IGNORECASE)
_VALUE_NAMES = ("h", "channel", "coefficient", "value")


def parse_table(text: str, account: Account, channels: bool) -> Node:
    """With `channels`, five columns that look like a long table are one even with no header."""
    rows = rows_of(text)
    headings, first = _split_off_headings(rows)
    rows, numbers = chain([first], _without_comments(rows, account)), Numbers()
    header = next((row for row in headings[::-1] if _is_long_header(row[1], first[1])), None)
    if header is not None:
        _note_skipped([row for row in headings if row is not header], account)
        node = _long(header, rows, numbers, account, channels)
    else:
        lines, matrix = _matrix(headings, rows, numbers, account)
        if channels and _looks_long(matrix):
            account.doubt(
                "the five columns are taken as user, bs, antenna, re, im; a header row with "
                "those names confirms that, or gives another order"
            )
            indices = dict(zip(STANDARD, matrix.T, strict=False))
            node = from_long_table(indices, joined(*matrix.T[3:]), lines, account)
        else:
            node = from_memory(matrix)
    if "," in numbers.marks:
        account.note(f"decimal commas, as in {numbers.marks[',']}")
    return node


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(COMMENT_MARKS) and not _MISSING.fullmatch(cells[0])


def _split_off_headings(rows: Iterator[Row]) -> tuple[list[Row], Row]:
    """The titles, comments and column names, and the first row of numbers below them."""
    headings: list[Row] = []
    for row in islice(rows, _MOST_HEADING_ROWS):
        if not (_is_comment(row[1]) or _is_words(row[1])):
            return headings, row
        headings.append(row)
    raise InputError("there is no row of numbers: give a matrix, or user, bs, antenna, re, im")


def _without_comments(rows: Iterator[Row], account: Account) -> Iterator[Row]:
    comments = []
    for row in rows:
        if _is_comment(row[1]):
            comments.append(row[0])
        else:
            yield row
    if comments:
        account.note(f"skipped as a comment: line {listed(comments)}")


def _is_words(cells: list[str]) -> bool:
    """True for a title or header; false for a row of data, even a damaged or labelled one."""
    filled = [cell for cell in cells if cell]
    numeric = [
        is_number(cell) or re.fullmatch(r"[-+(.,]*\d(?!.*[^\W\d_]{3}).*", cell) is not None
        for cell in filled
    ]
    if not any(numeric):
        return not all(map(_MISSING.fullmatch, filled))
    # A title may hold a number or two, but mostly words.
    words = sum(len(re.findall(r"[^\W\d_]{2,}", cell)) for cell in filled if not is_number(cell))
    measured = any(is_number(cell) and re.search(r"\d[eEij]", cell) for cell in filled)
    return not numeric[0] and not measured and words > sum(numeric)


def _note_skipped(headings: list[Row], account: Account) -> None:
    if skipped := [(line, cells) for line, cells in headings if not _is_comment(cells)]:
        texts = (f"{line} ({shown(' '.join(cells).strip(), 30)!r})" for line, cells in skipped)
        account.note(f"skipped as a heading: line {listed(texts, 3)}")


def _role(name: str) -> str | None:
    """An axis, "re", "im" or "value"."""
    name = name.lower().lstrip("#%/ ")
    for part, pattern in _PARTS.items():
        if pattern.search(name):
            return part
    bare = re.sub(r"[(\[].*", "", name).strip()
    return "value" if bare in _VALUE_NAMES else axis_named(bare)


def _is_long_header(cells: list[str], first_row: list[str]) -> bool:
    roles = [_role(cell) for cell in cells]
    if roles.count("bs") != 1 or "user" not in roles:
        return False
    # A title or comment such as "channel from BS to user" is no header.
    return "re" in roles or (len(cells) == len(first_row) and roles.count(None) <= 1)


def _long(
    header: Row, rows: Iterable[Row], numbers: Numbers, account: Account, channels: bool
) -> Node:
    header_line, names = header
    names = names[1:] if names[0] in COMMENT_MARKS else names
    roles = [_role(name) for name in names]
    spare = [place for place, role in enumerate(roles) if role is None and names[place]]
    if not channels and len(spare) == 1 and not {"re", "value"} & set(roles):
        roles[spare.pop()] = "value"
    columns = {role: place for place, role in enumerate(roles) if role}
    parts = [role for role in ("re", "im", "value") if role in columns]
    if len(columns) + roles.count(None) < len(roles) or parts not in (["re", "im"], ["value"]):
        raise InputError(
            f"line {header_line} names the columns {listed(shown(name, 20) for name in names)}: "
            "a long table needs user, bs, antenna, re and im, each once"
        )
    if spare:
        account.note(f"columns not used: {listed(shown(names[place], 20) for place in spare)}")
    lines, table = array("q"), array("d")
    for line, cells in rows:
        if cells == names:  # Files that were joined repeat their header.
            continue
        if not max(columns.values()) < len(cells) <= len(names):
            raise _ragged(line, cells, header_line, len(names))
        lines.append(line)
        _append(table, (numbers.read(cells[place], line, place) for place in columns.values()))
    found = dict(zip(columns, _as_matrix(table, len(columns)).T, strict=True))
    for role, column in found.items():
        if role != "value" and column.imag.any():
            line = lines[np.flatnonzero(column.imag)[0]]
            raise InputError(f"line {line} has a complex number as {role}: give a real one")
    if "value" in found:
        values = found.pop("value") if numbers.any_complex else found.pop("value").real
    else:
        values = joined(found.pop("re").real, found.pop("im").real)
    indices = {role: column.real for role, column in found.items()}
    return from_long_table(indices, values, lines, account)


def _matrix(
    headings: list[Row], rows: Iterator[Row], numbers: Numbers, account: Account
) -> tuple["array[int]", NDArray[Any]]:
    first, second = next(rows), next(rows, None)
    if second is not None and _numbers_the_columns(first, second):
        headings, first, second = [*headings, first], second, None
    _note_skipped(headings, account)
    first_line, width = first[0], len(first[1])
    header = headings[-1][1] if headings and len(headings[-1][1]) == width else []
    margin = next(place for place, cell in enumerate(first[1]) if cell)
    labelled = margin + 1 < width and _is_label(first[1][margin], header[margin : margin + 1])
    worded = labelled and not is_number(first[1][margin])
    if labelled:
        account.note(f"column {margin + 1} is skipped as the rows' labels")
    start = margin + labelled
    lines, table = array("q"), array("d")
    for line, cells in chain([first], [second] if second else [], rows):
        if len(cells) != width:
            raise _ragged(line, cells, first_line, width)
        if any(cells[:margin]) or (worded and is_number(cells[margin])):
            numbers.read(first[1][0 if any(cells[:margin]) else margin], first_line, 0)
        lines.append(line)
        _append(table, (numbers.read(cells[place], line, place) for place in range(start, width)))
    matrix = _as_matrix(table, width - start)
    if numbers.any_complex:
        return lines, matrix
    return lines, _paired(matrix.real, [_role(name) for name in header[start:]], account)


def _numbers_the_columns(first: Row, second: Row) -> bool:
    """Whether the first row is 0, 1, 2, ... or 1, 2, 3, ..., as pandas heads a matrix."""
    cells = [cell for cell in first[1] if cell]
    if not any(cells == [str(base + n) for n in range(len(cells))] for base in (0, 1)):
        return False
    if not first[1][0] and second[1][0]:
        return True
    if any(cell.rstrip(") ").endswith(tuple("ijIJ")) for cell in second[1]):
        return True
    if len(cells) > 2 and any(re.search(r"[.,]\d|\d[eE]", cell) for cell in second[1]):
        raise InputError(
            f"line {first[0]} may number the columns or hold values: delete it, "
            f"or write its first value as {cells[0]}.0"
        )
    return False


def _is_label(cell: str, heading: list[str]) -> bool:
    if not is_number(cell):
        return cell[0].isalpha() and not _MISSING.fullmatch(cell)
    return cell.isdigit() and any(
        name.lower() in ("", "index", "id", "row", "unnamed: 0") or _role(name) == "user"
        for name in heading
    )


def _paired(matrix: NDArray[Any], roles: list[str | None], account: Account) -> NDArray[Any]:
    """Join the columns that a header marks as real and imaginary parts."""
    if "im" not in roles:
        return matrix
    real, imag = ([role == part for role in roles] for part in ("re", "im"))
    if not sum(real) == sum(imag) == len(roles) / 2:
        raise InputError(
            "the header names an imaginary part, but not as in a long table: name the columns "
            "user, bs, antenna, re, im"
        )
    account.note("columns of real and imaginary parts are joined, in their order")
    return joined(matrix[:, real], matrix[:, imag])


def _looks_long(matrix: NDArray[Any]) -> bool:
    if matrix.shape[1] != 5 or matrix.dtype.kind == "c":
        return False
    whole = np.isfinite(matrix) & (matrix == np.floor(matrix))
    indices = matrix[:, :3]
    if not whole[:, :3].all() or not set(indices.min(axis=0)) <= {0, 1} or len(matrix) < 2:
        return False
    # Where every value is whole, only a full grid of indices tells the table from a matrix.
    grid = np.prod(np.minimum(np.ptp(indices, axis=0), MAX_VALUES) + 1)
    distinct = len(np.unique(indices, axis=0))
    return distinct > 1 and (not whole.all() or distinct == len(matrix) == grid)


def _append(table: "array[float]", values: Iterable[complex]) -> None:
    for value in values:
        table.extend((value.real, value.imag))
    check_size([len(table) // 2], "the table so far", "save it as .npy or .mat")


def _as_matrix(table: "array[float]", width: int) -> NDArray[np.complex128]:
    return np.frombuffer(table, dtype=np.complex128).reshape(-1, width)


def _ragged(line: int, cells: list[str], first_line: int, width: int) -> InputError:
    if _is_words(cells):
        return InputError(
            f"line {line} holds the text {shown(' '.join(cells), 30)!r} below the numbers: "
            "delete it, or begin it with #"
        )
    return InputError(
        f"line {line} has {counted(len(cells), 'column')}, but line {first_line} has {width}: "
        "complete or delete the line; the file may be truncated"
    )
