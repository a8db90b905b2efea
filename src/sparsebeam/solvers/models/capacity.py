"""The largest problems that can be solved, so that a larger one is refused before it starts."""

import math
import sys
from contextlib import suppress
from pathlib import Path

from sparsebeam.errors import InputError
from sparsebeam.solvers.dual.state import MODEST_BYTES

MOST_USERS = 10_000


def check_capacity(shape: tuple[int, int, int], needed_bytes: int, draws: int = 1) -> None:
    """Refuse channels of this shape if their users, or `needed_bytes` more, are too many."""
    users, bss, antennas = shape
    if users > MOST_USERS:
        raise InputError(
            f"{users:,} users are too many to solve: every step inverts a users x users matrix, "
            f"and the limit is {MOST_USERS:,}; split the network into regions, or schedule fewer "
            "users at a time"
        )
    if needed_bytes < MODEST_BYTES:
        return
    for room_bytes, what, remedy in (
        (_physical_bytes(), "this machine has", "use a machine with more"),
        (_address_space_left_bytes(), "this process's limit leaves", "raise it (ulimit -v)"),
    ):
        if needed_bytes > room_bytes:
            size = f"{bss} BSs x {antennas} antennas x {users} users"
            size, other = (
                (f"{size} x {draws} draws", "take fewer draws")
                if draws > 1
                else (size, "split the network into regions")
            )
            raise InputError(
                f"solving {size} needs "
                f"{needed_bytes / 1e9:.3g} GB of memory, and {what} {room_bytes / 1e9:.3g} GB: "
                f"{remedy}, or {other}"
            )


def _physical_bytes() -> float:
    import psutil  # Not at the top: a small problem never asks.

    return psutil.virtual_memory().total


def _address_space_left_bytes() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit_bytes, used_pages = resource.getrlimit(resource.RLIMIT_AS)[0], 0
    if limit_bytes == resource.RLIM_INFINITY:
        return math.inf
    with suppress(OSError):  # only Linux says how much is in use
        used_pages = int(Path("/proc/self/statm").read_bytes().split()[0])
    return max(0, limit_bytes - used_pages * resource.getpagesize())
