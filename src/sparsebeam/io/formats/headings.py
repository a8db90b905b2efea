"""Cut a text table into named columns, leaving out its titles, comments and totals."""

import re
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from sparsebeam.errors import InputError
from sparsebeam.io.formats import delimited
from sparsebeam.io.formats.delimited import SAMPLE_ROWS, Row, is_number, is_numeric, is_text, plain
from sparsebeam.io.formats.ordering import are_unlike_ids, is_count
from sparsebeam.io.layouts import labels
from sparsebeam.io.layouts.axes import Request
from sparsebeam.io.layouts.labels import form, is_axis, node_axis, role, shared_label
from sparsebeam.io.tree import Values
from sparsebeam.io.wording import Account, counted, listed, shown

_GAP = re.compile(r"[#<]?n/?a>?|null|none|-*|-∞", re.IGNORECASE)
_UNIT = re.compile(
    r"\[(1|\D*)\]|\((1|\D*)\)|(sqrt|√)?\(?[mµμunkMG]?(W|V|Hz|m|s)\)?(/\w+)?|[-#]?"
    r"|(?i:dB\w{0,2}|rad|deg|°|lin|linear|a\.u\.|unitless|units?|none)"
)


class Column(NamedTuple):
    place: int
    name: str
    about: str  # all that stands above it, with its unit
    cells: list[str]  # those of the first rows; of gains, all, and "" for a gap

    @property
    def is_mostly_text(self) -> bool:
        return sum(map(is_text, self.cells)) > sum(map(is_number, self.cells))


class Table(NamedTuple):
    columns: list[Column]
    rows: Iterable[Row]  # Channels may fill a large file, so theirs come one by one, and once.
    width: int  # without the empty columns at the end
    titles: list[str]
    across: str  # what pandas calls the columns as a whole
    request: Request
    account: Account

    def read(
        self, keys: list[Column], values: list[Column]
    ) -> tuple[list[int], list[list[str]], Values]:
        """The rows' lines, the cells of each of `keys`, and `values` as `[row, column]`."""
        lines, found = list[int](), [list[str]() for _ in keys]
        last = max(column.place for column in (*keys, *values))
        least, gap = (self.width, "nan") if self.request.has_gaps else (last + 1, "")

        def cells() -> Iterator[tuple[str, int, int]]:
            for line, own, stored, _ in self.rows:
                if len(own) > self.width or max(stored, len(own)) < least:
                    size = f"has {counted(len(own), 'column')}, but the table has {self.width}"
                    fault = f"holds the text {shown(own[0], 30)!r}" if _is_words(own) else size
                    raise InputError(f"line {line} {fault}: mend or delete it; it may be truncated")
                own = own + [""] * (last + 1 - len(own))
                lines.append(line)
                for key, so_far in zip(keys, found, strict=True):
                    so_far.append(sys.intern(own[key.place]))
                yield from ((own[one.place] or gap, line, one.place) for one in values)

        return lines, found, delimited.numbers_in(cells(), self.account).reshape(len(lines), -1)


def cut(text: str, request: Request, account: Account) -> Table:
    rest = delimited.rows_of(text, is_list=request.kind == "list")
    count = None if request.has_gaps else SAMPLE_ROWS
    rows = list(islice(rest, count))
    data = _first_data(rows[:SAMPLE_ROWS], request, account)
    above = rows[: rows.index(data[0])]
    headers = dict(_headers(above, data, request))
    end = _end_of_headings(above, headers, data[0], request)
    headings = [row for row in above if row.cells and row.line <= end]
    titles = [row for row in headings if row.line not in headers]
    if said := [f"{x.line} ({shown(' '.join(x.cells).strip(), 30)!r})" for x in headings]:
        account.note(f"skipped as a heading: line {listed(said, 3)}")
    rows = [row for row in titles if row.is_comment] + [row for row in rows if row.line > end]
    rows = _with_unheard_rows(rows) if request.has_gaps else rows
    # Files that were joined repeat their headers.
    again = [own for own in headers.values() if request.has_gaps or any(map(is_text, own))]
    rest = _data_rows((x for x in chain(rows, rest) if x.cells not in again), data[0], account)
    if not (rows := list(islice(rest, count))):
        raise InputError("there is no row of numbers but totals: give a row per user")
    index_names = []
    if request.has_gaps:
        index_names = rows.pop(0).cells if headers and _names_the_index(rows) else []
        for row in rows:
            row.cells[:] = ["" if _GAP.fullmatch(cell) else cell for cell in row.cells]
    width = max(map(len, [*headers.values(), *(row.cells for row in rows)]))
    # A last heading that is too long for the rows may name columns that were emptied.
    named = [len(x.cells) for x in titles if x.line == end and x.width and not x.is_comment]
    blank = [""] * max(width, *named, *(row.width for row in rows))
    grid = [cells + blank[len(cells) :] for cells in headers.values()] or [blank]
    about = [" ".join(names).strip() for names in zip(*grid, strict=True)]
    names = max(grid[::-1], key=lambda names: _merit(names, request))
    if request.has_gaps and len({*names, ""}) <= sum(map(bool, names)):
        names = about  # Such as a site above each of its sectors.
    across = " ".join(name for name, own in zip(names, index_names, strict=False) if own)
    names = [own or name for name, own in zip_longest(names, index_names)]
    by_place = enumerate(zip_longest(names, about, *(row.cells for row in rows), fillvalue=""))
    columns = [Column(at, name, said, cells) for at, (name, said, *cells) in by_place]
    body = rows if request.has_gaps else chain(rows, rest)
    texts = [" ".join(row.cells) for row in titles]
    return Table(columns, body, width, texts, across, request, account)


