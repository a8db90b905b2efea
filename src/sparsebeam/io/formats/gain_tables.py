"""Gains as a matrix or with a row per link. The labels say which axis is which."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import Numbers, Row, is_number
from sparsebeam.io.formats.gain_columns import Column, Table, are_unlike_ids, cut
from sparsebeam.io.formats.gain_order import Labels, placed
from sparsebeam.io.formats.matrix import is_count, mostly_text, plain
from sparsebeam.io.layouts import labels
from sparsebeam.io.layouts.labels import form, is_gain, is_other, shared_label
from sparsebeam.io.layouts.picks import DRAW_AXES
from sparsebeam.io.tree import Array, Index, Node, Struct, Values, Wanted, held
from sparsebeam.io.wording import Account, listed, option, shown
from sparsebeam.solution.display import counted

Keys = list[tuple[str | None, Column]]  # the columns of labels, each with its axis

_PATH_GAIN = re.compile(r"-\d{3}|-[5-9]\d|.*[eE]-")  # as written in dB, or linear


def read_gain_rows(rows: list[Row], wanted: Wanted, account: Account) -> Node:
    table = cut(rows, account)
    columns = [one for one in table.columns if one.name or any(one.cells)]
    values = [one for one in columns if not _has_labels(one, columns)]
    named = [one for one in columns if one not in values and not is_other(one.name)]
    words = [shared_label(one.cells) or one.name * (not is_gain(one.name)) for one in named]
    *axes, across = labels.axes_named(
        [*words, shared_label([x.name for x in values]) or table.across]
    )
    keys = list(zip(axes, named, strict=True))
    if not values:
        raise InputError("there are only labels: add the gains")
    if not across and (links := _links(keys, values, wanted)):
        values = [one for one in values if one not in (key for _, key in links)]
        return _long(table, links, values, wanted, account)
    if not any(one.name for one in values):  # Then an empty column among them is not heard.
        inner = table.columns[values[0].place : values[-1].place + 1]
        values = [one for one in inner if one in values or one not in columns]
    return _matrix(table, keys, values, across, account)


def _are_ids(cells: list[str]) -> bool:
    return all(plain(cell).isdigit() for cell in cells)


def _has_labels(column: Column, columns: list[Column]) -> bool:
    """Words, or whole numbers that the column's name or its place shows to be no gains."""
    name, cells = column.name, column.cells
    if shared_label([name]):
        return False
    if labels.is_axis(name):
        return _are_ids([cell for cell in cells if is_number(cell)])
    if not _are_ids(cells):
        return mostly_text(cells)
    before, after = columns[: columns.index(column)], columns[columns.index(column) + 1 :]
    rest = [x for one in after for x in one.cells[:50] if is_number(x) and x.strip("0.,")]
    if not rest or not all(mostly_text(one.cells) or _are_ids(one.cells) for one in before):
        return False
    if not name and after[-1].name:
        return True
    is_unlike = sum(bool(_PATH_GAIN.match(cell)) for cell in rest) > len(rest) / 2
    is_counted = len(cells) > 2 and is_count([*map(plain, cells)]) and are_unlike_ids(rest)
    return len(set(cells)) == len(cells) > 1 and (is_counted or is_unlike)


def _links(keys: Keys, values: list[Column], wanted: Wanted) -> Keys:
    """The keys of a table with a row per link, also where only their repeats show it."""
    if not (unnamed := [axis for axis in ("user", "bs") if axis not in dict(keys)]):
        return keys
    spare = [one for axis, one in keys if not axis]
    spare += [one for one in values if is_count([*{*map(plain, one.cells)}])]
    spare = [one for one in sorted(spare) if 1 < len(set(one.cells)) < len(one.cells)]
    spare = [one for one in spare if not is_other(one.name)][: len(unnamed)]
    rest = [one for one in values if one not in spare]
    is_named = any(is_gain(one.name) and "0" not in form(one.name) for one in rest)
    is_lone = len(rest) == 1 and max(map(len, rest[0].cells)) > 1  # No small example.
    if len(spare) < len(unnamed) or not (is_named or is_lone):
        return []
    if len(unnamed) == 2 and len(unnamed := [x for x in wanted.axes if x in unnamed]) < 2:
        one, other = (shown(one.name) or one.place + 1 for one in spare)
        raise InputError(
            f"it has a row per link, but which of the columns {one} and {other} is the user? Name "
            f"them user and bs, or give {option('axes', 'user,bs')} or --axes bs,user"
        )
    return [*(key for key in keys if key[1] not in spare), *zip(unnamed, spare, strict=True)]


