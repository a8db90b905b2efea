"""Split CSV and its relatives into rows of cells, and read a cell as a number."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.limits import MAX_AXIS, MAX_VALUES
from sparsebeam.io.tree import Values
from sparsebeam.io.wording import Account, shown

COMMENT_MARKS = ("#", "%", "//", "```")
_NUMBER_SIGN = re.compile(r"#\d")  # As in "#1", which may be a label or a comment.
# How spreadsheets, R and people mark a value that they do not have.
_MISSING = re.compile(r"#[A-Z/0]+[!?]|#?n/?a|#{3,12}|null|none|-|\?", re.IGNORECASE)
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LINES_TO_SNIFF = 200
SAMPLE_ROWS = 1000  # A table's first rows, which decide what its headings and labels are.
# Minus, en dash, two no-break spaces, and two characters of no width.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f", "--  ", "\u200b\ufeff")
_REAL = r"(?:(?:\d++[.,]?+\d*+|[.,]\d++)(?:e[+-]?\d++)?+|inf(?:inity)?|nan)"
_IMAGINARY = rf" *(?:[+-]|\+ *-) *(?:{_REAL}\*?)?[ij]"
_NUMBER = re.compile(
    rf"(\( *)?(?:[+-]?{_REAL}(?:{_IMAGINARY}|\*?[ij])?|[+-][ij])(?(1) *\))",
    re.IGNORECASE | re.ASCII,
)
_DAMAGED_NUMBER = re.compile(r"[-+(.,]*\d(?!.*[^\W\d_]{3}).*")
# A quoted cell may hold a line break.
_LINE = re.compile(r'^(?:[^"\n]+|(?<![^,;\t\n])"[^"]{1,999}"(?![^,;\t\n])|")*+', re.MULTILINE)
_TRUTH = {"true": "1", "false": "0"}


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them; 0 between spaces, which cannot mark an empty cell
    is_comment: bool


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None or cell.lower() in _TRUTH


def is_numeric(cell: str) -> bool:
    return is_number(cell) or _DAMAGED_NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Words, as against a number, even a damaged or missing one."""
    return bool(cell) and not (is_numeric(cell) or _MISSING.fullmatch(cell))


def is_complex(cell: str) -> bool:
    return cell.rstrip(") ").endswith(tuple("ijIJ"))


