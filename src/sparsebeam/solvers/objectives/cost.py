"""The least cost of links, BSs and power at given targets. The value is -epsilon times the power.

A search may pass the limits on the total and on the users' powers, at a price on ln(power / limit)
that rises while it does. Links that miss the targets start at lower ones, and gain links as these
rise again.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.workspace import Memory
from sparsebeam.problem.network import Links
from sparsebeam.solvers.dual.duality import CONVERGED
from sparsebeam.solvers.dual.state import (
    FEW_STEPS,
    MOST_BACKTRACKS,
    MOST_STEPS,
    ROUGH,
    open_any_dual,
)
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.goal import assess, open_goal, priced_limits_mw
from sparsebeam.solvers.incumbent import Incumbent, Root
from sparsebeam.solvers.models.table import watched_dual
from sparsebeam.solvers.objectives.interface import FIRST_PRICE, Objective, Point
from sparsebeam.solvers.search.choosing import Choice
from sparsebeam.solvers.search.moves import Moves
from sparsebeam.solvers.settings import Settings

_MARGIN = 0.02  # of Newton's method; the power is right to about its square
_LEAST_WEIGHT = 1e-9  # beside full cooperation's power, this only breaks ties between equal links
_TARGET_STEP = 1.26
_NEARLY_MET = 1.2  # of a limit per BS: further prices may yet bring such a design within it


class _State(NamedTuple):
    q: Reals
    bs_weight: Reals | None  # with limits per BS
    excess: float  # the sum of ln(power / limit) over the limits that it passes


class CostObjective(Objective):
    """Its designs go to the incumbent at the end of a `with` statement."""

    turns_on_bss = FEW_STEPS
    spare_links = 2  # One weaker link for the one that is lost would often miss the target.

    def __init__(self, incumbent: Incumbent, root: Root, settings: Settings) -> None:
        problem, aim = incumbent.problem, incumbent.aim
        self._incumbent, self._goal = incumbent, (goal := incumbent.new_goal())
        super().__init__(problem, settings, watched_dual(problem, settings), goal)
        unit_cost = aim.cost_weight * float(goal.link_cost[0] or goal.bs_cost.max())
        least = _LEAST_WEIGHT * unit_cost if unit_cost or aim.power_weight else 1.0
        goal.power_weight = self._weight = max(aim.power_weight, least / root.power_mw)
        self.most_value = -self._weight * root.least_power_mw
        self._any_will_do = not (aim.cost_weight or aim.power_weight)
        self._targets, self._target_share = self.dual.sinr_target.copy(), 1.0
        self._target_step, self._stalls, self._margin = _TARGET_STEP, 0, _MARGIN
        self._memories = self.dual.memory.view(np.int64), goal.memory
        self._most_q, self._has_bs_limits = goal.user_limit_mw, goal.has_power_limits
        if self._has_bs_limits:
            goal.bs_limit_mw[:] *= 1 + 1e-7  # as far as `bound_power` meets them
        self._first_price = FIRST_PRICE * goal.users * (unit_cost or self._weight * root.power_mw)
        self._excess_price = self._first_price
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

    def beat_incumbent(self) -> None:
        """From now on, only a better design counts as the best."""
        if (best := self._incumbent.best) is not None:
            goal = self._goal
            self.best_score = -goal.cost_weight * best.cost - goal.power_weight * best.power_mw

    def _report(self) -> None:
        goal, aim = self._goal, self._incumbent.aim
        value = aim.cost_weight * goal.best_cost + aim.power_weight * goal.best_power_mw
        self.settings.report("local search", value if goal.improved else math.inf)

    def start(self, links: Links) -> Point | None:
        share, self.is_exact, self._excess_price = 1.0, False, self._first_price
        self._target_step, self._stalls, point = _TARGET_STEP, 0, None
        while point is None and share > ROUGH:
            self._ease(share)
            self._weight = self._goal.power_weight / share
            point = self.settle(links)
            share *= 0.0 if self.settings.out_of_time() else 0.5
        return point or self._give_up()

    def tighten(self, point: Point) -> Point | None:
        if self.eases_targets:
            return self._with_higher_targets(point)
        if self._weight > self._goal.power_weight:
            self._weight = self._goal.power_weight
        elif point.state.excess and self._excess_price * ROUGH < self._first_price:
            self._excess_price *= 4
        else:
            return None
        return self.settle(point.links, near=point)

    def _with_higher_targets(self, point: Point) -> Point | None:
        """As far as about twice the power allows. Where they stall, links have to get cheaper."""
        share = self._target_share
        self._ease(min(1.0, share * self._target_step))
        if harder := self.settle(point.links, 2 * point.value - self._excess_price, point):
            self._target_step = min(self._target_step**1.5, _TARGET_STEP)
            return harder
        self._stalls += 1
        if self._stalls > MOST_STEPS or self.settings.out_of_time():
            return self._give_up()
        self._ease(share)
        stalls, self._target_step = self._target_step < 1.04, max(self._target_step**0.5, 1.01)
        self._weight *= 1.5 if stalls else 1.0
        return (self.settle(point.links, near=point) or self._give_up()) if stalls else point

    def _give_up(self) -> Point | None:
        """Go back to the true problem."""
        self._ease(1.0)
        self._weight = self._goal.power_weight
        return None

    def _ease(self, share: float) -> None:
        if share != self._target_share:
            self._target_share, self.eases_targets = share, share < 1
            np.multiply(self._targets, share, out=self.dual.sinr_target)

    def _settle(
        self, links: Links, bar: float, near: Point | None, moved: tuple[Moves, Choice] | None
    ) -> Point | None:
        dual, cap_mw = self.dual, -bar / self._weight
        dual.links[:] = links
        if near is not None:
            np.multiply(near.state.q, 1.0 if moved is None else moved[1].rise, dual.q)
        if near is None and self.is_exact:
            solved = cap_mw > 0 and bound_power(self.problem, dual, cap_mw)[2] < math.inf
        elif self._has_bs_limits:
            solved = self._solve_at_prices(cap_mw, near, moved is not None)
        else:
            solved = self._solve(cap_mw, near is not None)
        if not solved:
            return None
        value, score, worth, excess, gap = self._judge()
        if excess and not value > bar:
            return None
        if moved:  # Interference widens the margin into a gap to q*.
            self._margin = min(max(0.1 * self._margin / gap, 1e-4), _MARGIN)
        bs_weight = dual.bs_weight.copy() if self._has_bs_limits else None
        return Point(links, value, score, worth, _State(dual.q.copy(), bs_weight, excess))

    def _judge(self) -> tuple[float, float, float, float, float]:
        return _judge(*self._memories, not self.eases_targets, self._weight, self._excess_price)

    def _solve(self, cap_mw: float, warm: bool) -> bool:
        if not cap_mw > 0:
            return False
        outcome, _, upper_mw = run_least_power(self.dual.memory, cap_mw, self._margin, warm)
        return outcome == CONVERGED and upper_mw < cap_mw

    def _solve_at_prices(self, cap_mw: float, near: Point | None, is_move: bool) -> bool:
        """Under limits per BS. Their exact prices take many times as long as a few rough steps."""
        dual, limits_mw = self.dual, self._goal.bs_limit_mw
        dual.bs_weight[:] = 1.0 if near is None else near.state.bs_weight
        priced = dual.bs_weight > 1
        if not self._solve(cap_mw + (dual.bs_weight[priced] - 1) @ limits_mw[priced], bool(near)):
            return False
        for turn in range(MOST_BACKTRACKS):
            if not _move_bs_prices(*self._memories, not self.eases_targets, turn, is_move):
                break
            if not self._solve(1e3 * dual.upper_mw, True):
                return False
        return True

    def _user_prices(self, point: Point, held: bool) -> Reals:
        if not held:
            dual, (q, bs_weight, _) = self.dual, point.state
            dual.links[:], dual.q[:] = point.links, q
            if bs_weight is not None:
                dual.bs_weight[:] = bs_weight
            if self._solve(math.inf, True):
                self._judge()
        return self._goal.user_price


@kernel
def _judge(
    dual_memory: Memory, goal_memory: Memory, eligible: bool, weight: float, excess_price: float
) -> tuple[float, float, float, float, float]:
    """After a solve: the value, the score, a link's worth, the excess, and the gap to q*.

        value = -weight P - excess_price sum of max(0, ln(power / limit))

    P is the weighted power less sum_n nu_n P_n. `user_price` becomes -d value / d I_k. A link is
    worth its cost, or its share of the power's if that is more.
    """
    dual, goal, links = open_any_dual(dual_memory), open_goal(goal_memory), 0
    objective = assess(dual, goal, eligible)
    power_mw = max(dual.upper_mw - priced_limits_mw(dual, goal), ROUGH * dual.upper_mw)
    excess = math.log(power_mw / goal.power_cap_mw) if power_mw > goal.power_cap_mw else 0.0
    for k in range(dual.users):
        links += goal.cluster_size[k]
        goal.user_price[k] *= weight + excess_price / power_mw if excess else weight
    for k in range(dual.users):
        if dual.next_q[k] > goal.user_limit_mw[k]:
            excess += math.log(dual.next_q[k] / goal.user_limit_mw[k])
            for m in range(dual.users):
                goal.user_price[m] += excess_price / dual.next_q[k] * dual.inverse[k, m]
    value = -weight * power_mw - excess_price * excess
    worth = max(goal.cost_weight * goal.cost, weight * power_mw) / links
    return value, -objective, worth, excess, max(1.0 - dual.lower_mw / dual.upper_mw, 1e-9)


@kernel
def _move_bs_prices(
    dual_memory: Memory, goal_memory: Memory, eligible: bool, turn: int, is_move: bool
) -> bool:
    """A BS's power gets dearer while it breaks its limit, and in the first turn else cheaper.

    A move gets further turns only while they may make it the best. Returns whether any price moved.
    """
    dual, goal, moved = open_any_dual(dual_memory), open_goal(goal_memory), False
    assess(dual, goal, eligible)
    if turn and is_move:
        power_mw = dual.upper_mw - priced_limits_mw(dual, goal)
        may_win = goal.cost_weight * goal.cost + goal.power_weight * power_mw < goal.best
        for n in range(dual.bss):
            may_win &= goal.bs_power_mw[n] < _NEARLY_MET * goal.bs_limit_mw[n]
        if not (may_win and eligible and goal.fit):
            return False
    for n in range(dual.bss):
        use = goal.bs_power_mw[n] / goal.bs_limit_mw[n]
        if use > 1.0 or (dual.bs_weight[n] > 1.0 and not turn):
            factor = min(4.0, 1.05 * use) if use > 1.0 else max(0.7, math.sqrt(use))
            dual.bs_weight[n], moved = min(max(1.0, dual.bs_weight[n] * factor), 1e12), True
    return moved