def _distinct(keys: Keys, *axes: str) -> Labels:
    """The labels for `axes`, with as few of the other columns as tell the rows apart."""
    found = {axis: [one.cells for own, one in keys if (own or "") == axis] for axis in axes}
    least = {axis: next(filter(_are_ids, own), own[0]) for axis, own in found.items()}
    choices = [least, *({axis: one.cells} | least for axis, one in keys if axis in DRAW_AXES)]
    # A user may count within its cell, and a sector within its site.
    found[axes[0]][:0] = [
        one.cells for axis, one in keys if axis == "cell" or not (axis or axes[1:])
    ]
    joined = {axis: list(map(" ".join, zip(*own, strict=True))) for axis, own in found.items()}
    choices += [choice | joined for choice in choices]
    rows = len(least[axes[0]])
    return next((one for one in choices if len({*zip(*one.values(), strict=True)}) == rows), least)


def _long(
    table: Table, keys: Keys, columns: list[Column], wanted: Wanted, account: Account
) -> Node:
    """A variable for each column of numbers."""
    rows = _distinct(keys, "user", "bs")
    if sorted(wanted.axes) == sorted(rows):
        rows = {axis: rows[axis] for axis in wanted.axes}
    order = placed(rows, np.arange(len(table.lines))[:, None], table.lines, True, account)[..., 0]
    users, bss = ({*map(plain, rows[axis])} for axis in ("user", "bs"))
    if "0" in bss and "1" in users and "0" not in users:
        account.doubt("the BSs count from 0 and the users from 1: if user 0 hears nobody, add it")
    if absent := order.size - len(table.lines):
        account.doubt(
            f"the table has no rows for {counted(absent, 'link')}, read as blocked; "
            "a first or last user who hears nobody needs a row too, or it is left out"
        )

    def variable(column: Column) -> Array:
        def read(index: Index) -> Values:
            values = np.append(_numbers(table, [column]), np.nan)
            return np.asarray(values[np.nan_to_num(order, nan=-1).astype(int)][index])

        kind = "c" if re.search(r"\d[ij]\)?$", column.cells[0]) else "f"
        return Array(order.shape, kind, read, labels=(*rows,), about=(column.about, *table.titles))

    return Struct({column.name: partial(variable, column) for column in columns})


def _matrix(
    table: Table, keys: Keys, columns: list[Column], across: str | None, account: Account
) -> Array:
    # The corner may name the columns, and then leaves the rows' axis open.
    keys = [(axis if axis != across or shared_label(x.cells) else None, x) for axis, x in keys]
    down = next((axis for axis in ("user", "bs") if axis in dict(keys)), "")
    columns = [columns[at] for at in _nodes([one.name for one in columns], "column", account)]
    if unread := [one.place + 1 for one in table.columns if one not in columns]:
        account.note(f"not read as gains: column {listed(unread)}")
    values, rows = _numbers(table, columns), {"": [""]}
    has_gaps = bool(np.isnan(values).any())
    if down or None in dict(keys):
        rows = _distinct(keys, down)
        kept = _nodes(rows[down], "row", account)
        rows = {axis: [cells[at] for at in kept] for axis, cells in rows.items()}
        values = placed(rows, values[kept], [table.lines[at] for at in kept], has_gaps, account)
    names = [one.name for one in columns]
    if len(set(names)) == len(names) or shared_label(names):
        by_column, places = np.moveaxis(values, -1, 0), [one.place + 1 for one in columns]
        by_column = placed({across or "": names}, by_column, places, has_gaps, account, "columns")
        values = np.moveaxis(by_column, 0, -1)
    headings = [table.columns[0].about, rows[down][0], *(one.about for one in columns)]
    about = (" ".join(headings), *table.titles)
    return replace(held(values), labels=(*rows, across or ""), about=about)


def _nodes(names: list[str], what: str, account: Account) -> list[int]:
    """The places of the rows or columns that are users or BSs, and not positions or the like."""
    kept = [at for at, name in enumerate(names) if not is_other(name)] or [*range(len(names))]
    if skipped := [shown(name) for name in names if is_other(name) and len(kept) < len(names)]:
        account.doubt(f"skipped, as no user or BS: {what} {listed(skipped)}")
    if len(kinds := {labels.quantity(names[at]): shown(names[at]) for at in kept}) > 1:
        raise InputError(f"the {what}s {listed(kinds.values())} differ in kind: keep only gains")
    nodes = [at for at in kept if shared_label([names[at]])]
    numbered = [at for at in kept if "0" in form(names[at])]
    usual = nodes if nodes[1:] else numbered if len(numbered) > len(kept) / 2 else kept
    if odd := [shown(names[at]) or '""' for at in sorted({*kept} - {*usual})]:
        line = f"the {what} {listed(odd)} is named unlike the others: delete it"
        if what == "column":  # Rows have all sorts of names, and seldom hold other things.
            raise InputError(f"{line}, or if it holds gains, name it like them")
        account.doubt(f"{line}, unless it holds gains")
    return kept


def _numbers(table: Table, columns: list[Column]) -> Values:
    """`[row, column]`, with NaN in the gaps."""
    numbers, cells = Numbers(), {one.place: one.cells for one in columns}
    for row, line in enumerate(table.lines):
        numbers.add_row({place: own[row] or "nan" for place, own in cells.items()}, cells, line)
    return numbers.table(len(columns))
