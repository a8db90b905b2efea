"""The least cost of links, BSs and power at given targets. The value is -epsilon times the power.

To jump to a small epsilon gets stuck far higher, so it falls in steps from one at which links are
cheap. Links that miss the targets start at lower ones, and gain links as these rise again.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.workspace import Memory
from sparsebeam.problem.network import Links
from sparsebeam.solvers.dual.duality import CONVERGED
from sparsebeam.solvers.dual.state import FEW_STEPS, open_any_dual
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.goal import assess, open_goal, priced_limits_mw
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.objectives.interface import Objective, Point
from sparsebeam.solvers.search.choosing import Choice
from sparsebeam.solvers.search.moves import Moves
from sparsebeam.solvers.settings import Settings

_MARGIN = 0.02  # of Newton's method; the power is right to about its square
_LEAST_WEIGHT = 1e-9  # beside full cooperation's power, this only breaks ties between equal links
_FIRST_POWER_SHARE = 0.1  # epsilon times the power at the start, over the links' cost
_WEIGHT_STEP, _TARGET_STEP = 0.56, 1.26
_LEAST_TARGET_SHARE, _MOST_STALLS = 1e-3, 100
# The way from one design within tight budgets to the next passes the limit on power.
_OVERSHOOT = 4.0
_REPRICINGS = 8


class _State(NamedTuple):
    q: Reals
    bs_weight: Reals | None  # with limits per BS
    power_mw: float


class CostObjective(Objective):
    """Its designs go to the incumbent at the end of a `with` statement."""

    recovery, turns_on_bss = 1.0, FEW_STEPS
    spare_links = 2  # One weaker link for the one that is lost would often miss the target.

    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        problem, aim = incumbent.problem, incumbent.aim
        self._goal = goal = incumbent.new_goal()
        super().__init__(problem, settings, watched_dual(problem, settings), goal)
        self._incumbent, self._full_mw = incumbent, root.power_mw
        unit_cost = aim.cost_weight * float(goal.link_cost[0] or goal.bs_cost.max())
        least = _LEAST_WEIGHT * unit_cost if unit_cost or aim.power_weight else 1.0
        goal.power_weight = self._weight = max(aim.power_weight, least / root.power_mw)
        self.most_value = -self._weight * root.least_power_mw
        self._any_will_do = not (aim.cost_weight or aim.power_weight)
        self._targets, self._target_share = self.dual.sinr_target.copy(), 1.0
        self._target_step, self._stalls, self._margin = _TARGET_STEP, 0, _MARGIN
        self._memories = self.dual.memory.view(np.int64), goal.memory
        self._limit_mw, self._most_q = goal.power_cap_mw, goal.user_limit_mw
        if has_bs_limits := goal.has_power_limits:
            goal.bs_limit_mw[:] *= 1 + 1e-7  # as far as `bound_power` meets them
        self._has_bs_limits = has_bs_limits
        self._overshoots = False  # whether a point may pass the limit on power, at a rising epsilon
        self.is_exact = True  # on links that are settled afresh; otherwise the power is rough

    def __enter__(self) -> "CostObjective":
        return self

    def __exit__(self, *_: object) -> None:
        self._incumbent.collect(self._goal)

    @property
    def is_finished(self) -> bool:
        return self._any_will_do and self.best is not None

    def keep_to(self, settings: Settings) -> None:
        self.settings = settings
        settings.watch(self.dual)

    def resumed(self, point: Point, overdraws: bool) -> Point | None:
        self._overshoots, self._weight = overdraws, self._goal.power_weight
        return self.settle(point.links, near=point)

    def beat_incumbent(self) -> None:
        """From now on, only a better design counts as the best."""
        if (best := self._incumbent.best) is not None:
            goal = self._goal
            self.best_score = -goal.cost_weight * best.cost - goal.power_weight * best.power_mw

    def _report(self) -> None:
        goal, aim = self._goal, self._incumbent.aim
        value = aim.cost_weight * goal.best_cost + aim.power_weight * goal.best_power_mw
        self.settings.report("local search", value if goal.improved else math.inf)

    def start(self, links: Links, afresh: bool = False) -> Point | None:
        """`afresh`, it takes low targets over much power, and begins where links are cheap."""
        goal, share, exactly = self._goal, 1.0, self.is_exact
        self._weight = final = goal.power_weight
        self._target_step, self._stalls, point = _TARGET_STEP, 0, None
        while point is None and share > _LEAST_TARGET_SHARE:
            self._ease(share)
            self.is_exact = exactly and share == 1 and not afresh
            point = self.settle(
                links, -final * (10 * self._full_mw * share if afresh else math.inf)
            )
            share *= 0.0 if self.settings.out_of_time() else 0.5
        self.is_exact, share = exactly, self._target_share
        if point is None:
            self._ease(1.0)
        if point is None or not (afresh or share < 1):
            return point
        cost = goal.cost_weight * float(goal.link_cost @ goal.cluster_size)
        first = (
            _FIRST_POWER_SHARE * cost * share / point.state.power_mw if afresh else final / share
        )
        return self._weighed(point, max(final, first))

    def tighten(self, point: Point) -> Point | None:
        if not self.eases_targets:
            if self._weight == (final := self._goal.power_weight):
                return None
            may_drop = np.count_nonzero(point.links) > len(point.links)
            return self._weighed(point, max(self._weight * _WEIGHT_STEP * may_drop, final))
        share = self._target_share
        self._ease(min(1.0, share * self._target_step))
        if harder := self.settle(point.links, -2 * self._weight * point.state.power_mw, point):
            self._target_step = min(self._target_step**1.5, _TARGET_STEP)
            return harder
        self._stalls += 1
        if self._stalls > _MOST_STALLS or self.settings.out_of_time():
            self._ease(1.0)
            return None
        self._ease(share)
        # Where the targets stall, links have to get cheaper.
        stalls, self._target_step = self._target_step < 1.04, max(self._target_step**0.5, 1.01)
        return self._weighed(point, 1.5 * self._weight) if stalls else point

    def _ease(self, share: float) -> None:
        if share != self._target_share:
            self._target_share, self.eases_targets = share, share < 1
            np.multiply(self._targets, share, out=self.dual.sinr_target)

    def _weighed(self, point: Point, weight: float) -> Point:
        """The point at another epsilon."""
        power_mw, held, self._weight = point.state.power_mw, self._in_dual is point, weight
        worth = max(self._goal.cost_weight * self._goal.cost, weight * power_mw)
        worth /= np.count_nonzero(point.links)
        point = Point(point.links, -weight * power_mw, point.score, worth, point.state)
        self._in_dual = point if held else None
        return point

    def _settle(
        self, links: Links, bar: float, near: Point | None, moved: tuple[Moves, Choice] | None
    ) -> Point | None:
        dual, over = self.dual, self._overshoots or (self.eases_targets and self._goal.kinds)
        cap_mw = min(-bar / self._weight, self._limit_mw * (_OVERSHOOT if over else 1.0))
        dual.links[:] = links
        if near is not None:
            np.multiply(near.state.q, 1.0 if moved is None else moved[1].rise, dual.q)
        if near is None and self.is_exact:
            solved = cap_mw > 0 and bound_power(self.problem, dual, cap_mw)[2] < math.inf
        elif self._has_bs_limits:
            solved = self._solve_at_prices(cap_mw, near, 1 if moved else _REPRICINGS)
        else:
            solved = self._solve(cap_mw, near is not None)
        if not solved:
            return None
        score, power_mw, worth, gap = _judge(*self._memories, not self.eases_targets, self._weight)
        if moved:  # Interference widens the margin into a gap to q*.
            self._margin = min(max(0.1 * self._margin / gap, 1e-4), _MARGIN)
        if self._overshoots:
            factor = 1.1 if power_mw > self._limit_mw else 0.93
            self._weight = min(max(factor * self._weight, self._goal.power_weight), 1e200)
        state = _State(
            dual.q.copy(), dual.bs_weight.copy() if self._has_bs_limits else None, power_mw
        )
        return Point(links, -self._weight * power_mw, score, worth, state)

    def _solve(self, cap_mw: float, warm: bool) -> bool:
        if not cap_mw > 0:
            return False
        outcome, _, upper_mw = run_least_power(self.dual.memory, cap_mw, self._margin, warm)
        if outcome != CONVERGED or not upper_mw < cap_mw:
            return False
        return self.problem.user_max_power_dbm is None or all(self.dual.next_q <= self._most_q)

    def _solve_at_prices(self, cap_mw: float, near: Point | None, repricings: int) -> bool:
        """Under limits per BS. Their exact prices take many times as long as a few rough steps."""
        dual, limits_mw = self.dual, self._goal.bs_limit_mw
        dual.bs_weight[:] = 1.0 if near is None else near.state.bs_weight
        priced = dual.bs_weight > 1
        if not self._solve(cap_mw + (dual.bs_weight[priced] - 1) @ limits_mw[priced], bool(near)):
            return False
        for turn in range(repricings):
            if not _move_bs_prices(*self._memories, not self.eases_targets, turn == 0):
                break
            if not self._solve(1e3 * dual.upper_mw, True):
                return False
        return True

    def _user_prices(self, point: Point, held: bool) -> Reals:
        if held:
            return self._weight * self._goal.user_price
        dual, (q, bs_weight, _) = self.dual, point.state
        dual.links[:], dual.q[:] = point.links, q
        if bs_weight is not None:
            dual.bs_weight[:] = bs_weight
        self._solve(math.inf, True)
        return self._weight * dual.inverse.sum(axis=0)


@kernel
def _judge(
    dual_memory: Memory, goal_memory: Memory, eligible: bool, weight: float
) -> tuple[float, float, float, float]:
    """After a solve: the score, the power at its prices, a link's worth, and the gap to q*.

    That power is the weighted one less sum_n nu_n P_n. A link is worth its cost, or its share of
    the power's if that is more.
    """
    dual, goal, links = open_any_dual(dual_memory), open_goal(goal_memory), 0
    objective = assess(dual, goal, eligible)
    power_mw = max(dual.upper_mw - priced_limits_mw(dual, goal), 1e-3 * dual.upper_mw)
    for k in range(dual.users):
        links += goal.cluster_size[k]
    worth = max(goal.cost_weight * goal.cost, weight * power_mw) / links
    return -objective, power_mw, worth, max(1.0 - dual.lower_mw / dual.upper_mw, 1e-9)


@kernel
def _move_bs_prices(dual_memory: Memory, goal_memory: Memory, eligible: bool, falls: bool) -> bool:
    """A BS's power gets dearer while it breaks its limit, else cheaper. Returns whether any did."""
    dual, goal, moved = open_any_dual(dual_memory), open_goal(goal_memory), False
    assess(dual, goal, eligible)
    for n in range(dual.bss):
        use = goal.bs_power_mw[n] / goal.bs_limit_mw[n]
        if use > 1.0 or (dual.bs_weight[n] > 1.0 and falls):
            factor = min(4.0, 1.05 * use) if use > 1.0 else max(0.7, math.sqrt(use))
            dual.bs_weight[n], moved = min(max(1.0, dual.bs_weight[n] * factor), 1e12), True
    return moved
