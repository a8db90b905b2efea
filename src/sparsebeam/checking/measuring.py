"""What downlink beams achieve, from the user's own channels, with an allowance for rounding."""

import math

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import kernel
from sparsebeam._jit.lanes import WIDTH, abs2, block, repeated, root
from sparsebeam._jit.workspace import Memory, borrowed
from sparsebeam.checking import coupling
from sparsebeam.checking.coupling import ROUNDING
from sparsebeam.checking.summing import hear_beam, new_hearing, open_hearing, take_channels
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
        borrowed(new_hearing, problem.channels.shape).memory,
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
    work, margin_db, power, links = open_hearing(memory), math.inf, 0.0, 0
    take_channels(work, channels, conjugate)
    for k in range(0, work.users, WIDTH):
        work.leak[block(k)] = work.doubt[block(k)] = repeated(0.0)
    for m in range(work.users):
        own_power, own_links = hear_beam(work, beamformers, m)
        power, links = power + own_power, links + own_links
        work.mean[m], work.received[m], work.terms[m] = work.received[m], 0j, 0.0
        for k in range(0, work.users, WIDTH):
            heard, slip = abs2(work.received[block(k)]), ROUNDING * root(work.terms[block(k)])
            work.leak[block(k)] += heard
            work.doubt[block(k)] += slip * (slip + 2.0 * root(heard))
    for k in range(work.users):
        disturbance = math.exp(NEPERS_PER_DB * noise_dbm[k]) + sinr_db[k] + work.leak[k]
        sinr_db[k] = math.log(abs2(work.mean[k]) / disturbance) / NEPERS_PER_DB
        excess_db = sinr_db[k] - target_db[k] - work.doubt[k] / disturbance / NEPERS_PER_DB
        margin_db = min(margin_db, excess_db if excess_db < math.inf else -math.inf)
    return margin_db, power, links
