"""Turn rows of labels and a value into an array, without inventing or dropping a value."""

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.formats import ordering
from sparsebeam.io.formats.delimited import SAMPLE_ROWS, is_complex, is_number, plain
from sparsebeam.io.formats.headings import Column, Table
from sparsebeam.io.layouts.labels import role
from sparsebeam.io.tree import Array, Values, held, joined
from sparsebeam.io.wording import counted, listed, shown


def arranged(table: Table, rows: ordering.Labels, lines: list[int]) -> Values:
    """The row for each place in the array, and -1 where there is none."""
    ordering.check_labelled(rows, lines)
    account, places, starts = table.account, {}, {}
    for axis, cells in rows.items():
        if table.request.has_gaps:
            places[axis] = ordering.places_by_label(cells, axis, True, account)
        else:
            places[axis] = ordering.places_by_count(cells, axis, lines)
        if first := {"0", "1"} & {*map(plain, {*cells})}:
            starts[axis] = min(first)
    order = ordering.rows_at(places, lines)
    if len({*starts.values()}) > 1:
        said = listed(f"{axis} from {start}" for axis, start in starts.items())
        account.doubt(f"the table counts {said}: count all alike, to confirm that none is missing")
    elif starts:
        account.note(f"long table, counted from {min(starts.values())}; results count from 0")
    if absent := int((order < 0).all(axis=-1 if "antenna" in rows else ()).sum()):
        check = "a first or last user who hears nobody needs a row, and the file may be truncated"
        account.doubt(f"there are no rows for {counted(absent, 'link')}, read as blocked; {check}")
    return order


def is_long(table: Table) -> bool:
    names, request = [one.name for one in table.columns if one.name], table.request
    roles = [role(name) for name in names]
    if roles.count("bs") != 1 or "user" not in roles or (request.kind == "list" and request.var):
        return False
    # A title or comment such as "channel from BS to user" is no header.
    return roles.count(None) <= 1 or bool({"re", "antenna"} & {*roles} or request.var)


def looks_long(columns: list[Column]) -> bool:
    """Whether they are five, and look like user, bs, antenna, re, im."""
    if len(columns) != 5 or not all(ordering.are_ids(one.cells) for one in columns[:3]):
        return False
    keys = np.array([[*map(plain, one.cells)] for one in columns[:3]], float)
    values, count = columns[3].cells + columns[4].cells, keys.shape[1]
    distinct, is_part = np.unique(keys, axis=1).shape[1], count == SAMPLE_ROWS
    if distinct == 1 or any(map(is_complex, values)) or not (is_part or max(keys.min(1)) < 2):
        return False
    # Where every value is whole, only a full grid of indices tells the table from a matrix.
    is_grid = distinct == count and (is_part or count == np.prod(np.ptp(keys, axis=1) + 1))
    return is_grid or not ordering.are_ids([cell.lstrip("-") for cell in values])


def read_long(table: Table, columns: list[Column]) -> Array:
    """Channels or a table for the network, from `columns` that are named for their roles."""
    keys, parts = _keys_and_parts(table, columns)
    table = table._replace(width=columns[-1].place + 1)  # Decimal commas may split a value.
    lines, cells, numbers = table.read([*keys.values()], parts)
    if parts[1:] and (odd := np.argwhere(numbers.imag)).size:
        raise InputError(f"line {lines[odd[0, 0]]} has a complex number as re or im: split it")
    rows = dict(zip(keys, cells, strict=True))
    # Where each user is in one cell, the users are numbered across the cells already.
    if len({*zip(rows["user"], rows.get("cell", ()), strict=False)}) == len({*rows["user"]}):
        del rows["cell"]
    order = arranged(table, rows, lines)
    present = np.moveaxis((order if "antenna" in rows else order[..., None]) >= 0, 1, -2)
    given = present.sum(axis=-1)
    highest = present * np.arange(1, present.shape[-1] + 1)
    antennas = highest.max(axis=-1).reshape(-1, order.shape[1]).max(axis=0)
    if (short := np.argwhere((given > 0) & (given < antennas))).size:
        link = f"counted from 0, user {short[0, 0]}, bs {short[0, -1]}"
        raise InputError(f"{link} lacks a row for an antenna: add it; the file may be truncated")
    values = ordering.taken(joined(*numbers.real.T) if parts[1:] else numbers[:, 0], order, 0)
    return held(values, axes=tuple(rows), antennas=tuple(antennas.tolist()))


def _keys_and_parts(table: Table, columns: list[Column]) -> tuple[dict[str, Column], list[Column]]:
    """The column of each axis; and that of the values, or those of their two parts."""
    request, found = table.request, [(role(one.name), one) for one in columns]
    keys = [(axis, one) for axis, one in found if axis not in (None, "label", "re", "im", "value")]
    # Under these two names there may also be remarks.
    keys = [(x, one) for x, one in keys if x not in ("cell", "path") or is_number(one.cells[0])]
    parts = [(x, one) for x in ("re", "im", "value") for own, one in found if own == x]
    if request.var:
        named = [one for one in columns if one.name.lower() == request.var.lower()]
        parts = [("value", one) for one in named if one not in dict(keys).values()]
    elif request.kind != "channels" and not parts:
        parts = [("value", one) for own, one in found if not own]
    if len(dict(keys)) < len(keys) or [x for x, _ in parts] not in (["re", "im"], ["value"]):
        needs = shown(request.var or "antenna, re and im")
        names = listed(shown(one.name, 20) for one in columns)
        raise InputError(
            f"the columns are {names}: a long table needs user, bs, {needs}, each once"
        )
    if spare := [shown(x.name, 20) for x in columns if x not in dict(keys + parts).values()]:
        table.account.note(f"columns not used: {listed(spare)}")
    # The antenna comes last, so that a link's values lie together.
    keys.sort(key=lambda key: (key[0] != "user", key[0] != "bs", key[0] == "antenna"))
    return dict(keys), [one for _, one in parts]
