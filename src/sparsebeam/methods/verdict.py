"""The check that every design passes before it is returned, and the status that it earns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.kernels.downlink import Downlink, measure
from sparsebeam.methods import network
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution, Status, power_per_bs_mw

# A design may miss a target or a limit by this share, half of what the manual promises.
FEASIBILITY_TOLERANCE = 5e-7
_LEAST_MARGIN_DB = 10 * math.log10(1 - FEASIBILITY_TOLERANCE)
# "optimal" means that no design is better by more than this share.
OPTIMALITY_TOLERANCE = 1e-6

NUMERICAL_TROUBLE = "the network is too close to infeasible to decide in double precision"


def checked_design(
    problem: Problem,
    beamformers: NDArray[np.complex128],
    method: str = "",
    least_power_mw: float = 0.0,
) -> Solution:
    """A Solution with these beamformers if they meet every target and limit, else "unknown".

    `least_power_mw` is a proved bound for the design's own links; reaching it earns "optimal".
    """
    sinr_db = np.zeros(len(beamformers))
    if problem.csi_error_var is not None:
        sinr_db += problem.csi_error_var @ power_per_bs_mw(beamformers)
    margin_db, power_mw, load = measure(
        network.borrowed(Downlink, problem).memory,
        problem.channels,
        problem.conjugate,
        problem.sinr_db,
        problem.noise_dbm,
        beamformers,
        sinr_db,
    )
    meets_targets = margin_db >= _LEAST_MARGIN_DB and power_mw < math.inf
    if not meets_targets or (problem.limits and not _within_limits(problem, beamformers)):
        return Solution("unknown", method, reason=NUMERICAL_TROUBLE)
    if problem.link_load is not None:
        load = float((problem.link_load @ beamformers.any(axis=2)).sum())
    weight = problem.power_weight
    proved = reaches(power_mw, least_power_mw)
    bound = load + weight * min(least_power_mw, power_mw) if least_power_mw else 0.0
    status: Status = "optimal" if proved else "feasible"
    return Solution(status, method, beamformers, sinr_db, load + weight * power_mw, bound)


def reaches(value: float, bound: float) -> bool:
    return value <= bound * (1 + OPTIMALITY_TOLERANCE)


def is_better(challenger: Solution | None, holder: Solution | None) -> bool:
    """Whether the challenger has a design with a lower objective, or the same and less power."""
    if challenger is None or challenger.beamformers is None:
        return False
    if holder is None or holder.beamformers is None:
        return True
    if math.isclose(challenger.objective, holder.objective, rel_tol=1e-13):
        return challenger.power_mw < holder.power_mw
    return challenger.objective < holder.objective


def conclude(
    problem: Problem,
    method: str,
    best: Solution | None,
    full: Solution,
    stats: Mapping[str, Any],
) -> Solution:
    """A heuristic's result, judged by `full`, which is `min_power` on all the usable links.

    Every user needs one link, and no design needs less power than full cooperation.
    """
    least_power_mw = full.power_mw * (1 - OPTIMALITY_TOLERANCE) if full.status == "optimal" else 0.0
    bound = float(network.link_loads(problem).sum()) + problem.power_weight * least_power_mw
    if best is None or best.beamformers is None:
        if full.status == "infeasible":
            return without_design("infeasible", method, full.reason, stats=stats)
        reason = full.reason or f"{method} found no design; exact can decide whether there is one"
        return without_design("unknown", method, reason, bound, stats)
    proved = reaches(best.objective, bound) and (
        problem.power_weight > 0 or best.power_mw <= least_power_mw * (1 + 2 * OPTIMALITY_TOLERANCE)
    )
    return relabelled(best, "optimal" if proved else "feasible", method, bound, stats)


def relabelled(
    design: Solution, status: Status, method: str, bound: float, stats: Mapping[str, Any]
) -> Solution:
    bound = min(bound, design.objective)
    return Solution(
        status, method, design.beamformers, design.sinr_db, design.objective, bound, "", stats
    )


def without_design(
    status: Status,
    method: str,
    reason: str,
    bound: float = 0.0,
    stats: Mapping[str, Any] | None = None,
) -> Solution:
    bound = math.inf if status == "infeasible" else bound
    return Solution(status, method, lower_bound=bound, reason=reason, stats=stats)


def _within_limits(problem: Problem, beamformers: NDArray[np.complex128]) -> bool:
    links = beamformers.any(axis=2)
    power_mw = power_per_bs_mw(beamformers) / (1 + FEASIBILITY_TOLERANCE)
    return bool(
        power_mw.sum() <= network.power_limit_mw(problem)
        and (power_mw <= network.bs_power_limits_mw(problem)).all()
        and network.fits_backhaul(problem, links)
        and (problem.allowed_links is None or problem.allowed_links[links].all())
    )
