"""Tell a text table's rows of data from its titles, header, comments and totals."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import COMMENT_MARKS, MISSING, Row, is_number
from sparsebeam.io.layouts.axes import axis_named
from sparsebeam.io.wording import Account, listed, shown
from sparsebeam.solution.display import counted

TOTAL = re.compile(r"(grand |sub)?totals?:?|(sum|mean|average|avg):?", re.IGNORECASE)

_PARTS = {
    "re": re.compile(r"(?<![a-z])re(al)?(part)?(?![a-z])"),
    "im": re.compile(r"(?<![a-z])im(ag|aginary)?(part)?(?![a-z])"),
    "value": re.compile(r"^(h|channel|coefficient|value) *($|[(\[])"),
    "label": re.compile(r"^(index|idx|id|row|k|n[or]\.?|name|label|unnamed: 0(\.\d+)?)$"),
}
PHASE = re.compile(r"(?<![a-z])(phase|phs|ang|angle|arg|phi|theta)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(
    r"\[(1|\D*)\]|\((1|\D*)\)|(sqrt|√)?\(?[mµμunkMG]?(W|V|Hz|m|s)\)?(/\w+)?|[-#]?"
    r"|(?i:dB\w{0,2}|rad|deg|°|lin|linear|a\.u\.|unitless|units?|none)"
)
_DAMAGED_NUMBER = re.compile(r"[-+(.,]*\d(?!.*[^\W\d_]{3}).*")


def role(name: str) -> str | None:
    """What a column's name stands for: an axis, "re", "im", "value" or "label"."""
    name = name.lower().lstrip("#%/ ")
    part = next((part for part, pattern in _PARTS.items() if pattern.search(name)), None)
    return part or axis_named(re.sub(r"[(\[].*", "", name))


def is_text(cell: str) -> bool:
    """Words, as against a number, even a damaged or missing one."""
    return bool(cell) and not (_is_numeric(cell) or MISSING.fullmatch(cell))


def without_units(sample: list[Row], account: Account) -> list[Row]:
    """The table's first rows, less a row of units right below the header."""
    for above, row in pairwise(sample):
        if not (above.is_comment or _is_words(above.cells)):
            break
        # A 1 is a unit only beside others, and dashes alone may be values that are missing.
        has_words = any(map(is_text, row.cells[1:] or row.cells))
        is_units = all(_UNIT.fullmatch(cell) or (has_words and cell == "1") for cell in row.cells)
        if is_units and row.cells and len(row.cells) <= len(above.cells) and not above.is_comment:
            is_plain = has_words or "user" in map(role, above.cells)
            (account.note if is_plain else account.doubt)(f"skipped as units: line {row.line}")
            return [other for other in sample if other is not row]
    return sample


def first_data_row(sample: list[Row]) -> int:
    """Its place among the table's first rows; all above it are headings and comments."""
    places = [place for place, row in enumerate(sample) if row.cells and not row.is_comment]
    rows = [sample[place].cells for place in places]
    at = next((at for at, cells in enumerate(rows) if not _is_words(cells)), len(rows) - 1)
    if not rows or (_is_words(rows[at]) and not any(map(is_number, rows[at][1:]))):
        raise InputError(
            "there is no row of numbers"
            + " but in comments, which begin with # or %" * any(row.is_comment for row in sample)
            + ": give a matrix, or user, bs, antenna, re, im"
        )
    known = rows[at]
    while at and _is_like(rows[at - 1], known, rows[: at - 1]):
        at -= 1
    return places[at]


def below_numbered_header(sample: list[Row], start: int) -> int:
    places = [place for place, row in enumerate(sample) if row.cells and not row.is_comment]
    rows, at = [sample[place].cells for place in places], places.index(start)
    # Below a header that begins with "user", an empty corner is a row that lacks its user.
    lacks_user = at and not rows[at][0] and role(rows[at - 1][0]) == "user"
    if (
        not lacks_user
        and at + 1 < len(rows)
        and _numbers_the_columns(sample[places[at]], rows[at + 1])
    ):
        at += 1
    return places[at]


