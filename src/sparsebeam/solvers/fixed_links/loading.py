"""A problem's dual uplink, ready for the kernels."""

import math
from functools import lru_cache

import numpy as np

from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import blank_memory, borrowed, padded
from sparsebeam.problem import Problem
from sparsebeam.solvers.fixed_links.capacity import check_capacity
from sparsebeam.solvers.fixed_links.draws import Draws, finish_loading
from sparsebeam.solvers.fixed_links.uplink import SIDE_BY_SIDE_DIMS, Uplink, load
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import from_db

# Square arrays of these sizes are kept however few the users are: 16 MB, and twice 1 MB.
_MODEST_COVARIANCE_DIMS, _MODEST_FACTOR_DIMS = 1024, 256
_ROOMY_COPIES = 4
_SURELY_SMALL = 1000  # channel coefficients


def new_uplink(problem: Problem, wants_covariance: bool = False) -> Uplink:
    """With `wants_covariance`, every evaluation leaves R in `covariance`, whatever its size."""
    users, bss, antennas = problem.channels.shape[-3:]
    if (draws := problem.num_draws) > 1:
        return _loaded_draws(
            _allocated_draws(draws, users, bss, antennas, wants_covariance), problem
        )
    return _loaded(_allocated(users, bss, antennas, wants_covariance), problem)


def borrowed_uplink(problem: Problem) -> Uplink:
    """Like `new_uplink`, but valid only until this thread borrows again."""
    shape = problem.channels.shape
    if len(shape) == 4 and shape[0] > 1:
        return _loaded_draws(borrowed(_allocated_draws, shape), problem)
    return _loaded(borrowed(_allocated, shape[-3:]), problem)


def watched_uplink(problem: Problem, settings: Settings) -> Uplink:
    """Interrupted once out of time. It is borrowed only if no watchdog or callback can touch it."""
    if not settings.interrupts and settings.reporter is None:
        return borrowed_uplink(problem)
    uplink = new_uplink(problem)
    settings.watch(uplink)
    return uplink


@lru_cache(maxsize=64)
def uplink_sizes(
    users: int, bss: int, antennas: int, wants_covariance: bool = False, copies: int = 1
) -> dict[str, int]:
    """Many `copies`, one for each draw, share the room for square arrays."""
    dims, room = bss * antennas, min(1.0, math.sqrt(_ROOMY_COPIES / copies))
    lane_dims = min(dims, SIDE_BY_SIDE_DIMS)
    users_space_dims = max(SIDE_BY_SIDE_DIMS, 2 * users)
    keeps_covariance = wants_covariance or dims <= max(
        room * _MODEST_COVARIANCE_DIMS, 4 * room * users
    )
    return {
        "users": users,
        "bss": bss,
        "antennas": antennas,
        "dims": dims,
        "draws": 1,
        "triangle_rows": lane_dims * (lane_dims + 1) // 2,
        "covariance_dims": dims if keeps_covariance else 0,
        "factor_dims": min(dims, max(int(room * _MODEST_FACTOR_DIMS), users_space_dims)),
        "users_space_dims": users_space_dims,
        "gram_users": users if dims > users_space_dims else 0,
    }


def needed_bytes(sizes: dict[str, int]) -> int:
    """Of an uplink's large arrays, a design, and the check of that design."""
    users, dims, row = sizes["users"], sizes["dims"], padded(sizes["users"])
    kept = sizes["covariance_dims"]
    complexes = (3 * users + row + WIDTH) * dims + (kept + row) * kept
    complexes += 2 * sizes["factor_dims"] ** 2 + sizes["gram_users"] ** 2
    reals = (users + 3 * row + 5) * dims + 3 * users * (row + sizes["bss"])
    return 16 * complexes + 8 * reals


def _allocated(users: int, bss: int, antennas: int, wants_covariance: bool = False) -> Uplink:
    sizes = uplink_sizes(users, bss, antennas, wants_covariance)
    if users * bss * antennas > _SURELY_SMALL:
        check_capacity((users, bss, antennas), needed_bytes(sizes))
    uplink = Uplink(**sizes)
    uplink.wants_covariance = wants_covariance
    return uplink


def _allocated_draws(
    draws: int, users: int, bss: int, antennas: int, wants_covariance: bool = False
) -> Draws:
    sizes = uplink_sizes(users, bss, antennas, wants_covariance, draws)
    check_capacity((users, bss, antennas), draws * needed_bytes(sizes), draws)
    header, words = blank_memory(Uplink, **sizes)
    uplink = Draws(**sizes | {"draws": draws, "uplink_words": words})
    uplink.uplinks[:, : len(header)] = header
    uplink.wants_covariance = wants_covariance
    return uplink


def _loaded_draws(uplink: Draws, problem: Problem) -> Uplink:
    for memory, channels in zip(uplink.uplinks, problem.channels, strict=True):
        load(memory, channels, problem.sinr_db, problem.noise_dbm, problem.conjugate)
    _loaded(uplink, problem)  # for all but the channels
    uplink.averaged = problem.over_draws == "average"
    finish_loading(uplink.memory)
    return uplink


def _loaded(uplink: Uplink, problem: Problem) -> Uplink:
    memory, channels = uplink.memory, problem.channels
    if channels.ndim == 4:
        memory, channels = memory.view(np.int64), channels[0]
    load(memory, channels, problem.sinr_db, problem.noise_dbm, problem.conjugate)
    if problem.csi_error_var is not None:
        uplink.error_var[:] = problem.csi_error_var.T / from_db(problem.noise_dbm)
        uplink.has_error = True
    if problem.limits:
        uplink.wants_shares = True
    return uplink
