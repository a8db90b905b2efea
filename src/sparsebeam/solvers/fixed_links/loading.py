"""A problem's dual uplink, ready for the kernels."""

from sparsebeam._jit.workspace import borrowed
from sparsebeam.problem import Problem
from sparsebeam.solvers.fixed_links.uplink import Uplink, load
from sparsebeam.units import from_db


def new_uplink(problem: Problem) -> Uplink:
    return _loaded(_allocated(*problem.channels.shape), problem)


def borrowed_uplink(problem: Problem) -> Uplink:
    """Like `new_uplink`, but valid only until this thread borrows again."""
    return _loaded(borrowed(_allocated, problem.channels.shape), problem)


def _allocated(users: int, bss: int, antennas: int) -> Uplink:
    return Uplink(users=users, bss=bss, antennas=antennas, dims=bss * antennas)


def _loaded(net: Uplink, problem: Problem) -> Uplink:
    load(net.memory, problem.channels, problem.sinr_db, problem.noise_dbm, problem.conjugate)
    if problem.csi_error_var is not None:
        net.error[:] = problem.csi_error_var.T / from_db(problem.noise_dbm)
        net.has_error = 1
    if problem.limits:
        net.wants_shares = 1
    return net
