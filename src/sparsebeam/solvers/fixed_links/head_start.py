"""A first q for full cooperation on many antennas, from a network with only K of them.

With Lambda = 1 and no channel error, q* depends on the channels only through G^H G, and the
Cholesky factor of that has the same. It is only a start, so its rounding is no matter.
"""

import math

import numpy as np

from sparsebeam._checks import frozen
from sparsebeam.problem import Problem
from sparsebeam.solvers.fixed_links.duality import CONVERGED
from sparsebeam.solvers.fixed_links.loading import uplink_sizes
from sparsebeam.solvers.fixed_links.solving import run_least_power
from sparsebeam.solvers.fixed_links.uplink import Uplink, load

# With fewer antennas, in all or for each user, the steps that it saves cost less than it does.
_LEAST_DIMS, _LEAST_DIMS_PER_USER = 256, 4


def take_head_start(problem: Problem, uplink: Uplink, margin: float) -> bool:
    """Whether `uplink.q` has been set to where Newton's method is going to end."""
    if (dims := uplink.dims) < _LEAST_DIMS or dims < _LEAST_DIMS_PER_USER * problem.num_users:
        return False
    if uplink.has_error or uplink.draws > 1 or not uplink.links.all():
        return False
    channels = problem.channels.reshape(problem.num_users, -1)
    try:
        factor = np.linalg.cholesky(channels @ channels.conj().T)
    except np.linalg.LinAlgError:
        return False
    small = Uplink(**uplink_sizes(problem.num_users, 1, problem.num_users))
    load(small.memory, frozen(factor[:, None].copy()), problem.sinr_db, problem.noise_dbm, False)
    if run_least_power(small.memory, math.inf, margin, False)[0] != CONVERGED:
        return False
    uplink.q[:] = small.q
    return True
