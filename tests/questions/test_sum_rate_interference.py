"""The sum rate's designs where interference rules."""

import json

import numpy as np
import pytest
from rate_oracle import best_utility, hard_rate_problem
from support import DATA, assert_valid_rates

import sparsebeam as sb
from sparsebeam.cellfree import Estimation
from sparsebeam.scenarios import Scenario

ROWS = json.loads((DATA / "cases" / "rates.json").read_text())


def cell_free(size, area_km2, seed):
    bss, antennas, users = size
    scenario = Scenario.cell_free(num_bs=bss, antennas=antennas, num_users=users, area_km2=area_km2)
    return scenario.draw(seed)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_it_reaches_what_short_scripts_do(row):
    with np.load(DATA / "cases" / row["file"]) as file:
        if "channels" in file:
            pairs = np.eye(len(file["channels"]), dtype=bool)
            problem = sb.Problem(file["channels"], allowed_links=pairs, **row["problem"])
        else:
            problem = sb.Problem(sb.Moments(file["mean"], file["variance"]), **row["problem"])
    assert_valid_rates(problem, found := sb.max_sum_rate(problem, method="search"))
    assert found.utility > 0.998 * row["sum_rate"]


@pytest.mark.parametrize(
    ("size", "area_km2", "seed", "limits", "of_a_rule"),
    [
        (
            (20, 1, 8),
            0.3,
            22,
            {"direction": "uplink", "user_max_power_dbm": 20, "bs_max_load": 1},
            9.31,
        ),
        ((9, 2, 8), 0.3, 325, {"bs_max_power_dbm": 23, "max_links": 6}, 5.75),
        ((7, 4, 12), 0.1, 102, {"bs_max_power_dbm": 23, "max_active_bs": 3}, 9.16),
    ],
)
def test_it_beats_the_rules_with_maximum_ratio_beams(size, area_km2, seed, limits, of_a_rule):
    csi = Estimation(cell_free(size, area_km2, seed).mean_gain, pilots=4, antennas=size[1])
    assert sb.max_sum_rate(csi.problem("mr", **limits), method="search").utility > of_a_rule


@pytest.mark.parametrize("time_limit", [0, None])
@pytest.mark.parametrize(
    "limits", [{"bs_max_power_dbm": 23}, {"direction": "uplink", "user_max_power_dbm": 20}]
)
@pytest.mark.parametrize(("bss", "users"), [(36, 16), (100, 40)])
def test_a_rule_whose_powers_settle_slowly_is_not_given_up(bss, users, limits, time_limit):
    covariance = Scenario.textbook(num_bs=bss, num_users=users).draw(7).covariance
    csi = Estimation(covariance, pilots=users // 4)
    problem = csi.problem("mr", max_active_bs=bss // 4, **limits)
    rule = sb.max_sum_rate(problem, method="matching").utility
    assert sb.max_sum_rate(problem, time_limit, method="search").utility >= rule * (1 - 1e-6)


def test_more_links_never_give_less():
    channels = cell_free((20, 1, 8), 0.3, 177).channels
    problem = sb.Problem(channels, noise_dbm=-94, rate=0.6, bs_max_power_dbm=23)
    rates = [sb.max_sum_rate(problem.replace(max_links=most)).utility for most in range(11, 16)]
    assert rates == sorted(rates) and rates[0] > 39.1


def test_under_a_cap_on_bss_a_heavy_weight_beats_a_strong_channel():
    channels = np.diag([1.0, 2.0, 3.0])[..., None]
    limits = {"max_power_dbm": 20, "max_active_bs": 1, "allowed_links": np.eye(3, dtype=bool)}
    problem = sb.Problem(channels, noise_dbm=0, **limits)
    found = sb.max_sum_rate(problem, weights=[3, 1, 1], method="search")
    assert found.utility == pytest.approx(3 * np.log2(101))


@pytest.mark.parametrize("seed", [358, 804, 847, 1619, 1653, 1739, 1966, 2009, 2489])
def test_hard_networks_on_which_no_move_leads_to_the_best_design(seed):
    problem, aim = hard_rate_problem(seed)
    assert sb.max_sum_rate(problem, **aim).utility >= 0.995 * best_utility(problem, **aim)
