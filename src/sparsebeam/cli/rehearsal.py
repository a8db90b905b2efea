"""Small problems that between them reach every kernel, on every signal model."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np

import sparsebeam as sb
from sparsebeam._jit.side_by_side import compile_alone
from sparsebeam._jit.watching import notice
from sparsebeam.cellfree import Estimation
from sparsebeam.questions.table import QUESTIONS
from sparsebeam.scenarios import CELL_FREE_NOISE_DBM, Scenario


def _network(model: str, bss: int, users: int, sinr_db: float = 10) -> sb.Problem:
    scenario = Scenario.cell_free(num_bs=bss, antennas=2, num_users=users)
    if model == "moments":
        csi = Estimation(scenario.draw().mean_gain, pilots=users // 2, antennas=8)
        return csi.problem("mr", sinr_db=sinr_db - 20)
    channels = np.array([scenario.draw(0, 0, draw).channels for draw in range(2)])
    if model == "draws":
        return sb.Problem(channels, sinr_db, CELL_FREE_NOISE_DBM, over_draws="average")
    return sb.Problem(channels[0], sinr_db, CELL_FREE_NOISE_DBM)


def _searches(model: str) -> None:
    for bss in (4, 16):  # with the table of subsets, and without
        problem = _network(model, bss, 4)
        sb.solve(problem)
        sb.solve(problem.replace(bs_cost=1, link_weight=0))
        busiest_dbm = 10 * np.log10(np.max(np.asarray(sb.min_power(problem).bs_power_mw)))
        sb.min_power(limited := problem.replace(bs_max_power_dbm=busiest_dbm - 0.5))
        sb.solve(limited, "search")
    only_first = [np.inf] + [-100] * (bss - 1)  # which takes a proof of its own
    sb.min_power(problem.replace(sinr_db=problem.sinr_db + 5, bs_max_power_dbm=only_first))


def _other_questions(model: str) -> None:
    problem = _network(model, 30, 10).replace(sinr_db=None, max_links_per_user=4)
    for question in (each for each in QUESTIONS.values() if not each.needs_targets):
        options = question.example_options
        if question.chooses_rates:
            question.solver(problem.replace(max_power_dbm=30, bs_max_rate=5), "auto", options)()
            continue
        for limit in ("max_power_dbm", "bs_max_power_dbm"):
            question.solver(problem.replace(**{limit: 50}), "search", options)(time_limit=1.0)


def _bounds() -> None:
    small = _network("channels", 4, 4, sinr_db=0)  # for every kind of split
    sb.solve(small.replace(bs_cost=1, bs_max_load=2, max_links=6))
    sb.solve(small.replace(bs_max_power_dbm=26))
    sb.solve(_network("channels", 16, 14, sinr_db=25))
    sb.solve(_network("channels", 16, 14).replace(bs_max_load=3), "search")  # prices on budgets
    sb.solve(_network("channels", 24, 10).replace(bs_cost=5, power_weight=0.01))
    gain = Scenario.cell_free(num_bs=20, num_users=12).draw().mean_gain
    csi = Estimation(gain, pilots=12, antennas=1)
    sb.max_min_sinr(csi.problem("mr", max_power_dbm=50, bs_max_load=1), time_limit=3.0)


def _rate_bounds() -> None:
    sb.max_sum_rate(_network("moments", 4, 4).replace(sinr_db=None, max_power_dbm=30))
    pairs = np.eye(3, dtype=bool)
    sb.max_sum_rate(
        sb.Problem(1.0 + pairs[..., None], None, -20, bs_max_power_dbm=0, allowed_links=pairs)
    )


def _rare_arithmetic() -> None:
    for antennas in (3, 4, 30):
        channels = Scenario.cell_free(num_bs=3, antennas=antennas, num_users=4).draw().channels
        sb.solve(problem := sb.Problem(channels, 0, CELL_FREE_NOISE_DBM))
    sb.min_power(problem.replace(csi_error_cov=1e-14 * np.eye(30)[None, None]))
    sb.min_power(_network("channels", 4, 4, sinr_db=100))


def _large_draws() -> None:
    few = _network("draws", 16, 4)
    many = few.replace(channels=np.tile(few.channels, (800, 1, 1, 1)))
    sb.min_power(many)
    sb.min_power(many.replace(over_draws="each"))


def _baselines() -> None:
    for method in ("smoothed-l0", "reweighted-l1"):
        sb.solve(_network("channels", 3, 3), method)
    csi = Estimation(np.ones((4, 3)), noise_dbm=0, pilots=2, antennas=2)
    csi.rates(np.ones((4, 3), bool), "p-mmse", draws=2)


_MODELS = ("draws", "channels", "moments")
# The longest come first. Those after the searches find the kernels that they share in the cache.
PARTS: dict[str, Callable[[], None]] = {
    **{f"searches on {model}": partial(_searches, model) for model in _MODELS},
    **{f"other questions on {model}": partial(_other_questions, model) for model in _MODELS},
    "bounds": _bounds,
    "rare arithmetic": _rare_arithmetic,
    "large sets of draws": _large_draws,
    "bounds on the sum rate": _rate_bounds,
    "baselines": _baselines,
}


def rehearse(part: str) -> None:
    say, notice.say = notice.say, lambda line: None  # The command has said it.
    try:
        PARTS[part]()
    finally:
        notice.say = say


def rehearse_and_exit(part: str) -> None:
    compile_alone()  # The other cores have parts of their own.
    rehearse(part)
    os._exit(0)  # Freeing Numba's objects takes a while.
