"""`max_min_sinr`: the design at the highest common rise of the targets."""

import math
from collections.abc import Callable
from threading import Event

from sparsebeam import _network
from sparsebeam.analysis.margin import RESOLUTION_DB, margin_with_design, shifted
from sparsebeam.errors import InputError
from sparsebeam.methods.table import check_problem, checked_settings, supervised
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.progress import Callback
from sparsebeam.solvers.verdict import OUT_OF_TIME, without_design

METHOD = "max-min"


def max_min_sinr(
    problem: Problem,
    time_limit: float | None = None,
    *,
    stop: Event | None = None,
    progress: Callback | None = None,
) -> Solution:
    """Raise all targets together, by as many dB as the limits allow. Equal targets give max-min.

    The design meets the targets shifted by `margin_db`, which may be negative, and no design meets
    them shifted by `margin_upper_bound_db`. It is "optimal" when these are within 0.001 dB.
    Costs play no part: the design takes any links that the limits allow. `objective` is that of
    this design, and `lower_bound` is 0.
    """
    check_problem(problem)
    check_power_limit(problem)
    with supervised(problem, checked_settings(time_limit, 0, None, 1), stop, progress) as settings:
        margin = margin_with_design(problem, settings, proving=True)
    settings.report_done()
    stats = {"finished": not margin.cut_short}
    if (design := margin.design) is None:
        if margin.cut_short or margin.refuted_db > margin.missed_db:
            return without_design("unknown", METHOD, OUT_OF_TIME, stats=stats)
        lowest = shifted(problem, margin.refuted_db)
        obstacle = diagnosis.structural_obstacle(lowest, _network.usable_links(problem))
        reason = obstacle or "no design keeps the limits at any targets"
        return without_design("infeasible", METHOD, reason, stats=stats)
    assert design.sinr_db is not None
    met_db = margin.met_db
    if met_db == math.inf:  # the end of the targets' range
        met_db = float((design.sinr_db - problem.sinr_db).min())
    return Solution(
        "optimal" if margin.refuted_db - met_db <= 10 * RESOLUTION_DB else "feasible",
        METHOD,
        design.beamformers,
        design.sinr_db,
        design.objective,
        stats=stats,
        over_draws=design.over_draws,
        margin_db=met_db,
        margin_upper_bound_db=margin.refuted_db,
    )


def check_power_limit(problem: Problem, spelled: Callable[[str], str] = str) -> None:
    if _network.power_limit_mw(problem) == _network.bs_power_limits_mw(problem).sum() == math.inf:
        raise InputError(
            "max-min SINR needs a limit on power, as more power always raises it: "
            f"set {spelled('max_power_dbm')}, or {spelled('bs_max_power_dbm')} for every BS"
        )
