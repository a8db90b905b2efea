"""Solve with at most K antennas at a BS, and return the design for the real ones.

A BS's beamformers lie in the span of its K channels. With channels^T = Q R, the factor R^T gives
every topology the same least power, and Q maps the beamformers back.
"""

import math
from collections.abc import Callable

import numpy as np

from sparsebeam._arrays import Complexes
from sparsebeam._jit.lanes import WIDTH
from sparsebeam.checking.acceptance import NUMERICAL_TROUBLE, checked_design, reaches
from sparsebeam.problem import Problem
from sparsebeam.solution import Solution, Status
from sparsebeam.solvers.dual.state import ROUNDING
from sparsebeam.solvers.fixed_links.design import bound_power
from sparsebeam.solvers.models.table import borrowed_dual
from sparsebeam.solvers.verdict import relabelled


def solve_compressed(problem: Problem, run: Callable[[Problem], Solution]) -> Solution:
    """`run(problem)`, for a `run` that does not depend on the basis of a BS's antennas."""
    if problem.channels.shape[-1] <= WIDTH:  # Within one block of lanes, nothing is saved.
        return run(problem)
    return front_compressed(problem, lambda each: [run(each)])[0]


def front_compressed(problem: Problem, run: Callable[[Problem], list[Solution]]) -> list[Solution]:
    """The same for several designs. Where rounding spoils one, the problem is run as it is."""
    users, _, antennas = problem.channels.shape[-3:]
    # A beam outside the span of the channels can still dodge an error that has a covariance.
    if antennas <= max(users, WIDTH) or problem.csi_error_cov is not None:
        return run(problem)
    smaller, bases = compress(problem)
    results = [_expanded(problem, bases, result) for result in run(smaller)]
    if any(_spoilt_by_rounding(problem, result) for result in results):
        return run(problem)
    return results


def compress(problem: Problem) -> tuple[Problem, Complexes]:
    """The problem on K antennas a BS, and the `[(draw,) bs, antenna, K]` that maps it back."""
    users, _, antennas = problem.channels.shape[-3:]
    bases, factors = np.linalg.qr(np.moveaxis(problem.channels, -3, -1))
    # Left in, rounding would pass for a weak but separate dimension, and tell twins apart.
    peaks = abs(factors).max(axis=-2, keepdims=True)
    factors[abs(factors) < 4.0 * ROUNDING * math.sqrt(antennas) * peaks] = 0.0
    counts = [min(count, users) for count in problem.antennas]
    channels = np.moveaxis(factors, -1, -3)
    smaller = problem.replace(channels=channels, antennas=counts, mean_gain=problem.mean_gain)
    return smaller, bases if problem.conjugate else bases.conj()


def _spoilt_by_rounding(problem: Problem, result: Solution) -> bool:
    if result.status != "unknown":
        return False
    if result.reason == NUMERICAL_TROUBLE:
        return True
    # Rounding can raise the rank, and keep a search busy where the real channels have no design.
    return bound_power(problem, borrowed_dual(problem))[2] == math.inf


def _expanded(problem: Problem, bases: Complexes, result: Solution) -> Solution:
    """The design checked on the real channels; it stays "optimal" if it still reaches the bound."""
    if result.beamformers is None:
        return result
    beamformers = np.moveaxis(bases @ np.moveaxis(result.beamformers, -3, -1), -1, -3)
    design = checked_design(problem, np.ascontiguousarray(beamformers), result.method)
    if design.beamformers is None:
        return design
    # Q keeps the power to rounding, so a proof that is about the power alone carries over too.
    proved = result.status == "optimal" and reaches(design.objective, result.lower_bound)
    status: Status = "optimal" if proved else "feasible"
    return relabelled(design, status, result.method, result.lower_bound, result.stats)
