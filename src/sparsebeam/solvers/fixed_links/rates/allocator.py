"""Rates, powers and beams on given links: the iteration, as Python drives it."""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import Memory
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS
from sparsebeam.solvers.fixed_links.design import beamformers_of
from sparsebeam.solvers.fixed_links.kernels import turn_beams
from sparsebeam.solvers.fixed_links.rates.designs import Preference, checked_rates, nats_per_bit
from sparsebeam.solvers.fixed_links.rates.state import NEW, Allocation, Terms
from sparsebeam.solvers.fixed_links.rates.sweeping import sweep, take_directions, take_links
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import from_db


class Effort(NamedTuple):
    sweeps: int  # at most
    tolerance: float
    slack: float = 1e-3


TRIAL, START = Effort(3, 1e-3), Effort(10, 2e-3)
POLISH, PATIENT = Effort(60, 2e-6, 1e-6), Effort(400, 1e-5, 1e-6)


class Allocator:
    """Holds one point of the iteration."""

    def __init__(self, problem: Problem, preference: Preference, settings: Settings) -> None:
        self.problem, self.preference, self.settings = problem, preference, settings
        users, bss = problem.num_users, problem.num_bs
        senders = users if problem.direction == "uplink" else bss
        sizes = {"users": users, "bss": bss, "limits": senders + 1}
        self.dual = dual = new_dual(problem)
        dual.sinr_target[:], dual.wants_shares = 1.0, True
        self.point, self.terms = Allocation(**sizes), Terms(**sizes)
        _describe(problem, preference, self.terms)
        most_mw = min(self.terms.power_limit_mw[-1], self.terms.power_limit_mw[:-1].sum())
        self.terms.rate_unit = min(1.0, most_mw * dual.link_gain.max() + 1e-100)
        self.memories = self.terms.memory, self.point.memory, dual.memory.view(np.int64)

    def start(
        self, links: Links, effort: Effort, bar: float = -math.inf, q_mw: Reals | None = None
    ) -> float:
        """`settle`, from the usual first powers or from these."""
        self._place(links)
        if q_mw is not None and self.terms.uplink:
            self.point.strength[:] = q_mw
        elif q_mw is not None and q_mw.any():  # Its scale is that of the prices on power.
            self.point.price[:] = q_mw * self.point.price.sum() / q_mw.sum()
        return self.settle(effort, bar)

    def aim_first_beams(self, links: Links) -> None:
        """Give the dual and the terms the directions with which a start on these links begins."""
        self._place(links)
        take_links(*self.memories)
        turn_beams(self.dual.memory, True)
        take_directions(*self.memories)

    def _place(self, links: Links) -> None:
        """Regularised zero forcing in the downlink, and full power in the uplink."""
        terms, point = self.terms, self.point
        weights = np.maximum(terms.weight, 1e-3 * terms.must_serve)
        point.links[:], point.rate[:] = links, np.where(weights > 0, NEW, 0.0)
        point.rate_price[:] = point.sinr[:] = point.strength[:] = point.price[:] = 0.0
        point.watt_price = 0.0
        limits_mw = terms.power_limit_mw
        sent_mw, gain = np.minimum(limits_mw[:-1], limits_mw[-1]), self.dual.link_gain * links
        if not terms.proportional:  # At a low SNR, power is worth little.
            weights *= (gain.sum(axis=1) * sent_mw if terms.uplink else gain @ sent_mw).clip(
                1e-100, 1
            )
        each, total = (0.01, 1.0) if limits_mw[-1] < limits_mw[:-1].sum() else (1.0, 0.01)
        point.power_price[:] = weights.sum() * each / (len(limits_mw) - 1) / limits_mw
        point.power_price[-1] = weights.sum() * total / limits_mw[-1]
        if terms.uplink:
            point.strength[:] = np.minimum(limits_mw[:-1], limits_mw[-1] / len(weights))
        else:
            point.price[:] = weights

    def settle(self, effort: Effort, bar: float = -math.inf) -> float:
        """Sweep on the point's links, unless its value will stay below `bar`. Returns the value."""
        memories, point, memory = self.memories, self.point, self.dual.memory
        self.terms.slack = effort.slack
        point.value = value = last = change = -math.inf
        if not take_links(*memories):
            return value
        timed = self.settings.watchdog is not None
        for count in range(effort.sweeps * FEW_STEPS):  # more only while the floors are not met
            turn_beams(memory, count == 0)
            value, estimate = sweep(*memories)
            change, before, last = abs(estimate - last), change, estimate
            # Powers that have far to fall gain as much in every sweep, and later ever less.
            ahead = effort.sweeps - count - 1.0
            if change < before < math.inf:
                ahead = min(ahead, max(1.0, change / (before - change)))
            if value == -math.inf:  # The floors are not met yet.
                ends = count >= effort.sweeps and bar > -math.inf and not estimate > bar
            else:
                ends = (
                    count + 1 >= effort.sweeps
                    or estimate + ahead * change <= bar
                    or change + 0.2 * abs(estimate - value) < effort.tolerance * point.scale
                )
            if ends or (timed and self.settings.out_of_time()):
                break
        return value if math.isfinite(estimate) else -math.inf

    def design(self, saved: Memory) -> Solution:
        """That point's, checked."""
        problem, point, dual = self.problem, self.point, self.dual
        point.memory[:] = saved
        dual.links[:], dual.fixed_interference[:] = point.links, ~point.links.any(axis=1)
        dual.q[:], dual.bs_weight[:] = point.design_q, point.design_bs_weight
        turn_beams(dual.memory, True)
        served, uplink = point.design_rate > 0, self.terms.uplink
        strength = np.where(served, point.design_strength, 0.0)
        dual.inverse[:] = np.diag(served if uplink else strength)  # Lemma 2's pi is the signal.
        beams = beamformers_of(problem, dual)
        beams[..., ~served, :, :] = 0.0
        rates = point.design_rate / nats_per_bit(problem)
        return checked_rates(problem, self.preference, beams, strength if uplink else None, rates)


