"""Better prices, by a proximal bundle method. Nothing here has to be accurate.

A leaf's point is an answer whose term is linear in the prices. Each round improves the answers that
are near the least, and then finds the step of the prices that is best against a mix of them.
"""

from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.solvers.bounds.priced.prices import IGNORED, POOL
from sparsebeam.solvers.bounds.relaxed.leaves import NEAR, REFRESH, SOFTNESS, SPLIT
from sparsebeam.solvers.bounds.relaxed.prices import Prices
from sparsebeam.solvers.bounds.relaxed.user_trees import UserTrees
from sparsebeam.solvers.dual.state import MANY_STEPS, ROUGH
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.settings import Settings

_PASSES = 20  # of NumPy over the answers, in one step of the mix


class Answers(NamedTuple):
    """Each is `[user, answer, ...]`."""

    point: Reals
    own_y: Reals
    power_cost: Reals

    def terms(self, prices: Prices) -> Reals:
        paid = (self.point @ prices.by_variable()[:, :, None])[..., 0]
        return paid + self.power_cost - prices.own_price[:, None] * self.own_y

    def mixed(self, weights: Reals) -> "Answers":
        means = ((weights * each).sum(axis=1, keepdims=True) for each in self[1:])
        return Answers(weights[:, None] @ self.point, *means)


def tune(
    trees: UserTrees, prices: Prices, rounds: int, splits: bool, settings: Settings
) -> tuple[Prices, Reals]:
    """The new prices, which the trees then have, and how far each link is in use."""
    last: Answers | None = None
    trees.reprice(prices)
    for _ in range(rounds):
        leaves, excess = _best_leaves(trees, POOL)
        trees.visit(REFRESH, leaves, excess < NEAR, settings)
        if splits:
            leaves, excess = _best_leaves(trees, 1)
            trees.visit(SPLIT, leaves, excess < NEAR, settings)
        answers = _best_answers(trees)
        if last is not None:  # the last mix keeps the prices from swinging back
            answers = Answers(*map(np.hstack, zip(answers, last, strict=True)))
        stepped, last, steps = _best_step(prices, answers)
        trees.term.work += steps * _PASSES * (CALL_WORK + answers.point.size)
        if settings.out_of_time() or not np.isfinite(stepped.by_variable()).all():
            break
        trees.reprice(prices := stepped)
    assert last is not None
    return prices, last.point[:, 0, trees.term.users :]


def _best_leaves(trees: UserTrees, count: int) -> tuple[Indices, Reals]:
    """`[user, place]`: its leaves of least value, and their excess over the least."""
    excess = trees.excess()
    leaves = np.argpartition(excess, min(count, excess.shape[1]) - 1, axis=1)[:, :count]
    return leaves, np.take_along_axis(excess, leaves, axis=1)


def _best_answers(trees: UserTrees) -> Answers:
    (leaves, excess), users = _best_leaves(trees, POOL), np.arange(trees.term.users)[:, None]
    leaves = np.where(excess < np.inf, leaves, leaves[users, excess.argmin(axis=1)[:, None]])
    point, own_y = trees.leaves.point[users, leaves], trees.leaves.own_y[users, leaves]
    return Answers(point.astype(float), own_y, trees.term.power_price[:, None] / own_y)


def _best_step(prices: Prices, answers: Answers) -> tuple[Prices, Answers, int]:
    """Shift each user's mix to the answers that are cheap at the prices to which the mix leads.

    Returns those prices, the mix, and how many steps that took.
    """
    users, terms, squares = len(answers.point), answers.terms(prices), answers.point**2
    log_weights = np.maximum((terms.min(axis=1, keepdims=True) - terms) / SOFTNESS, -IGNORED)
    steps = 0
    while (steps := steps + 1) <= MANY_STEPS:
        weights = np.exp(log_weights)
        weights /= weights.sum(axis=1, keepdims=True)
        mix = answers.mixed(weights)
        stepped, rates = prices.stepped(mix.point[:, 0], mix.own_y[:, 0])
        # The prices push back harder on a mix whose answers differ more.
        spread = (weights[:, None] @ squares - mix.point**2)[:, 0]
        own_spread = (weights * (answers.own_y - mix.own_y) ** 2).sum(axis=1)
        stiffness = (rates * spread).sum(axis=1) + rates[:, :users].sum(axis=0) * own_spread
        regret = answers.terms(stepped) + SOFTNESS * log_weights
        regret -= (weights * regret).sum(axis=1, keepdims=True)
        if (weights * abs(regret)).sum() < ROUGH * users:
            break
        log_weights -= np.clip(regret / (SOFTNESS + stiffness[:, None]), -1.0, 1.0)
        log_weights -= log_weights.max(axis=1, keepdims=True)
        log_weights = np.maximum(log_weights, -IGNORED)
    return stepped, mix, steps
