"""Weighted MMSE, with Dai and Yu's reweighting of the backhaul (arXiv:1410.5020).

A round fixes the users' receivers and their weights 1 + SINR. The beams of least weighted mean
square error are then those of a convex program, in which BS n's backhaul reads

    sum_k R_k |w_kn|^2 / (|old w_kn|^2 + tau)  <=  capacity_n.

Users that have faded away are dropped, which makes later rounds quicker. Under a tight backhaul
that has to wait, as many users and links fade in the first rounds, and come back.
"""

import math
from collections import deque
from functools import reduce

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.checking.carrying import most_carried
from sparsebeam.checking.coupling import squared
from sparsebeam.checking.measuring import measure_design
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import with_trait
from sparsebeam.solution import Solution, changed, links_of, rates_of
from sparsebeam.solvers.dual.state import MANY_STEPS, NEGLIGIBLE, ROUGH, TINY
from sparsebeam.solvers.fixed_links.rates.designs import (
    Preference,
    better,
    carrying_links,
    checked_rates,
    nats_per_bit,
)
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.wmmse.program import Program
from sparsebeam.units import from_db

ROUNDS = 300  # with a limit on the backhaul, where the rounds need not converge
# Without one, they end once many in a row gain less than this share, below which a user is dropped.
_MOST_ROUNDS, _TOLERANCE = 3000, 1e-5
SMOOTHING = 1e-9  # tau, as a share of the BS's power; the best of 1e-3 to 1e-10
_THRESHOLDS = (0.01, 0.1, 1.0, 10.0, 100.0)  # times tau; the links above the best one are kept


def refused(problem: Problem, fairness: str) -> str:
    """What it cannot honour, if anything."""
    cases = {
        "the uplink": problem.direction == "uplink",
        "Moments": problem.moments is not None,
        "many draws": problem.num_draws > 1,
        "targets": problem.has_targets,
        "proportional fairness": fairness != "sum",
        "csi_error_cov": problem.csi_error_cov is not None,
    }
    names = [name for name, holds in cases.items() if holds]
    return ", ".join(names + with_trait("link_budget", problem.limits))


def design(problem: Problem, preference: Preference, settings: Settings) -> Solution:
    rounds = _Rounds(problem, preference.weights / preference.weights.max())
    limited, values, count = rounds.capped.any(), deque([0.0], MANY_STEPS + 1), 0
    while count < (ROUNDS if limited else _MOST_ROUNDS) and not settings.out_of_time():
        values.append(rounds.measure())
        if not values[-1] > 0 or (not limited and values[-1] < values[0] * (1 + _TOLERANCE)):
            break
        rounds.update_beams()
        settings.report(f"wmmse, round {(count := count + 1)}")
    beams = np.zeros(problem.channels.shape[-3:], dtype=np.complex128)
    beams[rounds.pool] = rounds.beams
    link_mw = squared(beams).sum(axis=2)
    choices = [(link_mw > each * rounds.tau_mw) | ~rounds.capped for each in _THRESHOLDS]
    distinct = {links.tobytes(): links for links in choices}.values()
    designs = (
        _checked(problem, preference, rounds, beams * links[:, :, None]) for links in distinct
    )
    return changed(reduce(better, designs), stats={"rounds": count})


def _checked(
    problem: Problem, preference: Preference, rounds: "_Rounds", beams: Complexes
) -> Solution:
    """Scaled to the limits on power, with the best rates that the backhaul then carries."""
    beams = (beams * rounds.room(beams) ** 0.5).reshape(problem.channels.shape)
    allowed = rates_of(measure_design(problem, beams)[3], problem.prelog)
    rates = most_carried(problem, links_of(beams), allowed, preference.weights)
    beams[..., rates == 0, :, :] = 0.0
    return checked_rates(problem, preference, beams, None, rates)


