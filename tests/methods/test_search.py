import numpy as np
import pytest
from support import assert_valid_design, case_network, case_problem, cases, random_channels

import sparsebeam as sb
from sparsebeam.problem import relative_error_var
from sparsebeam.scenarios import PAPER_NOISE_DBM, Scenario


@pytest.mark.parametrize("row", cases("best_known"))
def test_reaches_the_best_known(row):
    problem = case_problem(row)
    solution = sb.solve(problem, "search")
    assert_valid_design(problem, solution)
    assert solution.objective <= row["objective"] * (1 if problem.num_bs == 19 else 1.01)
    assert solution.lower_bound <= row["objective"]


def test_is_near_the_optimum_on_average():
    rows = [case.values[0] for case in cases("optimum")]
    ratios = [sb.solve(case_problem(row), "search").objective / row["objective"] for row in rows]
    assert np.mean(ratios) < 1.005


def test_repeats_for_a_seed_and_auto_is_never_worse():
    problem = case_network("random_7x4x16", sinr_db=15, power_weight=0.001)
    first, again = (sb.solve(problem, "search", seed=5) for _ in range(2))
    assert np.array_equal(first.beamformers, again.beamformers)
    auto = sb.solve(problem, seed=5)
    assert auto.objective <= first.objective
    assert auto.lower_bound >= first.lower_bound


@pytest.mark.parametrize(("weight", "users"), [(0, 12), (0.1, 40)])
def test_a_hundred_bss(weight, users):
    network = Scenario(num_bs=100, num_users=users, antennas=4, area_km2=25).draw(seed=1)
    problem = sb.Problem(network.channels, 10, PAPER_NOISE_DBM, weight)
    solution = sb.solve(problem, "search")
    assert_valid_design(problem, solution)
    assert solution.num_links < 2.5 * problem.num_users


def test_limits_on_a_network_too_large_to_branch_on():
    free = sb.solve(case_network("random_19x4x48"), "search")
    problem = case_network(
        "random_19x4x48",
        bs_max_load=free.links.sum(axis=0).max() - 2,
        bs_max_power_dbm=10 * np.log10(free.bs_power_mw.max()) - 2,
    )
    solution = sb.solve(problem, "search")
    assert_valid_design(problem, solution)
    assert solution.objective < 1.15 * free.objective


def test_power_prices_that_swing_back_and_forth_do_not_stall_the_descent():
    channels = random_channels(np.random.default_rng(3), 2, 2, 3)
    problem = sb.Problem(channels, 5, 0, bs_max_power_dbm=[-6, 20])
    found, every = sb.solve(problem, "search", time_limit=20), sb.solve(problem, "full-search")
    assert (found.status, found.objective) == (every.status, pytest.approx(every.objective))


def test_auto_branches_on_while_tight_limits_leave_it_without_a_design():
    antennas = (4, 2, 2, 2, 2, 2, 2)
    scenario = Scenario(placement="hexagonal", num_bs=7, num_users=6, antennas=antennas)
    for fading in range(2):
        channels = scenario.draw(0, 23, fading).channels
        error = relative_error_var(channels, antennas, -30)
        limits = {"bs_max_load": 3, "bs_max_power_dbm": -10, "csi_error_var": error}
        problem = sb.Problem(channels, 10, PAPER_NOISE_DBM, antennas=antennas, **limits)
        assert sb.solve(problem).objective <= 1.1 * sb.solve(problem, "exact").objective
