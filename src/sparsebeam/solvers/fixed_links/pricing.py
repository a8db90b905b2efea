"""The kernels of the search for the per-BS power prices nu."""

import math

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.fixed_links.draws import open_any_uplink
from sparsebeam.solvers.fixed_links.solving import bound_at_prices, find_fixed_point
from sparsebeam.solvers.fixed_links.uplink import Uplink

_LOG_STEP = 1e-4


@subroutine
def _bs_power_mw(uplink: Uplink, n: int) -> float:
    """sum_k pi_k share_kn, the power of BS n in the design of Lemma 2."""
    power_mw = 0.0
    for m in range(uplink.users):
        for k in range(uplink.users):
            power_mw += uplink.inverse[m, k] * uplink.bs_share[k, n]
    return power_mw


@kernel
def power_response(memory: Memory, priced: Indices, response: Reals) -> None:
    """response[i, n] = d(power of BS n) / d log(1 + nu of BS priced[i]), by differences."""
    uplink = open_any_uplink(memory)
    cap_mw = 10.0 * uplink.upper_mw
    for n in range(uplink.bss):
        before_mw = _bs_power_mw(uplink, n)
        for i in range(len(priced)):
            response[i, n] = before_mw
    for i in range(len(priced)):
        weight = uplink.bs_weight[priced[i]]
        uplink.bs_weight[priced[i]] = weight * math.exp(_LOG_STEP)
        find_fixed_point(uplink, cap_mw, 1e-10)
        uplink.bs_weight[priced[i]] = weight
        if uplink.interrupted:
            return
        for n in range(uplink.bss):
            response[i, n] = (_bs_power_mw(uplink, n) - response[i, n]) / _LOG_STEP


@kernel
def exceeds_limits(memory: Memory, limits_mw: Reals, slack: float) -> bool:
    """Lemma 1 with Lambda = diag(nu): whether every design has nu . (power - limit) > 0."""
    uplink = open_any_uplink(memory)
    cap_mw, priced_limits_mw = 10.0 * uplink.upper_mw, 0.0
    # Every user needs some slack, or it could not do without the 1 in 1 + nu.
    for k in range(uplink.users):
        uplink.q[k] *= 1.1
    find_fixed_point(uplink, cap_mw, slack)
    for n in range(uplink.bss):
        priced_limits_mw += (uplink.bs_weight[n] - 1.0) * limits_mw[n]
    allowance_mw = priced_limits_mw * (1.0 + 1e-9)
    proved = bound_at_prices(uplink, allowance_mw) > allowance_mw
    find_fixed_point(uplink, cap_mw, 1e-12)
    return proved
