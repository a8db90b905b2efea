"""`max_sinr_margin`: how far all targets can be shifted together."""

import math
import warnings
from threading import Event
from typing import NamedTuple

import numpy as np

from sparsebeam import _network
from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam.analysis.feasibility import any_design
from sparsebeam.methods.table import check_problem, checked_settings, supervised
from sparsebeam.problem import SINR_DB_RANGE, Problem, every_draw
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.progress import Callback
from sparsebeam.solvers.settings import GRACE_S, Settings
from sparsebeam.solvers.watchdog import Watchdog

_RESOLUTION_DB = 1e-4
_FIRST_STRIDE_DB = 8.0
_RETREAT_DB = 24.0  # out of time with no design: so far down, a solve takes few steps


class Margin(NamedTuple):
    """The edge of feasibility lies between two shifts of all targets."""

    design: Solution | None = None  # checked at `met_db`; if that is infinite, at the last shift
    met_db: float = -math.inf
    missed_db: float = math.inf
    cut_short: bool = False

    @property
    def interval(self) -> str:
        if self.met_db == -math.inf:
            return "unknown" if self.missed_db == math.inf else f"below {self.missed_db:.4f} dB"
        if self.missed_db == math.inf:
            return f"at least {self.met_db:.4f} dB"
        return f"between {self.met_db:.4f} and {self.missed_db:.4f} dB"


def max_sinr_margin(
    problem: Problem,
    time_limit: float | None = None,
    *,
    stop: Event | None = None,
    progress: Callback | None = None,
) -> float:
    """The largest shift of all targets, in dB, that a design within every limit can meet.

    It is negative when the targets cannot be met, `inf` when power is unlimited and all
    interference can be cancelled, and `-inf` when some user cannot be served at any target.
    A checked design exists at the value returned, which is within 0.0001 dB of the edge. The edge
    may lie further up on a large network whose `bs_max_load` binds.

    If `time_limit` or `stop` ends the search, a RuntimeWarning gives the interval that is left.
    The value is its lower end, which is `-inf` if no design was found.
    """
    check_problem(problem)
    with supervised(problem, checked_settings(time_limit, 0, None, 1), stop, progress) as settings:
        margin = bracket_margin(problem, settings)
        if margin.cut_short and margin.design is None:
            margin = _retreat(problem, settings, margin)
    settings.report_done()
    if margin.cut_short:
        message = f"max_sinr_margin was cut short: the margin is {margin.interval}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return margin.met_db


def bracket_margin(problem: Problem, settings: Settings, infeasible: bool = False) -> Margin:
    """Stride out from the targets, then bisect. `infeasible` says that they are known to fail."""
    lowest_db, highest_db = _shifts_db(problem)
    margin, stride_db = Margin(missed_db=0.0 if infeasible else math.inf), _FIRST_STRIDE_DB
    while margin.missed_db - margin.met_db > _RESOLUTION_DB and margin.missed_db > lowest_db:
        if margin.design is not None and margin.missed_db < math.inf:
            shift_db = (margin.met_db + margin.missed_db) / 2
        elif margin.design is not None:
            shift_db, stride_db = min(margin.met_db + stride_db, highest_db), 2 * stride_db
        elif margin.missed_db < math.inf:
            shift_db, stride_db = max(margin.missed_db - stride_db, lowest_db), 2 * stride_db
        else:
            shift_db = 0.0
        clock = settings.with_grace() if margin.design is None else settings
        if clock.out_of_time():
            return margin._replace(cut_short=True)
        settings.report(f"margin {margin.interval}")
        trial = any_design(_shifted(problem, shift_db), clock)
        if trial.links is not None:
            if shift_db >= highest_db or all(
                _scales_without_end(each, trial.links) for each in every_draw(problem)
            ):
                return Margin(trial, math.inf, math.inf)
            margin = margin._replace(design=trial, met_db=shift_db)
        elif trial.status == "unknown" and clock.out_of_time():
            return margin._replace(cut_short=True)
        else:
            margin = margin._replace(missed_db=shift_db)
    return margin


def _retreat(problem: Problem, settings: Settings, margin: Margin) -> Margin:
    """Two last tries for any design at all: far below the targets, then at the lowest."""
    lowest_db = _shifts_db(problem)[0]
    far_below_db = max(min(margin.missed_db, 0.0) - _RETREAT_DB, lowest_db)
    for shift_db in dict.fromkeys((far_below_db, lowest_db)):
        deadline_s, watchdog = solving_clock_s() + GRACE_S / 2, Watchdog(None, settings.interrupts)
        with settings._replace(deadline_s=deadline_s, watchdog=watchdog) as brief:
            trial = any_design(_shifted(problem, shift_db), brief, patient=True)
        if trial.links is not None:
            return margin._replace(design=trial, met_db=shift_db)
        if trial.status == "infeasible":
            margin = margin._replace(missed_db=shift_db, cut_short=shift_db > lowest_db)
    return margin


def _shifts_db(problem: Problem) -> tuple[float, float]:
    """The least and the greatest that leave all targets in their range."""
    low_db, high_db = SINR_DB_RANGE
    return low_db - float(problem.sinr_db.min()), high_db - float(problem.sinr_db.max())


def _shifted(problem: Problem, shift_db: float) -> Problem:
    return problem.replace(sinr_db=(problem.sinr_db + shift_db).clip(*SINR_DB_RANGE))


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
