"""How much of each beam reaches each user, for every signal model and in either direction."""

from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.problem import Problem
from sparsebeam.problem.memory import check_memory
from sparsebeam.problem.moments import Moments

ROUNDING = 4.5e-16  # of a sum of products, over the root of the sum of their squares
_BATCH_VALUES = 2**16


class Coupling(NamedTuple):
    """Powers between users and beams. The first axis is the draw, of length 1 unless "each"."""

    signal: Reals  # [draw, user]: of its own beam
    leak: Reals  # [draw, user, beam]: all else, so the diagonal is the signal's variance
    doubt: Reals  # [draw, user, beam]: how much more the leak may be, by rounding


def coupling_of(problem: Problem, beams: Complexes) -> Coupling:
    """For `beams` as `[draw, user, bs, antenna]`. The channel error is not in it."""
    draws, users = beams.shape[:2]
    check_memory(56 * draws * users**2 + 2 * beams.nbytes, "checking a design of", beams.shape)
    if problem.moments is not None:
        return _of_moments(problem.moments, beams[0, :, :, 0])
    channels = problem.channels.conj() if problem.conjugate else problem.channels
    h, w = channels.reshape(draws, users, -1), beams.reshape(draws, users, -1).transpose(0, 2, 1)
    received = h @ w
    slip = ROUNDING * np.sqrt(squared(h) @ squared(w))
    own = np.arange(users)
    signal = received[:, own, own]
    if averaged := is_averaged(problem):
        signal = signal.mean(axis=0, keepdims=True)
    else:
        slip[:, own, own] = 0.0
    received[:, own, own] -= signal
    size = abs(received)
    leak, doubt = np.square(size), slip * (slip + 2.0 * size)
    if averaged:
        leak, doubt = leak.mean(axis=0, keepdims=True), doubt.mean(axis=0, keepdims=True)
    return Coupling(squared(signal), leak, doubt)


def _of_moments(moments: Moments, amplitudes: Complexes) -> Coupling:
    users, bss = amplitudes.shape
    power = squared(amplitudes)
    size, slip = np.zeros((2, users, users))
    step = max(1, _BATCH_VALUES // bss)
    for start in range(0, len(moments._pair_mean), step):
        k, m = (each[start : start + step] for each in moments._pairs)
        terms = moments._pair_mean[start : start + step] * amplitudes[m]
        size[k, m] = abs(terms.sum(axis=1))
        slip[k, m] = ROUNDING * np.sqrt(squared(terms).sum(axis=1))
    signal = size.diagonal() ** 2
    np.fill_diagonal(size, 0.0)
    np.fill_diagonal(slip, 0.0)
    leak = size**2 + np.einsum("kmn,mn->km", moments.variance, power)
    return Coupling(signal[None], leak[None], (slip * (slip + 2.0 * size))[None])


def channel_error(problem: Problem, beams: Complexes) -> tuple[Reals, Reals]:
    """`[draw, user]`: the power of all these beams through the user's error, and its doubt."""
    draws = len(beams)
    error, doubt = np.zeros((2, draws, problem.num_users))
    if problem.csi_error_var is not None:
        parts = np.ascontiguousarray(beams).view(np.float64)
        error += np.einsum("dmna,dmna->dn", parts, parts) @ problem.csi_error_var.T
    if problem.csi_error_cov is not None:
        # E|sum(e * w)|^2 = sum_ab C_ab w_a conj(w_b)
        w = np.moveaxis(beams.conj() if problem.conjugate else beams, 1, 3)  # [draw, bs, a, beam]
        covariance = problem.csi_error_cov.reshape(problem.num_users, -1).T
        step = max(1, 16 * _BATCH_VALUES // len(covariance))
        for start in range(0, draws, step):
            batch, rows = w[start : start + step], slice(start, start + step)
            sent = (batch @ batch.conj().swapaxes(2, 3)).reshape(len(batch), -1)
            sizes = (abs(batch) @ abs(batch).swapaxes(2, 3)).reshape(len(batch), -1)
            error[rows] += (sent @ covariance).real.clip(min=0.0)
            doubt[rows] = ROUNDING * (sizes @ abs(covariance))
    if is_averaged(problem):
        return error.mean(axis=0, keepdims=True), doubt.mean(axis=0, keepdims=True)
    return error, doubt


def has_channel_error(problem: Problem) -> bool:
    return problem.csi_error_var is not None or problem.csi_error_cov is not None


def is_averaged(problem: Problem) -> bool:
    return problem.over_draws == "average" and problem.num_draws > 1


def squared(values: Complexes) -> Reals:
    return values.real**2 + values.imag**2
