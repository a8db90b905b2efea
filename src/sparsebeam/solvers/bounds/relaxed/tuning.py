"""Better prices, by a proximal bundle method. Nothing here has to be accurate.

Each round improves the users' answers that are near the least, and then finds the step of the
prices that is best against a mix of them.
"""

from typing import Any, Protocol

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.solvers.bounds.priced.prices import IGNORED
from sparsebeam.solvers.bounds.relaxed.leaves import SOFTNESS
from sparsebeam.solvers.bounds.relaxed.prices import Answers, Prices
from sparsebeam.solvers.dual.state import MANY_STEPS, ROUGH
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.settings import Settings

_PASSES = 20  # of NumPy over the answers, in one step of the mix


class Terms(Protocol):
    """The users' terms of Theorem 5, at one set of prices."""

    prices: Prices
    shortfall: Reals  # how far below its best point each term's last bound is likely to be
    term: Any  # the kernel's, which counts the work

    def reprice(self, prices: Prices) -> None:
        """The points stay, with new values. No bound does."""

    def answers(self, settings: Settings) -> Answers:
        """Each user's best few points, after a step towards better ones."""

    def likely_bounds(self, work: float) -> Reals:
        """After `grow` with that much work."""

    def grow(self, work: float, settings: Settings) -> bool:
        """Raise the bounds for about that much work; True if more would not."""

    def raise_targets(self, deficit: float, settings: Settings) -> None:
        """So far that the bounds are likely to rise by that much in all."""

    def bounds(self) -> Reals:
        """On each user's term."""


def tune(terms: Terms, prices: Prices, rounds: int, work: float, settings: Settings) -> Reals:
    """One round at least. Leaves the terms at the new prices, and returns each link's use."""
    last: Answers | None = None
    end, users = terms.term.work + work, len(prices.unit_q)
    terms.reprice(prices)
    for _ in range(rounds):
        answers = terms.answers(settings)
        if last is not None:  # the last mix keeps the prices from swinging back
            answers = Answers(*map(np.hstack, zip(answers, last, strict=True)))
        prices, weights, steps = _best_step(prices, answers)
        terms.term.work += steps * _PASSES * (CALL_WORK + answers.point.size)
        last = answers.mixed(weights)
        excess = prices.bound(prices.values(last)[:, 0] - terms.shortfall) / users
        prices = prices.following_power(last)
        if not prices.costs.power_weight:
            # A unit is a neper of one user's SINR, and the targets go to where the bound is 0.
            prices = prices.scaled(1 / last.worth.mean()).shifted(-np.clip(excess, -0.3, 0.3) / 3)
        if not np.isfinite(prices.by_variable().sum() + prices.bs_weight.sum()):
            break
        terms.reprice(prices)
        if settings.out_of_time() or terms.term.work > end:
            break
    assert last is not None
    return last.point[:, 0, users:]


def _best_step(prices: Prices, answers: Answers) -> tuple[Prices, Reals, int]:
    """Shift each user's mix to the answers that are cheap at the prices to which the mix leads.

    Returns those prices, the mix's weights, and how many steps that took.
    """
    users, values, squares = len(answers.point), prices.values(answers), answers.point**2
    log_weights = np.maximum((values.min(axis=1, keepdims=True) - values) / SOFTNESS, -IGNORED)
    steps = 0
    while (steps := steps + 1) <= MANY_STEPS:
        weights = np.exp(log_weights)
        weights /= weights.sum(axis=1, keepdims=True)
        point, own = (weights[:, None] @ answers.point)[:, 0], (weights * answers.own).sum(axis=1)
        stepped, rates = prices.stepped(point, own)
        # The prices push back harder on a mix whose answers differ more.
        spread = (weights[:, None] @ squares)[:, 0] - point**2
        own_spread = (weights * (answers.own - own[:, None]) ** 2).sum(axis=1)
        stiffness = (rates * spread).sum(axis=1) + rates[:, :users].sum(axis=0) * own_spread
        regret = stepped.values(answers) + SOFTNESS * log_weights
        regret -= (weights * regret).sum(axis=1, keepdims=True)
        if (weights * abs(regret)).sum() < ROUGH * users:
            break
        log_weights -= np.clip(regret / (SOFTNESS + stiffness[:, None]), -1.0, 1.0)
        log_weights -= log_weights.max(axis=1, keepdims=True)
        log_weights = np.maximum(log_weights, -IGNORED)
    return stepped, weights, steps
