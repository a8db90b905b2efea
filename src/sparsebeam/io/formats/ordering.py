"""Put a table's rows or columns where their labels say."""

import re
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import is_number, plain
from sparsebeam.io.layouts.labels import role
from sparsebeam.io.layouts.picks import DRAW_AXES
from sparsebeam.io.limits import check_size
from sparsebeam.io.tree import Values
from sparsebeam.io.wording import Account, listed, shown

Labels = dict[str, list[str]]  # each row's label, by axis; "" is an axis that has no name


def are_ids(cells: list[str]) -> bool:
    return all(plain(cell).isdecimal() for cell in cells)


def is_count(cells: list[str]) -> bool:
    """Whether they count from 0 or 1, in any order."""
    return any({*cells} == {str(base + n) for n in range(len(cells))} for base in (0, 1))


def are_unlike_ids(cells: list[str]) -> bool:
    """Whether the numbers are mostly other than the small whole ones of a typed example."""
    numbers = [plain(cell) for cell in cells if is_number(cell) and cell.strip("0.,")]
    return sum(not re.fullmatch(r"[12]?\d", cell) for cell in numbers) > len(numbers) / 2


def check_labelled(rows: Labels, lines: list[int]) -> None:
    for axis, cells in rows.items():
        if axis and "" in cells:
            raise InputError(f"line {lines[cells.index('')]} has no {axis}: add it, or delete it")


def rows_at(places: Mapping[str, Sequence[int]], lines: list[int], what: str = "lines") -> Values:
    """The row for each place in the array, and -1 where there is none."""
    at, rows = tuple(map(np.array, places.values())), np.arange(len(lines))
    check_size(shape := [int(own.max()) + 1 for own in at], "the array that the table describes")
    order = np.full(shape, -1)
    order[at] = rows
    if lost := np.flatnonzero(order[at] != rows).tolist():
        pair = f"{what} {lines[lost[0]]} and {lines[order[at][lost[0]]]}"
        same = listed(filter(None, places)) or "label"
        raise InputError(f"{pair} repeat the same {same}: delete one, or add a column such as draw")
    return order


def taken(rows: Values, order: Values, fill: float) -> Values:
    """The rows as `rows_at` has arranged them."""
    return np.asarray(np.concatenate([rows, np.full_like(rows[:1], fill)])[order])


def places_by_label(cells: list[str], axis: str, fills: bool, account: Account) -> list[int]:
    """With `fills`, the table leaves out what is not heard, so a skipped number keeps its place."""
    names, what = list(dict.fromkeys(cells)), f"{axis} labels".strip()
    ids = {name: tuple(map(int, re.findall(r"\d{1,18}", plain(name)))) for name in names}
    words = {name: re.sub(r"[\d\W_]", "", name.lower()) for name in names}
    if len(set(words.values())) > 1 or () in ids.values():
        # Names keep the order in which they first come, unless the rows are in none.
        is_grouped = len(list(groupby(cells))) == len(names)
        if not is_grouped and cells != names * (len(cells) // len(names)):
            names.sort(key=lambda name: (words[name], ids[name]))
        account.note(f"{what} in the order {listed(map(shown, names))}")
        ids = {name: (at,) for at, name in enumerate(names)}
    order = sorted(set(ids.values()))
    if list(ids.values()) != order:
        account.note(f"{what} are put in the order of their numbers")
    # Numbers that leave out more than they use are names, such as a cell's identity.
    most, last = 2 * len(order) + 1, order[-1][0]
    span = range(min(order[0][0], 1) if last <= most else order[0][0], last + 1)
    if {*map(len, order)} == {1} and len(order) < len(span) <= most:
        absent = listed(sorted({*span} - {number for (number,) in order}))
        fills = fills and span.start < 2 and axis not in DRAW_AXES
        fate = "read as not heard at all" if fills else "left out; if that one hears nobody, add it"
        account.doubt(f"the {what} skip {absent}, which is {fate}")
        order = [(number,) for number in span] if fills else order
    place = {number: at for at, number in enumerate(order)}
    return [place[ids[cell]] for cell in cells]


def places_by_count(cells: list[str], axis: str, lines: list[int]) -> list[int]:
    """The numbers must count from 0 or 1 without a gap."""
    numbers = {cell: plain(cell) for cell in dict.fromkeys(cells)}
    base = int("0" not in (used := {*numbers.values()}))
    place = {str(base + at): at for at in range(len(used))}
    if odd := [cell for cell, number in numbers.items() if number not in place]:
        found = f"line {lines[cells.index(odd[0])]} has {axis} {shown(odd[0], 30)}"
        gap = f"no row has {axis} {min(place.keys() - used, key=int)}"
        raise InputError(f"{found}, but {gap}: count from 0 or 1, with zeros for what is blocked")
    return [place[numbers[cell]] for cell in cells]


def row_order(cells: list[str], axis: str, lines: list[int], account: Account) -> Values:
    """By the labels' numbers, as in 3 or "UE 3", if they count from 0 or 1; else as they come."""
    found = [match for cell in cells if (match := re.fullmatch(r"(\D*)(\d{1,9})", plain(cell)))]
    words, numbers = {x[1].lower().strip("# ") for x in found}, [int(x[2]) for x in found]
    if words == {""}:
        check_labelled({axis: cells}, lines)
    if len(found) < len(cells) or len(words) > 1:
        if axis and "" in words:
            account.doubt(f"the {axis} column numbers only some rows, so they keep their order")
    elif axis or words == {""} or role(*words) in ("user", "bs"):
        falls = np.flatnonzero(np.diff(numbers) <= 0).tolist()
        if is_count([*map(str, numbers)]):
            account.note(f"rows are in the order of their labels, counted from {min(numbers)}")
            return np.argsort(numbers)
        if axis and falls:
            pair = f"lines {lines[falls[0]]} and {lines[falls[0] + 1]} repeat or fall in {axis}"
            raise InputError(f"{pair}, so the order is unclear: count from 0 or 1, or sort them")
        account.doubt("the rows' numbering has gaps, so they keep their order: is one missing?")
    return np.arange(len(cells))
