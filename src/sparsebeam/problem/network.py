"""A problem in the terms of the theory: linear units, unit noise, and limits with defaults."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.problem import Problem, mean_link_power
from sparsebeam.problem.limits import LIMITS, Usage
from sparsebeam.problem.link_rules import Links, gain_ranks
from sparsebeam.units import from_db

_AXES = {"user": -3, "bs": -2, "antenna": -1}  # of the channels


def normalised_channels(problem: Problem) -> NDArray[np.complex128]:
    """g_k as rows, `[(draw,) user, bs * antenna]`: user k receives `g_k^H w` in unit noise."""
    channels = problem.channels if problem.conjugate else problem.channels.conj()
    return channels.reshape(*channels.shape[:-2], -1) * from_db(-problem.noise_dbm / 2)[:, None]


def linear_limit(problem: Problem, name: str) -> Any:
    """The limit in linear units and in its own shape, with its default where it is not set."""
    limit, value = LIMITS[name], getattr(problem, name)
    if value is not None or not limit.axes:
        return limit.linear(value)
    return np.full([problem.channels.shape[_AXES[axis]] for axis in limit.axes], limit.default)


def goal_values(problem: Problem) -> dict[str, Any]:
    """What the limits put in the fields of `Goal`. A count stops at what all links would use."""
    values = {}
    for name, limit in LIMITS.items():
        if limit.goal_field:
            value = linear_limit(problem, name)
            if limit.kind is int and limit.used is not None:
                all_links = np.ones(problem.channels.shape[-3:-1], dtype=bool)
                value = np.minimum(value, limit.used(Usage(all_links, None))).astype(np.int64)
            values[limit.goal_field] = value
    return values


def link_loads(problem: Problem) -> NDArray[np.float64]:
    return np.ones(problem.num_users) if problem.link_load is None else problem.link_load


def bs_capacities(problem: Problem) -> NDArray[np.float64]:
    return linear_limit(problem, "bs_max_load")


def bs_power_limits_mw(problem: Problem) -> NDArray[np.float64]:
    return linear_limit(problem, "bs_max_power_dbm")


def user_power_limits_mw(problem: Problem) -> NDArray[np.float64]:
    return linear_limit(problem, "user_max_power_dbm")


def power_limit_mw(problem: Problem) -> float:
    return linear_limit(problem, "max_power_dbm")


def most_power_mw(problem: Problem) -> float:
    """The total that the limits on power allow together."""
    senders_mw = min(bs_power_limits_mw(problem).sum(), user_power_limits_mw(problem).sum())
    return min(power_limit_mw(problem), float(senders_mw))


def usable_links(problem: Problem) -> Links:
    """The allowed links whose load alone does not exceed their BS's backhaul."""
    if problem.bs_max_load is None:
        usable = np.ones(problem.channels.shape[-3:-1], dtype=bool)
    else:
        usable = link_loads(problem)[:, None] <= bs_capacities(problem)
    return usable if problem.allowed_links is None else usable & problem.allowed_links


def link_costs(problem: Problem) -> NDArray[np.float64]:
    """a_k, what one link of each user adds to the objective."""
    return link_loads(problem) * (1.0 if problem.link_weight is None else problem.link_weight)


def cost_of(problem: Problem, links: Any) -> float:
    """The objective, less the power's part."""
    if not problem.limits:
        return float(np.count_nonzero(links))
    cost = math.fsum(link_costs(problem) * links.sum(axis=1))
    return cost if problem.bs_cost is None else cost + math.fsum(problem.bs_cost[links.any(axis=0)])


def least_cost(problem: Problem) -> float:
    """Every user needs one link, and some BS has to carry it."""
    if not problem.limits:
        return float(problem.num_users)
    bs_cost = 0.0 if problem.bs_cost is None else float(problem.bs_cost.min())
    return float(link_costs(problem).sum()) + bs_cost


def fits_backhaul(problem: Problem, links: Any) -> bool:
    if problem.bs_max_load is None:
        return True
    return bool((link_loads(problem) @ links <= bs_capacities(problem)).all())


def broken_budgets(problem: Problem, links: Any) -> list[str]:
    """The names of the limits that these links break together."""
    broken, usage = [], Usage(links, problem.link_load)
    for name in problem.limits:
        if "link_budget" in (limit := LIMITS[name]).traits and limit.used is not None:
            over = limit.used(usage) > limit.linear(getattr(problem, name))
            if over.any() if limit.axes else over:
                broken.append(name)
    return broken


def fits_budgets(problem: Problem, links: Any) -> bool:
    return not (problem.limits and broken_budgets(problem, links))


def link_amplitudes(beamformers: Any) -> NDArray[np.float64]:
    """`[user, bs]`; over draws, the root mean square."""
    return np.sqrt(mean_link_power(beamformers))


def channel_gains(problem: Problem) -> NDArray[np.float64]:
    """`[user, bs]`: the mean |h_kn|^2."""
    return problem._channel_gain


def link_gains(problem: Problem) -> NDArray[np.float64]:
    """`[user, bs]`: the mean |g_kn|^2, which is over the noise."""
    return channel_gains(problem) / from_db(problem.noise_dbm)[:, None]


def strength_ranks(problem: Problem, usable: Links) -> NDArray[np.intp]:
    """`[user, bs]`: 0 for each user's strongest usable channel, 1 for its next, and so on."""
    return gain_ranks(channel_gains(problem), usable)
