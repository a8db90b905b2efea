"""What the command's file holds: channels, large-scale gains, or the moments of local beams.

A worker process may import this module to read the file, so it stays light.
"""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsebeam.errors import InputError
from sparsebeam.io.layouts.axes import Names, Request, parse_request
from sparsebeam.io.layouts.layout import gather, match
from sparsebeam.io.layouts.picks import draw_ranges, select
from sparsebeam.io.layouts.positions import POSITION_NAMES, positions_in
from sparsebeam.io.layouts.variables import Variable, choose
from sparsebeam.io.limits import check_size
from sparsebeam.io.reading import Reading, channels_in, examine_channels
from sparsebeam.io.sources import examine
from sparsebeam.io.tree import Array, Node, Struct, Wanted
from sparsebeam.io.wording import Account
from sparsebeam.problem.moments import Moments
from sparsebeam.solution.display import counted

_MOMENTS = ("mean", "variance")
_GAIN_NAMES = re.compile(r"(?i)gain|beta|lsf|large_?scale")
_TEXTBOOKS_NAME = re.compile(r"gainOverNoise(dB)?$")


def read_network(file: Path, **keywords: Any) -> Reading:
    """As `read_channels`, but a file with `mean` and `variance` gives `Moments` as its channels."""
    request = parse_request(**keywords)
    return examine_channels(file, request, partial(_network, request))


def read_gains(file: Path, **keywords: Any) -> Reading:
    """Its channels are the values as they are stored, as real `[user, bs, 1]`."""
    request = parse_request(**keywords)
    if request.antennas is None:
        raise InputError("gains do not tell the size of a BS: add --antennas, such as --antennas 4")
    return examine(file, partial(_gains, request), Wanted("table", request.var))


def _network(request: Request, root: Node, account: Account) -> Reading:
    if not _holds(root, request, *_MOMENTS):
        return channels_in(request, root, account)
    if request.names or request.antennas or request.picks:
        raise InputError(
            "it holds the moments mean and variance, which are always [user, stream, bs]: "
            "leave out --axes, --antennas and any choice of draws"
        )
    assert isinstance(root, Struct)
    moments = Moments(*(_moment(root.fields[name](), name) for name in _MOMENTS))
    users, bss, _ = moments.shape
    account.note("variables mean and variance, as [user, stream, bs]")
    summary = f"{counted(users, 'user')}, {counted(bss, 'BS')}, moments of local beams"
    return _reading(moments, (1,) * bss, summary, root, account)


def _holds(root: Node, request: Request, *names: str) -> bool:
    """Whether the file has these variables, and --var picks no other."""
    return not request.var and isinstance(root, Struct) and {*names} <= {*root.fields}


def _moment(node: Node, name: str) -> Any:
    if not isinstance(node, Array):
        raise InputError(f"{name} is not an array of numbers: give [user, stream, bs]")
    check_size(node.shape, name)
    return np.atleast_3d(node.whole()) if node.matlab else node.whole()


def _gains(request: Request, root: Node, account: Account) -> Reading:
    if _holds(root, request, *_MOMENTS):
        raise InputError("it holds the moments mean and variance: leave out --mean-gain")
    if _holds(root, request, "format_version", "status"):
        raise InputError("it holds a solution, not gains: give the file that was solved")
    variable = choose(root, request.var, _likely_gains, account)
    if variable.first.kind == "c":
        raise InputError(f"{variable} is not real: for a file of channels, leave out --mean-gain")
    if variable.levels or variable.first.kind == "b":
        raise InputError(f"{variable} is not a table of gains: give real numbers as [user, bs]")
    names = _names(variable, request.names, account)
    try:
        layout = match(variable, names)
    except InputError as error:
        stack = "; of several layouts, pick one as with --axes bs,user,draw --draw 0"
        stack *= len(variable.shape) == 3
        raise InputError(f"{error}: gains are [user, bs]{stack}") from None
    account.note(str(layout))
    chosen = select(layout.size_of, request.picks, str(layout), account)
    if draw_ranges(chosen):
        raise InputError("one table of gains is solved at a time: pick it, as with --draw 0")
    values = gather(layout, replace(request, antennas=None), chosen, account)[0][0]
    bss = values.shape[1]
    assert request.antennas is not None
    antennas = request.antennas * (bss if len(request.antennas) == 1 else 1)
    if len(antennas) != bss:
        raise InputError(
            f"--antennas has {len(antennas)} counts, but the {layout} has {counted(bss, 'BS')}: "
            "give one count or one per BS, or correct the layout with --axes"
        )
    return _reading(values.astype(float), antennas, "", root, account)


def _likely_gains(found: list[Variable]) -> list[Variable]:
    real = [one for one in found if one.first.kind in "iuf" and not one.levels and one.long_axes]
    real = [one for one in real if one.name.rpartition(".")[2] not in POSITION_NAMES]
    tables = [one for one in real if one.long_axes >= 2] or real
    return [one for one in tables if _GAIN_NAMES.search(one.name)] or tables


def _names(variable: Variable, asked: Names | None, account: Account) -> Names:
    """The order of the axes: as asked, as the file states it, or else assumed with a warning."""
    if asked and ("bs" not in asked or {"antenna", "rx_antenna", "path", "complex"} & {*asked}):
        raise InputError("a link has one large-scale gain: give --axes user,bs or --axes bs,user")
    stated = variable.first.axes
    if len(stated) == len(variable.shape) and {"user", "bs"} <= {*stated} and all(stated):
        known = tuple(filter(None, stated))
        if asked and {*asked} != {*known}:
            raise InputError(f"the file names its axes {','.join(known)}: leave out --axes")
        return known
    rows = stated[0] if stated and stated[0] in ("user", "bs") else None
    if asked and rows not in (None, asked[0]):
        raise InputError(f"the file says that it has a row per {rows}: leave out --axes")
    if asked:
        return asked
    is_textbooks = rows is None and _TEXTBOOKS_NAME.search(variable.name)
    names = ("bs", "user") if rows == "bs" or is_textbooks else ("user", "bs")
    if rows is None and len(variable.shape) == 2:
        account.doubt(
            f"the order [{', '.join(names)}] is assumed"
            + ", as in the textbook's code" * bool(is_textbooks)
            + f": confirm it with --axes {','.join(names)}, or give --axes {','.join(names[::-1])}"
        )
    return names


def _reading(
    values: Any, antennas: tuple[int, ...], summary: str, root: Node, account: Account
) -> Reading:
    bs_xy_m = user_xy_m = None
    with suppress(InputError):
        bs_xy_m, user_xy_m = positions_in(root, account)
    notes, doubts = tuple(account.notes), tuple(account.doubts)
    return Reading(values, antennas, summary, notes, bs_xy_m, user_xy_m, doubts)
