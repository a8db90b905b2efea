"""Channels from a file or an array, with an account of how they were read."""

import logging
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam._checks import frozen
from sparsebeam.errors import InputError
from sparsebeam.io.axes import Request, parse_request
from sparsebeam.io.files import PathLike
from sparsebeam.io.layout import gather, select
from sparsebeam.io.network import checked, describe, find_layout, real_table
from sparsebeam.io.positions import Positions, positions_in
from sparsebeam.io.sources import examine
from sparsebeam.io.stack import ChannelStack
from sparsebeam.io.tree import Node
from sparsebeam.io.wording import Account

_log = logging.getLogger("sparsebeam.io")


@dataclass(frozen=True, eq=False)
class Reading:
    """`doubts` are those of the `notes` that record a choice which the user did not make."""

    channels: NDArray[np.complex128]
    antennas: tuple[int, ...]
    summary: str
    notes: tuple[str, ...] = ()
    bs_xy_m: NDArray[np.float64] | None = None
    user_xy_m: NDArray[np.float64] | None = None
    doubts: tuple[str, ...] = ()


def load_channels(
    source: Any,
    *,
    var: str | None = None,
    axes: str | Sequence[str] | None = None,
    antennas: int | str | Sequence[int] | None = None,
    subcarrier: int | None = None,
    rx_antenna: int | None = None,
    time_step: int | None = None,
    batch: int | None = None,
) -> NDArray[np.complex128]:
    """Complex `[user, bs, antenna]`, with zeros where a BS has fewer antennas than another.

    Values are neither conjugated nor scaled. The reading goes to the logger "sparsebeam.io" at
    level INFO, and a default that settles a choice gives a `UserWarning`.

    Args:
        source: a .npy, .npz, MAT, HDF5, Octave text or CSV file, told apart by content; an array
            or tensor; a dict of them; or a list with one array per BS.
        var: the variable, such as "H", "results.H" or "group/H"; "H_re,H_im" joins two parts.
        axes: the names of the axes in their order, such as "antenna,user,bs", or one of
            "sionna-rt", "sionna", "deepmimo" and "quadriga". By default, three axes are
            `[user, bs, antenna]`, six are Sionna RT's and seven are Sionna's.
        antennas: splits `[user, all antennas]` into BSs: one count, or one per BS.
        subcarrier: which one to take, counted from 0; by default 0.
        rx_antenna: which of a user's antennas to take; required if there are several.
        time_step: which time step, OFDM symbol or snapshot to take; by default 0.
        batch: which entry of a batch, or which draw, to take; by default 0.

    Raises:
        InputError: the source is unreadable or too large, or can be read in several ways.
    """
    picks = {"subcarrier": subcarrier, "rx_antenna": rx_antenna, "time_step": time_step}
    request = parse_request(var, axes, antennas, batch=batch, **picks)
    reading = examine(source, partial(_read, request, False), channels=True)
    for line in (reading.summary, *reading.notes):
        _log.info("%s", line)
    for line in reading.doubts:
        warnings.warn(line, stacklevel=2)
    return reading.channels


def read_channels(source: Any, **keywords: Any) -> Reading:
    """As `load_channels`, but silent: the caller shows the summary and the notes."""
    reading = examine(source, partial(_read, parse_request(**keywords), True), channels=True)
    frozen(reading.channels)
    return reading


def read_channel_stack(source: Any, **keywords: Any) -> ChannelStack:
    """As `read_channels`, for `[draw, user, bs, antenna]`, which is the default for four axes."""
    return ChannelStack(source, parse_request(**keywords))


def read_positions(path: PathLike) -> Positions:
    """`(bs_xy_m, user_xy_m)`, each `[count, 2]`."""
    return examine(path, positions_in)


def read_matrix(path: PathLike, *, var: str | None = None) -> NDArray[Any]:
    """A real or bool `[user, bs]` table; a vector or a single number keeps one axis."""
    return examine(path, partial(real_table, var=var))


def _read(request: Request, with_positions: bool, root: Node, account: Account) -> Reading:
    layout = find_layout(root, request, account)
    values, antennas = gather(layout, request, select(layout, request, None, account), account)
    channels = checked(values[0])
    del values, layout
    summary = describe(channels, antennas, account)
    bs_xy_m = user_xy_m = None
    if with_positions:
        with suppress(InputError):
            bs_xy_m, user_xy_m = map(frozen, positions_in(root, account))
    notes, doubts = tuple(account.notes), tuple(account.doubts)
    return Reading(channels, antennas, summary, notes, bs_xy_m, user_xy_m, doubts)
