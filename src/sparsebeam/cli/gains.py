"""--mean-gain: from large-scale gains, through pilots and estimates, to a `Problem`."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from sparsebeam._arrays import Reals
from sparsebeam.cellfree import Estimation
from sparsebeam.cli.flags import spelled
from sparsebeam.errors import InputError
from sparsebeam.io.reading import Reading
from sparsebeam.io.wording import network_size
from sparsebeam.problem import Problem
from sparsebeam.solution.display import counted
from sparsebeam.units import from_db, to_db

_OF_ESTIMATION = ("noise_dbm", "pilots", "pilot_power_dbm", "block")
_SET_BY_PILOTS = ("conjugate", "csi_error_var", "csi_error_db", "csi_error_cov")
_ABSURD_DB, _STRONGEST_PATH_DB, _WEAKEST_USEFUL_DB = 300.0, -30.0, -50.0
_PHYSICAL_NOISE_DBM = -30.0  # below it, the gains cannot be meant as over the noise


def problems_of(
    reading: Reading, keywords: dict[str, Any], seed: int, hold_out: int | None
) -> tuple[Problem, Problem | None, Reading]:
    """The problem, the same on `hold_out` other draws, and the reading with what was assumed.

    `keywords` are the flags that were given, with their lists read.
    """
    keywords = {"precoding": "l-mmse"} | keywords
    precoding = keywords["precoding"]
    _refuse_clashes(keywords, hold_out)
    if keywords["mean_gain"] == "db" and any("has no rows for" in line for line in reading.doubts):
        raise InputError("the table lacks a row for some link: add it, with -inf if it is blocked")
    settings = _defaults(Estimation, *_OF_ESTIMATION)
    settings |= {name: keywords.pop(name) for name in _OF_ESTIMATION if name in keywords}
    gain = _linear(reading.channels[..., 0].real, keywords.pop("mean_gain"), settings["noise_dbm"])
    assignment = keywords.pop("pilot_assignment", None)
    csi = Estimation(gain, **settings, assignment=assignment, antennas=reading.antennas)
    keywords = _defaults(Estimation.problem, "draws") | keywords
    problem, held_out = csi.problem(**keywords, seed=seed), None
    if hold_out is not None:
        fresh: dict[str, Any] = keywords | {"draws": hold_out, "seed": seed + 1}
        held_out = csi.problem(**fresh)

    low_db, high_db = to_db(np.array([gain[gain > 0].min(), gain.max()]))
    size = network_size(len(gain), reading.antennas)
    source = f"from {counted(keywords['draws'], 'draw')} of seed {seed}"
    notes: tuple[str, ...] = (
        f"noise {problem.noise_dbm[0]:g} dBm; {counted(settings['pilots'], 'pilot')} "
        f"in a block of {settings['block']}; antennas fade independently",
        f"precoding {precoding}, {'in closed form' if precoding == 'mr' else source}",
    )
    summary = f"{size}, large-scale gains {low_db:z.0f} to {high_db:z.0f} dB"
    doubts = _doubt_noise(high_db, float(problem.noise_dbm[0]))
    notes, doubts = (*reading.notes, *notes, *doubts), (*reading.doubts, *doubts)
    return problem, held_out, replace(reading, summary=summary, notes=notes, doubts=doubts)


def _doubt_noise(strongest_db: float, noise_dbm: float) -> tuple[str, ...]:
    """Physical gains and gains over the noise are easily taken for each other."""
    if noise_dbm < _PHYSICAL_NOISE_DBM and strongest_db > _STRONGEST_PATH_DB:
        return ("these gains are high for paths: if they are over the noise, give --noise-dbm 0",)
    if noise_dbm >= _PHYSICAL_NOISE_DBM and strongest_db < noise_dbm + _WEAKEST_USEFUL_DB:
        return ("the noise drowns every link: unless the gains are over it, check --noise-dbm",)
    return ()


def _defaults(function: Any, *names: str) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: parameters[name].default for name in names}


def _refuse_clashes(keywords: dict[str, Any], hold_out: int | None) -> None:
    precoding = keywords["precoding"]
    for name in _SET_BY_PILOTS:
        if name in keywords:
            raise InputError(
                f"{spelled(name)} is for a file of channels: with --mean-gain they are drawn, "
                "and the pilots set their error, so leave it out"
            )
    if "over_draws" in keywords and precoding != "central":
        raise InputError("local beams meet their targets on average: leave out --over-draws")
    if hold_out is not None and precoding == "mr":
        raise InputError("the moments of mr are exact, and rest on no draws: leave out --hold-out")
    if hold_out is not None and hold_out < 1:
        raise InputError(f"--hold-out is {hold_out}: give the number of fresh draws, such as 1000")


def _linear(values: Reals, unit: str, noise_dbm: Any) -> Reals:
    """Linear gains, or one line on what the values look like instead."""
    blocked = "-inf" if unit == "db" else "0"
    if (bad := np.isnan(values) | (values == np.inf)).any():
        user, bs = np.argwhere(bad)[0]
        raise InputError(
            f"the gain of user {user} at BS {bs} is {values[user, bs]}: "
            f"give finite gains, with {blocked} for a blocked link"
        )
    low, high = values.min(), values.max()
    if unit == "linear" and low < 0:
        raise InputError(f"a gain is negative ({low:g}), as gains in dB are: give --mean-gain db")
    if unit == "db" and low >= 0 and high > 0 and (np.median(values) < 1 or high > _ABSURD_DB):
        raise InputError(
            f"the gains run from {low:.3g} to {high:.3g}, as linear gains do and gains in dB "
            "do not: give --mean-gain linear"
        )
    if unit == "db" and high > _ABSURD_DB:
        raise InputError(f"a gain is {high:g} dB, which no link has: check the file and --var")
    gain = from_db(values) if unit == "db" else values
    if not gain.any():
        raise InputError(f"every gain is {blocked}, so all links are blocked: check --var")
    if gain.max() > 1 and np.max(noise_dbm) < _PHYSICAL_NOISE_DBM:
        losses = "; if they are path losses in dB, negate them and give --mean-gain db"
        raise InputError(
            f"the values reach {high:.3g}{' dB' * (unit == 'db')}, more than any path's gain: "
            f"if they are over the noise, give --noise-dbm 0{losses * bool(low > 0)}"
        )
    return gain
