"""Put the users and BSs of a table of gains in the order of their labels."""

import re
from itertools import groupby

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.formats.long_table import flat_places
from sparsebeam.io.formats.matrix import plain
from sparsebeam.io.layouts.picks import DRAW_AXES
from sparsebeam.io.limits import check_size
from sparsebeam.io.tree import Values
from sparsebeam.io.wording import Account, listed, shown

Labels = dict[str, list[str]]  # each row's label, by axis; "" is an axis that has no name


def placed(
    labels: Labels,
    rows: Values,
    lines: list[int],
    fills: bool,
    account: Account,
    what: str = "lines",
) -> Values:
    """Each row at the place of its labels, and NaN elsewhere.

    With `fills`, the table leaves out what is not heard, so a skipped number keeps its place.
    """
    for axis, cells in labels.items():
        if axis and "" in cells and what == "lines":
            raise InputError(f"line {lines[cells.index('')]} has no {axis}: name it, or delete it")
    indices = [_places(cells, axis, fills, account) for axis, cells in labels.items()]
    shape = [max(index) + 1 for index in indices]
    check_size([*shape, *rows.shape[1:]], "the array that the table describes")
    flat_places(indices, shape, labels, lines, "layout", what)
    values = np.full((*shape, *rows.shape[1:]), np.nan, np.result_type(rows, float))
    values[tuple(indices)] = rows
    return values


def _places(cells: list[str], axis: str, fills: bool, account: Account) -> list[int]:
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
