"""A start near the margin: turn the receivers, and balance the SINRs that they give, in turn."""

import math

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.dual.duality import invert, multiply
from sparsebeam.solvers.dual.interface import arrange, write_tangent
from sparsebeam.solvers.dual.state import FINEST_GAP, MANY_STEPS, Dual, Ensemble, open_any_dual
from sparsebeam.solvers.models.table import open_dual
from sparsebeam.units import NEPERS_PER_DB


def balanced_shift_db(dual: Dual, rows: Reals, gap_db: float) -> float:
    """From the dual's targets and q, which it leaves with `max(rows @ q)` at 1. NaN on failure."""
    kept_q = dual.draw_q if isinstance(dual, Ensemble) and dual.each_draw else dual.q[None]
    q = np.tile(dual.q / (rows @ dual.q).max(), (len(kept_q), 1))
    tangents = np.empty((*q.shape, dual.users + 1))
    for _ in range(MANY_STEPS):
        _turn_receivers(dual.memory, q, tangents)
        factor, spread = _balance(dual.plain, rows, tangents, q)
        if dual.interrupted or not 0 < factor < math.inf:
            return math.nan
        if spread**2 < NEPERS_PER_DB * gap_db:  # The receivers' error counts only squared.
            break
    kept_q[:], dual.q[:] = q, q.mean(axis=0)
    return -math.log(factor) / NEPERS_PER_DB


@kernel
def _turn_receivers(memory: Memory, q: Reals, tangents: Reals) -> None:
    """[F b] at each row of q."""
    dual = open_dual(memory)
    arrange(dual)
    for row in range(len(q)):
        write_tangent(dual, q, tangents, row)


@subroutine
def _solve_draws(dual: Dual, tangents: Reals, t: float, q: Reals) -> bool:
    """q = (t - F)^-1 b of each draw, if all are positive.

    The dual gets their mean as its q, and as `next_q` the rate at which that falls with t.
    """
    users, own_q, own_fall = dual.users, dual.saved_q, dual.shortfall
    for k in range(users):
        dual.q[k] = dual.next_q[k] = 0.0
    for d in range(len(q)):
        for k in range(users):
            dual.offset[k] = tangents[d, k, users]
            for m in range(users):
                dual.coupling[k, m] = tangents[d, k, m]
        if dual.interrupted or not invert(dual, t, 0.0):
            return False
        multiply(dual.inverse, dual.offset, own_q, users)
        multiply(dual.inverse, own_q, own_fall, users)
        for k in range(users):
            q[d, k] = own_q[k]
            dual.q[k] += own_q[k] / len(q)
            dual.next_q[k] += own_fall[k] / len(q)
    return True


@kernel
def _balance(memory: Memory, rows: Reals, tangents: Reals, q: Reals) -> tuple[float, float]:
    """Solve t q = b + F q with max(rows @ mean q) = 1, by Newton's method on 1 / that max in t.

    Returns t, and how far the users' SINRs lay apart before, relative.
    """
    dual, least, most = open_any_dual(memory), math.inf, 0.0
    draws, users = q.shape
    for d in range(draws):
        for k in range(users):
            interference = tangents[d, k, users]
            for m in range(users):
                interference += tangents[d, k, m] * q[d, m]
            least, most = min(least, interference / q[d, k]), max(most, interference / q[d, k])
    t, solved, spread, use = most * (1.0 + 1e-6), math.nan, most / least - 1.0, math.nan
    for _ in range(MANY_STEPS):
        if not _solve_draws(dual, tangents, t, q):
            t = 0.5 * (t + solved)
            continue
        use, fall = 0.0, 0.0
        for j in range(len(rows)):
            own_use, own_fall = 0.0, 0.0
            for k in range(users):
                own_use += rows[j, k] * dual.q[k]
                own_fall += rows[j, k] * dual.next_q[k]
            if own_use > use:
                use, fall = own_use, own_fall
        solved, t = t, t + use * (use - 1.0) / fall
        if abs(use - 1.0) < max(0.1 * min(spread, 1.0) ** 2, FINEST_GAP * t * fall):
            break
    for d in range(draws):
        for k in range(users):
            q[d, k] /= use
    return t, spread
