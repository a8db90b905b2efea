"""`max_sinr_margin`: how far all targets can be shifted together."""

import math
from threading import Event

import numpy as np

from sparsebeam import _network
from sparsebeam.analysis.feasibility import any_design
from sparsebeam.methods.table import check_problem, checked_settings
from sparsebeam.problem import SINR_DB_RANGE, Problem
from sparsebeam.solvers.fixed_links import diagnosis

_RESOLUTION_DB = 1e-4


def max_sinr_margin(
    problem: Problem, time_limit: float | None = None, *, stop: Event | None = None
) -> float:
    """The largest shift of all targets, in dB, that a design within every limit can meet.

    It is negative when the targets cannot be met, `inf` when power is unlimited and all
    interference can be cancelled, and `-inf` when some user cannot be served at any target.
    A checked design exists at the value returned, which is within 0.0001 dB of the edge. The edge
    may lie further up on a large network whose `bs_max_load` binds, or once `time_limit` or `stop`
    ends the search.
    """
    check_problem(problem)
    settings = checked_settings(time_limit, 0, None, 1, stop)
    lowest_db = SINR_DB_RANGE[0] - float(problem.sinr_db.min())
    highest_db = SINR_DB_RANGE[1] - float(problem.sinr_db.max())
    met_db, missed_db, shift_db, stride_db = -math.inf, math.inf, 0.0, 8.0
    while missed_db - met_db > _RESOLUTION_DB:
        targets_db = (problem.sinr_db + shift_db).clip(*SINR_DB_RANGE)
        links = any_design(problem.replace(sinr_db=targets_db), settings).links
        if links is None:
            missed_db = shift_db
        elif shift_db >= highest_db or _scales_without_end(problem, links):
            return math.inf
        else:
            met_db = shift_db
        if missed_db <= lowest_db:
            return -math.inf
        if met_db > -math.inf and settings.out_of_time():
            break
        if missed_db - met_db < math.inf:
            shift_db = (met_db + missed_db) / 2
        else:
            shift_db += -stride_db if links is None else stride_db
            shift_db, stride_db = min(max(shift_db, lowest_db), highest_db), 2 * stride_db
    return met_db


def _scales_without_end(problem: Problem, links: np.ndarray) -> bool:
    """Whether these links can zero-force, with no limit or channel error in the way."""
    if problem.max_power_dbm is not None or problem.num_users > sum(problem.antennas):
        return False
    limited = np.isfinite(_network.bs_power_limits_mw(problem))
    if problem.csi_error_var is not None:
        limited |= problem.csi_error_var.any(axis=0)
    ranks: dict[bytes, int] = {}
    for user, cluster in enumerate(links & ~limited):
        if not cluster.any():
            return False
        channels = problem.channels[:, cluster].reshape(problem.num_users, -1)
        if (key := cluster.tobytes()) not in ranks:
            ranks[key] = diagnosis.rank(channels)
        independent = ranks[key] == problem.num_users
        if not independent and diagnosis.rank(np.delete(channels, user, axis=0)) == ranks[key]:
            return False
    return True
