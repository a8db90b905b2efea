"""The gaps of the sum rate: `auto` with local and central precoding, and `exact` on pairs."""

import itertools
import time

import numpy as np

import sparsebeam as sb
from benchmarks.common import SEED, Rows, cone_solve_s
from benchmarks.sum_rate import fresh_problem
from sparsebeam.cellfree import Estimation
from sparsebeam.scenarios import Scenario

_POWERS = {"uplink": {"user_max_power_dbm": 20}, "downlink": {"bs_max_power_dbm": 23}}
_EXACT_S = 10


def local_problem(size: str, layout: int, precoding: str, direction: str) -> sb.Problem:
    bss, antennas, users = map(int, size.split("x"))
    scenario = Scenario.textbook(num_bs=bss, antennas=antennas, num_users=users)
    csi = Estimation(scenario.draw(SEED, layout).covariance)
    keywords = {"direction": direction, "max_links_per_user": 4} | _POWERS[direction]
    return csi.problem(precoding, draws=200, **keywords)


def pairs_problem(pairs: int, index: int) -> sb.Problem:
    """Rayleigh fading of one mean on all paths, at an SNR of 20 dB."""
    rng = np.random.default_rng([SEED, pairs, index])
    channels = rng.normal(size=(pairs, pairs, 1, 2)) @ [1, 1j] / np.sqrt(2)
    own = np.eye(pairs, dtype=bool)
    return sb.Problem(channels, noise_dbm=-20, bs_max_power_dbm=0, allowed_links=own)


def gaps_and_seconds(problems: list[sb.Problem], **keywords: object) -> np.ndarray:
    sb.max_sum_rate(problems[0], time_limit=0.5)  # loads the kernels
    found = []
    for problem in problems:
        started_s = time.perf_counter()
        found.append((sb.max_sum_rate(problem, **keywords).gap, time.perf_counter() - started_s))
    return np.array(found).T


def _in_words(gaps: np.ndarray, times_s: np.ndarray) -> str:
    return (
        f"gap {np.median(gaps):.1%} ({gaps.min():.1%} to {gaps.max():.1%}); "
        f"{np.median(times_s):.2g} s, {times_s.max():.2g} at most"
    )


def _local(size: str, count: int) -> Rows:
    first = local_problem(size, 0, "l-mmse", "downlink")
    cone_s = cone_solve_s(first.replace(rate=2, max_links_per_user=None, bs_max_power_dbm=None))
    for precoding, direction in itertools.product(("l-mmse", "mr"), _POWERS):
        problems = [local_problem(size, layout, precoding, direction) for layout in range(count)]
        gaps, times_s = gaps_and_seconds(problems)
        yield (
            f"`auto`, `{precoding}` at {size}, {direction}, 4 links a user, {count} layouts",
            f"{_in_words(gaps, times_s)}; {np.median(times_s) / cone_s:.2g} cone solves",
        )


def measure(quick: bool) -> Rows:
    yield from _local("16x4x8", 1 if quick else 20)
    if not quick:
        yield from _local("100x4x40", 5)
    central = [fresh_problem(index) for index in range(2 if quick else 40)]
    for limits in ({}, {"max_links_per_user": 4}, {"bs_max_rate": 5}, {"bs_max_rate": 25}):
        problems = [each.replace(**limits) for each in central]
        setting = "".join(f"`{name}={value}`" for name, value in limits.items()) or "all links"
        yield (
            f"`auto`, central precoding, {len(problems)} networks, {setting}",
            _in_words(*gaps_and_seconds(problems)),
        )
    for pairs, count in {12: 2}.items() if quick else {12: 50, 16: 20, 20: 20}.items():
        problems = [pairs_problem(pairs, index) for index in range(count)]
        gaps, times_s = gaps_and_seconds(problems, method="exact", time_limit=_EXACT_S)
        yield (
            f"`exact` on {count} networks of {pairs} interfering pairs",
            f"{(gaps <= 0.01).sum()} within 1% in {_EXACT_S} s; {_in_words(gaps, times_s)}",
        )