def _first_data(sample: list[Row], request: Request, account: Account) -> list[Row]:
    """The first row with values and those below it, without comments."""
    rows = [row for row in sample if row.cells and not row.is_comment]
    if request.has_gaps:
        widest = max(rows, key=lambda row: len(row.cells), default=None)
        if widest and (shared_label(widest.cells[1:]) or sum(map(is_axis, widest.cells)) > 1):
            rows = rows[rows.index(widest) :]  # Shorter rows above it are settings.
        rows = [row for row in rows if any(map(is_number, row.cells))]
    cells = [row.cells for row in rows]
    at = next((at for at, own in enumerate(cells) if not _is_words(own)), len(rows) - 1)
    if 0 < at < len(rows) - 1 and _is_units(cells[at]):
        if not any(map(is_text, cells[at])) and "user" not in map(role, cells[at - 1]):
            account.doubt(f"skipped as units: line {rows[at].line}")  # Or are they missing values?
        del rows[at], cells[at]
    if not rows or (_is_words(cells[at]) and not any(map(is_number, cells[at][1:]))):
        marked = " but in comments (# or %)" * any(row.is_comment for row in sample)
        raise InputError(f"there is no row of numbers{marked}: give a matrix, or a long table")
    known = cells[at]
    while at and _is_like(cells[at - 1], known, cells[: at - 1]):
        at -= 1
    first, below = cells[at], rows[at + 1 :]
    # Below a header that begins with "user", an empty corner is a row that lacks its user.
    if not below or (at and not first[0] and role(cells[at - 1][0]) == "user"):
        return rows[at:]
    if _numbers_the_columns(first, below, request):
        return below
    if len(first) > 2 and _rises(first) and re.search(r"[.,]\d|\d[eE]", " ".join(below[0].cells)):
        remedy = f"delete it, or if it holds values, write the first as {first[0]}.0"
        raise InputError(f"line {rows[at].line} may number the columns: {remedy}")
    return rows[at:]


def _is_words(cells: list[str]) -> bool:
    """Whether a row, taken by itself, reads as a title or header."""
    filled = [cell for cell in cells if cell]
    if not any(numeric := list(map(is_numeric, filled))):
        return any(map(is_text, filled))
    # A title may hold a number or two, but mostly words.
    words = sum(len(re.findall(r"[^\W\d_]{2,}", cell)) for cell in filled if not is_number(cell))
    measured = any(is_number(cell) and re.search(r"\d[eEij]", cell) for cell in filled)
    return not numeric[0] and not measured and words > sum(numeric)


def _is_units(cells: list[str]) -> bool:
    """A 1 is a unit only beside others."""
    has_words = any(map(is_text, cells[1:] or cells))
    return all(_UNIT.fullmatch(cell) or (has_words and cell == "1") for cell in cells)


def _is_like(cells: list[str], data: list[str], above: list[list[str]]) -> bool:
    """However wordy its label, a row of the table's width with numbers for values is data."""
    values = [own for own, other in zip(cells[1:], data[1:], strict=False) if is_number(other)]
    if sum(map(is_number, values)) < max(1, sum(map(is_text, values))):
        return False
    headed = any(len(row) >= len(data) and not any(map(is_number, row)) for row in above)
    if is_number(data[0]):  # Then "Survey,2025" above two columns of numbers is a title.
        return len(cells) == len(data) and (len(data) > 2 or headed)
    return len(cells) == len(data) or (headed and bool(data[0]))


def _rises(cells: list[str]) -> bool:
    return is_count(cells) and cells == sorted(cells, key=int)


def _numbers_the_columns(cells: list[str], below: list[Row], request: Request) -> bool:
    """Whether a row holds the columns' numbers, as pandas writes them, perhaps after a corner."""
    corner = next((at for at, x in enumerate(cells) if is_number(x) and x.lower() != "nan"), 0)
    ids = [plain(cell) for cell in cells[corner:] if not labels.is_other(cell)]
    is_label = corner and cells[0] and form(cells[0]) == form(below[0].cells[0])
    if not ids or not all(map(str.isdigit, ids)) or is_label:
        return False
    if role(cells[0]) in ("user", "bs", "label"):
        return True
    if not request.has_gaps:  # Unlike gains, such values may well be 0, 1, 2.
        has_corner = not cells[0] and bool(below[0].cells[0])
        is_unlike = any(map(delimited.is_complex, filter(is_number, below[0].cells)))
        return _rises([*filter(None, cells)]) and (has_corner or is_unlike)
    is_unlike = are_unlike_ids([cell for row in below for cell in row.cells[corner:]])
    if not corner:
        return is_count(ids) and is_unlike and (len(ids) > 3 or cells[0].isdigit())
    are_names = is_unlike and "0" not in ids and len(set(ids)) == len(ids)
    return (is_count(ids) or are_names) and bool(cells[0] or below[0].cells[0])


