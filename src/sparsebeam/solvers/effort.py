"""What each stage gets, by size.

Work counts multiplications, roughly, so that a result repeats on any machine and at any load.
"""

import math
from typing import NamedTuple

from sparsebeam.problem import FEW_DRAWS, Problem, few_draws, on_each_draw
from sparsebeam.problem.limits import with_trait
from sparsebeam.solvers.clusters.regression import visit_work
from sparsebeam.solvers.clusters.subsets import MOST_TABULATED_BSS
from sparsebeam.solvers.dual.state import FEW_STEPS, Dual
from sparsebeam.solvers.models.table import model_of
from sparsebeam.solvers.settings import ROUND_WORK, UNDER_BS_LIMITS

AUTO_WORK = 6e8  # for branching
TRIAL_WORK = AUTO_WORK / 10  # the same, where any design will do
_BRIEF_WORK = AUTO_WORK / 400  # the same, before the walks, with the table of subsets
DESCENT_WORK = 2e11  # of max-min, which only the largest networks reach
CALL_WORK = 1e5  # what Python adds to a call
SOLVE_FACTOR = 4.0  # on the work of a solve: its small systems are slow for their size
AUTO_WALKS = 4  # series where `search` takes one: for the sum rate, and for a first design
_WALK_WORK = 2e8
SHORT_WALKS = 0.2  # of the usual work, from each of many starts
_MOST_TURNS = 130
FIRST_SIZE = 3  # of the clusters from which a descent begins
_FEW_LINKS = 40
_LARGE_WORK = 1.5e6
_HELD_ENTRIES = 5e6  # of the channels; a search on all draws takes some 100 bytes for each

# The bounds.
WORKERS = 8  # of a tree, whatever the number of threads
HEAD_START = 3e8  # of the plain tree over the priced one
LEADERS_SHARE = 15.0  # the work of the tree that looks nearer to its end, over the other's
LAST_SHARE = 0.2  # of a budget, in which a gap that will not close is narrowed instead
_VISITS_PER_NODE, _MOST_VISITS = 20, 2000  # of each user's search: typically, and at most
_RELAXED_WORK, _LARGEST_SIZE = 1.25e7, 150.0  # for each user and each unit of sqrt(K N L)


class Walks(NamedTuple):
    work: float
    patience: int  # in turns without a better design
    restarts: float  # how many walks follow the first two, each after a random move


def paid_draws(problem: Problem) -> int:
    """Effort grows with the draws only so far."""
    return min(problem.num_draws, FEW_DRAWS)


def sample_of(problem: Problem, work: float = 0.0) -> Problem | None:
    """The few draws on which links are chosen, with this work to branch; None to choose on all.

    A search on all draws does a few percent better and gives a closer bound, but holds them all.
    """
    entries = problem.channels.size if problem.num_draws > 1 and work < math.inf else 0
    is_quicker = work == 0 and problem.num_draws >= 256 and entries > _HELD_ENTRIES / 25
    return few_draws(problem) if is_quicker or entries > _HELD_ENTRIES else None


def has_quick_bound(problem: Problem) -> bool:
    """Whether given links are judged by full cooperation, which costs several times as much."""
    return problem.num_draws == 1 or problem.channels.size < _HELD_ENTRIES / 2


def coupling_factor(problem: Problem) -> int:
    return UNDER_BS_LIMITS if with_trait("couples_users", problem.limits) else 1


def is_tiny(problem: Problem) -> bool:
    """Whether a tree is likely to end before a descent has begun."""
    return problem.num_draws == 1 and problem.num_users * problem.num_bs <= _FEW_LINKS


def is_large(problem: Problem) -> bool:
    """Whether the rules, if they began only at the deadline, could outlast the grace."""
    users, bss, antennas = problem.channels.shape[-3:]
    solves = 1 if problem.bs_max_power_dbm is None else UNDER_BS_LIMITS**2
    return solves * problem.num_draws * users**2 * bss * antennas > _LARGE_WORK


def brief_work(problem: Problem, seeks_proof: bool = True) -> float:
    """It grows with the walks, which a proof makes needless. Beyond the table it is one round."""
    factor = coupling_factor(problem)
    work = _BRIEF_WORK * factor**2 if is_tabulated(problem) else ROUND_WORK * factor**seeks_proof
    return work * problem.num_draws


def cost_walks(problem: Problem, share: float = 1.0) -> Walks:
    factor = coupling_factor(problem)
    turns = min(problem.num_users * problem.num_bs, _MOST_TURNS)
    work = _WALK_WORK * factor * paid_draws(problem)
    return Walks(share * work, int(factor * turns / 2), 0)


def work_on_bss(problem: Problem, walks: Walks, has_free_links: bool) -> float:
    """For swaps of BSs. Where links count too, a small network has few that are worth a try."""
    if has_free_links:
        return 2.2 * walks.work
    return walks.work * min(problem.num_users * problem.num_bs / (10 * _MOST_TURNS), 1.0)


def margin_walks(problem: Problem) -> Walks:
    """A turn takes several solves."""
    return Walks(15 * _WALK_WORK, _MOST_TURNS // 2, 1)


def rate_walks(problem: Problem, solve_work: float) -> Walks:
    """Its local optima are many, so it takes many short walks."""
    work = max(problem.num_users**2 * problem.num_bs / 7000, 0.25) * problem.num_draws
    return Walks(max(min(work, 8.0) * _WALK_WORK, least_rate_work(solve_work)), 10, math.inf)


def least_rate_work(solve_work: float) -> float:
    """A few dozen moves."""
    return max(_WALK_WORK / 4, 20 * solve_work)


def rate_starts(problem: Problem, solve_work: float) -> tuple[int, int]:
    """How many rules `auto` follows to their end, and how many random starts."""
    count = min(int(_WALK_WORK / 16 / (solve_work + CALL_WORK / 2)), _FEW_LINKS)
    return count, count * (problem.num_users * problem.num_bs <= _FEW_LINKS)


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


def relaxed_work(problem: Problem, in_logs: bool = False) -> float:
    """Of `auto` on the relaxed bound. Beyond a hundred BSs it grows only with the users."""
    size = min(math.prod(problem.channels.shape[-3:]) ** 0.5, _LARGEST_SIZE)
    # Many draws are tuned twice: on a few, and then on all. Proofs in logs start afresh each time.
    return _RELAXED_WORK * problem.num_users * size * (8 if in_logs else min(problem.num_draws, 2))
