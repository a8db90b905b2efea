"""A text table of channels, or one for the network: which columns hold values, and what else."""

import re

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.formats.delimited import SAMPLE_ROWS, is_complex, is_number, is_text, plain
from sparsebeam.io.formats.gain_tables import read_gain_table
from sparsebeam.io.formats.headings import Column, Table, cut
from sparsebeam.io.formats.long_table import is_long, looks_long, read_long
from sparsebeam.io.formats.ordering import are_ids, is_count, row_order
from sparsebeam.io.layouts.axes import STANDARD, Request
from sparsebeam.io.layouts.labels import PHASE, TOTAL, find, form, node_axis, role, shared_label
from sparsebeam.io.tree import Array, Node, Struct, Values, held, joined
from sparsebeam.io.wording import Account, listed, shown


def parse_table(text: str, account: Account, request: Request) -> Node:
    text = re.sub(r"(?<=\d) ?dB(?![\w)])", "", text) if request.has_gaps else text
    table = cut(text, request, account)
    if not request.has_gaps and is_long(table):
        node = read_long(table, [one for one in table.columns if one.name])
        return Struct({request.var: lambda: node}) if request.var else node
    used = [one.place for one in table.columns if any(one.cells) or (request.has_gaps and one.name)]
    columns = table.columns[used[0] : used[-1] + 1]
    if empty := [one.place + 1 for one in table.columns if not used[0] <= one.place <= used[-1]]:
        fill = "fill it" + " with nan if it is not heard" * request.has_gaps
        account.doubt(f"skipped as empty: column {listed(empty)}; {fill}, or delete it")
    if request.has_gaps:
        return read_gain_table(table, columns)
    node = _matrix(table, columns)
    return Struct({request.var: lambda: node}) if request.var else node


def _matrix(table: Table, columns: list[Column]) -> Array:
    request, account = table.request, table.account
    is_headless = request.kind == "channels" and looks_long(columns)
    labels = _label_columns(table, columns, is_headless)
    values = _value_columns(columns, labels, request)
    names = [one.name for one in values]
    _check_names(names, request, account)
    if request.kind == "channels" and looks_long(values):
        account.doubt("the five columns are taken as user, bs, antenna, re, im: add a header")
        roles = zip(values, (*STANDARD, "re", "im"), strict=True)
        return read_long(table, [one._replace(name=name) for one, name in roles])
    if skipped := [one.place + 1 for one in columns if one not in values]:
        account.note(f"not read as values: column {listed(skipped)}")
    headed = [(axis, x) for axis in ("user", "bs") for x in labels if role(x.name) == axis]
    axis, key = headed[0] if headed else ("", (labels or columns)[0])
    lines, (keys,), matrix = table.read([key], values)
    if matrix.shape not in request.shapes:
        if _ends_in_total(matrix, keys * bool(labels), lines, request, account):
            matrix, keys = matrix[:-1], keys[:-1]
        if len(matrix) > 1 and (sums := _sums(matrix.T)):
            place = values[sums[-1]].place + 1
            account.doubt(f"column {place} is the sum of the others: delete it if it is a total")
    matrix = _paired(matrix[row_order(keys, axis, lines, account)] if labels else matrix, names)
    if request.kind == "list" and min(matrix.shape) > 1 and any(names):
        names = [shown(name, 30) for name in names]
        raise InputError(f"several columns fit: {listed(names)}; pick, as with --var {names[0]}")
    down, across = (node_axis(shared_label(own), is_sure=True) for own in (keys, names))
    opposite = {"user": "bs", "bs": "user"}.get(across or "") if names[1:] else None
    return held(matrix, axes=(down or opposite or axis or None, None))


def _label_columns(table: Table, columns: list[Column], is_long: bool) -> list[Column]:
    """The first columns, while they hold words or are headed as labels; user and bs; remarks."""
    has_names, first, labels = any(one.name for one in columns), columns[0], list[Column]()
    for at, column in enumerate(columns):
        kind = role(column.name) if column.name or not has_names else "label"
        leading = len(labels) == at < len(columns) - 1
        headed = kind in ("user", "bs") or (leading and kind == "label")
        numbers = [plain(cell).lstrip("-") for cell in column.cells if is_number(cell)]
        measured = len(numbers) > 2 * sum(map(str.isdigit, numbers))
        remarks = has_names and any(map(is_text, column.cells))
        remarks = remarks and not re.search(r"\d", "".join(column.cells))
        if remarks or (headed and not measured) or (leading and column.is_mostly_text):
            labels.append(column)
    if not columns[1:] and role(first.name) == "user" and is_count(first.cells):
        raise InputError("there is only a column that numbers the users: add their values")
    if labels or is_long or not _is_index(first.cells, columns[1:], table.request):
        return labels
    if not has_names:
        table.account.doubt(f"column {first.place + 1} is taken as the rows' numbers: add a header")
    elif first.name.lower() != (table.request.var or "").lower():
        table.account.doubt(f"if the column {shown(first.name)} numbers the users, name it user")
    return [] if has_names else [first]


