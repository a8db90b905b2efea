"""The beams of the schemes that need draws, each up to a factor that is the same in all draws:

    v_k = [ Σ_m p_m (ĥ_m ĥ_m^H + C_m) + σ² I ]^-1 ĥ_k.

A central scheme stacks the antennas of user k's cluster, and a local one works at each BS.
The schemes differ in the users m that they take into account.
"""

from dataclasses import dataclass

import numpy as np

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam.cellfree import woodbury
from sparsebeam.cellfree.pilots import Estimator
from sparsebeam.problem.link_rules import Links

CENTRAL = ("mmse", "p-mmse", "p-rzf")
LOCAL = ("l-mmse", "lp-mmse", "mr")
PRECODINGS = ("central", *LOCAL)  # of a problem whose links and weights are optimised


def neighbours(links: Links) -> Links:
    """`[user, user]`: whether the two share a BS."""
    return links.astype(float) @ links.T > 0


@dataclass(frozen=True)
class _Cluster:
    bss: Indices
    served: Indices  # the users that have just these BSs
    heeded: Indices  # the users m
    whitening: Complexes  # T with T^H T = (Σ_m p_m C_m + σ² I)^-1, at each BS

    @property
    def has_spare_antennas(self) -> bool:
        return self.whitening[..., 0].size > len(self.heeded)


class CentralBeams:
    def __init__(self, estimator: Estimator, links: Links, scheme: str, power_mw: Reals) -> None:
        self.amplitude = np.sqrt(power_mw)
        self.clusters = []
        heeds = neighbours(links) | (scheme == "mmse")
        for cluster in np.unique(links[links.any(axis=1)], axis=0):
            bss, served = np.flatnonzero(cluster), np.flatnonzero((links == cluster).all(axis=1))
            weight = power_mw * heeds[served[0]] * (scheme != "p-rzf")
            rest = estimator.error_and_noise(weight, bss)
            whitening = np.tril(np.linalg.inv(np.linalg.cholesky(rest)))
            self.clusters.append(_Cluster(bss, served, np.flatnonzero(heeds[served[0]]), whitening))

        # The system is solved among the antennas or among the users, whichever are fewer.
        self.small = [each for each in self.clusters if not each.has_spare_antennas]
        self.large = [each for each in self.clusters if each.has_spare_antennas]
        if self.large:
            self.work = woodbury.workspace(
                estimator.shape,
                max(len(each.heeded) for each in self.large),
                max(len(each.bss) for each in self.large),
            )

    def __call__(self, estimates: Complexes) -> Complexes:
        """`[draw, user, bs, antenna]`, as `estimates` are; 0 off the links."""
        beams = np.zeros_like(estimates)
        for cluster in self.small:
            beams[:, cluster.served[:, None], cluster.bss] = self._by_antennas(cluster, estimates)
        for first in range(0, len(estimates) if self.large else 0, woodbury.DRAWS_AT_ONCE):
            draws = slice(first, first + woodbury.DRAWS_AT_ONCE)
            woodbury.load(self.work.memory, estimates[draws], self.amplitude)
            for each in self.large:
                woodbury.solve(
                    self.work.memory,
                    each.bss,
                    each.served,
                    each.heeded,
                    each.whitening,
                    beams[draws],
                )
        return beams

    def _by_antennas(self, cluster: _Cluster, estimates: Complexes) -> Complexes:
        """v_k = T^H (I + G G^H)^-1 g_k, where G has the columns g_m = sqrt(p_m) T ĥ_m."""
        heeded, whitening = cluster.heeded, cluster.whitening
        chosen = estimates[:, heeded[:, None], cluster.bss] * self.amplitude[heeded, None, None]
        g = (whitening @ chosen.transpose(0, 2, 3, 1)).reshape(len(estimates), -1, len(heeded))
        own = g[..., np.searchsorted(heeded, cluster.served)]
        solved = np.linalg.solve(g @ g.conj().mT + np.eye(g.shape[1]), own)
        by_bs = solved.reshape(len(estimates), *whitening.shape[:2], -1)
        return (whitening.conj().mT @ by_bs).transpose(0, 3, 1, 2)


class LocalBeams:
    """Arrays by link are `[bs, slot]`: a BS's users in order, padded with beams that are 0."""

    def __init__(self, estimator: Estimator, links: Links, scheme: str, power_mw: Reals) -> None:
        self.user, self.in_use = slots(links)
        self.bs = np.arange(links.shape[1])[:, None]
        self.heeds_all, self.power_mw = scheme == "l-mmse", power_mw
        weight = power_mw[:, None] * (links | self.heeds_all)
        self.rest = np.einsum("kn,knab->nab", weight, estimator.error_covariance)
        self.rest += estimator.noise_mw * np.eye(estimator.shape[2])

    def __call__(self, estimates: Complexes) -> Complexes:
        """`[draw, bs, slot, antenna]`."""
        own = estimates[:, self.user, self.bs]
        own[:, ~self.in_use] = 0
        if self.heeds_all:
            return own @ inverse_covariance(estimates.swapaxes(1, 2), self.power_mw, self.rest).mT
        return own @ inverse_covariance(own, self.power_mw[self.user], self.rest).mT


def slots(links: Links) -> tuple[Indices, Links]:
    """The user in each `[bs, slot]`, and whether the BS serves it."""
    user = np.argsort(~links.T, axis=1, kind="stable")[:, : links.sum(axis=0).max()]
    return user, np.take_along_axis(links.T, user, axis=1)


def inverse_covariance(estimates: Complexes, power_mw: Reals, rest: Complexes) -> Complexes:
    """W = (Σ_m p_m ĥ_m ĥ_m^H + rest)^-1, from `estimates` as `[..., m, antenna]`."""
    weighted = estimates.conj()
    weighted *= power_mw[..., None]
    return np.asarray(np.linalg.inv(estimates.mT @ weighted + rest), complex)