def plain(cell: str) -> str:
    """A whole number as its digits, however it is written; any other cell as it is."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return cell
    return str(int(number)) if number.is_integer() else cell


def numbers_in(cells: Iterable[tuple[str, int, int]], account: Account) -> Values:
    """The values of cells, which come with their line and place, and share one decimal mark."""
    parts, marks, any_complex = array("d"), dict[str, str](), False
    for cell, line, place in cells:
        text = _TRUTH.get(cell.lower(), cell).strip("( )").replace(",", ".")
        if not is_number(cell) or (cell[0] == "(" and not is_complex(cell)):
            cause = "a spreadsheet means as negative" if is_number(cell) else "is not a number"
            found = f"holds {shown(cell, 40)!r}, which {cause}" if cell else "is empty"
            remedy = "write -1.5e-6 or 1e-6+2e-7i; for a blocked link 0, or -inf in dB"
            raise InputError(f"line {line}, column {place + 1} {found}: {remedy}")
        for mark in ".,":
            if mark in cell and mark not in marks:
                marks[mark] = f"{shown(cell, 30)} in line {line}"
        if text[-1] in "ijIJ":
            any_complex = True
            text = text[:-1].replace(" ", "").replace("*", "").replace("+-", "-") + "j"
        parts.extend(((value := complex(text)).real, value.imag))
        if len(parts) > 2 * MAX_VALUES:
            raise InputError(f"the limit for a table is {MAX_VALUES:,} values: save it as .npy")
    if len(marks) == 2:
        raise InputError(f"both decimal marks occur, {' and '.join(marks.values())}: use one")
    if "," in marks:
        account.note(f"decimal commas, as in {marks[',']}")
    values = np.frombuffer(parts, dtype=np.complex128)
    return values if any_complex else values.real


def rows_of(text: str, is_list: bool) -> Iterator[Row]:
    """Each line that is not blank."""
    text = text.translate(_TYPOGRAPHY)
    delimiter = _delimiter(text, is_list)
    rows = ((number, _split(line, delimiter, number)) for number, line in _lines(text))
    sample = list(islice(rows, SAMPLE_ROWS))
    # Where rows begin with a number, "#1" is one of them, commented out. Elsewhere it is a label.
    has_labels = not any(is_number(cells[0]) for _, cells in sample)
    for number, cells in chain(sample, rows):
        width = len(cells) * (delimiter != " ")
        is_comment = cells[0].startswith(COMMENT_MARKS) and not _MISSING.fullmatch(cells[0])
        while cells and not cells[-1]:
            cells.pop()
        is_label = has_labels and cells[1:] and _NUMBER_SIGN.match(cells[0])
        if cells or width > 1:
            yield Row(number, cells, width, is_comment and not is_label)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    number = 1
    for found in _LINE.finditer(text):
        if found[0].strip(" ") and not re.fullmatch('"?sep=."?[,;\t ]*', found[0]):
            yield number, found[0].replace("\n", " ")
        number += 1 + found[0].count("\n")


def _delimiter(text: str, is_list: bool) -> str:
    """The one that turns the first lines into the most numbers and the least text.

    A decimal comma makes "1,5;2,5" three cells by commas, but one of them is no number.
    """
    lines = (line[:2000] for _, line in _lines(text) if not line.isspace())
    lines = (x for x in lines if _NUMBER_SIGN.match(x) or not x.lstrip().startswith(COMMENT_MARKS))
    sample = list(islice(lines, _LINES_TO_SNIFF))

    def characters_read(delimiter: str) -> int:
        cells = (cell for line in sample for cell in _split(line, delimiter, 0))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))

    present = [mark for mark in _DELIMITERS if any(mark in line.strip(" ") for line in sample)]
    if is_list and "," in present and _is_column_with_decimal_commas(sample):
        present.remove(",")
    # "UE 1,5" and "UE 2,5" are told apart only if the number is part of the label.
    labels = [
        found[1] for line in sample if (found := re.fullmatch(r"([^\d,;\t|]+ )\d+,\d+ *", line))
    ]
    if "," in present and len(set(labels)) < len(labels):
        return max((mark for mark in present if mark != " "), key=characters_read)
    # Where no line has a delimiter between numbers, any will do.
    return max([*present, " "], key=characters_read)


def _is_column_with_decimal_commas(lines: list[str]) -> bool:
    """A list has one column, so "10,5" on each line is one number, unless a header has two."""
    lines = [line.strip(" \t;") for line in lines if not _NUMBER_SIGN.match(line)]
    values = [line for line in lines if is_number(line) and line == line.strip(",")]
    if len(values) < 2 or any(line.count(",") == 1 for line in lines if line not in values):
        return False
    wholes = {line.partition(",")[0] for line in values if "," in line}
    if any(wholes == {str(base + n) for n in range(len(values))} for base in (0, 1)):
        doubt = f"{shown(values[0])} may have a decimal comma, or a row's number"
        raise InputError(f"{doubt}: write decimal points, or add a header such as user,value")
    return bool(wholes)


def _split(line: str, delimiter: str, number: int) -> list[str]:
    if len(line) > MAX_AXIS and line.count(delimiter) > 4 * MAX_AXIS:
        raise InputError(f"line {number} is too long: the limit is {MAX_AXIS:,} columns")
    if delimiter == " ":
        line = " ".join(line.split()).replace(" + ", "+").replace(" - ", "-")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # One endless cell, which a message then shows.
        cells = [line]
    # A spreadsheet keeps a complex number as text behind an apostrophe.
    return [cell.strip().strip("'") for cell in cells] or [""]
