"""Tell a text table's rows of data from its titles, header, comments and totals."""

import re
from collections.abc import Iterable, Iterator

from sparsebeam.errors import InputError
from sparsebeam.io.axes import axis_named
from sparsebeam.io.formats.delimited import COMMENT_MARKS, Row, is_number
from sparsebeam.io.wording import Account, counted, listed, shown

TOTAL = re.compile(r"(grand |sub)?totals?:?|(sum|mean|average|avg):?", re.IGNORECASE)

_PARTS = {
    "re": re.compile(r"(?<![a-z])re(al)?(part)?(?![a-z])"),
    "im": re.compile(r"(?<![a-z])im(ag|aginary)?(part)?(?![a-z])"),
    "value": re.compile(r"^(h|channel|coefficient|value) *($|[(\[])"),
    "label": re.compile(r"^(index|idx|id|row|no\.?|name|label|unnamed: 0(\.\d+)?)$"),
}
# How spreadsheets, R and people mark a value that they do not have.
_MISSING = re.compile(r"#[A-Z/0]+[!?]|#?n/?a|#{3,12}|null|none|-|\?", re.IGNORECASE)
_DAMAGED_NUMBER = re.compile(r"[-+(.,]*\d(?!.*[^\W\d_]{3}).*")


def role(name: str) -> str | None:
    """What a column's name stands for: an axis, "re", "im", "value" or "label"."""
    name = name.lower().lstrip("#%/ ")
    part = next((part for part, pattern in _PARTS.items() if pattern.search(name)), None)
    return part or axis_named(re.sub(r"[(\[].*", "", name))


def is_text(cell: str) -> bool:
    """Words, as against a number, even a damaged or missing one."""
    return bool(cell) and not (_is_numeric(cell) or _MISSING.fullmatch(cell))


def first_data_row(sample: list[Row]) -> int:
    """Its place among the table's first rows; all above it are headings and comments."""
    places = [place for place, (_, cells) in enumerate(sample) if not _is_comment(cells)]
    rows = [sample[place][1] for place in places]
    at = next((at for at, cells in enumerate(rows) if not _is_words(cells)), len(rows) - 1)
    if not rows or (_is_words(rows[at]) and not any(map(is_number, rows[at][1:]))):
        raise InputError("there is no row of numbers: give a matrix, or user, bs, antenna, re, im")
    known = rows[at]
    while at and _is_like(rows[at - 1], known, rows[: at - 1]):
        at -= 1
    if at + 1 < len(rows) and _numbers_the_columns(sample[places[at]], rows[at + 1]):
        at += 1
    return places[at]


def data_rows(rows: Iterable[Row], account: Account) -> Iterator[Row]:
    """`rows` without the comments and the rows that say that they are totals."""
    comments, totals = [], []
    for line, cells in rows:
        if _is_comment(cells):
            comments.append(line)
        elif label := next(filter(TOTAL.fullmatch, cells[:2]), None):
            totals.append(f"{line} ({label!r})")
        else:
            yield line, cells
    for kind, lines in (("comment", comments), ("total", totals)):
        if lines:
            account.note(f"skipped as a {kind}: line {listed(lines)}")


def note_skipped(headings: list[Row], width: int, account: Account) -> None:
    """Of the comments, only those are named that could have been data."""
    texts = [
        f"{line} ({shown(' '.join(cells).strip(), 30)!r})"
        for line, cells in headings
        if not _is_comment(cells) or (len(cells) == width and is_number(cells[-1]))
    ]
    if texts:
        account.note(f"skipped as a heading: line {listed(texts, 3)}")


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


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(COMMENT_MARKS) and not _MISSING.fullmatch(cells[0])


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
    corner, cells = first[1][0], [cell for cell in first[1] if cell]
    if corner != second[0] and role(corner) in ("user", "bs", "label"):
        return True
    if not any(cells == [str(base + n) for n in range(len(cells))] for base in (0, 1)):
        return False
    if not corner and second[0]:
        return True
    if any(cell.rstrip(") ").endswith(tuple("ijIJ")) for cell in second):
        return True
    if len(cells) > 2 and any(re.search(r"[.,]\d|\d[eE]", cell) for cell in second):
        raise InputError(
            f"line {first[0]} may number the columns or hold values: delete it, "
            f"or write its first value as {cells[0]}.0"
        )
    return False
