"""Cut a text table of gains into named columns, where a gap is a link that is not heard."""

import heapq
import re
from itertools import zip_longest
from typing import NamedTuple

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import SAMPLE_ROWS, Row, is_number
from sparsebeam.io.formats.headings import as_header, data_rows, first_data_row, is_text, ragged
from sparsebeam.io.formats.matrix import is_count, plain
from sparsebeam.io.layouts.labels import form, is_axis, is_other, node_axis, shared_label
from sparsebeam.io.wording import Account, listed, shown

_GAP = re.compile(r"[#<]?n/?a>?|null|none|-*|-∞", re.IGNORECASE)


class Column(NamedTuple):
    place: int
    name: str
    about: str  # all that stands above it, with its unit
    cells: list[str]  # "" for a gap


class Table(NamedTuple):
    columns: list[Column]
    lines: list[int]
    titles: list[str]
    across: str  # what pandas calls the columns as a whole


def cut(rows: list[Row], account: Account) -> Table:
    headers, start = _headers(rows)
    titles = [" ".join(row.cells) for row in rows[:start] if row.line not in headers]
    if titles:
        account.note(f"skipped as a heading: {listed((repr(shown(x, 30)) for x in titles), 3)}")
    first = next(row for row in rows[start:] if row.cells and not row.is_comment)
    rows = list(data_rows(_with_unheard_rows(rows[start:]), first, account))
    repeats = [row.cells for row in headers.values()]  # Files that were joined repeat them.
    if not (rows := [row for row in rows if row.cells not in repeats]):
        raise InputError("there is no row of numbers but totals: give a row per user")
    width = max(len(row.cells) for row in [*headers.values(), *rows])
    index_names = rows.pop(0).cells if headers and _names_the_index(rows) else []
    if short := next((row for row in rows if max(row.width, len(row.cells)) < width), None):
        full = next((row.line for row in rows if len(row.cells) == width), 0)
        raise ragged(short.line, short.cells, full, width)
    stored, grid = max(row.width for row in rows), []
    for _, cells, own, _ in headers.values():
        lacks_corner = len(cells) < width and (own < stored or not stored)  # As R writes it.
        grid.append(([""] * lacks_corner + cells + [""] * width)[:width])
    about = [" ".join(names).strip() for names in zip(*grid, [""] * width, strict=True)]
    names = max(grid[::-1], key=lambda x: (len({*filter(node_axis, x)}), len({*x})), default=about)
    if len({*names, ""}) <= sum(map(bool, names)):  # Such as a site above each of its sectors.
        names = about
    if stored > width or not (about[0] or any(row.cells[0] for row in rows)):
        account.doubt("skipped an empty first or last column: if it is not heard, write nan in it")
    across = " ".join(name for name, own in zip(names, index_names, strict=False) if own)
    names = [own or name for name, own in zip_longest(names, index_names)]
    columns = [
        Column(at, names[at], about[at], ["" if _GAP.fullmatch(x) else x for x in cells[1:]])
        for at, cells in enumerate(zip_longest(names, *(row.cells for row in rows), fillvalue=""))
    ]
    return Table(columns, [row.line for row in rows], titles, across)


