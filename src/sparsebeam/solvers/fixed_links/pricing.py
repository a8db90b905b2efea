"""What the search for per-BS power prices needs from the uplink."""

import math
from typing import Any

from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam.solvers.fixed_links.duality import refute, settle, silence_noise
from sparsebeam.solvers.fixed_links.uplink import open_uplink

_LOG_STEP = 1e-4


@subroutine
def bs_power(net: Any, n: int) -> float:
    power = 0.0
    for m in range(net.users):
        for k in range(net.users):
            power += net.inverse[m, k] * net.bs_share[k, n]
    return power


@kernel
def power_response(memory: Any, priced: Any, response: Any) -> None:
    """response[i, n] = d(power of BS n) / d(log noise of BS priced[i]), by differences."""
    net = open_uplink(memory)
    cap = 10.0 * net.upper
    for n in range(net.bss):
        net.saved_noise[n] = bs_power(net, n)
    for i in range(len(priced)):
        noise = net.noise[priced[i]]
        net.noise[priced[i]] = noise * math.exp(_LOG_STEP)
        settle(net, cap, 1e-10)
        net.noise[priced[i]] = noise
        for n in range(net.bss):
            response[i, n] = (bs_power(net, n) - net.saved_noise[n]) / _LOG_STEP


@kernel
def exceeds_limits(memory: Any, limits: Any, slack: float) -> bool:
    """Whether the prices nu alone prove that every design has sum(nu * (power - limit)) > 0."""
    net = open_uplink(memory)
    cap, rent = 10.0 * net.upper, 0.0
    # Every user needs some slack, or it could not do without the 1 in 1 + nu.
    for k in range(net.users):
        net.power[k] *= 1.1
    settle(net, cap, slack)
    silence_noise(net, 1.0)
    for n in range(net.bss):
        rent += net.noise[n] * limits[n]
    proved = refute(net, rent * (1.0 + 1e-9))
    settle(net, cap, 1e-12)
    return proved
