"""What a design achieves, from the user's own channels. It shares nothing with the solvers."""

import math
from typing import Any

from sparsebeam.kernels.compiling import kernel
from sparsebeam.kernels.lanes import abs2
from sparsebeam.kernels.uplink import NEPERS_PER_DB

_ROUNDING = 4.5e-16


@kernel
def measure(
    channels: Any,
    conjugate: bool,
    target_db: Any,
    noise_dbm: Any,
    beamformers: Any,
    sinr_db: Any,
) -> tuple[float, float, int]:
    """Return the least SINR over its target, the power and the number of links.

    `sinr_db` comes in holding the power that channel error adds at each user, and leaves with
    the SINRs. The least ratio allows for rounding, so that it holds however the sums are ordered.
    """
    users, bss, antennas = channels.shape
    sign = -1.0 if conjugate else 1.0
    least_ratio, power, links = math.inf, 0.0, 0
    for k in range(users):
        signal, disturbance, uncertain = 0.0, math.exp(NEPERS_PER_DB * noise_dbm[k]), 0.0
        for m in range(users):
            received, terms = 0j, 0.0
            for n in range(bss):
                for a in range(antennas):
                    h = channels[k, n, a]
                    term = complex(h.real, sign * h.imag) * beamformers[m, n, a]
                    received += term
                    terms += abs2(term)
            if m == k:
                signal = abs2(received)
            else:
                disturbance += abs2(received)
                slip = _ROUNDING * math.sqrt(terms)
                uncertain += slip * (slip + 2.0 * math.sqrt(abs2(received)))
        disturbance += sinr_db[k]
        sinr_db[k] = math.log(signal / disturbance) / NEPERS_PER_DB
        ratio = signal / (disturbance + uncertain) / math.exp(NEPERS_PER_DB * target_db[k])
        least_ratio = min(least_ratio, ratio if ratio < math.inf else 0.0)
        for n in range(bss):
            used = False
            for a in range(antennas):
                power += abs2(beamformers[k, n, a])
                used |= beamformers[k, n, a] != 0
            links += used
    return least_ratio, power, links
