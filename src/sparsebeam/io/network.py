"""From a file's content to channels: choose the variable and layout, and describe the result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _checks
from sparsebeam._display import counted
from sparsebeam.errors import InputError
from sparsebeam.io.axes import DEEPMIMO, UNUSED, Request
from sparsebeam.io.deepmimo import pairs_in, with_grids_joined
from sparsebeam.io.defaults import asked_names, deepmimo_names, default_names, offer
from sparsebeam.io.layout import Layout, match
from sparsebeam.io.positions import POSITION_NAMES
from sparsebeam.io.tree import Node, Struct
from sparsebeam.io.variables import Variable, choose
from sparsebeam.io.wording import Account, listed


def find_layout(root: Node, request: Request, account: Account, stack: bool = False) -> Layout:
    saved_solution = {"format_version", "status", "lower_bound"}
    if not request.var and isinstance(root, Struct) and saved_solution <= set(root.fields):
        raise InputError("it holds a solution, not channels: give the file that was solved")
    variable = choose(root, request.var, _likely_channels, account)
    if variable.first.kind == "b":
        raise InputError(f"{variable} holds True and False: give complex gains")
    names, doubt = asked_names(variable, request), ""
    assumed = names is None and not variable.first.rows
    if names is None and len(variable.shape) in (5, 6) and pairs_in(root):
        names = deepmimo_names(variable)
    elif names is None:
        names, doubt = default_names(variable, request, stack)
    if names in DEEPMIMO:
        variable = with_grids_joined(variable, pairs_in(root), account)
    try:
        layout = match(variable, names)
    except InputError as error:
        raise InputError(f"{error}: {offer(variable, request)}") from None
    account.note(f"{layout}" + ", assumed; --axes (axes=) names another" * (assumed and not doubt))
    if doubt:
        account.doubt(doubt)
    _explain(layout, request, account)
    return layout


def _explain(layout: Layout, request: Request, account: Account) -> None:
    if added := [name for name in layout.added if name != UNUSED]:
        expected = layout.levels or (added == ["antenna"] and request.antennas == (1,))
        (account.note if expected else account.doubt)(
            f"{layout.variable.label} stores no axis for {listed(added)}: taken as of size 1, "
            "which MATLAB drops at the end"
        )
    if "cell" in layout.names:
        account.note(f"users are numbered cell after cell, {layout.size_of['user']} in each")
    if layout.names in DEEPMIMO:
        account.note(
            "DeepMIMO divides each gain's power by its total number of subcarriers: "
            "give the noise of one subcarrier, and read powers as those of the whole band"
        )


def _likely_channels(found: list[Variable]) -> list[Variable]:
    """Leave out settings, masks, counts and positions; real tables yield to a complex one."""
    numbers = [variable for variable in found if variable.first.kind in "fc"]
    numbers = [one for one in numbers if one.name.rpartition(".")[2] not in POSITION_NAMES]
    tables = [variable for variable in numbers if variable.long_axes >= 2]
    complex_ones = [variable for variable in numbers if variable.first.kind == "c"]
    if any(variable.first.kind == "c" for variable in tables):
        return [
            one for one in tables if one.first.kind == "c" or (one.long_axes > 2 and not one.levels)
        ]
    return [*(one for one in complex_ones if one.long_axes or not tables), *tables] or numbers


def checked(values: NDArray[Any]) -> NDArray[np.complex128]:
    """A writable complex128 copy of the channels, refused if a value is not finite."""
    with np.errstate(all="ignore"):
        channels = _checks.channel_array(values, None)[0]
    channels.setflags(write=True)
    return channels


def describe(channels: NDArray[np.complex128], antennas: tuple[int, ...], account: Account) -> str:
    """The summary line. A link's gain is its mean squared magnitude per antenna and draw."""
    users, bss, width = channels.shape[-3:]
    parts = channels.view(np.float64).reshape(-1, users, bss, 2 * width)
    gains = np.einsum("dkna,dkna->kn", parts, parts)
    gains /= np.multiply(antennas, len(parts))
    fewest, most = min(antennas), max(antennas)
    span = counted(most, "antenna") if fewest == most else f"{fewest} to {most} antennas"
    head = f"{counted(users, 'user')}, {counted(bss, 'BS')}, {span}"
    if channels.ndim == 4:
        head = f"{counted(len(channels), 'draw')} of {head}"
    heard = gains > 0
    if not heard.any():
        return f"{head}, all gains zero"
    if blocked := gains.size - np.count_nonzero(heard):
        deaf = np.flatnonzero(~heard.any(axis=1))
        without = f"; no channel at all for user {listed(deaf)}" if deaf.size else ""
        account.note(f"{blocked} of {gains.size} links are blocked (zero){without}")
    if not channels.imag.any():
        if channels.real.max() <= 0 and channels.real.min() < -20:
            account.doubt(
                "every value is real and none is positive, like gains in dB, but they are read "
                "as amplitudes: convert with 10 ** (dB / 20)"
            )
        else:
            account.note("every value is real, and is read as an amplitude, not a power")
    low, high = 10 * np.log10([gains.min(where=heard, initial=np.inf), gains.max()])
    return f"{head}, gains {round(low)} to {round(high)} dB"
