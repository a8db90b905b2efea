"""The weighted sum rate over the power drawn. The value is that ratio, in nats per watt.

The sweeps keep the price of a watt at the ratio itself, which is Dinkelbach's method.
"""

from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solvers.fixed_links.rates.designs import Preference, nats_per_bit
from sparsebeam.solvers.objectives.interface import Point
from sparsebeam.solvers.objectives.rate import RateObjective
from sparsebeam.solvers.settings import Settings


class EfficiencyObjective(RateObjective):
    pays_for_bss = True
    recovery, turns_on_bss = 0.0, 0  # One BS matters far more than the links around it.

    def __init__(self, problem: Problem, preference: Preference, settings: Settings) -> None:
        super().__init__(problem, preference, settings)
        self.is_monotone = False

    def _starts_afresh(self, links: Links, near: Point) -> bool:
        return False

    def _report(self) -> None:
        model, best = self.preference.model, max(self.best_score, 0.0)
        assert model is not None
        bits_per_j = model.bandwidth_hz * self.preference.weights.max() * best
        self.settings.report(
            f"choosing links, {bits_per_j / nats_per_bit(self.problem) / 1e6:.5g} Mbit/J"
        )
