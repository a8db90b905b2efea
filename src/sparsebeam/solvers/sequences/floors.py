"""Where the iteration finds no design that serves all who must be served: least power decides."""

import numpy as np

from sparsebeam.checking.carrying import floors_of
from sparsebeam.problem import Problem, only_users
from sparsebeam.problem.limits import SINR_DB_RANGE
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.effort import AUTO_WORK
from sparsebeam.solvers.fixed_links.rates.designs import Preference, checked_rates
from sparsebeam.solvers.sequences.feasibility import any_design
from sparsebeam.solvers.sequences.least_cost import by_margin
from sparsebeam.solvers.sequences.minimising import solve_root
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import without_design


def at_floors(
    problem: Problem, preference: Preference, usable: Links, settings: Settings
) -> tuple[Solution, Links | None]:
    """A design on `usable` links that just meets the targets, or why there is none; and its links.

    Without targets there are only links, on which proportional fairness can serve its users.
    """
    plain = problem.replace(bs_max_rate=None, allowed_links=usable)
    if not problem.has_targets:
        return _serving(plain, preference, settings)
    floors, relaxations = floors_of(problem), [plain]
    if problem.bs_max_rate is not None:
        # At fixed rates the backhaul is a limit on loads. The search knows one such limit.
        as_loads = plain.replace(link_load=floors, bs_max_load=problem.bs_max_rate * (1 + 1e-11))
        relaxations = [as_loads] if problem.bs_max_load is None else [as_loads, plain]
    for relaxed in relaxations:
        found = _any_design(relaxed, settings)
        if found.beamformers is None:
            reason = found.reason
            if relaxed is not plain:
                reason = reason.replace("bs_max_load", "bs_max_rate").replace("link_load", "target")
            return without_design(found.status, "", reason), None
        sent_mw = found.user_power_mw if problem.direction == "uplink" else None
        design = checked_rates(problem, preference, found.beamformers, sent_mw, floors)
        if design.beamformers is not None:
            return design, design.links
    reason = "no links were found that meet the targets within both bs_max_load and bs_max_rate"
    return design if len(relaxations) == 1 else without_design("unknown", "", reason), None


def _serving(
    problem: Problem, preference: Preference, settings: Settings
) -> tuple[Solution, Links | None]:
    users = np.flatnonzero(preference.weights).tolist()
    found = _any_design(only_users(problem.replace(sinr_db=SINR_DB_RANGE[0]), users), settings)
    reason = "proportional fairness needs a rate for every user with a weight"
    if found.links is None:
        why = found.reason if len(users) == problem.num_users else "the limits leave one without"
        return without_design(found.status, "", f"{reason}, but {why}"), None
    links = np.zeros((problem.num_users, problem.num_bs), dtype=bool)
    links[users] = found.links
    return without_design("unknown", "", f"{reason}, and no such design was found"), links


def _any_design(problem: Problem, settings: Settings) -> Solution:
    found = any_design(problem, settings, patient=True, work=AUTO_WORK, last_resort=by_margin)
    if found.status == "infeasible" and not found.reason:
        explained = solve_root(problem, "")
        return explained if isinstance(explained, Solution) else found
    return found