def as_header(row: Row, width: int) -> Row:
    """A comment may name the columns, and a # that has a column to itself heads the labels."""
    if row.cells[0] not in COMMENT_MARKS or len(row.cells) == 1:
        return row
    return row._replace(cells=[""] * (row.width >= len(row.cells) >= width) + row.cells[1:])


def data_rows(rows: Iterable[Row], first: Row, account: Account) -> Iterator[Row]:
    """`rows` without those that are empty, comments or named as totals. `first` is data."""
    empty, comments, like_data, totals = (list[object]() for _ in range(4))
    for row in rows:
        if not row.cells:
            empty.append(row.line)
        elif row.is_comment:
            if len(row.cells) == len(first.cells) and is_number(row.cells[-1]):
                (comments if is_number(first.cells[0]) else like_data).append(row.line)
        elif label := next(filter(TOTAL.fullmatch, row.cells[:2]), None):
            totals.append(f"{row.line} ({label!r})")
        else:
            yield row
    for say, lines, text in (
        (account.doubt, empty, "as empty: line {}; fill it, or delete it"),
        (account.note, comments, "as a comment: line {}"),
        (account.doubt, like_data, "as a comment: line {}; if it is data, drop its # or %"),
        (account.note, totals, "as a total: line {}"),
    ):
        if lines:
            say(f"skipped {text.format(listed(lines))}")


def ragged(line: int, cells: list[str], first_line: int, width: int) -> InputError:
    if _is_words(cells):
        return InputError(
            f"line {line} holds the text {shown(' '.join(cells), 30)!r} below the numbers: "
            "delete it, or begin it with #"
        )
    other = f"line {first_line}" if first_line else "the header"
    return InputError(
        f"line {line} has {counted(len(cells), 'column')}, but {other} has {width}: "
        "complete or delete the line; the file may be truncated"
    )


def _is_numeric(cell: str) -> bool:
    return is_number(cell) or _DAMAGED_NUMBER.fullmatch(cell) is not None


def _is_words(cells: list[str]) -> bool:
    """Whether a row, taken by itself, reads as a title or header."""
    filled = [cell for cell in cells if cell]
    numeric = list(map(_is_numeric, filled))
    if not any(numeric):
        return any(map(is_text, filled))
    # A title may hold a number or two, but mostly words.
    words = sum(len(re.findall(r"[^\W\d_]{2,}", cell)) for cell in filled if not is_number(cell))
    measured = any(is_number(cell) and re.search(r"\d[eEij]", cell) for cell in filled)
    return not numeric[0] and not measured and words > sum(numeric)


def _is_like(cells: list[str], data: list[str], above: list[list[str]]) -> bool:
    """However wordy its label, a row of the table's width with numbers for values is data."""
    values = [own for own, other in zip(cells[1:], data[1:], strict=False) if is_number(other)]
    if sum(map(is_number, values)) < max(1, sum(map(is_text, values))):
        return False
    headed = any(len(row) >= len(data) and not any(map(is_number, row)) for row in above)
    if is_number(data[0]):  # Then "Survey,2025" above two columns of numbers is a title.
        return len(cells) == len(data) and (len(data) > 2 or headed)
    return len(cells) == len(data) or (headed and bool(data[0]))


def _numbers_the_columns(first: Row, second: list[str]) -> bool:
    """Whether the first row is a header of numbers, as pandas writes above a matrix."""
    corner, cells = first.cells[0], [cell for cell in first.cells if cell]
    if corner != second[0] and role(corner) in ("user", "bs", "label"):
        return all(cell.isdigit() for cell in cells[1:])
    if not any(cells == [str(base + n) for n in range(len(cells))] for base in (0, 1)):
        return False
    if not corner and second[0]:
        return True
    if any(cell.rstrip(") ").endswith(tuple("ijIJ")) for cell in second):
        return True
    if len(cells) > 2 and any(re.search(r"[.,]\d|\d[eE]", cell) for cell in second):
        raise InputError(
            f"line {first.line} may number the columns or hold values: delete it, "
            f"or write its first value as {cells[0]}.0"
        )
    return False
