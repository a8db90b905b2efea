"""The bound on the utility under local precoding, or where only powers are left to choose."""

import math
from collections.abc import Callable

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.bounds.sum_rate.uplink import has_only_powers, uplink_of
from sparsebeam.solvers.fixed_links.rates.designs import Preference, nats_per_bit
from sparsebeam.solvers.settings import Settings

_MOST_LEAKS = 2**24  # beyond, the copies of the variances take too much memory


def can_bound(problem: Problem) -> bool:
    if problem.moments is None:
        return has_only_powers(problem)
    return problem.moments.variance.size <= _MOST_LEAKS


def local_bound(
    problem: Problem,
    preference: Preference,
    design: Solution,
    settings: Settings,
    work: float,
    gap: float,
    improve: Callable[[Links, Reals], Solution],
) -> float:
    """No design has a higher utility."""
    net = uplink_of(problem, preference)
    if not len(net.users):
        return math.inf if net.proportional else 0.0
    noise = net.power_rows.sum(axis=0) if net.is_dual else 1.0
    q = np.minimum(net.most_q, len(net.power_rows) if net.is_dual else math.inf)[:, None]
    sinr = (q * net.signal / (noise + q * np.einsum("knk->kn", net.leak))).sum(axis=1)
    rates = np.log1p(sinr) * (1 + 1e-11) / nats_per_bit(problem)
    return float(net.weights @ (np.log(rates) if net.proportional else rates))
