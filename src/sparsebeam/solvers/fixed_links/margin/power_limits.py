"""Every limit on power as one row: a design keeps them all when `rows @ power_mw <= 1`."""

import math

import numpy as np

from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.units import from_db

# Times the power that the users need alone: noise is then no matter, and doubles still do.
_STAND_IN = 1e7


class PowerLimits:
    """The senders are the BSs or, in the uplink, the users.

    Those without any limit share a vast one. The limits are then not `real`, and no proof may
    rest on them.
    """

    def __init__(self, problem: Problem) -> None:
        self.uplink = problem.direction == "uplink"
        own = _network.user_power_limits_mw if self.uplink else _network.bs_power_limits_mw
        own_mw, total_mw = own(problem), _network.power_limit_mw(problem)
        usable = _network.usable_links(problem)
        sends = usable.any(axis=1 if self.uplink else 0)
        limited = sends & (own_mw < total_mw)
        rows = list(np.eye(len(own_mw))[limited] / own_mw[limited, None])
        self.real = total_mw < math.inf or bool(limited[sends].all())
        if not self.real:
            gain = (_network.link_gains(problem) * usable).max(axis=1)
            need = from_db(problem.sinr_db - problem.sinr_db.max())[gain > 0] / gain[gain > 0]
            rows.append(~limited / (_STAND_IN * need.sum() + own_mw[limited].sum()))
        elif total_mw < own_mw[sends].sum() or not limited[sends].all():
            rows.append(np.full(len(own_mw), 1 / total_mw))
        self.rows = np.array(rows)
        self.limits_senders = bool(limited.any())
        # In the uplink the least powers are least for every user at once, and need no prices.
        self.priced = len(rows) > 1 and not self.uplink
        with np.errstate(divide="ignore"):
            self.sender_mw = 1 / self.rows.max(axis=0)  # the most that each can send
        self.total_mw = min(total_mw, float(self.sender_mw[sends].sum()))

    def bs_weights(self, prices: np.ndarray) -> np.ndarray:
        """Lambda. For prices that add up to 1, no design has a weighted power above 1."""
        weights = prices @ self.rows
        return np.where(weights > 0, weights, weights.max())  # for the BSs that cannot send
