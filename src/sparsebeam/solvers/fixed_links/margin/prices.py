"""The prices x of the limits on power, which add up to 1, and a quasi-Newton step on them.

At the best prices every limit with a price is used in full. With u_j the share of limit j that is
used, the step aims at the central path u_j + mu / x_j = const, in log x.
"""

from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.solvers.dual.state import FINEST_GAP
from sparsebeam.solvers.fixed_links import LONGEST_STEP

_BARRIER = 0.2  # the sum of the mu, over the gap that is left


class Prices(NamedTuple):
    values: Reals
    # -d log u / d log x, between weights sqrt(x u), which make it symmetric and about 1.
    elasticity: Reals
    before: tuple[Reals, Reals] | None = None  # x and u of the last step, on the same links

    @classmethod
    def even(cls, count: int) -> "Prices":
        return cls(np.full(count, 1 / count), np.eye(count))

    def for_new_links(self, least: Reals | float = 0.0) -> "Prices":
        values = np.maximum(self.values, least)
        return Prices(values / values.sum(), self.elasticity)

    def stepped(self, use: Reals, least_gap: float) -> "Prices":
        x = self.values
        use = np.maximum(use / (x @ use), FINEST_GAP)
        elasticity = self._learnt(use)
        mu = _BARRIER * min(max(float(x @ abs(use - 1)), least_gap), 1.0) / len(x)
        pull = (use + mu / x) / (1 + len(x) * mu)
        weight = np.sqrt(x * use)
        # The second term damps a step that the elasticities would let run, and vanishes at the end.
        stiffness = (mu + x * abs(pull - 1) / 4) / (x * use)
        scaled = np.linalg.solve(elasticity + np.diag(stiffness), x * pull * np.log(pull) / weight)
        values = x * np.exp((scaled / weight).clip(-LONGEST_STEP, LONGEST_STEP))
        return Prices(values / values.sum(), elasticity, (x, use))

    def _learnt(self, use: Reals) -> Reals:
        """The BFGS update from the last step, damped as Powell's is so that it stays definite."""
        if self.before is None:
            return self.elasticity
        old_x, old_use = self.before
        spent = np.sqrt(self.values * use * old_x * old_use)
        moved = np.log(self.values / old_x)
        step = np.sqrt(spent) * (moved - spent @ moved / spent.sum())
        answer, expected = np.sqrt(spent) * np.log(old_use / use), self.elasticity @ step
        seen, foreseen = step @ answer, step @ expected
        if not foreseen > 1e-24:
            return self.elasticity
        if seen < 0.2 * foreseen:
            share = 0.8 * foreseen / (foreseen - seen)
            answer, seen = share * answer + (1 - share) * expected, 0.2 * foreseen
        gained, lost = np.outer(answer, answer / seen), np.outer(expected, expected / foreseen)
        return self.elasticity + gained - lost
