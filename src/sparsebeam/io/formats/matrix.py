"""A text table with a row per user: which columns hold values, and the order of the rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import SAMPLE_ROWS, Numbers, Row, is_number
from sparsebeam.io.formats.headings import TOTAL, is_text, ragged, role
from sparsebeam.io.formats.long_table import headless_long_table
from sparsebeam.io.tree import Array, Wanted, held, joined
from sparsebeam.io.wording import Account, listed, option, shown

_NUMBERED = re.compile(r"(\D*?)(\d{1,9})(?:[.,]0*(?:e\+?0+)?)?", re.IGNORECASE)


def read_matrix_rows(
    header: list[str], rows: Iterator[Row], numbers: Numbers, wanted: Wanted, account: Account
) -> Array:
    """`header` is the last line above the rows, which may also be a title."""
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError("there is no row of numbers but totals: give a row per user")
    first_line, width = sample[0][0], len(sample[0][1])
    if wanted.column or any(len(cells) == len(header) for _, cells in sample):
        width = max(width, len(header))  # A column that is not read may have gaps.
    columns = [[_cell(cells, place) for _, cells in sample] for place in range(width)]
    margin = next(place for place, cell in enumerate(sample[0][1]) if cell)
    if len(header) == width - 1 and (wanted.column or _mostly_text(columns[0])):
        header = ["", *header]  # R leaves the rows' labels out of its header.
    if width == 1 and header and role(header[0]) == "user" and _is_count(columns[0]):
        raise InputError("there is only a column that numbers the users: add their values")
    names = header if len(header) == width else []
    labels = _label_columns(names, columns, margin)
    places = _value_columns(names, labels, range(margin, width), wanted)
    if skipped := [place + 1 for place in range(margin, width) if place not in places]:
        account.note(f"not read as values: column {listed(skipped)}")
    _check_column_order([_cell(names, place) for place in places], account)
    axis, key = _key_column(names, labels)
    lines, keys = [], []
    for line, cells in chain(sample, rows):
        if not places[-1] < len(cells) <= width:
            raise ragged(
                line, cells, next((at for at, row in sample if len(row) == width), 0), width
            )
        if any(cells[:margin]) and not labels:
            numbers.read("", first_line, 0)
        lines.append(line)
        keys.append(_cell(cells, margin if key is None else key))
        numbers.add_row(cells, places, line)
    matrix = numbers.table(len(places))
    if wanted.kind == "channels" and (long := headless_long_table(matrix, lines, account)):
        return long
    if not (names or labels) and _is_index(keys, columns[margin + 1 :], wanted):
        account.doubt(
            f"column {margin + 1} is taken as the rows' numbers, not as values: a header that "
            "calls it user confirms that, and any other name makes it values"
        )
        key, matrix = margin, matrix[:, 1:]
    if _ends_in_sums(matrix) and (key is None or not _NUMBERED.fullmatch(keys[-1])):
        if key is None:
            account.doubt(f"line {lines[-1]} is the sum of those above: delete it if it is a total")
        else:
            account.doubt(f"skipped as a total, being the sum of those above: line {lines[-1]}")
            matrix, keys = matrix[:-1], keys[:-1]
    if key is not None:
        matrix = matrix[_order(keys, lines, axis, key, account)]
    if names and not numbers.any_complex:
        matrix = _paired(matrix, [role(names[place]) for place in places], account)
    if wanted.kind == "list" and min(matrix.shape) > 1 and names:
        choices = [shown(names[place], 30) for place in places]
        raise InputError(
            f"several columns fit: {listed(choices)}; "
            f"choose one, as with {option('var', choices[0])}"
        )
    return replace(held(matrix), rows=axis)


def _cell(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def _mostly_text(column: list[str]) -> bool:
    return sum(map(is_text, column)) > sum(map(is_number, column))


def _label_columns(names: list[str], columns: list[list[str]], margin: int) -> list[int]:
    """The first columns, while they hold words or are headed as labels; `user`; and remarks."""
    roles = [role(name) if name else "label" for name in names] or [None] * len(columns)
    labels: list[int] = []
    for place, column in list(enumerate(columns))[margin:]:
        leading = len(labels) == place - margin and place < len(columns) - 1
        headed = roles[place] == "user" or (leading and roles[place] in ("bs", "label"))
        measured = any(is_number(cell) and not _is_whole(cell) for cell in column)
        remarks = (
            bool(names) and any(map(is_text, column)) and not re.search(r"\d", "".join(column))
        )
        if remarks or (headed and not measured) or (leading and _mostly_text(column)):
            labels.append(place)
    return labels


def _is_whole(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")).is_integer()
    except ValueError:
        return False


def _value_columns(names: list[str], labels: list[int], places: range, wanted: Wanted) -> list[int]:
    values = [place for place in places if place not in labels]
    if not wanted.column:
        kept = [place for place in values if not TOTAL.fullmatch(_cell(names, place))]
        return kept or values or list(places)
    name = wanted.column.strip().lower()
    found = [place for place in places if _cell(names, place).lower() == name]
    if len(found) != 1:
        known = listed(shown(names[place], 30) for place in values) if names else ""
        raise InputError(
            f"{len(found) or 'no'} columns are named {shown(wanted.column)}: "
            + (f"the header has {known}" if known else "add a header row, or leave the name out")
        )
    return found


def _check_column_order(names: list[str], account: Account) -> None:
    numbers = [list(map(int, re.findall(r"\d{1,9}", name))) for name in names]
    if len({re.sub(r"\d+", "", name) for name in names}) == 1 and numbers != sorted(numbers):
        account.doubt(
            f"the columns {listed((shown(name, 20) for name in names), 4)} are read as they "
            "stand, not by their numbers: sort them if that is wrong"
        )


def _key_column(names: list[str], labels: list[int]) -> tuple[str | None, int | None]:
    """The labels that may number the rows, and the axis that their header names."""
    for axis in ("user", "bs"):
        for place in labels:
            if role(_cell(names, place)) == axis:
                return axis, place
    return None, labels[0] if labels else None


def _counts(numbers: list[int]) -> bool:
    first = min(numbers)
    return first < 2 and sorted(numbers) == list(range(first, first + len(numbers)))


def _is_count(cells: list[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells) and _counts([*map(int, cells)])


def _is_index(keys: list[str], others: list[list[str]], wanted: Wanted) -> bool:
    """Whether a first column with no name counts the rows, and is written unlike the values."""
    if len(keys) < 2 or not others or not _is_count(keys):
        return False
    unlike = [not cell.lstrip("+-").isdigit() for column in others for cell in column]
    # Two rows begin with 0 and 1 by chance, and so does a small matrix of whole channel gains.
    evident = all(unlike) if len(keys) == 2 else any(unlike) or wanted.kind != "channels"
    return evident or wanted.kind == "list"


def _ends_in_sums(matrix: NDArray[Any]) -> bool:
    """To three digits, and only where there are enough fractions to rule out chance."""
    if len(matrix) < 3 or not np.isfinite(matrix).all():
        return False
    with np.errstate(all="ignore"):
        error = abs(matrix[:-1].sum(axis=0) - matrix[-1])
        close = error <= 2e-3 * abs(matrix[:-1]).max(axis=0)
        return bool(close.all() and np.count_nonzero(matrix[-1] != matrix[-1].round()) > 1)


def _order(
    keys: list[str], lines: list[int], axis: str | None, place: int, account: Account
) -> NDArray[np.intp]:
    """By the labels' numbers, as in 3 or "UE 3", if they count from 0 or 1; else as they come."""
    plain = [str(int(float(key.replace(",", ".")))) if _is_whole(key) else key for key in keys]
    found = [match for key in plain if (match := _NUMBERED.fullmatch(key))]
    words, numbers = {match[1].lower() for match in found}, [int(match[2]) for match in found]
    stored, column = np.arange(len(keys)), f"column {place + 1}"
    if axis and words == {""} and len(found) < len(keys) and "" in keys:
        raise InputError(f"line {lines[keys.index('')]} has no {axis}: number it, or delete it")
    if len(found) < len(keys) or len(words) > 1:
        return stored
    if not (axis or words == {""} or role(*words) in ("user", "bs")):
        return stored
    order = np.argsort(numbers, kind="stable")
    if _counts(numbers):
        if (order != stored).any():
            account.note(f"rows are put in the order of {column}, counted from {min(numbers)}")
        return order
    if axis and (repeats := np.flatnonzero(np.diff(np.sort(numbers)) == 0)).size:
        first, second = order[repeats[0] :][:2]
        raise InputError(
            f"lines {lines[first]} and {lines[second]} repeat {axis} {numbers[first]}: "
            f"give each {axis} one row"
        )
    if axis and (order != stored).any():
        raise InputError(
            f"{column} neither rises nor counts from 0 or 1 without gaps, so the order is unclear: "
            f"number each {axis} so, or sort the rows"
        )
    account.doubt(
        f"{column} does not count from 0 or 1 without gaps, so the rows keep the file's order; "
        "check that none is missing"
    )
    return stored


def _paired(matrix: NDArray[Any], roles: list[str | None], account: Account) -> NDArray[Any]:
    """Join the columns that a header marks as real and imaginary parts."""
    if "im" not in roles:
        return matrix
    real, imag = ([found == part for found in roles] for part in ("re", "im"))
    if not sum(real) == sum(imag) == len(roles) / 2:
        raise InputError(
            "the header names an imaginary part, but not as in a long table: name the columns "
            "user, bs, antenna, re, im"
        )
    account.note("columns of real and imaginary parts are joined, in their order")
    return joined(matrix[:, real], matrix[:, imag])
