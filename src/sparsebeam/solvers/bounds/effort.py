"""What each stage of the bounds gets, by size. Work is in multiplications, roughly."""

import math

from sparsebeam.problem import Problem, on_each_draw
from sparsebeam.solvers.clusters.regression import visit_work
from sparsebeam.solvers.clusters.subsets import MOST_TABULATED_BSS
from sparsebeam.solvers.dual.state import FEW_STEPS, Dual
from sparsebeam.solvers.models.table import model_of

CALL_WORK = 1e5  # what Python adds to a call
TURN_WORK = 2e7  # of one worker or one user, before the others get theirs
WORKERS = 8  # of a tree, whatever the number of threads
HEAD_START = 3e8  # of the plain tree over the priced one
LEADERS_SHARE = 15.0  # the work of the tree that looks nearer to its end, over the other's
LAST_SHARE = 0.2  # of a budget, in which a gap that will not close is narrowed instead
_VISITS_PER_NODE, _MOST_VISITS = 20, 2000  # of each user's search: typically, and at most
_RELAXED_WORK, _LARGEST_SIZE = 1.25e7, 150.0  # for each user and each unit of sqrt(K N L)


def is_tabulated(problem: Problem) -> bool:
    """Whether T comes from the table of all subsets, and not from each user's search."""
    return problem.num_bs <= MOST_TABULATED_BSS and model_of(problem).has_subsets


def node_work(problem: Problem, dual: Dual) -> float:
    """Of a typical node of the plain tree."""
    users, bss, antennas, dims = dual.users, dual.bss, dual.antennas, dual.dims
    if is_tabulated(problem):
        work = (2**bss - 1) * (dims + users + 30) * (antennas + 2) * 3.0
    else:
        work = _VISITS_PER_NODE * users * visit_work(dual)
    work += (dims + users) ** 2 * users
    # Each draw's own relaxation takes a few tables. The few steps in nu take two solves each.
    work *= problem.num_draws * (FEW_STEPS if on_each_draw(problem) else 1)
    return work if problem.bs_max_power_dbm is None else 2 * FEW_STEPS * work


def most_visits(dual: Dual) -> int:
    """Of one user's search, so that no table on one draw costs more than a few head starts."""
    affordable = FEW_STEPS * HEAD_START / (dual.users * visit_work(dual))
    return min(math.ceil(affordable), _MOST_VISITS)


def usual_work(problem: Problem) -> float:
    """Of `auto` on the relaxed bound. Beyond a hundred BSs it grows only with the users."""
    size = min(math.prod(problem.channels.shape[-3:]) ** 0.5, _LARGEST_SIZE)
    # Many draws are tuned twice: on a few, and then on all.
    return _RELAXED_WORK * problem.num_users * size * min(problem.num_draws, 2)