class _Rounds:
    """The beams of the users in `pool`, at first those of regularised zero forcing."""

    def __init__(self, problem: Problem, weights: Reals) -> None:
        shape, bss = problem.channels.shape[-3:], problem.num_bs
        g, links = _network.normalised_channels(problem).reshape(shape), carrying_links(problem)
        error_var = _network.linear_limit(problem, "csi_error_var")
        self.pool = pool = np.flatnonzero((weights > 0) & (links & g.any(axis=2)).any(axis=1))
        self._g, self._weights = g[pool], weights[pool]
        self._error_var = (error_var / from_db(problem.noise_dbm)[:, None])[pool]

        bs_limits_mw = _network.bs_power_limits_mw(problem)
        limits_mw = np.append(bs_limits_mw, _network.power_limit_mw(problem))
        self._limits_mw = limits_mw[finite := np.isfinite(limits_mw)]
        self._power_use = np.hstack([np.eye(bss), np.ones((bss, 1))])[None, :, finite]
        capacity = _network.linear_limit(problem, "bs_max_rate") * nats_per_bit(problem)
        self.capped = (capacity > 0) & (capacity < math.inf)
        self._limits = np.append(self._limits_mw, capacity[self.capped])
        self.tau_mw = SMOOTHING * np.minimum(bs_limits_mw, _network.most_power_mw(problem) / bss)
        shared = (links == links[0]).all() and not self.capped.any()
        self._links = (links[:1] if shared else links[pool]).astype(float)

        even = len(pool) / len(self._limits_mw) / self._limits_mw
        self._prices = np.append(even * weights.mean(), np.zeros(self.capped.sum()))
        self._least_prices = NEGLIGIBLE * self._prices
        self.beams = self._g
        if len(pool):
            H, ones, no_error = self._g.transpose(1, 2, 0), np.ones(len(pool)), np.zeros(bss)
            start = Program(H, ones, self._links, no_error, self._power_use, self._limits_mw)
            beams = start.at(even).beams
            beams /= np.sqrt(squared(beams).sum(axis=(1, 2), keepdims=True))
            self.beams = beams * math.sqrt(self.room(beams))
        self._link_mw = squared(self.beams).sum(axis=2)

    def room(self, beams: Complexes) -> float:
        """The factor on their power at which the beams just keep every limit on it."""
        use = (squared(beams).sum(axis=(0, 2)) @ self._power_use[0] / self._limits_mw).max()
        return 1 / use if use > 0 else 1.0

    def measure(self) -> float:
        """Measure the SINRs. Returns the weighted sum of the rates, at the limits on power."""
        if not (users := len(self.pool)):
            return 0.0
        heard = squared(self._g.reshape(users, -1).conj() @ self.beams.reshape(users, -1).T)
        self._signal, bs_mw = heard.diagonal().copy(), self._link_mw.sum(axis=0)
        np.fill_diagonal(heard, 0.0)
        self._interference = heard.sum(axis=1) + self._error_var @ bs_mw
        use = (bs_mw @ self._power_use[0] / self._limits_mw).max()
        return float(self._weights @ np.log1p(self._signal / (self._interference + use)))

    def update_beams(self) -> None:
        sinr, total = self._signal / (1 + self._interference), 1 + self._interference + self._signal
        rates = np.log1p(sinr)
        least = TINY if self.capped.any() else _TOLERANCE
        if not (kept := rates > least * rates.max()).all():
            self._links = self._links if len(self._links) < len(kept) else self._links[kept]
            self.pool, self._g, self._weights = self.pool[kept], self._g[kept], self._weights[kept]
            self._error_var, self._link_mw = self._error_var[kept], self._link_mw[kept]
            rates, sinr, total = rates[kept], sinr[kept], total[kept]
        use = self._power_use
        if self.capped.any():
            per_mw = rates[:, None] / (self._link_mw + self.tau_mw)
            loads = per_mw[:, :, None] * np.eye(len(self.capped))[:, self.capped]
            use = np.concatenate([use.repeat(len(rates), axis=0), loads], axis=2)
        alpha = self._weights * sinr / total  # weight (1 + SINR) |receiver|^2
        H, root = self._g.transpose(1, 2, 0) * np.sqrt(alpha), np.sqrt(self._weights * (1 + sinr))
        program = Program(H, root, self._links, alpha @ self._error_var, use, self._limits)
        point = program.solve(
            self._prices, self._least_prices, ROUGH if self.capped.any() else _TOLERANCE
        )
        self._prices, self.beams, self._link_mw = point.prices, point.beams, point.link_mw
