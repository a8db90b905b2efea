"""Refuse what the memory cannot hold, before any of it is taken."""

import math
import sys
from contextlib import suppress
from pathlib import Path

from sparsebeam.errors import InputError

SURELY_FREE_BYTES = 2**24
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")  # on Linux: bytes, or "max"


def check_memory(
    needed_bytes: int,
    task: str,
    shape: tuple[int, ...],
    remedy: str = "split the network into regions",
) -> None:
    """`needed_bytes` is the peak of `task` on a network of `[(draw,) user, bs, antenna]`."""
    if needed_bytes < SURELY_FREE_BYTES:
        return
    room_bytes, whose, more = min(
        (_free_bytes(), "this machine has {} free", "use a machine with more"),
        (_container_left_bytes(), "this container's limit leaves {}", "raise that limit"),
        (_address_space_left_bytes(), "this process's limit leaves {}", "raise that (ulimit -v)"),
    )
    if needed_bytes > room_bytes:
        *draws, users, bss, antennas = shape
        size = f"{bss:,} BSs x {antennas:,} antennas x {users:,} users"
        if math.prod(draws) > 1:
            size, remedy = f"{size} x {draws[0]:,} draws", f"take fewer draws, {remedy}"
        raise InputError(
            f"{task} {size} needs {_in_gb(needed_bytes)} of memory, "
            f"and {whose.format(_in_gb(room_bytes))}: {remedy}, or {more}"
        )


def _in_gb(size_bytes: float) -> str:
    return f"{size_bytes // 10**9:,} GB" if size_bytes >= 1e11 else f"{size_bytes / 1e9:.3g} GB"


def _free_bytes() -> float:
    import psutil  # Not at the top: a small problem never asks.

    return psutil.virtual_memory().available


def _container_left_bytes() -> float:
    import psutil

    with suppress(OSError, ValueError):
        return max(0, int(_CONTAINER_LIMIT.read_text()) - psutil.Process().memory_info().rss)
    return math.inf


def _address_space_left_bytes() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    import psutil

    limit_bytes = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit_bytes == resource.RLIM_INFINITY:
        return math.inf
    return max(0, limit_bytes - psutil.Process().memory_info().vms)
