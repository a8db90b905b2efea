"""How much of each beam reaches each user, for every signal model and in either direction."""

from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes, Reals, cached_batches
from sparsebeam.checking.summing import mean_powers
from sparsebeam.problem import Problem
from sparsebeam.problem.memory import check_memory

ROUNDING = 4.5e-16  # of a sum of products, over the root of the sum of their squares


class Coupling(NamedTuple):
    """Powers between users and beams. The first axis is the draw, of length 1 unless "each"."""

    signal: Reals  # [draw, user]: of its own beam
    leak: Reals  # [draw, user, beam]: all else, so the diagonal is the signal's variance and error
    doubt: Reals  # [draw, user, beam]: how much more the leak may be, by rounding
    sent: Reals  # [draw, beam]


def coupling_of(problem: Problem, beams: Complexes) -> Coupling:
    """For `beams` as `[draw, user, bs, antenna]`."""
    (draws, users), averaged = beams.shape[:2], is_averaged(problem)
    needed_bytes = 56 * (1 if averaged else draws) * users**2 + 64 * beams[0].size
    check_memory(needed_bytes, "checking a design of", beams.shape)
    if problem.moments is not None:
        return _with_error(problem, *mean_powers(problem, problem.moments, beams, averaged))
    channels = problem.channels.reshape(beams.shape)
    parts = [
        _with_error(problem, *mean_powers(problem, channels[batch], beams[batch], averaged))
        for batch in ([slice(None)] if averaged else cached_batches(draws, 2 * beams[0].size))
    ]
    return parts[0] if len(parts) == 1 else Coupling(*map(np.concatenate, zip(*parts, strict=True)))


def _with_error(
    problem: Problem, signal: Reals, leak: Reals, terms: Reals, power: Reals, outer: Complexes
) -> Coupling:
    """From the squares of the leak's `terms`, and each link's `power` |w|^2 and `outer` w w^H."""
    slip = ROUNDING * np.sqrt(terms)
    doubt = slip * (slip + 2.0 * np.sqrt(leak))
    if problem.csi_error_var is not None:
        leak = leak + problem.csi_error_var @ power.mT
    if problem.csi_error_cov is not None:
        # E|sum(e * w)|^2 = sum_ab C_ab w_a conj(w_b)
        covariance = problem.csi_error_cov.reshape(problem.num_users, -1)
        outer = (outer.conj() if problem.conjugate else outer).reshape(*leak.shape[:2], -1).mT
        leak = leak + (covariance @ outer).real.clip(min=0.0)
        doubt += ROUNDING * (abs(covariance) @ abs(outer))
    return Coupling(signal, leak, doubt, power.sum(axis=2))


def is_averaged(problem: Problem) -> bool:
    return problem.over_draws == "average" and problem.num_draws > 1


def squared(values: Complexes) -> Reals:
    return values.real**2 + values.imag**2
