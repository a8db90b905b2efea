"""Better prices, by a proximal bundle method. Nothing here has to be accurate.

A leaf's point is an answer whose term is linear in the prices. Each round improves the answers that
are near the least, and then finds the step of the prices that is best against a mix of them.
"""

from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.solvers.bounds.relaxed.forest import Forest
from sparsebeam.solvers.bounds.relaxed.leaves import REFRESH, SPLIT
from sparsebeam.solvers.bounds.relaxed.prices import Prices
from sparsebeam.solvers.settings import Settings

# In units of a user's mean part of the objective: how far above the least a leaf is refreshed, and
# how much further for each round that it was not; how far it is split; and how far it is mixed in.
_NEAR, _AGEING, _SPLIT_NEAR, _FAR = 0.045, 0.005, 0.015, 3.0
_REFRESHED, _SPLIT, _MIXED = 6, 1, 12  # at most, of one user's leaves in a round
_MIXING_STEPS, _FIRST_SOFTNESS, _SOFTNESS, _LEAST_LOG_WEIGHT = 15, 0.015, 0.003, -8.0
_LEAST_REGRET = 5e-4
_STEP_WORK, _ENTRY_WORK = 2e6, 15.0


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
    forest: Forest, prices: Prices, rounds: int, splits: bool, settings: Settings
) -> tuple[Prices, Reals]:
    """The new prices, which the forest then has, and how far each link is in use."""
    last: Answers | None = None
    forest.reprice(prices)
    for _ in range(rounds):
        forest.round += 1
        excess = _excess(forest)
        excess -= _AGEING * (forest.round - forest.refreshed[:, : excess.shape[1]])
        forest.visit(REFRESH, *_lowest(excess, _REFRESHED, _NEAR), settings)
        if splits:
            forest.visit(SPLIT, *_lowest(_excess(forest), _SPLIT, _SPLIT_NEAR), settings)
        answers = _best_answers(forest)
        if last is not None:  # the last mix keeps the prices from swinging back
            answers = Answers(*map(np.hstack, zip(answers, last, strict=True)))
        stepped, last, steps = _best_step(prices, answers)
        forest.term.work += steps * (_STEP_WORK + _ENTRY_WORK * answers.point.size)
        if settings.out_of_time() or not np.isfinite(stepped.by_variable()).all():
            break
        forest.reprice(prices := stepped)
    assert last is not None
    return prices, last.point[:, 0, forest.term.users :]


def _excess(forest: Forest) -> Reals:
    values = forest.values()
    return values - values.min(axis=1, keepdims=True)


def _least(excess: Reals, count: int) -> Indices:
    return np.argpartition(excess, min(count, excess.shape[1]) - 1, axis=1)[:, :count]


def _lowest(excess: Reals, count: int, below: float) -> tuple[Indices, Indices]:
    """Users and leaves."""
    leaves = _least(excess, count)
    users, places = np.nonzero(np.take_along_axis(excess, leaves, axis=1) < below)
    return users, leaves[users, places]


def _best_answers(forest: Forest) -> Answers:
    excess, users = _excess(forest), np.arange(forest.term.users)[:, None]
    leaves = _least(excess, _MIXED)
    leaves = np.where(excess[users, leaves] < _FAR, leaves, excess.argmin(axis=1)[:, None])
    point, own_y = forest.leaves.point[users, leaves], forest.leaves.own_y[users, leaves]
    return Answers(point.astype(float), own_y, forest.term.power_price[:, None] / own_y)


def _best_step(prices: Prices, answers: Answers) -> tuple[Prices, Answers, int]:
    """Shift each user's mix to the answers that are cheap at the prices to which the mix leads.

    Returns those prices, the mix, and how many steps that took.
    """
    users, terms, squares = len(answers.point), answers.terms(prices), answers.point**2
    log_weights = np.maximum((terms.min(axis=1, keepdims=True) - terms) / _FIRST_SOFTNESS, -4.0)
    steps = 0
    while (steps := steps + 1) <= _MIXING_STEPS:
        weights = np.exp(log_weights)
        weights /= weights.sum(axis=1, keepdims=True)
        mix = answers.mixed(weights)
        stepped, rates = prices.stepped(mix.point[:, 0], mix.own_y[:, 0])
        # The prices push back harder on a mix whose answers differ more.
        spread = (weights[:, None] @ squares - mix.point**2)[:, 0]
        own_spread = (weights * (answers.own_y - mix.own_y) ** 2).sum(axis=1)
        stiffness = (rates * spread).sum(axis=1) + rates[:, :users].sum(axis=0) * own_spread
        regret = answers.terms(stepped) + _SOFTNESS * log_weights
        regret -= (weights * regret).sum(axis=1, keepdims=True)
        if (weights * abs(regret)).sum() < _LEAST_REGRET * users:
            break
        log_weights -= np.clip(regret / (_SOFTNESS + stiffness[:, None]), -1.0, 1.0)
        log_weights -= log_weights.max(axis=1, keepdims=True)
        log_weights = np.maximum(log_weights, _LEAST_LOG_WEIGHT)
    return stepped, mix, steps