def _headers(rows: list[Row]) -> tuple[dict[int, Row], int]:
    """The rows that name the columns, by line, and the place where the data begin."""
    sample = rows[:SAMPLE_ROWS]
    for widest in heapq.nlargest(1, sample, lambda row: len(row.cells) * (not row.is_comment)):
        if shared_label(widest.cells[1:]) or sum(map(is_axis, widest.cells)) > 1:
            sample = sample[sample.index(widest) :]  # Shorter rows above it are settings.
    sample = [row for row in sample if any(map(is_number, row.cells))]
    sample = [row for row in sample[first_data_row(sample) :] if not row.is_comment]
    if sample[1:] and _is_header_of_numbers(sample[0].cells, sample[1:]):
        del sample[0]
    start, width = rows.index(sample[0]), max(len(row.cells) for row in sample)
    numeric = {at for row in sample for at, cell in enumerate(row.cells) if is_number(cell)}
    has_labels = is_text(sample[0].cells[0]) or sample[0].cells[0].isdigit()
    headers = dict[int, Row]()
    for row in (as_header(row, width) for row in rows[:start] if row.cells):
        cells = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        shift = max(row.width, len(cells)) < width
        over = [cell for at, cell in enumerate(cells, shift) if at in numeric]
        has_names = any(is_text(x) and not _GAP.fullmatch(x) for x in over[1:] or over)
        is_units = headers and {*cells} <= {"", "-"} and (has_labels or not cells[0])
        fits = width - (has_labels or not shift) <= len(cells) <= max(width, sample[0].width)
        if row.is_comment and not any(map(node_axis, cells)):
            continue
        if (fits or shared_label(cells[1:])) and (
            has_names or is_units or _is_header_of_numbers(cells, sample)
        ):
            headers[row.line] = row._replace(cells=cells)
    if headers:
        return headers, sum(row.line <= max(headers) for row in rows[:start])
    # A user who hears nobody has no numbers, so that its row looks like a title.
    for at, (_, cells, _, _) in enumerate(rows[:start]):
        if at and not cells:  # It sets the title apart.
            continue
        if all(map(_GAP.fullmatch, cells)) or form(cells[0]) == form(sample[0].cells[0]) != "":
            return headers, at
    return headers, start


def _is_header_of_numbers(cells: list[str], below: list[Row]) -> bool:
    """Whether a row holds the columns' numbers, perhaps after the names of some labels."""
    corner = next((at for at, x in enumerate(cells) if is_number(x) and x.lower() != "nan"), 0)
    ids = [plain(cell) for cell in cells[corner:] if not is_other(cell)]
    if not ids or not all(map(str.isdigit, ids)) or len(set(ids)) < len(ids):
        return False
    is_unlike = are_unlike_ids([cell for row in below for cell in row.cells[corner:]])
    if not corner:
        return is_count(ids) and is_unlike and (len(ids) > 3 or cells[0].isdigit())
    is_label = form(cells[0]) == form(below[0].cells[0])
    return not is_label and (is_count(ids) or (is_unlike and "0" not in ids))


def are_unlike_ids(cells: list[str]) -> bool:
    """Whether the numbers are mostly other than the small whole ones of a typed example."""
    numbers = [plain(cell) for cell in cells if is_number(cell) and cell.strip("0.,")]
    return sum(not re.fullmatch(r"[12]?\d", cell) for cell in numbers) > len(numbers) / 2


def _names_the_index(rows: list[Row]) -> bool:
    """Below the columns' labels, pandas gives the name of the rows' labels a row of its own."""
    names = [cell for cell in rows[0].cells if cell]
    if len(rows) < 2 or not all(map(is_text, names)) or "0" in form("".join(names)):
        return False
    return is_axis(names[0]) or "0" in form(
        "".join(rows[1].cells[rows[0].cells.index(names[0]) :][:1])
    )


def _with_unheard_rows(body: list[Row]) -> list[Row]:
    """Where the rows have no labels, an empty one may be a user who hears nobody."""
    rows = [row.cells for row in body if row.cells and not row.is_comment]
    empty, margin = [row.line for row in body if not row.cells], [cells[0] for cells in rows]
    if not empty or any(map(is_text, margin)) or all(map(str.isdigit, margin)):
        return body
    if len({tuple(map(bool, cells)) for cells in rows}) > 1:  # Other gaps are empty too.
        return [row if row.cells else row._replace(cells=["nan"]) for row in body]
    if len(empty) == 1:
        raise InputError(
            f"line {empty[0]} is empty: delete it, or if it is a user who hears nobody, "
            "write nan in each cell"
        )
    return body