def _is_index(keys: list[str], others: list[Column], request: Request) -> bool:
    """Whether the first column numbers the rows, and is written unlike the values."""
    cells = [cell for column in others for cell in column.cells]
    if len(set(keys)) < max(2, len(keys)) or not cells:
        return False
    # Rows that are still to come may fill the gaps.
    counts = are_ids(keys) if len(keys) == SAMPLE_ROWS else is_count([*map(plain, keys)])
    if all(map(is_complex, cells)):  # With gaps too, as after pandas has dropped some rows.
        return counts or all(map(str.isdigit, keys))
    if not all(map(str.isdigit, keys)):  # As NumPy writes them: 0.0, 1.0, 2.0.
        return counts and len(keys) > 2 and not are_ids([cell.lstrip("-") for cell in cells])
    unlike = [not cell.lstrip("+-").isdigit() for cell in cells]
    # Two rows begin with 0 and 1 by chance, and so does a small matrix of whole channel gains.
    evident = all(unlike) if len(keys) == 2 else any(unlike) or request.kind != "channels"
    return counts and (evident or request.kind == "list")


def _value_columns(columns: list[Column], labels: list[Column], request: Request) -> list[Column]:
    values = [one for one in columns if one not in labels]
    if not request.var:
        return [one for one in values if not TOTAL.fullmatch(one.name)] or values or columns
    found = [one for one in columns if one.name.lower() == request.var.strip().lower()]
    if len(found) != 1:
        known = listed(shown(one.name, 30) for one in values if one.name)
        remedy = f"the header has {known}" if known else "add a header row, or leave the name out"
        raise InputError(f"{len(found) or 'no'} columns are named {shown(request.var)}: {remedy}")
    return found


def _check_names(names: list[str], request: Request, account: Account) -> None:
    is_polar = request.kind == "channels" and names[1:] and any(find(PHASE, x) for x in names)
    if is_polar and not {"re", "value"} & {*map(role, names)}:
        raise InputError("the header names a phase, but the table needs re and im: convert it")
    series: dict[str, list[list[int]]] = {}
    for name in names:  # Such as h0_re and h1_re, and beside them h0_im and h1_im.
        series.setdefault(form(name), []).append([*map(int, re.findall(r"\d{1,9}", name))])
    if any(own != sorted(own) for own in series.values()):
        said = listed((shown(name, 20) for name in names), 4)
        account.doubt(f"the columns {said} are read as they stand: sort them if that is wrong")


def _sums(matrix: Values) -> list[int]:
    """The rows that are the sum of all the others, to three digits."""
    if len(matrix) < 3 or not matrix.any() or not np.isfinite(matrix).all():
        return []
    with np.errstate(all="ignore"):
        close = abs(matrix.sum(axis=0) - 2 * matrix) <= 2e-3 * abs(matrix).max(axis=0)
    return np.flatnonzero(close.all(axis=1)).tolist()


def _ends_in_total(
    matrix: Values, labels: list[str], lines: list[int], request: Request, account: Account
) -> bool:
    """A sum may be chance, so a row that is numbered like another is data, and the rest warn."""
    sums, forms = _sums(matrix), list(map(form, labels))
    if not sums or (forms and "0" in forms[sums[-1]] and forms.count(forms[sums[-1]]) > 1):
        return False
    fits = request.kind == "channels" or matrix[:-1].shape in request.shapes
    is_total = bool(labels) and fits and sums == [len(matrix) - 1]
    skipped = ", and is skipped as a total: if it is data, number the rows"
    fate = skipped if is_total else ": delete it if it is a total"
    account.doubt(f"line {lines[sums[-1]]} is the sum of the others{fate}")
    return is_total


def _paired(matrix: Values, names: list[str]) -> Values:
    """Join the columns that a header marks as real and imaginary parts."""
    real, imag = ([role(name) == part for name in names] for part in ("re", "im"))
    if not any(imag) or matrix.dtype.kind == "c":
        return matrix
    if not sum(real) == sum(imag) == len(names) / 2:
        raise InputError("re and im do not pair up: name the columns user, bs, antenna, re, im")
    return joined(matrix[:, real], matrix[:, imag])
