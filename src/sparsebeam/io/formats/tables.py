"""Text tables: a matrix with a row per user, or a long table with a row per value."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from sparsebeam.errors import InputError
from sparsebeam.io.formats import delimited
from sparsebeam.io.formats.delimited import Row, is_number
from sparsebeam.io.formats.gain_tables import read_gain_rows
from sparsebeam.io.formats.headings import (
    PHASE,
    as_header,
    below_numbered_header,
    data_rows,
    first_data_row,
    role,
    without_units,
)
from sparsebeam.io.formats.long_table import read_long_rows
from sparsebeam.io.formats.matrix import read_matrix_rows
from sparsebeam.io.tree import Node, Struct, Wanted
from sparsebeam.io.wording import Account, listed, shown


def parse_table(text: str, account: Account, wanted: Wanted) -> Node:
    if wanted.kind == "gains":
        text = re.sub(r"(?<=\d) ?dB(?![\w)])", "", text)
    rows, numbers = delimited.rows_of(text, is_list=wanted.kind == "list"), delimited.Numbers()
    sample = list(islice(rows, delimited.SAMPLE_ROWS))
    # Where rows begin with a number, "#1" is one of them, commented out. Elsewhere it is a label.
    if not any(is_number(row.cells[0]) for row in sample if row.cells):
        sample, rows = list(_with_number_signs(iter(sample))), _with_number_signs(rows)
    if wanted.kind == "gains":
        return read_gain_rows([*sample, *rows], wanted, account)
    sample = without_units(sample, account)
    start = first_data_row(sample)
    start = below_numbered_header(sample, start)
    width = len(sample[start].cells)
    upwards = [as_header(row, width) for row in sample[:start][::-1] if row.cells]
    header = next((row for row in upwards if _is_long_header(row.cells, width, wanted)), None)
    titles = [row for row in upwards[::-1] if not row.is_comment and row is not header]
    if texts := [f"{row.line} ({shown(' '.join(row.cells).strip(), 30)!r})" for row in titles]:
        account.note(f"skipped as a heading: line {listed(texts, 3)}")
    last_heading = upwards[0].line if upwards else 0
    rest = [row for row in sample if row.is_comment or row.line > last_heading]
    rows = data_rows(chain(rest, rows), sample[start], account)
    names = header or _column_names(upwards, width, wanted)
    is_polar = len(names.cells) == width > 1 and any(map(PHASE.search, names.cells))
    if (
        is_polar
        and wanted == Wanted("channels")
        and not {"re", "value"} & {*map(role, names.cells)}
    ):
        raise InputError(
            f"line {names.line} names a phase, but the table needs re and im: "
            "write magnitude * cos(phase) and magnitude * sin(phase) under those names"
        )
    node = (read_long_rows if header else read_matrix_rows)(names, rows, numbers, wanted, account)
    if "," in numbers.marks:
        account.note(f"decimal commas, as in {numbers.marks[',']}")
    return Struct({wanted.column: lambda: node}) if wanted.column else node


def _with_number_signs(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        is_label = row.cells[1:] and delimited.NUMBER_SIGN.match(row.cells[0])
        yield row._replace(is_comment=False) if is_label else row


def _column_names(upwards: list[Row], width: int, wanted: Wanted) -> Row:
    """The nearest heading that has the wanted column; or of those that fit, with known names."""
    column = (wanted.column or "").lower()
    named = (row for row in upwards if column and column in map(str.lower, row.cells))
    fitting = [row for row in upwards if len(row.cells) == width]
    fitting.sort(key=lambda row: not {"user", "bs", "im"} & {*map(role, row.cells)})
    return next(chain(named, fitting, upwards), Row(0, [], 0, False))


def _is_long_header(cells: list[str], width: int, wanted: Wanted) -> bool:
    roles = [role(cell) for cell in cells]
    if roles.count("bs") != 1 or "user" not in roles or (wanted.kind == "list" and wanted.column):
        return False
    # A title or comment such as "channel from BS to user" is no header.
    unknown = sum(bool(cell) and not found for cell, found in zip(cells, roles, strict=True))
    is_plain = unknown <= 1 or "antenna" in roles or bool(wanted.column)
    return "re" in roles or (len(cells) == width and is_plain)
