"""log2(1 + SINR) of the textbook's schemes, at its powers, for each user."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.cellfree.beams import CENTRAL, CentralBeams, Links, LocalBeams, neighbours, slots
from sparsebeam.cellfree.draws import Draws, batches
from sparsebeam.cellfree.hermitian import ratio, sum_of_squares
from sparsebeam.cellfree.moments import matched_filter_moments
from sparsebeam.cellfree.pilots import Estimator


@dataclass(frozen=True)
class Scheme:
    """One of the six, on these links and draws."""

    name: str
    links: Links
    estimator: Estimator
    draws: Draws
    user_power_mw: Reals

    def needed_bytes(self, is_uplink: bool) -> int:
        """About the peak, which grows with the pairs of users and not with the draws."""
        users, bss, antennas = self.estimator.shape
        needed_bytes = 64 * users**2
        if self.name in CENTRAL:  # A cluster's system, and the whitening of each.
            needed_bytes += 512 * users * bss * antennas + 16 * int(self.links.sum()) * antennas**2
        elif is_uplink:  # What each link passes of each user.
            needed_bytes += 80 * bss * int(self.links.sum(axis=0).max()) * users
        return needed_bytes

    def downlink(self, mean_gain: Reals, bs_power_mw: Reals, most_mw: float) -> tuple[Reals, Reals]:
        """At the use-and-then-forget bound, from the moments of what user k hears of stream m.

        The power of each stream comes with it, in mW. All are turned down alike to fit `most_mw`.
        """
        link_gain = mean_gain * self.links
        if self.name in CENTRAL:
            own_mean, power, stream_mw = self._central_downlink(link_gain, bs_power_mw)
        else:
            link_power_mw = bs_power_mw * ratio(np.sqrt(link_gain), np.sqrt(link_gain).sum(axis=0))
            local = self._matched_downlink if self.name == "mr" else self._local_downlink
            own_mean, power = local(link_power_mw)
            stream_mw = link_power_mw.sum(axis=1)
        share = most_mw / stream_mw.sum() if stream_mw.sum() > most_mw else 1.0
        signal = share * abs(own_mean) ** 2
        disturbance = (share * power.sum(axis=1) - signal).clip(0) + self.estimator.noise_mw
        return np.log2(1 + signal / disturbance), share * stream_mw

    def uplink(self) -> Reals:
        if self.name in CENTRAL:
            return self._central_uplink()
        moments = self._matched_moments() if self.name == "mr" else self._local_moments()
        return self._large_scale_decoding(*moments)

    def _batches(self) -> Iterator[range]:
        users, bss, antennas = self.estimator.shape
        return batches(self.draws.count, users * max(bss * antennas, users))

    def _beams(self, kind: Any) -> Any:
        return kind(self.estimator, self.links, self.name, self.user_power_mw)

    def _central_downlink(
        self, link_gain: Reals, bs_power_mw: Reals
    ) -> tuple[Complexes, Reals, Reals]:
        beams_of, heard = self._beams(CentralBeams), _Heard(len(self.links))
        link_power = np.zeros(self.links.shape)
        for batch in self._batches():
            beams = beams_of(self.draws.estimates(batch))
            heard.add(self.draws.channels(batch), beams)
            link_power += sum_of_squares(beams, "dkna->kna").sum(axis=-1) / self.draws.count
        own_mean, power = heard.means()
        stream_mw = _central_powers_mw(self.links, link_gain, link_power, bs_power_mw)
        scale = ratio(stream_mw, link_power.sum(axis=1))
        return own_mean * np.sqrt(scale), power * scale, stream_mw

    def _local_downlink(self, link_power_mw: Reals) -> tuple[Complexes, Reals]:
        """A first pass finds the beams' mean powers, so that no draw has to be kept."""
        beams_of, heard = self._beams(LocalBeams), _Heard(len(self.links))
        beam_power = sum(
            sum_of_squares(beams_of(self.draws.estimates(batch)), "dnsa->nsa").sum(axis=-1)
            for batch in self._batches()
        )
        user, bs = beams_of.user, beams_of.bs
        scale = np.sqrt(ratio(link_power_mw[user, bs], beam_power / self.draws.count))
        for batch in self._batches():
            estimates = self.draws.estimates(batch)
            beams = np.zeros_like(estimates)
            beams[:, user, bs] = beams_of(estimates) * scale[..., None]
            heard.add(self.draws.channels(batch), beams)
        return heard.means()

    def _matched_downlink(self, link_power_mw: Reals) -> tuple[Complexes, Reals]:
        mean, power = np.zeros((2, len(self.links), len(self.links)))
        for bs, served in enumerate(self.links.T):
            link_mean, variance = matched_filter_moments(self.estimator, bs, served)
            mean[:, served] += link_mean.real * np.sqrt(link_power_mw[served, bs])
            power[:, served] += variance * link_power_mw[served, bs]
        return mean.diagonal().astype(complex), power + mean**2

    def _central_uplink(self) -> Reals:
        """The mean over the draws of log2(1 + SINR), where

        SINR_k = p_k |v^H ĥ_k|² / (Σ_{m≠k} p_m |v^H ĥ_m|² + v^H (Σ_m p_m C_m + σ² I) v).
        """
        beams_of, users = self._beams(CentralBeams), np.arange(len(self.links))
        root = np.linalg.cholesky(self.estimator.error_and_noise(self.user_power_mw)).conj()
        total = np.zeros(len(users))
        for batch in self._batches():
            estimates = self.draws.estimates(batch)
            beams = beams_of(estimates)
            power = abs(_passed(estimates, beams)) ** 2 * self.user_power_mw[:, None]
            signal = power[:, users, users]
            power[:, users, users] = 0
            by_bs = beams.reshape(-1, *beams.shape[2:]).swapaxes(0, 1)
            rest = sum_of_squares(by_bs @ root, "nva->va").sum(axis=-1).reshape(signal.shape)
            total += np.log2(1 + ratio(signal, power.sum(axis=1) + rest)).sum(axis=0)
        return total / self.draws.count

    def _local_moments(self) -> tuple[Complexes, Reals]:
        """The mean and variance of v^H h_m as `[bs, slot, m]`, for beams of unit mean power."""
        beams_of = self._beams(LocalBeams)
        shape = (*beams_of.user.shape, len(self.links))
        mean, second, beam_power = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape[:2])
        for batch in self._batches():
            beams, channels = beams_of(self.draws.estimates(batch)), self.draws.channels(batch)
            beam_power += sum_of_squares(beams, "dnsa->nsa").sum(axis=-1)
            for part in batches(len(batch), math.prod(shape)):
                chosen = slice(part.start, part.stop)
                passed = beams[chosen].conj() @ channels[chosen].transpose(0, 2, 3, 1)
                mean += passed.sum(axis=0)
                second += sum_of_squares(passed, "dnsm->nsm")
        mean = ratio(mean, np.sqrt(beam_power * self.draws.count)[..., None])
        return mean, (ratio(second, beam_power[..., None]) - abs(mean) ** 2).clip(0)

    def _matched_moments(self) -> tuple[Complexes, Reals]:
        """The textbook drops the imaginary part of the means."""
        by_bs = [
            matched_filter_moments(self.estimator, bs, users)
            for bs, users in enumerate(slots(self.links)[0])
        ]
        means, variances = zip(*by_bs, strict=True)
        return np.array(means).real.mT.astype(complex), np.array(variances).mT

    def _large_scale_decoding(self, mean: Complexes, variance: Reals) -> Reals:
        """SINR_k = p_k |a^H μ_k|² / a^H A a, with μ_m the means over k's cluster, and

        A = Σ_{m≠k} p_m μ_m μ_m^H + diag(Σ_m p_m variance_m + σ²).

        The weights are a = A^-1 μ_k, from an A of only k's neighbours unless it is "l-mmse".
        """
        slot = self.links.cumsum(axis=0) - 1
        heeds = neighbours(self.links) | (self.name == "l-mmse")
        sinr = np.zeros(len(self.links))
        for k, cluster in enumerate(self.links):
            place = np.flatnonzero(cluster), slot[k, cluster]
            mu = mean[place]
            heeded, full = (
                (mu * (power_mw * (np.arange(len(sinr)) != k))) @ mu.conj().T
                + np.diag(variance[place] @ power_mw + self.estimator.noise_mw)
                for power_mw in (self.user_power_mw * heeds[k], self.user_power_mw)
            )
            a = np.linalg.solve(heeded, mu[:, k])
            signal = self.user_power_mw[k] * abs(np.vdot(a, mu[:, k])) ** 2
            sinr[k] = ratio(signal, np.vdot(a, full @ a).real)
        return np.log2(1 + sinr)


