"""The best checked design so far, and the lowest shift that is proved out of reach."""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes
from sparsebeam.checking.acceptance import checked_design, warn_of_false_bound
from sparsebeam.problem import Problem, every_draw
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links import dimensions
from sparsebeam.solvers.fixed_links.margin.shifts import RESOLUTION_DB, shifted, shifts_db
from sparsebeam.solvers.settings import Settings


class Margin(NamedTuple):
    """The limit of feasibility lies between two shifts of all targets."""

    design: Solution | None = None  # checked at `met_db`; if that is infinite, at some shift
    met_db: float = -math.inf
    missed_db: float = math.inf  # no design meets a higher one
    cut_short: bool = False

    @property
    def proved(self) -> bool:
        return abs(self.missed_db - self.met_db) <= RESOLUTION_DB

    @property
    def settled(self) -> bool:
        """Proved, without end, or with no design at any shift."""
        return not self.missed_db - self.met_db > RESOLUTION_DB

    def below(self, missed_db: float) -> "Margin":
        """With this bound. A design may miss its targets by rounding, and so lie above it."""
        if missed_db < self.met_db - RESOLUTION_DB:
            warn_of_false_bound(self.met_db, missed_db)
            return self._replace(missed_db=missed_db)
        return self._replace(missed_db=max(missed_db, self.met_db))

    @property
    def interval(self) -> str:
        if self.met_db == -math.inf:
            return "unknown" if self.missed_db == math.inf else f"below {self.missed_db:.4f} dB"
        if self.missed_db == math.inf:
            return f"at least {self.met_db:.4f} dB"
        return f"between {self.met_db:.4f} and {self.missed_db:.4f} dB"


class Bracket:
    def __init__(self, problem: Problem, settings: Settings, missed_db: float = math.inf) -> None:
        self.problem, self._settings = problem, settings
        self.lowest_db, self.highest_db = shifts_db(problem)
        self.design: Solution | None = None
        self.met_db, self.missed_db = -math.inf, missed_db
        self.wanted_db: float | None = None  # where it only matters whether this shift can be met
        self._cut_short = False

    @property
    def links(self) -> Links:
        assert self.design is not None and self.design.links is not None
        return self.design.links

    @property
    def settled(self) -> bool:
        decided = self.wanted_db is not None and not self.met_db < self.wanted_db <= self.missed_db
        return decided or Margin(None, self.met_db, self.missed_db).settled

    @property
    def margin(self) -> Margin:
        margin = Margin(self.design, self.met_db, cut_short=self._cut_short and not self.settled)
        return margin.below(self.missed_db)

    def goes_on(self, settings: Settings) -> bool:
        """Whether anything is left to find out, and time for it."""
        if self.settled:
            return False
        late = settings.out_of_time()
        self._cut_short |= late
        return not late

    def offer(self, beamformers: Complexes | None, shift_db: float) -> bool:
        """Keep them if that shift is the best so far, and they pass the check at it."""
        if beamformers is None or not shift_db > self.met_db:
            return False
        design = checked_design(shifted(self.problem, shift_db), beamformers)
        if (links := design.links) is None:
            return False
        endless = shift_db >= self.highest_db or _scales_without_end(self.problem, links)
        self.design, self.met_db = design, math.inf if endless else float(shift_db)
        if endless:
            self.missed_db = math.inf
        self.report()
        return True

    def rule_out(self, shift_db: float) -> None:
        if shift_db < self.missed_db and self.met_db < math.inf:
            none_at_all = shift_db <= self.lowest_db and self.design is None
            self.missed_db = -math.inf if none_at_all else float(shift_db)
            self.report()

    def report(self) -> None:
        if self._settings.reporter is not None:
            self._settings.report(f"margin {self.margin.interval}")


def _scales_without_end(problem: Problem, links: Links) -> bool:
    """Whether these links can zero-force, with no limit or channel error in the way."""
    if problem.max_power_dbm is not None or problem.num_users > sum(problem.antennas):
        return False
    if problem.moments is not None or np.isfinite(_network.user_power_limits_mw(problem)).any():
        return False
    limited = np.isfinite(_network.bs_power_limits_mw(problem))
    if problem.csi_error_var is not None:
        limited |= problem.csi_error_var.any(axis=0)
    if problem.csi_error_cov is not None:
        limited |= problem.csi_error_cov.any(axis=(0, 2, 3))
    free = links & ~limited
    return bool(free.any(axis=1).all()) and all(
        _zero_forces(each.channels, free) for each in every_draw(problem)
    )


def _zero_forces(channels: Complexes, links: Links) -> bool:
    ranks: dict[bytes, int] = {}
    for user, cluster in enumerate(links):
        heard = channels[:, cluster].reshape(len(links), -1)
        if (key := cluster.tobytes()) not in ranks:
            ranks[key] = dimensions.rank(heard)
        independent = ranks[key] == len(links)
        if not independent and dimensions.rank(np.delete(heard, user, axis=0)) == ranks[key]:
            return False
    return True
