"""What downlink beams achieve, from the user's own channels, with an allowance for rounding."""

import math

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, repeated, root, total
from sparsebeam._jit.workspace import Memory, Workspace, array, borrowed, opener
from sparsebeam.checking import coupling
from sparsebeam.checking.coupling import ROUNDING
from sparsebeam.problem import Problem, one_draw
from sparsebeam.solution.design import power_per_bs_mw
from sparsebeam.units import NEPERS_PER_DB, from_db, to_db

# The least SINR margin in dB, the power in mW, the number of links, and each user's SINR in dB.
# The number is None where to count the links would take a pass of its own.
Measured = tuple[float, float, int | None, Reals]


def measure_design(problem: Problem, beamformers: Complexes) -> Measured:
    if problem.num_draws > 1 or problem.moments is not None or problem.csi_error_cov is not None:
        return _measure_draws(problem, beamformers.reshape(-1, *beamformers.shape[-3:]))
    if beamformers.ndim == 4:
        problem, beamformers = one_draw(problem, 0), beamformers[0]
    sinr_db = np.zeros(len(beamformers))
    if problem.csi_error_var is not None:
        sinr_db += problem.csi_error_var @ power_per_bs_mw(beamformers)
    margin_db, power_mw, links = measure(
        borrowed(_new_downlink, problem.channels.shape).memory,
        problem.channels,
        problem.conjugate,
        problem.sinr_db,
        problem.noise_dbm,
        beamformers,
        sinr_db,
    )
    return margin_db, power_mw, links, sinr_db


@np.errstate(all="ignore")
def _measure_draws(problem: Problem, beamformers: Complexes) -> Measured:
    """The same on each user's worst draw or, for "average", by the use-and-then-forget bound:

    SINR_k = |mean h_k w_k|^2 / (var h_k w_k + sum_{m != k} mean |h_k w_m|^2 + noise_k)
    """
    signal, leak, doubt, sent = coupling.coupling_of(problem, beamformers)
    disturbance = leak.sum(axis=2) + from_db(problem.noise_dbm)
    margin_db, sinr_db = least_margin_db(problem, signal, disturbance, doubt.sum(axis=2))
    return margin_db, float(sent.sum()) / len(sent), None, sinr_db


def least_margin_db(
    problem: Problem, signal: Reals, disturbance: Reals, doubt: Reals
) -> tuple[float, Reals]:
    """From powers `[draw, user]`: the least margin that rounding leaves sure, and the SINRs."""
    sinr_db = to_db(signal / disturbance)
    excess_db = sinr_db - problem.sinr_db - doubt / disturbance / NEPERS_PER_DB
    margin_db = float(excess_db.min()) if np.isfinite(excess_db).all() else -math.inf
    return margin_db, sinr_db.min(axis=0)


class Downlink(Workspace):
    beams = array(complex, "dims", "users")
    beam_power = array(float, "dims", "users")
    heard = array(float, "users")  # by one user, from each stream
    uncertain = array(float, "users")  # how much of that may be rounding


open_downlink = opener(Downlink)


def _new_downlink(users: int, bss: int, antennas: int) -> Downlink:
    return Downlink(users=users, dims=bss * antennas)


@subroutine
def _listen(work: Downlink, channels: Complexes, k: int, sign: float) -> None:
    """|h_k w_m|^2 for every stream m, and how much of it may be rounding."""
    users, bss, antennas = channels.shape
    for m in range(0, users, WIDTH):
        received, terms = repeated(0j), repeated(0.0)
        for n in range(bss):
            for a in range(antennas):
                h, i = channels[k, n, a], n * antennas + a
                received += complex(h.real, sign * h.imag) * work.beams[i, block(m)]
                terms += abs2(h) * work.beam_power[i, block(m)]
        slip = ROUNDING * root(terms)
        work.heard[block(m)] = abs2(received)
        work.uncertain[block(m)] = slip * (slip + 2.0 * root(abs2(received)))


@kernel
def measure(
    memory: Memory,
    channels: Complexes,
    conjugate: bool,
    target_db: Reals,
    noise_dbm: Reals,
    beamformers: Complexes,
    sinr_db: Reals,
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
            if used:
                links += 1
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
