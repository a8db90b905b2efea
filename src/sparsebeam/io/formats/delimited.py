"""Split CSV and its relatives into rows of cells, and read a cell as a number."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.io.limits import MAX_AXIS, check_size
from sparsebeam.io.wording import shown

COMMENT_MARKS = ("#", "%", "//", "```")
NUMBER_SIGN = re.compile(r"#\d")  # As in "#1", which may be a label or a comment.
# How spreadsheets, R and people mark a value that they do not have.
MISSING = re.compile(r"#[A-Z/0]+[!?]|#?n/?a|#{3,12}|null|none|-|\?", re.IGNORECASE)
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
# A quoted cell may hold a line break.
_LINE = re.compile(r'^(?:[^"\n]+|(?<![^,;\t\n])"[^"]{1,999}"(?![^,;\t\n])|")*+', re.MULTILINE)
_TRUTH = {"true": 1.0, "false": 0.0}


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them; 0 between spaces, which cannot mark an empty cell
    is_comment: bool


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None or cell.lower() in _TRUTH


class Numbers:
    """Collects rows of cells as numbers, and holds a file to one decimal mark."""

    def __init__(self) -> None:
        self.marks: dict[str, str] = {}
        self.any_complex = False
        self._parts = array("d")

    def add_row(self, cells: list[str] | dict[int, str], places: Iterable[int], line: int) -> None:
        for place in places:
            value = self.read(cells[place], line, place)
            self._parts.extend((value.real, value.imag))
        check_size([len(self._parts) // 2], "the table so far", "save it as .npy or .mat")

    def table(self, width: int) -> NDArray[Any]:
        values = np.frombuffer(self._parts, dtype=np.complex128).reshape(-1, width)
        return values if self.any_complex else values.real

    def read(self, cell: str, line: int, column: int) -> complex:
        if _NUMBER.fullmatch(cell) is None:
            if cell.lower() in _TRUTH:
                return _TRUTH[cell.lower()]
            found = f"holds {shown(cell, 40)!r}, which is not a number" if cell else "is empty"
            raise InputError(
                f"line {line}, column {column + 1} {found}: write numbers as 1.5e-6 or "
                "1e-6+2e-7i, and for a blocked link 0, or -inf in dB"
            )
        for mark in ".,":
            if mark in cell and mark not in self.marks:
                self.marks[mark] = f"{shown(cell, 30)} in line {line}"
                if len(self.marks) == 2:
                    raise InputError(
                        f"both decimal marks occur, {' and '.join(self.marks.values())}: "
                        "use one, and no thousands separators"
                    )
        plain = cell.strip("( )").replace(",", ".")
        if plain[-1] in "ijIJ":
            self.any_complex = True
            plain = plain[:-1].replace(" ", "").replace("*", "").replace("+-", "-") + "j"
        elif cell.startswith("("):
            raise InputError(
                f"line {line}, column {column + 1} holds {shown(cell, 40)!r}, which a spreadsheet "
                "means as negative: write it with its sign and no brackets"
            )
        return complex(plain)


def rows_of(text: str, is_list: bool) -> Iterator[Row]:
    """Each line that is not blank."""
    text = text.translate(_TYPOGRAPHY)
    delimiter = _delimiter(text, is_list)
    for number, line in _lines(text):
        cells = _split(line, delimiter, number)
        width = len(cells) * (delimiter != " ")
        is_comment = cells[0].startswith(COMMENT_MARKS) and not MISSING.fullmatch(cells[0])
        while cells and not cells[-1]:
            cells.pop()
        if cells or width > 1:
            yield Row(number, cells, width, is_comment)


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
    lines = (x for x in lines if NUMBER_SIGN.match(x) or not x.lstrip().startswith(COMMENT_MARKS))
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
    lines = [line.strip(" \t;") for line in lines if not NUMBER_SIGN.match(line)]
    values = [line for line in lines if is_number(line) and line == line.strip(",")]
    if len(values) < 2 or any(line.count(",") == 1 for line in lines if line not in values):
        return False
    wholes = {line.partition(",")[0] for line in values if "," in line}
    if any(wholes == {str(base + n) for n in range(len(values))} for base in (0, 1)):
        raise InputError(
            f"{shown(values[0])} may be one number with a decimal comma, or a row's number and its "
            "value: write decimal points, or add a header such as user,value"
        )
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
