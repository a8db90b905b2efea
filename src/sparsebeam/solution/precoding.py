"""The rule that turns a draw of the channels into the beamformers of an "average" design."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam._arrays import Complexes, Reals, cached_batches
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem
from sparsebeam.problem import checks as _checks
from sparsebeam.problem.memory import check_memory
from sparsebeam.units import from_db

_MODEST_SNR = 1e5  # up to which a Gram matrix keeps 11 digits of the noise


def amplitude_within_limits(problem: Problem, bs_power_mw: Reals) -> float:
    """The largest factor, up to 1, on all downlink beams that keeps the limits on mean power.

    One factor keeps the beams' directions, and no SINR falls by more than the power does.
    """
    excess = 1.0
    if problem.max_power_dbm is not None:
        excess = max(excess, bs_power_mw.sum() / from_db(problem.max_power_dbm))
    if problem.bs_max_power_dbm is not None:
        excess = max(excess, (bs_power_mw / from_db(problem.bs_max_power_dbm)).max())
    return float(excess**-0.5)


class Rule(NamedTuple):
    """Lemma 6's receivers, with g the conjugate of a channel, or the channel under `conjugate`:

        w_k = scale_k (regulariser + sum_m weight_m g_m g_m^H)^-1 g_k

    Every vector and matrix is cut down to the antennas of user k's cluster.
    """

    weight: Reals  # [user]: q over the user's noise
    regulariser: NDArray[Any]  # D_n: real [bs], or [bs, antenna, antenna] with an error covariance
    scale: Complexes  # [user]
    conjugate: bool
    antennas: tuple[int, ...]

    def checked_draws(self, draws: Any, shape: tuple[int, ...]) -> Complexes:
        """For a design whose draws have this `shape`."""
        if isinstance(draws, tuple) and len(draws) == 2 and getattr(draws[0], "ndim", 0) == 4:
            raise InputError("precode takes one array: of channels and estimates, the estimates")
        given = _checks.numeric_array(draws, "fresh_draws", "iufc")
        flat = given.shape == (shape[0], sum(self.antennas))
        if not flat and (given.ndim > 4 or given.shape[-3:] != shape):
            raise InputError(
                f"fresh_draws has shape {given.shape}: give [draw, user, bs, antenna] or one draw, "
                f"with the design's [user, bs, antenna] = {shape}"
            )
        check_memory(64 * given.size, "precoding", (*given.shape[:-3], *shape))
        channels, _ = _checks.channel_array(given, self.antennas)
        if missing := shape[-1] - channels.shape[-1]:
            return np.pad(channels, [(0, 0), (0, 0), (0, missing)])
        return channels

    def beamformers(self, links: NDArray[np.bool_], channels: Complexes) -> Complexes:
        """Of `[draw, user, bs, antenna]`, in the same shape."""
        served = np.flatnonzero(links.any(axis=1))
        clusters, cluster_of = np.unique(links[served], axis=0, return_inverse=True)
        # The served come first. After them are any others whom the beams spare.
        heeded = np.r_[served, np.flatnonzero(~links.any(axis=1) & (self.weight > 0))]
        root_weight, whitener = np.sqrt(self.weight[heeded]), self._whitener()
        factor = self.scale[served] / root_weight[: len(served)]
        beams: Complexes = np.zeros(channels.shape, dtype=np.complex128)
        for draws in cached_batches(len(channels), channels[0].size):
            batch = channels[draws, heeded].transpose(0, 2, 3, 1)
            g = _times(whitener, batch if self.conjugate else batch.conj()) * root_weight
            u = np.zeros_like(g[..., : len(served)])  # [draw, bs, antenna, user]
            for index, cluster in enumerate(clusters):
                bss, users = np.flatnonzero(cluster), np.flatnonzero(cluster_of.ravel() == index)
                found = _receivers(g[:, bss].reshape(len(g), -1, len(heeded)), users)
                found = found.reshape(len(g), len(bss), -1, len(users))
                u[:, bss[:, None], :, users] = found.transpose(1, 3, 0, 2)
            w = _times(whitener.conj().swapaxes(1, 2), u) * factor
            beams[draws, served] = w.transpose(0, 3, 1, 2)
        beams[..., np.arange(channels.shape[-1]) >= np.array(self.antennas)[:, None]] = 0.0
        return beams

    def _whitener(self) -> NDArray[Any]:
        """W with W^H W = D^-1 at each BS. Where D is a number, it is `[bs, 1, 1]`."""
        if self.regulariser.ndim == 1:
            return self.regulariser[:, None, None] ** -0.5
        return np.linalg.inv(np.linalg.cholesky(self.regulariser))


def _times(matrices: NDArray[Any], columns: Complexes) -> Complexes:
    return matrices * columns if matrices.shape[-1] == 1 else matrices @ columns


def _receivers(g: Complexes, users: NDArray[np.intp]) -> NDArray[Any]:
    """These columns of (1 + G G^H)^-1 G = G (1 + G^H G)^-1, by whichever is the smaller."""
    g_h = g.conj().swapaxes(1, 2)
    by_antennas = g.shape[1] <= g.shape[2]
    tall, wide = (g_h, g) if by_antennas else (g, g_h)
    unit, gram = np.eye(tall.shape[2]), wide @ tall
    if gram.real.max() < _MODEST_SNR:
        if by_antennas:
            return np.linalg.solve(gram + unit, g[:, :, users])
        return g @ np.linalg.solve(gram + unit, unit[None, :, users])
    # With [tall; 1] = [Q1; Q2] R, tall (1 + tall^H tall)^-1 = Q1 Q2^H, and nothing is squared.
    stacked = np.concatenate([tall, np.broadcast_to(unit, gram.shape)], axis=1)
    upper, lower = np.split(np.linalg.qr(stacked).Q, [tall.shape[1]], axis=1)
    left, right = (lower, upper) if by_antennas else (upper, lower)
    return left @ right[:, users].conj().swapaxes(1, 2)
