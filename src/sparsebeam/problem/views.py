"""Any problem as networks of channels: one view on each draw or, with moments, for each stream."""

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.problem import Problem


def num_views(problem: Problem) -> int:
    return problem.num_draws if problem.moments is None else problem.num_users


def heard_at(problem: Problem, n: int) -> tuple[Complexes, Reals]:
    """BS n's channels `[view, antenna, user]`, and their errors' variances `[view or 1, user]`."""
    users, bss, antennas = problem.channels.shape[-3:]
    if (moments := problem.moments) is not None:
        mean = np.zeros((users, users), dtype=complex)
        mean[moments._pairs] = moments._pair_mean[:, n]
        return mean.T[:, None], moments.variance[:, :, n].T
    channels = problem.channels.reshape(-1, users, bss, antennas)[:, :, n].swapaxes(1, 2)
    variance = np.zeros(users) if problem.csi_error_var is None else problem.csi_error_var[:, n]
    return channels, variance[None]
