"""The one check that every returned design has passed."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from sparsebeam._arrays import Reals
from sparsebeam.checking.coupling import is_averaged
from sparsebeam.checking.measuring import measure_design
from sparsebeam.checking.uplink import Reception
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.checks import frozen
from sparsebeam.problem.limits import LIMITS, Usage
from sparsebeam.solution import Solution, Status, links_of, mean_per_user
from sparsebeam.solution.design import Precoding, power_per_bs_mw

# A design may miss a target or a limit by this share, half of what the manual promises.
FEASIBILITY_TOLERANCE = 5e-7
LEAST_MARGIN_DB = 10 * math.log10(1 - FEASIBILITY_TOLERANCE)
# "optimal" means that no design is better by more than this share.
OPTIMALITY_TOLERANCE = 1e-6

NUMERICAL_TROUBLE = "the network is too close to infeasible to decide in double precision"


def checked_design(
    problem: Problem,
    beamformers: NDArray[np.complex128],
    method: str = "",
    least_power_mw: float = 0.0,
    user_power_mw: Reals | None = None,
) -> Solution:
    """A Solution with these beamformers if they meet every target and limit, else "unknown".

    `least_power_mw` is a proved bound for the design's own links; reaching it earns "optimal".
    In the uplink they are the combiners, and by default the users send the least that will do.
    """
    if problem.direction == "uplink":
        reception = Reception(problem, beamformers)
        if user_power_mw is None and (user_power_mw := reception.least_powers_mw()) is None:
            return Solution("unknown", method, reason=NUMERICAL_TROUBLE)
        margin_db, sinr_db = reception.measure(user_power_mw)
        power_mw, num_links = float(mean_per_user(user_power_mw).sum()), None
    else:
        margin_db, power_mw, num_links, sinr_db = measure_design(problem, beamformers)
    if not (margin_db >= LEAST_MARGIN_DB and power_mw < math.inf):
        return Solution("unknown", method, reason=NUMERICAL_TROUBLE)
    if num_links is None or problem.limits:
        usage = usage_of(problem, beamformers, user_power_mw)
        if _breaks_a_limit(problem, usage):
            return Solution("unknown", method, reason=NUMERICAL_TROUBLE)
        links, cost = frozen(usage.links), _network.cost_of(problem, usage.links)
    else:
        links, cost = None, num_links
    status: Status = "optimal" if reaches(power_mw, least_power_mw) else "feasible"
    if least_power_mw > power_mw:
        least_power_mw = bound_beside(power_mw, least_power_mw)
    objective = cost + problem.power_weight * power_mw
    bound = cost + problem.power_weight * least_power_mw if least_power_mw else 0.0
    over_draws = problem.over_draws if beamformers.ndim == 4 else None
    design = Solution(status, method, beamformers, sinr_db, objective, bound, "", None, over_draws)
    if num_links is None or problem.shows_rates:  # Else the defaults hold: a downlink on one draw.
        sending = problem.prelog, problem.direction, user_power_mw, problem.shows_rates
        design._set_parts(*sending, precoding_of(problem))
    if links is not None:  # To find them again would take a pass over all draws.
        vars(design)["links"] = links
    return design


def precoding_of(problem: Problem) -> Precoding:
    """What a design of this problem keeps as `_precoding`, for `precode` and for its file."""
    return "local" if problem.moments is not None else problem if is_averaged(problem) else None


def reaches(value: float, bound: float) -> bool:
    """Whether the bound proves the value least. One above it, beyond rounding, proves nothing."""
    return value <= bound * (1 + OPTIMALITY_TOLERANCE) <= value * (1 + 2 * OPTIMALITY_TOLERANCE)


def bound_beside(value: float, bound: float) -> float:
    """The lower bound to report beside a checked design of this value.

    A design may miss its targets by rounding, and so lie as far below the bound. A bound that is
    any higher is a fault: it stays as it is, for all to see.
    """
    if bound <= value * (1 + OPTIMALITY_TOLERANCE):
        return min(bound, value)
    warn_of_false_bound(value, bound)
    return bound


def warn_of_false_bound(value: float, bound: float) -> None:
    message = f"the bound {bound:.9g} is beyond a checked design of {value:.9g}: please report this"
    warnings.warn(f"sparsebeam is at fault, {message}", RuntimeWarning, stacklevel=2)


def usage_of(
    problem: Problem, beamformers: NDArray[np.complex128], user_power_mw: Reals | None
) -> Usage:
    """What the design takes of each limit. `user_power_mw` is None in the downlink."""
    links = links_of(beamformers)
    if user_power_mw is None:
        return Usage(links, problem.link_load, power_per_bs_mw(beamformers))
    return Usage(links, problem.link_load, mean_per_user(user_power_mw))


def _breaks_a_limit(problem: Problem, usage: Usage) -> bool:
    return any(LIMITS[x].used and exceeded(problem, x, usage).any() for x in problem.limits)


def exceeded(problem: Problem, name: str, usage: Usage) -> NDArray[np.bool_]:
    """Where the design breaks this limit, in the limit's shape."""
    limit = LIMITS[name]
    assert limit.used is not None
    used = limit.used(usage)
    if "limits_power" in limit.traits:
        used = used / (1 + FEASIBILITY_TOLERANCE)
    return np.greater(used, limit.linear(getattr(problem, name)))
