"""Clusters for the uplink at full power, where a user's SINR depends on its own cluster alone:

SINR_k(S) = p_k μ_k^H A^-1 μ_k over the BSs in S, with μ_m = mean[m, k] and
A = Σ_{m≠k} p_m μ_m μ_m^H + diag(Σ_m p_m variance[m, k] + σ²).
"""

import numpy as np

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam.cellfree.beams import Links
from sparsebeam.problem.moments import Moments

_LEAST_GAIN = 1 + 1e-9


def swapped_links(moments: Moments, links: Links, power_mw: Reals, noise_mw: float) -> Links:
    """From these links, swap one of a user's BSs for another for as long as its SINR rises."""
    hearers, streams = moments._pairs
    better = np.zeros_like(links)
    for k, cluster in enumerate(links):
        users, mu = hearers[streams == k], moments._pair_mean[streams == k]
        others = power_mw[users] * (users != k)
        a = (mu.T * others) @ mu.conj() + np.diag(power_mw @ moments.variance[:, k] + noise_mw)
        better[k, _best_by_swaps(a, mu[users == k][0], np.flatnonzero(cluster))] = True
    return better


def _best_by_swaps(a: Complexes, own: Complexes, cluster: Indices) -> Indices:
    best = _sinrs(a, own, cluster[None])[0]
    while len(outside := np.setdiff1d(np.arange(len(own)), cluster)):
        before = best
        for place in range(len(cluster)):
            tried = np.tile(cluster, (len(outside), 1))
            tried[:, place] = outside
            if (sinrs := _sinrs(a, own, tried)).max() > _LEAST_GAIN * best:
                choice = sinrs.argmax()
                best, outside[choice], cluster = sinrs[choice], cluster[place], tried[choice]
        if best == before:
            break
    return cluster


def _sinrs(a: Complexes, own: Complexes, clusters: Indices) -> Reals:
    """For each row of BSs, without the factor p_k."""
    weights = np.linalg.solve(a[clusters[:, :, None], clusters[:, None]], own[clusters, None])
    return np.asarray((own[clusters].conj() * weights[..., 0]).sum(axis=1).real)
