"""What a design achieves, from the user's own channels. It shares nothing with the solvers."""

import math
from typing import Any

from sparsebeam.kernels.compiling import kernel, subroutine
from sparsebeam.kernels.lanes import WIDTH, abs2, block, repeated, root, total
from sparsebeam.kernels.uplink import NEPERS_PER_DB
from sparsebeam.kernels.workspace import Workspace, array, opener

_ROUNDING = 4.5e-16


class Downlink(Workspace):
    beams = array(complex, "dims", "users")
    beam_power = array(float, "dims", "users")
    heard = array(float, "users")  # by one user, from each stream
    uncertain = array(float, "users")  # how much of that may be rounding


open_downlink = opener(Downlink)


@subroutine
def _listen(work: Any, channels: Any, k: int, sign: float) -> None:
    users, bss, antennas = channels.shape
    for m in range(0, users, WIDTH):
        received, terms = repeated(0j), repeated(0.0)
        for n in range(bss):
            for a in range(antennas):
                h, i = channels[k, n, a], n * antennas + a
                received += complex(h.real, sign * h.imag) * work.beams[i, block(m)]
                terms += abs2(h) * work.beam_power[i, block(m)]
        slip = _ROUNDING * root(terms)
        work.heard[block(m)] = abs2(received)
        work.uncertain[block(m)] = slip * (slip + 2.0 * root(abs2(received)))


@kernel
def measure(
    memory: Any,
    channels: Any,
    conjugate: bool,
    target_db: Any,
    noise_dbm: Any,
    beamformers: Any,
    sinr_db: Any,
) -> tuple[float, float, int]:
    """Return the least SINR margin in dB, the power and the number of links.

    `sinr_db` comes in holding the power that channel error adds at each user, and leaves with
    the SINRs. The margin allows for rounding, so that it holds however the sums are ordered.
    """
    work, (users, bss, antennas) = open_downlink(memory), channels.shape
    margin_db, power, links = math.inf, 0.0, 0
    for m in range(users):
        for n in range(bss):
            used = False
            for a in range(antennas):
                work.beams[n * antennas + a, m] = weight = beamformers[m, n, a]
                work.beam_power[n * antennas + a, m] = abs2(weight)
                power += abs2(weight)
                used |= weight != 0
            links += used
    for k in range(users):
        _listen(work, channels, k, -1.0 if conjugate else 1.0)
        signal, work.heard[k], work.uncertain[k] = work.heard[k], 0.0, 0.0
        disturbance, uncertain = math.exp(NEPERS_PER_DB * noise_dbm[k]) + sinr_db[k], 0.0
        for m in range(0, users, WIDTH):
            disturbance += total(work.heard[block(m)])
            uncertain += total(work.uncertain[block(m)])
        sinr_db[k] = math.log(signal / disturbance) / NEPERS_PER_DB
        excess_db = sinr_db[k] - target_db[k] - uncertain / disturbance / NEPERS_PER_DB
        margin_db = min(margin_db, excess_db if excess_db < math.inf else -math.inf)
    return margin_db, power, links
