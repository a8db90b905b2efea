"""Channels from a file or an array, with an account of how they were read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _checks
from sparsebeam.errors import InputError
from sparsebeam.io.files import PathLike, readable_file


@dataclass(frozen=True, eq=False)
class Reading:
    channels: NDArray[np.complex128]
    antennas: tuple[int, ...]
    summary: str
    notes: tuple[str, ...] = ()
    bs_xy_m: NDArray[np.float64] | None = None
    user_xy_m: NDArray[np.float64] | None = None


def _numpy_array(source: Any, var: str | None) -> NDArray[Any]:
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        return np.asarray(source)
    try:
        loaded = np.load(readable_file(source))
        return loaded if isinstance(loaded, np.ndarray) else loaded[var or loaded.files[0]]
    except (ValueError, EOFError, KeyError) as error:
        raise InputError(f"cannot read {source}: {error}") from error


def read_channels(
    source: Any,
    *,
    var: str | None = None,
    axes: str | Sequence[str] | None = None,
    antennas: int | str | Sequence[int] | None = None,
    subcarrier: int | None = None,
    rx_antenna: int | None = None,
    time_step: int | None = None,
    batch: int | None = None,
) -> Reading:
    """`axes` and `antennas` also take the flags' text, such as "antenna,user,bs" or "4,2,2"."""
    array, notes = _numpy_array(source, var), []
    if array.ndim == 6:
        notes.append(f"subcarrier {subcarrier or 0} of {array.shape[5]}")
        array = array[:, rx_antenna or 0, :, :, time_step or 0, subcarrier or 0]
    channels, counts = _checks.channel_array(array, antennas)
    users, bss, most = channels.shape
    return Reading(channels, counts, f"{users} users, {bss} BSs, {most} antennas", tuple(notes))


def load_channels(source: Any, **keywords: Any) -> NDArray[np.complex128]:
    return read_channels(source, **keywords).channels.copy()


def read_positions(path: PathLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """`(bs_xy_m, user_xy_m)`, each `[count, 2]`."""
    with np.load(readable_file(path)) as stored:
        return stored["bs_pos"][:, :2], stored["ue_pos"][:, :2]


def read_matrix(path: PathLike, *, var: str | None = None) -> NDArray[Any]:
    """A real or bool `[user, bs]` table."""
    return _numpy_array(path, var)


def read_channel_stack(source: Any, *, var: str | None = None, **keywords: Any) -> Any:
    """Has `len`, `.shape` and `[draw]`; `stack[draw]` is complex `[user, bs, antenna]`."""
    return _numpy_array(source, var)
