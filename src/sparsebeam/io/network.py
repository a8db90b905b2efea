"""From a file's content to channels: choose the variable and layout, and describe the result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _checks
from sparsebeam.errors import InputError
from sparsebeam.io.axes import PRESETS, Request, names_for
from sparsebeam.io.layout import Layout, match
from sparsebeam.io.limits import check_size
from sparsebeam.io.positions import POSITION_NAMES
from sparsebeam.io.tree import Node, Struct
from sparsebeam.io.variables import Variable, choose
from sparsebeam.io.wording import Account, counted, listed, option


def find_layout(root: Node, request: Request, account: Account, stack: bool = False) -> Layout:
    saved_solution = {"format_version", "status", "lower_bound"}
    if not request.var and isinstance(root, Struct) and saved_solution <= set(root.fields):
        raise InputError("it holds a solution, not channels: give the file that was solved")
    variable = choose(root, request.var, _likely_channels, account)
    if variable.first.kind == "b":
        raise InputError(f"{variable} holds True and False: give complex gains")
    layout = match(variable, names_for(variable, request, stack, account))
    account.note(str(layout))
    if layout.names == PRESETS["deepmimo"]:
        account.note(
            "DeepMIMO divides each gain's power by its total number of subcarriers: "
            "give the noise of one subcarrier, and read powers as those of the whole band"
        )
    return layout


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


def real_table(root: Node, account: Account, var: str | None) -> NDArray[Any]:
    variable = choose(root, var, _likely_tables, account)
    shape = variable.first.shape
    if variable.levels or variable.first.kind == "c" or any(size > 1 for size in shape[2:]):
        raise InputError(
            f"{variable} is not a table of real numbers: give [user, bs], "
            f"or choose another variable, as with {option('var', 'allowed')}"
        )
    check_size(shape, str(variable))
    dtype = np.bool_ if variable.first.kind == "b" else np.float64
    with np.errstate(all="ignore"):
        return np.array(variable.first.whole().reshape(shape[:2]), dtype=dtype, ndmin=1)


def _likely_tables(found: list[Variable]) -> list[Variable]:
    real = [one for one in found if one.first.kind != "c" and not one.levels and one.long_axes <= 2]
    return [variable for variable in real if variable.name not in POSITION_NAMES]
