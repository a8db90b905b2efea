"""Text tables: a matrix with a row per user, or a long table with a row per value."""

from itertools import chain, islice

from sparsebeam.io.formats.delimited import COMMENT_MARKS, SAMPLE_ROWS, Numbers, rows_of
from sparsebeam.io.formats.headings import data_rows, first_data_row, note_skipped, role
from sparsebeam.io.formats.long_table import read_long_rows
from sparsebeam.io.formats.matrix import read_matrix_rows
from sparsebeam.io.tree import Node, Struct, Wanted
from sparsebeam.io.wording import Account


def parse_table(text: str, account: Account, wanted: Wanted) -> Node:
    rows, numbers = rows_of(text, is_list=wanted.kind == "list"), Numbers()
    sample = list(islice(rows, SAMPLE_ROWS))
    start = first_data_row(sample)
    headings = [
        (line, cells[1:] if cells[0] in COMMENT_MARKS and cells[1:] else cells)
        for line, cells in sample[:start]
    ]
    width, rows = len(sample[start][1]), data_rows(chain(sample[start:], rows), account)
    header = next((row for row in headings[::-1] if _is_long_header(row[1], width, wanted)), None)
    note_skipped(
        [row for row in sample[:start] if not header or row[0] != header[0]], width, account
    )
    if header:
        node = read_long_rows(header, rows, numbers, wanted, account)
    else:
        names = _column_names([cells for _, cells in headings[::-1]], width, wanted.column)
        node = read_matrix_rows(names, rows, numbers, wanted, account)
    if "," in numbers.marks:
        account.note(f"decimal commas, as in {numbers.marks[',']}")
    return Struct({wanted.column: lambda: node}) if wanted.column else node


def _column_names(upwards: list[list[str]], width: int, column: str | None) -> list[str]:
    """The nearest heading that has the wanted column, or else the table's width."""
    named = (cells for cells in upwards if column and column.lower() in map(str.lower, cells))
    fitting = (cells for cells in upwards if len(cells) == width)
    return next(chain(named, fitting, upwards), [])


def _is_long_header(cells: list[str], width: int, wanted: Wanted) -> bool:
    roles = [role(cell) for cell in cells]
    if roles.count("bs") != 1 or "user" not in roles or (wanted.kind == "list" and wanted.column):
        return False
    # A title or comment such as "channel from BS to user" is no header.
    unknown = sum(bool(cell) and not found for cell, found in zip(cells, roles, strict=True))
    return "re" in roles or (len(cells) == width and (unknown <= 1 or bool(wanted.column)))
