"""`Problem`'s attributes from the keywords whose meaning depends on others, or why they clash."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks
from sparsebeam.problem import covariances as _covariances
from sparsebeam.problem.limits import LIMITS, SINR_DB_RANGE
from sparsebeam.problem.moments import Moments
from sparsebeam.units import rates_of, to_db


def of_moments(moments: Moments, conjugate: bool, antennas: Any) -> dict[str, Any]:
    if conjugate:
        raise InputError(
            "conjugate has no meaning for Moments: drop it, or give it to Moments.from_draws"
        )
    if antennas is not None:
        raise InputError("antennas has no meaning for Moments, whose beams are fixed: drop it")
    return {"channels": moments, "moments": moments, "antennas": (1,) * moments.shape[1]}


def of_targets(sinr_db: Any, rate: Any, prelog: Any, users: int) -> dict[str, Any]:
    if sinr_db is not None and rate is not None:
        raise InputError("sinr_db and rate both set the targets: give one of them")
    prelog = _checks.real_number(prelog, "prelog", -math.inf)
    if not 0 < prelog <= 1:
        raise InputError(
            f"prelog is {prelog:g}: give the share of the time that carries data, "
            "above 0 and at most 1"
        )
    has_targets = sinr_db is not None or rate is not None
    if rate is None:
        sinr_db = sinr_db if has_targets else 0.0
    else:
        rate = _checks.one_or_each(rate, "rate", users, "user", -1e300, 1e300)
        least, most = rates_of(np.array(SINR_DB_RANGE), prelog)
        if (outside := (rate < least) | (rate > most)).any():
            raise InputError(
                f"rate is {rate[outside][0]:g}: give bit/s/Hz, from {least:.2g} to {most:.3g} "
                f"at a prelog of {prelog:g}"
            )
        sinr_db = to_db(np.expm1(math.log(2) * rate / prelog)).clip(*SINR_DB_RANGE)
    return {
        "sinr_db": _checks.one_or_each(sinr_db, "sinr_db", users, "user", *SINR_DB_RANGE),
        "rate": rate,
        "prelog": prelog,
        "has_targets": has_targets,
        "shows_rates": rate is not None or prelog != 1,
    }


def checked_direction(direction: Any, noise_dbm: NDArray[np.float64]) -> str:
    direction = _checks.choice(direction, "direction", ("downlink", "uplink"))
    if direction == "uplink" and noise_dbm.min() < noise_dbm.max():
        raise InputError(
            "noise_dbm differs by user, but the uplink's noise is at the BSs: give one value"
        )
    return direction


def of_limits(
    given: Mapping[str, Any], channels: Any, antennas: tuple[int, ...], direction: str
) -> dict[str, Any]:
    for name in given.keys() - LIMITS:
        raise TypeError(f"Problem() got an unexpected keyword argument {name!r}")
    limits: dict[str, Any] = {}
    shape, local = channels.shape, isinstance(channels, Moments)
    users, bss, _ = shape[-3:]
    for name, limit in LIMITS.items():
        if (value := given.get(name)) is None:
            continue
        if limit.direction and limit.direction != direction:
            other = next(each for each in LIMITS.values() if each.direction == direction)
            raise InputError(
                f"{name} is a limit of the {limit.direction}, but the direction is "
                f'{direction}: use {other.name}, or set direction to "{limit.direction}"'
            )
        if local and "channel_error" in limit.traits:
            raise InputError(
                f"{name} has no meaning for Moments, whose variance holds the error: drop it"
            )
        if limit.kind is complex:
            limits[name] = _covariances.covariance_array(value, name, shape, antennas)
        elif (kept := _checks.limit_value(value, limit, users, bss)) is not None:
            limits[name] = kept
    return limits | {"limits": tuple(limits)}
