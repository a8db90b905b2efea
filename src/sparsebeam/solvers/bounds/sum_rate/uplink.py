"""A problem as an uplink in which each user adds up the SINRs of its BSs:

    s_k(q, S) = q_k sum_{n in S} signal[k, n] / (noise_n + sum_m q_m leak[k, n, m]).

Every design of the problem has powers q at which no s_k is below its SINR (Theorem 7).
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.checking.acceptance import FEASIBILITY_TOLERANCE
from sparsebeam.problem import Problem, network
from sparsebeam.solution import Solution
from sparsebeam.solvers.budgets import Budgets, largest_sizes
from sparsebeam.solvers.fixed_links.margin.power_limits import PowerLimits
from sparsebeam.solvers.fixed_links.rates.designs import Preference, carrying_links
from sparsebeam.units import from_db

_PASSES = 1 + FEASIBILITY_TOLERANCE  # the check lets a design have this much of a limit


class Uplink(NamedTuple):
    """Of the users whose rate counts. A row is a limit, scaled so that its capacity is 1."""

    users: Indices
    bss: Indices  # [user, n]: the problem's BS
    signal: Reals  # [user, n]
    leak: Reals  # [user, n, user]
    sizes: Indices
    weights: Reals
    proportional: bool
    most_q: Reals
    # With prices x on the rows, a dual uplink has the noise x @ power_rows and sum q <= sum x.
    # Any other has the noise 1, and power_rows @ q <= 1.
    is_dual: bool
    power_rows: Reals
    link_row: Indices  # [kind, user, n]
    link_share: Reals  # [kind, user, n]: what the link takes of that row

    def noise(self, power_prices: Reals) -> Reals:
        return power_prices @ self.power_rows if self.is_dual else np.ones(self.signal.shape[1])

    def utility(self, sinr: Reals) -> Reals:
        """U_k, in nats, of SINRs `[user, point]`."""
        rates = np.log1p(sinr)
        return self.weights[:, None] * (np.log(rates) if self.proportional else rates)

    def slope(self, sinr: Reals) -> Reals:
        """dU_k / ds, likewise."""
        return self.weights[:, None] / (1 + sinr) / (np.log1p(sinr) if self.proportional else 1)


def has_only_powers(problem: Problem) -> bool:
    """Whether no user has a second antenna to use."""
    links = carrying_links(problem)
    return problem.channels.ndim == 3 and bool((links @ np.array(problem.antennas) <= 1).all())


def uplink_of(problem: Problem, preference: Preference) -> Uplink:
    usable = carrying_links(problem)
    own = problem.channels[..., 0] if problem.moments is None else problem.moments._own_mean()
    signal = usable * abs(own) ** 2 / from_db(problem.noise_dbm)[:, None]
    users = np.flatnonzero((preference.weights > 0) & signal.any(axis=1))
    is_downlink, only_powers = problem.direction == "downlink", has_only_powers(problem)
    rows = PowerLimits(problem).rows / _PASSES
    if only_powers:
        bss = usable[users].argmax(axis=1)[:, None]
        heard = _heard(problem, users, bss[:, 0])
        leak = (heard if is_downlink else heard.T)[:, None]
    else:
        used = np.flatnonzero(signal[users].any(axis=0))
        bss, leak = np.tile(used, (len(users), 1)), _local_leak(problem, users, used, usable)
    is_dual = is_downlink and not only_powers
    rows = rows[:, used if is_dual else bss[:, 0] if is_downlink else users]
    most_q = np.full(len(users), math.inf) if is_dual else 1 / rows.max(axis=0)
    return Uplink(
        users,
        bss,
        signal[users[:, None], bss],
        leak,
        largest_sizes(problem)[users],
        preference.weights[users],
        preference.proportional,
        most_q,
        is_dual,
        rows[rows.any(axis=1) if is_dual else rows @ most_q > 1 + 1e-12],
        *_link_rows(problem, users, bss),
    )


def _heard(problem: Problem, users: Indices, bs: Indices) -> Reals:
    """`[user, stream]`, over the noise: all but the signal, where stream m has only `bs[m]`."""
    hearer = users[:, None]
    if problem.moments is not None:
        mean = problem.moments.mean[hearer, users, bs]
        spread = problem.moments.variance[hearer, users, bs]
    else:
        mean, spread = problem.channels[hearer, bs, 0], np.zeros((len(users), len(users)))
        if problem.csi_error_var is not None:
            spread += problem.csi_error_var[hearer, bs]
        if problem.csi_error_cov is not None:
            spread += problem.csi_error_cov[hearer, bs, 0, 0].real
    return (spread + abs(mean) ** 2 * (hearer != users)) / from_db(problem.noise_dbm)[hearer]


def _local_leak(problem: Problem, users: Indices, bss: Indices, usable: network.Links) -> Reals:
    """The variances. A stream that has one BS at a time cannot cancel the means either."""
    assert problem.moments is not None
    leak = problem.moments.variance.transpose(1, 2, 0)[np.ix_(users, bss, users)]
    single = np.minimum(largest_sizes(problem), usable.sum(axis=1))[users] == 1
    if single.any():
        mean = problem.moments.mean.transpose(1, 2, 0)[np.ix_(users[single], bss, users)]
        leak[single] += abs(mean) ** 2 * (users[single, None, None] != users)
    return leak / from_db(problem.noise_dbm)[users]


def _link_rows(problem: Problem, users: Indices, bss: Indices) -> tuple[Indices, Reals]:
    budgets = Budgets.of(problem)
    rows = budgets.user_row[:, users, None] + budgets.bs_row[:, bss]
    capacity = _PASSES * budgets.capacity[rows]
    return rows, budgets.amount[:, users, None] / np.where(capacity > 0, capacity, math.inf)


def powers_of(net: Uplink, problem: Problem, design: Solution) -> tuple[Reals, Reals]:
    """The design's q. In a dual uplink, it and the rows' prices are those of its stationarity."""
    assert design.user_power_mw is not None and design.beamformers is not None
    if not net.is_dual:
        return np.minimum(design.user_power_mw[net.users], net.most_q), np.zeros(0)
    assert problem.moments is not None and design.sinr_db is not None
    amplitude = abs(design.beamformers[net.users[:, None], net.bss, 0])
    sinr = from_db(design.sinr_db[net.users]).clip(min=1e-100)
    worth = net.slope(sinr[:, None])[:, 0] * sinr  # dU / d ln s
    parts = amplitude * np.sqrt(net.signal)
    received = parts.sum(axis=1).clip(min=1e-100)
    q = np.where(parts.any(axis=1), worth * sinr / received**2, 0.0)
    # What a BS's power adds to the signals, less what it leaks, is its noise times that power.
    adds = (worth / received) @ parts
    left = np.maximum(adds - (amplitude**2 * (net.leak @ q)).sum(axis=0), 0.02 * adds)
    in_row = (net.power_rows > 0) / (net.power_rows > 0).sum(axis=0)
    prices = in_row @ left
    return q, prices + 0.01 * prices.mean()
