"""What `Estimation` is given, checked, or one line on what is wrong with it."""

from typing import Any

import numpy as np

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam.cellfree.hermitian import diagonal
from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks
from sparsebeam.problem.covariances import repaired
from sparsebeam.problem.limits import DBM_RANGE
from sparsebeam.problem.memory import check_memory
from sparsebeam.units import from_db, to_db

_HIGHEST_SNR_DB = 130
_ESTIMATOR_BYTES = 112  # for each entry of the covariances, with what later calls add
# Thermal noise on 100 GHz is -64 dBm, so a noise above this is a unit, and not a receiver's.
_LOUDEST_NOISE_DBM = -50
# Free space has -40 dB at 1 m and 2.4 GHz. So no link is as strong as the first of these, and
# none beats the second while half of all links beat the third.
_STRONGEST_DB, _VERY_STRONG_DB, _STRONG_DB = -12, -27, -37
_LEAST_SNR_DB, _USUAL_POWER_MW = -30, 100.0
_OVER_THE_NOISE = "if they are over the noise, give noise_dbm=0 (in the command, --noise-dbm 0)"


def covariance_and_antennas(value: Any, antennas: Any) -> tuple[Complexes, Indices]:
    """A private copy as `[user, bs, antenna, antenna]`, zero-padded, and each BS's antennas."""
    given = _checks.numeric_array(value, "covariance", "iufc")
    square = given.ndim == 4 and given.shape[2] == given.shape[3]
    if given.size == 0 or not (square or given.ndim == 2):
        raise InputError(
            f"covariance has shape {given.shape}: give [user, bs, antenna, antenna], "
            "or mean gains as [user, bs] with antennas="
        )
    counts = None if antennas is None else _antenna_counts(antennas, given.shape[1])
    size = given.shape[2] if square else 1 if counts is None else int(counts.max())
    users, bss = given.shape[:2]
    remedy = "split the network, check that the antennas are those of one BS, not of all"
    check_memory(_ESTIMATOR_BYTES * users * bss * size**2, "estimating", (users, bss, size), remedy)
    if square:
        return (covariance := repaired(given, "covariance")), _antennas_in(covariance, counts)
    _checks.check_amplitudes(given, "covariance")
    if given.imag.any():
        raise InputError("the mean gains are complex: give the mean of abs(channels)**2")
    _checks.check_powers(given.real, "the mean gain ")
    if counts is None:
        raise InputError("mean gains [user, bs] do not tell the size of a BS: give antennas=")
    present = np.arange(size) < counts[:, None]
    return given.astype(complex)[..., None, None] * (present[..., None] * np.eye(size)), counts


def _antenna_counts(antennas: Any, bss: int) -> Indices:
    counts = _checks.one_or_each(antennas, "antennas", bss, "BS", 1, 10_000)
    if (counts != counts.round()).any():
        raise InputError("antennas is a count, but holds a fraction: give whole numbers")
    return counts.astype(np.int64)


def _antennas_in(covariance: Complexes, counts: Indices | None) -> Indices:
    """Unless they are given, a BS has the antennas up to the last that hears any user."""
    heard = diagonal(covariance).max(axis=0) > 0
    size = heard.shape[1]
    if counts is None:
        return size - heard[:, ::-1].argmax(axis=1)
    if counts.max() > size or heard[np.arange(size) >= counts[:, None]].any():
        raise InputError(
            f"antennas does not fit a covariance of shape {covariance.shape}: leave it out, "
            "or pad the BSs that have fewer antennas with zeros"
        )
    return counts


def refuse_mixed_units(mean_gain: Reals, noise_dbm: float, pilot_power_mw: Reals) -> None:
    """Physical gains, gains over the noise and path losses in dB are easily confused."""
    if not mean_gain.any():
        return
    least = mean_gain[mean_gain > 0].min()
    if least > max(10, 1e8 * from_db(noise_dbm)):
        raise InputError(
            f"every gain is at least {least:g}, as path losses in dB are: give linear gains, "
            f"10 ** (-loss_db / 10), or {_OVER_THE_NOISE}"
        )
    most_db = to_db(mean_gain.max())
    if noise_dbm < _LOUDEST_NOISE_DBM:
        if most_db > _VERY_STRONG_DB and (
            (median_db := to_db(np.median(mean_gain))) > _STRONG_DB or most_db > _STRONGEST_DB
        ):
            raise InputError(
                f"the gains reach {most_db:z.0f} dB, with a median of {median_db:z.0f} dB, which "
                f"is too much for paths beside a noise of {noise_dbm:g} dBm: {_OVER_THE_NOISE}"
            )
    elif most_db + to_db(max(pilot_power_mw.max(), _USUAL_POWER_MW)) - noise_dbm < _LEAST_SNR_DB:
        raise InputError(
            f"a noise of {noise_dbm:g} dBm drowns every link, as the gains reach only "
            f"{most_db:.0f} dB: if they are those of paths, and not over the noise, give the "
            "receivers' noise, such as noise_dbm=-94 (in the command, --noise-dbm -94)"
        )


def refuse_extreme_snr(power_mw: Reals, mean_gain: Reals, noise_mw: float) -> None:
    """Beyond it, rounding in the beams' matrices competes with the noise."""
    snr_db = to_db(power_mw[:, None] * mean_gain / noise_mw)
    if snr_db.max() > _HIGHEST_SNR_DB:
        user, bs = np.unravel_index(snr_db.argmax(), snr_db.shape)
        raise InputError(
            f"user {user} has an SNR of {snr_db.max():.0f} dB at BS {bs}, and over "
            f"{_HIGHEST_SNR_DB} dB rounding spoils the beams: lower user_power_dbm, "
            "or give noise_dbm=0 if the gains are over the noise"
        )


def refuse_other_value(value: Any, fixed: Any, name: str, own_name: str) -> None:
    """Of a keyword of `Problem` that the estimates were made for."""
    if value is None:
        return
    given = _checks.numeric_array(value, name, "iuf").ravel()
    if np.size(fixed) not in (1, given.size) or not np.allclose(given, fixed, rtol=0, atol=1e-9):
        raise InputError(
            f"{name} is not the one that the estimates were made for: "
            f"leave it out here, and give it as Estimation({own_name}=...)"
        )


def pilots_and_block(pilots: Any, block: Any) -> tuple[int, int]:
    pilots = _checks.whole_number(pilots, "pilots", 1)
    block = _checks.whole_number(block, "block", 1)
    if pilots >= block:
        raise InputError(
            f"{pilots} pilots leave no symbol for data in a block of {block}: "
            "give fewer pilots, or a longer block"
        )
    return pilots, block


def power_mw(value_dbm: Any, name: str, count: int, each: str) -> Reals:
    return from_db(_checks.one_or_each(value_dbm, name, count, each, *DBM_RANGE))


def pair_of_draws(value: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """The channels and their estimates, with no copy. `shape` is that of one draw."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        found = repr(value) if np.isscalar(value) else f"of type {type(value).__name__}"
        raise InputError(
            f"draws is {found:.60}: give a whole number, or the pair (channels, estimates)"
        )
    channels, estimates = (_checks.numeric_array(each, "draws", "iufc") for each in value)
    if channels.shape != estimates.shape or channels.shape[1:] != shape or not len(channels):
        raise InputError(
            f"draws has the shapes {channels.shape} and {estimates.shape}: give both as "
            f"[draw, user, bs, antenna] = (draws, {', '.join(map(str, shape))})"
        )
    if not (np.isfinite(channels.sum()) and np.isfinite(estimates.sum())):
        raise InputError("draws holds NaN or infinity: give 0 for a blocked link")
    return channels, estimates
