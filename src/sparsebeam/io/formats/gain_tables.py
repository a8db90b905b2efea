"""Gains as a matrix or with a row per link. The labels say which axis is which."""

import re
from functools import partial

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.formats import ordering
from sparsebeam.io.formats.delimited import is_complex, is_number, plain
from sparsebeam.io.formats.headings import Column, Table
from sparsebeam.io.formats.long_table import arranged
from sparsebeam.io.formats.ordering import Labels, are_ids, are_unlike_ids, is_count, taken
from sparsebeam.io.layouts import labels
from sparsebeam.io.layouts.labels import form, is_gain, is_other, shared_label
from sparsebeam.io.layouts.picks import DRAW_AXES
from sparsebeam.io.tree import Array, Index, Node, Struct, Values, held
from sparsebeam.io.wording import Account, listed, option, shown

Keys = list[tuple[str | None, Column]]  # the columns of labels, each with its axis

_PATH_GAIN = re.compile(r"-\d{3}|-[5-9]\d|.*[eE]-")  # as written in dB, or linear


def read_gain_table(table: Table, inner: list[Column]) -> Node:
    columns = [one for one in inner if one.name or any(one.cells)]
    values = [one for one in columns if not _has_labels(one, columns)]
    named = [one for one in columns if one not in values and not is_other(one.name)]
    words = [shared_label(one.cells) or one.name * (not is_gain(one.name)) for one in named]
    words.append(shared_label([one.name for one in values]) or table.across)
    *axes, across = labels.axes_named(words)
    keys = list(zip(axes, named, strict=True))
    if not values:
        raise InputError("there are only labels: add the gains")
    if not across and (links := _links(keys, values, table.request.names)):
        return _long(table, links, [x for x in values if x not in (key for _, key in links)])
    if not any(one.name for one in values):  # Then an empty column among them is not heard.
        span = table.columns[values[0].place : values[-1].place + 1]
        values = [one for one in span if one in values or one not in columns]
    return _matrix(table, keys, values, across)


def _has_labels(column: Column, columns: list[Column]) -> bool:
    """Words, or whole numbers that the column's name or its place shows to be no gains."""
    name, cells = column.name, column.cells
    if shared_label([name]):
        return False
    if labels.is_axis(name):
        return are_ids([cell for cell in cells if is_number(cell)])
    if not are_ids(cells):
        return column.is_mostly_text
    before, after = columns[: columns.index(column)], columns[columns.index(column) + 1 :]
    rest = [x for one in after for x in one.cells[:50] if is_number(x) and x.strip("0.,")]
    if not rest or not all(one.is_mostly_text or are_ids(one.cells) for one in before):
        return False
    if not name and after[-1].name:
        return True
    is_unlike = sum(bool(_PATH_GAIN.match(cell)) for cell in rest) > len(rest) / 2
    is_counted = len(cells) > 2 and is_count([*map(plain, cells)]) and are_unlike_ids(rest)
    return len(set(cells)) == len(cells) > 1 and (is_counted or is_unlike)


def _links(keys: Keys, values: list[Column], asked: tuple[str, ...]) -> Keys:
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
    if len(unnamed) == 2 and len(unnamed := [x for x in asked if x in unnamed]) < 2:
        one, other = (shown(one.name) or one.place + 1 for one in spare)
        remedy = f"name them user and bs, or give {option('axes', 'user,bs')} or bs,user"
        raise InputError(f"say which of the columns {one} and {other} is the user: {remedy}")
    return [*(key for key in keys if key[1] not in spare), *zip(unnamed, spare, strict=True)]


def _distinct(keys: Keys, *axes: str) -> Labels:
    """The labels for `axes`, with as few of the other columns as tell the rows apart."""
    found = {axis: [one.cells for own, one in keys if (own or "") == axis] for axis in axes}
    least = {axis: next(filter(are_ids, own), own[0]) for axis, own in found.items()}
    choices = [least, *({axis: one.cells} | least for axis, one in keys if axis in DRAW_AXES)]
    # A user may count within its cell, and a sector within its site.
    found[axes[0]][:0] = [x.cells for axis, x in keys if axis == "cell" or not (axis or axes[1:])]
    joined = {axis: list(map(" ".join, zip(*own, strict=True))) for axis, own in found.items()}
    choices += [choice | joined for choice in choices]
    rows = len(least[axes[0]])
    return next((one for one in choices if len({*zip(*one.values(), strict=True)}) == rows), least)


