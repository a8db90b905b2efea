"""What the steps of one search share: the standing, the best links' edge, and the tools."""

import math
from functools import cached_property

from sparsebeam._arrays import Reals
from sparsebeam.problem.network import Links
from sparsebeam.solvers.bounds.max_min.queries import Questions
from sparsebeam.solvers.fixed_links.margin.newton import Edge, Edges
from sparsebeam.solvers.max_min.budgets import Budgets
from sparsebeam.solvers.max_min.standing import Standing
from sparsebeam.solvers.settings import Settings

# While links are still being chosen, prices are worked out only to this gap, or share of a gain.
_ROUGH_DB, _GAIN_SHARE = 0.004, 0.3
_UNPRICED_DB = 1e-7  # Without prices, the last digits take one more step.


class Climb:
    def __init__(self, standing: Standing) -> None:
        self.standing, self.problem = standing, standing.problem
        self.edges = Edges(self.problem)
        self.limits, self.dual = self.edges.limits, self.edges.dual
        self.best: Edge | None = None  # of the standing's design
        self.gap_db = _ROUGH_DB if self.limits.priced else _UNPRICED_DB

    @cached_property
    def budgets(self) -> Budgets:
        return Budgets(self.problem)

    @cached_property
    def questions(self) -> Questions:
        return Questions(self.problem, self.dual)

    def push(
        self, edge: Edge, settings: Settings, gap_db: float, gain_share: float = 0.0
    ) -> tuple[Edge, bool]:
        """Narrow the edge of links that fit the budgets; True if that gives the best design."""
        floor_db = self.standing.met_db
        edge = self.edges.push(edge, settings, gap_db, floor_db, gain_share)
        better = self.standing.offer(edge.beamformers, edge.met_db)
        edge = edge._replace(beamformers=None)
        if better or (self.best is not None and edge.links is self.best.links):
            self.best = edge
        self.standing.report()
        return edge, better

    def attempt(self, links: Links, settings: Settings, least_prices: Reals | float = 0.0) -> bool:
        """Whether these links, and all that can be added to them, beat the best so far."""
        links = self.budgets.filled(links)
        if self.standing.met_db == math.inf or not self.budgets.serves_all(links):
            return False
        if self.best is None:
            start = self.edges.start(links)
        else:
            start = self.best.moved_to(links, least_prices)
        return self.push(start, settings, self.gap_db, _GAIN_SHARE * self.limits.priced)[1]

    def adopt_design(self, settings: Settings) -> None:
        """Go on from the standing's design, which another solver has found."""
        self.best = self.edges.start(self.budgets.filled(self.standing.links))
        self.push(self.best, settings, self.gap_db)