class _Heard:
    """Sums over the draws of what user k hears of stream m."""

    def __init__(self, users: int) -> None:
        self.count = 0
        self.own: Complexes = np.zeros(users, complex)
        self.power = np.zeros((users, users))

    def add(self, channels: Complexes, beams: Complexes) -> None:
        heard = _passed(channels, beams)
        self.count += len(heard)
        self.own += np.einsum("dkk->k", heard)
        self.power += sum_of_squares(heard, "dkm->km")

    def means(self) -> tuple[Complexes, Reals]:
        """Of each user's own stream, and of the power as `[k, m]`."""
        return self.own / self.count, self.power / self.count


def _passed(channels: Complexes, beams: Complexes) -> Complexes:
    """v_m^H h_k over all antennas, as `[draw, k, m]`."""
    flat = (*channels.shape[:2], -1)
    return channels.reshape(flat) @ beams.reshape(flat).conj().mT


def _central_powers_mw(
    links: Links, link_gain: Reals, link_power: Reals, bs_power_mw: Reals
) -> Reals:
    """u_k / max over k's BSs of (Σ u_m ω_m over the BS's users) / P, so no BS exceeds its P.

    ω_k is the largest share of beam k's mean power at one BS, and u_k = (ω_k Σ_n β_kn)^-½.
    """
    share = ratio(link_power.max(axis=1), link_power.sum(axis=1))
    u = ratio(1, np.sqrt(share * link_gain.sum(axis=1)))
    load = (u * share) @ links / bs_power_mw
    return ratio(u, (links * load).max(axis=1))