def _describe(problem: Problem, preference: Preference, terms: Terms) -> None:
    terms.uplink, terms.proportional = problem.direction == "uplink", preference.proportional
    terms.has_floors, terms.has_backhaul = problem.has_targets, problem.bs_max_rate is not None
    # Under limits per BS the prices need the beams to turn. Else many draws make steps cheap.
    is_dear = problem.num_draws >= WIDTH and problem.bs_max_power_dbm is None
    terms.steps = MANY_STEPS if is_dear else FEW_STEPS
    terms.weight[:] = preference.weights / preference.weights.max()
    terms.must_serve[:] = preference.must_serve(problem)
    if problem.has_targets:
        terms.floor_sinr[:] = from_db(problem.sinr_db)
        terms.floor[:] = np.log1p(terms.floor_sinr)
    if (model := preference.model) is not None:
        terms.draws_power, terms.fixed_w, terms.bs_w = True, model.fixed_w, model.bs_w
        terms.link_w, terms.user_w = model.link_w, model.user_w
        terms.w_per_mw, terms.w_per_nat = model._w_per_mw, model._w_per_rate / nats_per_bit(problem)
    terms.capacity[:] = math.inf
    if problem.bs_max_rate is not None:
        terms.capacity[:] = problem.bs_max_rate * nats_per_bit(problem)
    terms.noise[:], terms.power_limit_mw[-1] = 1.0, _network.power_limit_mw(problem)
    if terms.uplink:
        terms.power_limit_mw[:-1] = _network.user_power_limits_mw(problem)
        terms.usage[:-1], terms.usage[-1] = np.eye(problem.num_users), 1.0
    else:
        terms.power_limit_mw[:-1] = _network.bs_power_limits_mw(problem)
