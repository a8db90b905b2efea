"""Drive the local search: one descent, then tabu walks from the best design so far."""

import math

import numpy as np

from sparsebeam.problem.network import Links
from sparsebeam.solvers.incumbent import Aim, Incumbent, Root
from sparsebeam.solvers.local_search.moves import Walk
from sparsebeam.solvers.local_search.neighbours import KINDS, new_neighbours
from sparsebeam.solvers.local_search.walk import advance
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.parallel import task_runner
from sparsebeam.solvers.settings import Settings

# Work is counted in multiplications, roughly; see `Neighbours.work`.
_SLICE_WORK = 2e7
_DESCENT_STEPS, _DESCENT_WORK = 6000, 2e11
_WALKS = 2
_REPAIR_ROUNDS, _REPAIR_TURNS, _REPAIR_STEPS = 8, 30, 1000
_FIRST_POWER_SHARE, _GIVEN_POWER_SHARE = 0.4, 0.1  # see `Walk.first_power_share`
# Beside full cooperation's power, this weight only breaks ties between equal links.
_LEAST_WEIGHT = 1e-9


class _Walker:
    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        problem, aim = incumbent.problem, incumbent.aim
        users, bss = problem.num_users, problem.num_bs
        self._aim, self._settings = aim, settings
        self.dual = watched_dual(problem, settings)
        start = incumbent.best
        if problem.link_weight == 0 and not np.any(aim.link_cost):
            # The walk measures in links. Where they are free, it goes for the least power.
            incumbent = Incumbent(problem, aim := Aim(0.0, 1.0, 1.0))
        self.goal = incumbent.new_goal()
        self.neighbours = new_neighbours(self.dual)
        self.walk = walk = Walk(users=users, bss=bss, options=KINDS * users)
        weight_unit = float(self.goal.link_cost[0]) / root.power_mw
        if aim.cost_weight > 0:
            weight = max(aim.power_weight / aim.cost_weight, _LEAST_WEIGHT * weight_unit)
            self.goal.power_weight = weight * aim.cost_weight
        else:
            # The cap on the cost, or the backhaul, decides how many links there are.
            weight = weight_unit * (1.0 if aim.cost_cap < math.inf else 1e3)
        walk.final_power_weight = weight
        walk.full_power_mw = root.power_mw
        if start is None:
            walk.first_power_share = _FIRST_POWER_SHARE
        else:
            walk.links_given, self.dual.links[:] = True, start.links

    @property
    def step_work(self) -> float:
        users, dims = self.dual.users, self.dual.dims
        return float(self.dual.draws * users * (dims**2 + users**2))

    def advance(self, work: float) -> bool:
        memories = self.dual.memory, self.goal.memory, self.neighbours.memory, self.walk.memory
        return advance(memories, float(work))

    def run(self, work: float) -> None:
        aim, goal, settings = self._aim, self.goal, self._settings
        if self.dual.interrupted:
            return
        while self.advance(min(work, _SLICE_WORK)):
            value = aim.cost_weight * goal.best_cost + aim.power_weight * goal.best_power_mw
            settings.report("local search", value if goal.improved else math.inf)
            if self.neighbours.work >= work or settings.out_of_time():
                return


def descend(incumbent: Incumbent, root: Root, settings: Settings) -> None:
    """Lower the power weight step by step, from one at which links are cheap to the aim's."""
    walker = _Walker(incumbent, root, settings)
    if incumbent.best is not None:
        walker.walk.first_power_share = _GIVEN_POWER_SHARE
    walker.run(min(_DESCENT_STEPS * walker.step_work, _DESCENT_WORK))
    incumbent.collect(walker.goal)


def repair(incumbent: Incumbent, root: Root, links: Links, settings: Settings) -> None:
    """A short tabu walk from links that may break limits. It ends soon after its first design."""
    walker = _Walker(incumbent, root, settings)
    walk, walker.dual.links[:] = walker.walk, links
    walk.links_given = walk.exploring = walk.repairing = True
    walk.first_power_share = 0.0
    for _ in range(_REPAIR_ROUNDS):
        walk.wanted_turns = _REPAIR_TURNS
        walker.run(min(_REPAIR_STEPS * walker.step_work, _DESCENT_WORK))
        if walker.goal.improved or walk.wanted_turns > 0:
            break
    incumbent.collect(walker.goal)


def wander(incumbent: Incumbent, root: Root, turns: int, work: float, settings: Settings) -> None:
    """Independent tabu walks, which share out at most `turns` moves and `work`."""
    seeds = np.random.SeedSequence(settings.seed).generate_state(_WALKS).tolist()

    def walk(seed: int) -> _Walker:
        walker = _Walker(incumbent, root, settings)
        walker.walk.random, walker.walk.wanted_turns = seed, turns // _WALKS
        # Under a cap on the cost there is no path to go down first.
        walker.walk.exploring = incumbent.best is not None and incumbent.aim.cost_cap < math.inf
        walker.run(work / _WALKS)
        return walker

    with task_runner(settings.threads) as run_all:
        for walker in run_all(walk, seeds):
            incumbent.collect(walker.goal)
