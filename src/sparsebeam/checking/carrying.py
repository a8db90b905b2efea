"""The rates that a design carries, which the backhaul may hold below what its SINRs allow."""

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import rates_of


def floors_of(problem: Problem) -> Reals:
    """The targets as rates; 0 without targets."""
    return rates_of(problem.sinr_db, problem.prelog) * problem.has_targets


def most_carried(problem: Problem, links: Links, allowed: Reals, weights: Reals) -> Reals:
    """The rates of the highest weighted sum within `bs_max_rate`, from the targets to `allowed`.

    If not even the targets fit, they are the answer.
    """
    capacity = problem.bs_max_rate
    if capacity is None or not (over := allowed @ links > capacity).any():
        return allowed
    least, member = np.minimum(floors_of(problem), allowed), links[:, over].astype(float)
    if ((room := capacity[over] - least @ member) < 0).any() or not np.isfinite(allowed).all():
        return least
    from scipy.optimize import linprog

    bounds = np.column_stack([np.zeros(len(least)), allowed - least])
    extra = linprog(-weights / weights.max(), member.T, room, bounds=bounds).x.clip(*bounds.T)
    # The program keeps its limits only to a tolerance.
    fitting = np.divide(room, load := extra @ member, out=np.ones(len(room)), where=load > room)
    return least + extra * np.where(member > 0, fitting, 1.0).min(axis=1)