def _long(table: Table, keys: Keys, columns: list[Column]) -> Node:
    """A variable for each column of numbers."""
    rows = _distinct(keys, "user", "bs")
    if sorted(table.request.names) == sorted(rows):
        rows = {axis: rows[axis] for axis in table.request.names}
    order = arranged(table, rows, [row.line for row in table.rows])

    def variable(column: Column) -> Array:
        def read(index: Index) -> Values:
            return taken(table.read([], [column])[2][:, 0], order, np.nan)[index]

        kind = "c" if is_complex(column.cells[0]) else "f"
        return Array(order.shape, kind, read, labels=(*rows,), about=(column.about, *table.titles))

    return Struct({column.name: partial(variable, column) for column in columns})


def _matrix(table: Table, keys: Keys, columns: list[Column], across: str | None) -> Array:
    account = table.account
    # The corner may name the columns, and then leaves the rows' axis open.
    keys = [(axis if axis != across or shared_label(x.cells) else None, x) for axis, x in keys]
    down = next((axis for axis in ("user", "bs") if axis in dict(keys)), "")
    columns = [columns[at] for at in _nodes([one.name for one in columns], "column", account)]
    if unread := [one.place + 1 for one in table.columns if one not in columns]:
        account.note(f"not read as gains: column {listed(unread)}")
    (lines, _, values), rows = table.read([], columns), {"": [""]}
    fills = bool(np.isnan(values).any())

    def ordered(values: Values, by: Labels, lines: list[int], what: str) -> Values:
        places = {x: ordering.places_by_label(own, x, fills, account) for x, own in by.items()}
        return taken(values, ordering.rows_at(places, lines, what), np.nan)

    if down or None in dict(keys):
        rows = _distinct(keys, down)
        kept = _nodes(rows[down], "row", account)
        rows = {axis: [cells[at] for at in kept] for axis, cells in rows.items()}
        ordering.check_labelled(rows, lines := [lines[at] for at in kept])
        values = ordered(values[kept], rows, lines, "lines")
    names, places = [one.name for one in columns], [one.place + 1 for one in columns]
    if len(set(names)) == len(names) or shared_label(names):
        values = ordered(values.T, {across or "": names}, places, "columns").T
    headings = [table.columns[0].about, rows[down][0], *(one.about for one in columns)]
    about = (" ".join(headings), *table.titles)
    return held(values, labels=(*rows, across or ""), about=about)


def _nodes(names: list[str], what: str, account: Account) -> list[int]:
    """The places of the rows or columns that are users or BSs, and not positions or the like."""
    kept = [at for at, name in enumerate(names) if not is_other(name)] or [*range(len(names))]
    if skipped := [shown(name) for name in names if is_other(name) and len(kept) < len(names)]:
        account.doubt(f"skipped, as no user or BS: {what} {listed(skipped)}")
    kinds = {tuple(bool(labels.find(x, names[at])) for x in labels.QUANTITIES): at for at in kept}
    if len(said := [shown(names[at]) for at in kinds.values()]) > 1:
        raise InputError(f"the {what}s {listed(said)} differ in kind: keep only gains")
    nodes = [at for at in kept if shared_label([names[at]])]
    numbered = [at for at in kept if "0" in form(names[at])]
    usual = nodes if nodes[1:] else numbered if len(numbered) > len(kept) / 2 else kept
    if odd := [shown(names[at]) or '""' for at in sorted({*kept} - {*usual})]:
        line = f"the {what} {listed(odd)} is named unlike the others: delete it"
        if what == "column":  # Rows have all sorts of names, and seldom hold other things.
            raise InputError(f"{line}, or if it holds gains, name it like them")
        account.doubt(f"{line}, unless it holds gains")
    return kept
