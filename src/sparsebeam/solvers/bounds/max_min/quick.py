"""Two quick bounds on the shift: each user alone, and all links at once."""

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.solvers.fixed_links.margin.newton import FINEST_DB
from sparsebeam.solvers.max_min.climb import Climb
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import to_db

ALLOWANCE = 1 + 1e-9  # for the rounding of a bound's last few sums
_COOPERATION_GAPS_DB = (2.0, 0.02, FINEST_DB)  # the last only where a proof may come of it


def bound_by_lone_users(climb: Climb) -> None:
    """No user does better than with its strongest BSs all to itself."""
    limits, budgets = climb.limits, climb.budgets
    gain = climb.dual.link_gain * budgets.usable
    kept = np.arange(gain.shape[1]) < budgets.largest_sizes[:, None]

    def best_sums(values: Reals) -> Reals:
        return (-np.sort(-values, axis=1) * kept).sum(axis=1)

    if limits.real:
        snr = best_sums(gain) * (limits.sender_mw if limits.uplink else limits.total_mw)
        if not limits.uplink:
            most_mw = np.minimum(limits.sender_mw, limits.total_mw)
            snr = np.minimum(snr, best_sums(np.sqrt(gain * most_mw)) ** 2)
        climb.standing.rule_out((to_db(ALLOWANCE * snr) - climb.problem.sinr_db).min())


def bound_by_cooperation(climb: Climb, settings: Settings) -> None:
    """No design beats the edge of all usable links. It ends once that is seen to be no help."""
    standing, usable = climb.standing, climb.budgets.usable
    edge = climb.edges.start(usable)
    if standing.design is not None:
        edge = edge._replace(shift_db=standing.met_db)
    for gap_db in _COOPERATION_GAPS_DB if climb.limits.real else ():
        if edge.met_db < standing.missed_db and standing.goes_on(settings):
            edge = climb.edges.push(edge, settings, gap_db, wants_design=False)
            standing.rule_out(edge.missed_db)
        if edge.met_db > standing.met_db + gap_db and gap_db < 0.1:
            return
