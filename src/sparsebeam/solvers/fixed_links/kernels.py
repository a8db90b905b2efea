"""The kernels of least power on fixed links, and of the search for the per-BS prices nu."""

import math

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.dual.interface import (
    arrange,
    bound_at_prices,
    evaluate,
    find_fixed_point,
    find_least_power,
)
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.models.table import open_dual

_LOG_STEP = 1e-4


@kernel
def run_least_power(
    memory: Memory, cap_mw: float, margin: float, warm: bool
) -> tuple[int, float, float]:
    """The outcome of `least_power`, and the bounds on the power of Lemmas 1 and 2."""
    dual = open_dual(memory)
    return find_least_power(dual, cap_mw, margin, warm), dual.lower_mw, dual.upper_mw


@kernel
def turn_beams(memory: Memory, new_links: bool) -> None:
    """The MMSE receivers at the dual's q, with their I(q), F and b (Lemma 2)."""
    dual = open_dual(memory)
    if new_links:
        arrange(dual)
    evaluate(dual, 1e-9)


@subroutine
def _bs_power_mw(dual: Dual, n: int) -> float:
    """sum_k pi_k share_kn, the power of BS n in the design of Lemma 2."""
    power_mw = 0.0
    for m in range(dual.users):
        for k in range(dual.users):
            power_mw += dual.inverse[m, k] * dual.bs_share[k, n]
    return power_mw


@kernel
def power_response(memory: Memory, priced: Indices, response: Reals) -> None:
    """response[i, n] = d(power of BS n) / d log(1 + nu of BS priced[i]), by differences."""
    dual = open_dual(memory)
    cap_mw = 10.0 * dual.upper_mw
    for n in range(dual.bss):
        before_mw = _bs_power_mw(dual, n)
        for i in range(len(priced)):
            response[i, n] = before_mw
    for i in range(len(priced)):
        weight = dual.bs_weight[priced[i]]
        dual.bs_weight[priced[i]] = weight * math.exp(_LOG_STEP)
        find_fixed_point(dual, cap_mw, 1e-10)
        dual.bs_weight[priced[i]] = weight
        if dual.interrupted:
            return
        for n in range(dual.bss):
            response[i, n] = (_bs_power_mw(dual, n) - response[i, n]) / _LOG_STEP


@kernel
def exceeds_limits(memory: Memory, limits_mw: Reals, slack: float) -> bool:
    """Lemma 1 with Lambda = diag(nu): whether every design has nu . (power - limit) > 0."""
    dual = open_dual(memory)
    cap_mw, priced_limits_mw = 10.0 * dual.upper_mw, 0.0
    # Every user needs some slack, or it could not do without the 1 in 1 + nu.
    for k in range(dual.users):
        dual.q[k] *= 1.1
    find_fixed_point(dual, cap_mw, slack)
    for n in range(dual.bss):
        priced_limits_mw += (dual.bs_weight[n] - 1.0) * limits_mw[n]
    allowance_mw = priced_limits_mw * (1.0 + 1e-9)
    proved = bound_at_prices(dual, allowance_mw) > allowance_mw
    find_fixed_point(dual, cap_mw, 1e-12)
    return proved
