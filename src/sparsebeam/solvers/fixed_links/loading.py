"""A problem's dual uplink, ready for the kernels."""

from sparsebeam._jit.workspace import borrowed
from sparsebeam.problem import Problem
from sparsebeam.solvers.fixed_links.uplink import Uplink, load
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import from_db


def new_uplink(problem: Problem) -> Uplink:
    return _loaded(_allocated(*problem.channels.shape), problem)


def borrowed_uplink(problem: Problem) -> Uplink:
    """Like `new_uplink`, but valid only until this thread borrows again."""
    return _loaded(borrowed(_allocated, problem.channels.shape), problem)


def watched_uplink(problem: Problem, settings: Settings) -> Uplink:
    """Interrupted once out of time. It is borrowed only if no watchdog or callback can touch it."""
    if not settings.interrupts and settings.reporter is None:
        return borrowed_uplink(problem)
    uplink = new_uplink(problem)
    settings.watch(uplink)
    return uplink


def _allocated(users: int, bss: int, antennas: int) -> Uplink:
    return Uplink(users=users, bss=bss, antennas=antennas, dims=bss * antennas)


def _loaded(uplink: Uplink, problem: Problem) -> Uplink:
    load(uplink.memory, problem.channels, problem.sinr_db, problem.noise_dbm, problem.conjugate)
    if problem.csi_error_var is not None:
        uplink.error_var[:] = problem.csi_error_var.T / from_db(problem.noise_dbm)
        uplink.has_error = True
    if problem.limits:
        uplink.wants_shares = True
    return uplink
