"""A text table with a row per user: which columns hold values, and the order of the rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import SAMPLE_ROWS, Numbers, Row, is_number
from sparsebeam.io.formats.headings import TOTAL, is_text, ragged, role
from sparsebeam.io.formats.long_table import headless_long_table
from sparsebeam.io.layouts.labels import form, node_axis, shared_label
from sparsebeam.io.tree import Array, Values, Wanted, held, joined
from sparsebeam.io.wording import Account, listed, option, shown

_NUMBERED = re.compile(r"(\D*?)(\d{1,9})")


def read_matrix_rows(
    heading: Row, rows: Iterator[Row], numbers: Numbers, wanted: Wanted, account: Account
) -> Array:
    """`heading` is the last line above the rows, which may also be a title."""
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError("there is no row of numbers but totals: give a row per user")
    header, width = heading.cells, len(sample[0].cells)
    if wanted.column or any(len(row.cells) == len(header) for row in sample):
        width = max(width, len(header))  # A column that is not read may have gaps.
    columns = [[_cell(row.cells, place) for row in sample] for place in range(width)]
    margin = next(place for place, cell in enumerate(sample[0].cells) if cell)
    stored_width = min(row.width for row in sample)
    if heading.width and not heading.is_comment:
        stored_width = max(stored_width, len(header))
    if empty := [*range(margin), *range(width, stored_width)]:
        shown_places = listed(place + 1 for place in empty)
        account.doubt(f"skipped as empty: column {shown_places}; fill it, or delete it")
    if width < len(header) <= min(row.width for row in sample):
        header = header[:width]
    if len(header) == width - 1 and (wanted.column or mostly_text(columns[0])):
        header = ["", *header]  # R leaves the rows' labels out of its header.
    if width == 1 and header and role(header[0]) == "user" and is_count(columns[0]):
        raise InputError("there is only a column that numbers the users: add their values")
    names = header if len(header) == width else []
    labels = _label_columns(names, columns, margin)
    places = _value_columns(names, labels, range(margin, width), wanted)
    if skipped := [place + 1 for place in range(margin, width) if place not in places]:
        account.note(f"not read as values: column {listed(skipped)}")
    _check_column_order([_cell(names, place) for place in places], account)
    axis, key = _key_column(names, labels)
    lines, keys = [], []
    for line, cells, _, _ in chain(sample, rows):
        if not places[-1] < len(cells) <= width:
            full = next((row.line for row in sample if len(row.cells) == width), 0)
            raise ragged(line, cells, full, width)
        if any(cells[:margin]) and not labels:
            numbers.read("", sample[0].line, 0)
        lines.append(line)
        keys.append(_cell(cells, margin if key is None else key))
        numbers.add_row(cells, places, line)
    matrix = numbers.table(len(places))
    if wanted.kind == "channels" and (long := headless_long_table(matrix, lines, account)):
        return long
    if key is None and _is_index(keys, columns[margin + 1 :], wanted):
        if not names:
            account.doubt(
                f"column {margin + 1} is taken as the rows' numbers, not as values: a header that "
                "calls it user confirms that, and another name makes it values"
            )
            key, matrix = margin, matrix[:, 1:]
        elif places != [margin]:
            account.doubt(
                f"if the column {shown(names[margin], 30)} numbers the users, name it user"
            )
    if matrix.shape not in wanted.shapes:
        if _ends_in_total(matrix, [] if key is None else keys, lines, wanted, account):
            matrix, keys = matrix[:-1], keys[:-1]
        if len(matrix) > 1 and (sums := _sums(matrix.T)):
            column = places[sums[-1] - matrix.shape[1]] + 1
            account.doubt(f"column {column} is the sum of the others: delete it if it is a total")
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
    down, across = (node_axis(shared_label(own), is_sure=True) for own in (keys, names))
    opposite = {"user": "bs", "bs": "user"}.get(across or "") if len(places) > 1 else None
    return replace(held(matrix), axes=(down or opposite or axis, None))


def _cell(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def mostly_text(column: list[str]) -> bool:
    return sum(map(is_text, column)) > sum(map(is_number, column))


def _label_columns(names: list[str], columns: list[list[str]], margin: int) -> list[int]:
    """The first columns, while they hold words or are headed as labels; user and bs; remarks."""
    roles = [role(name) if name else "label" for name in names] or [None] * len(columns)
    labels: list[int] = []
    for place, column in list(enumerate(columns))[margin:]:
        leading = len(labels) == place - margin and place < len(columns) - 1
        headed = roles[place] in ("user", "bs") or (leading and roles[place] == "label")
        measured = sum(map(is_number, column)) > 2 * sum(map(_is_whole, column))
        remarks = (
            bool(names) and any(map(is_text, column)) and not re.search(r"\d", "".join(column))
        )
        if remarks or (headed and not measured) or (leading and mostly_text(column)):
            labels.append(place)
    return labels


def _is_whole(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")).is_integer()
    except ValueError:
        return False


def plain(cell: str) -> str:
    return str(int(float(cell.replace(",", ".")))) if _is_whole(cell) else cell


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
    series: dict[str, list[list[int]]] = {}
    for name in names:  # Such as h0_re and h1_re, and beside them h0_im and h1_im.
        numbers = list(map(int, re.findall(r"\d{1,9}", name)))
        series.setdefault(re.sub(r"\d+", "", name), []).append(numbers)
    if any(own != sorted(own) for own in series.values()):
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


def is_count(cells: list[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells) and _counts([*map(int, cells)])


def _is_index(keys: list[str], others: list[list[str]], wanted: Wanted) -> bool:
    """Whether the first column numbers the rows, and is written unlike the values."""
    if len(set(keys)) < max(2, len(keys)) or not others:
        return False
    cells = [cell for column in others for cell in column]
    all_complex = all(cell.rstrip(")").endswith(("i", "j")) for cell in cells)
    if not all(map(str.isdigit, keys)):  # As NumPy writes them: 0.0, 1.0, 2.0.
        evident = all_complex or (len(keys) > 2 and not all(map(_is_whole, cells)))
        return evident and is_count([plain(key) for key in keys])
    if not is_count(keys):  # As after pandas has dropped some rows.
        return all_complex
    unlike = [not cell.lstrip("+-").isdigit() for cell in cells]
    # Two rows begin with 0 and 1 by chance, and so does a small matrix of whole channel gains.
    evident = all(unlike) if len(keys) == 2 else any(unlike) or wanted.kind != "channels"
    return evident or wanted.kind == "list"


def _sums(matrix: Values) -> list[int]:
    """The rows that are the sum of all the others, to three digits."""
    if len(matrix) < 3 or not matrix.any() or not np.isfinite(matrix).all():
        return []
    with np.errstate(all="ignore"):
        close = abs(matrix.sum(axis=0) - 2 * matrix) <= 2e-3 * abs(matrix).max(axis=0)
    return np.flatnonzero(close.all(axis=1)).tolist()


def _ends_in_total(
    matrix: Values, labels: list[str], lines: list[int], wanted: Wanted, account: Account
) -> bool:
    """A sum may be chance, so a row that is numbered like another is data, and the rest warn."""
    if not (sums := _sums(matrix)):
        return False
    row, forms = sums[-1], list(map(form, labels))
    if forms and "0" in forms[row] and forms.count(forms[row]) > 1:
        return False
    line = f"line {lines[row]} is the sum of the others"
    fits = wanted.kind == "channels" or matrix[:-1].shape in wanted.shapes
    if labels and fits and sums == [len(matrix) - 1]:
        account.doubt(f"{line}, and is skipped as a total: if it is data, number the rows")
        return True
    account.doubt(f"{line}: delete it if it is a total")
    return False


def _order(
    keys: list[str], lines: list[int], axis: str | None, place: int, account: Account
) -> NDArray[np.intp]:
    """By the labels' numbers, as in 3 or "UE 3", if they count from 0 or 1; else as they come."""
    found = [match for key in keys if (match := _NUMBERED.fullmatch(plain(key)))]
    words = {match[1].lower().strip("# ") for match in found}
    numbers = [int(match[2]) for match in found]
    stored, column = np.arange(len(keys)), f"column {place + 1}"
    if axis and words == {""} and len(found) < len(keys) and "" in keys:
        raise InputError(f"line {lines[keys.index('')]} has no {axis}: number it, or delete it")
    if len(found) < len(keys) or len(words) > 1:
        if axis and "" in words:
            account.doubt(f"{column} numbers only some rows, so they keep the file's order")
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


def _paired(matrix: Values, roles: list[str | None], account: Account) -> Values:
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