def _headers(
    above: list[Row], data: list[Row], request: Request
) -> Iterator[tuple[int, list[str]]]:
    """The rows that name the columns or their units, each with its line. A comment may."""
    width, stored, first = max(len(row.cells) for row in data), data[0].width, data[0].cells[0]
    numeric = {at for row in data for at, cell in enumerate(row.cells) if is_number(cell)}
    has_labels = is_text(first) or bool(request.var) or (request.has_gaps and first in ("0", "1"))
    for at, (line, cells, own, is_comment) in enumerate(row for row in above if row.cells):
        if cells[0] in delimited.COMMENT_MARKS and cells[1:]:
            cells = [""] * (own >= len(cells) >= width) + cells[1:]  # "#" may head the labels.
        cells = [cells[0].lstrip("#% "), *cells[1:]]
        if is_comment and request.has_gaps and not any(map(node_axis, cells)):
            continue
        is_sure = shared_label(cells[1:]) or {"user", "bs", "re"} <= {*map(role, cells)}
        is_short = len(cells) < width and (own < stored or not stored)
        if is_short and (has_labels or shared_label(cells)):
            cells = ["", *cells]  # R leaves the rows' labels out of its header.
        elif is_short and not is_sure:
            continue
        over = [cell for place, cell in enumerate(cells) if place in numeric]
        has_names = any(is_text(x) and not _GAP.fullmatch(x) for x in over[1:] or over)
        is_units = at and {*cells} <= {"", "-"} and (has_labels or first.isdigit() or not cells[0])
        fits = is_sure or width - (not is_short) <= len(cells) <= max(width, stored)
        if fits and (has_names or is_units or _numbers_the_columns(cells, data, request)):
            yield line, cells


def _merit(names: list[str], request: Request) -> tuple[int, ...]:
    """How well a header names the columns: with the wanted one, with known words, and apart."""
    is_known = any(role(x) == "im" or is_axis(x) or shared_label([x]) for x in names)
    has_wanted = (request.var or "\n").lower() in map(str.lower, names)
    return has_wanted, is_known, not _is_units(names), len({*names})


def _end_of_headings(above: list[Row], headers: Iterable[int], first: Row, request: Request) -> int:
    """Their last line. A user who hears nobody has no numbers, so its row looks like a title."""
    if not request.has_gaps:
        return max((row.line for row in above if row.cells), default=0)
    for at, (line, cells, _, _) in enumerate([] if headers else above):
        if at and not cells:  # It sets the title apart.
            continue
        if all(map(_GAP.fullmatch, cells)) or form(cells[0]) == form(first.cells[0]) != "":
            return line - 1
    return max(headers, default=first.line - 1)


def _with_unheard_rows(body: list[Row]) -> list[Row]:
    """Where the rows have no labels, an empty one may be a user who hears nobody."""
    rows = [row.cells for row in body if row.cells and not row.is_comment]
    empty, margin = [row.line for row in body if not row.cells], [cells[0] for cells in rows]
    if not empty or any(map(is_text, margin)) or all(map(str.isdigit, margin)):
        return body
    if len({tuple(map(bool, cells)) for cells in rows}) > 1:  # Other gaps are empty too.
        return [row if row.cells else row._replace(cells=["nan"]) for row in body]
    if len(empty) == 1:
        raise InputError(f"line {empty[0]} is empty: delete it, or for a user unheard, write nan")
    return body


def _data_rows(rows: Iterable[Row], first: Row, account: Account) -> Iterator[Row]:
    """`rows` without those that are empty, comments or named as totals. `first` is data."""
    empty, comments, like_data, totals = (list[object]() for _ in range(4))
    for row in rows:
        if not row.cells:
            empty.append(row.line)
        elif row.is_comment:
            if len(row.cells) == len(first.cells) and is_number(row.cells[-1]):
                (comments if is_number(first.cells[0]) else like_data).append(row.line)
        elif label := next(filter(labels.TOTAL.fullmatch, row.cells[:2]), None):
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


def _names_the_index(rows: list[Row]) -> bool:
    """Below the columns' labels, pandas gives the name of the rows' labels a row of its own."""
    names = [cell for cell in rows[0].cells if cell]
    if len(rows) < 2 or not all(map(is_text, names)) or "0" in form("".join(names)):
        return False
    below = rows[1].cells[rows[0].cells.index(names[0]) :][:1]
    return is_axis(names[0]) or "0" in form("".join(below))
