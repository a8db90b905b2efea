import math

import numpy as np
import pytest
from support import case_network, random_channels, random_limited_problem

import sparsebeam as sb


def test_a_power_limit_on_one_user_has_a_closed_form():
    problem = sb.Problem([[[3, 4j]]], sinr_db=5, noise_dbm=-2, max_power_dbm=7)
    assert sb.max_sinr_margin(problem) == pytest.approx(7 + 2 + 10 * math.log10(25) - 5, abs=2e-4)


def test_more_users_than_antennas_meet_the_dimension_bound():
    problem = sb.Problem(random_channels(np.random.default_rng(0), 2, 2, 6), 10, 0)
    assert sb.max_sinr_margin(problem) == pytest.approx(10 * math.log10(4 / 2) - 10, abs=2e-4)


def test_the_ends():
    problem = case_network("random_4x2x8_0")
    assert sb.max_sinr_margin(problem) == math.inf
    assert sb.max_sinr_margin(problem.replace(allowed_links=np.eye(8, 4))) == -math.inf


def test_a_target_at_the_foot_of_the_range_does_not_hold_up_the_others():
    problem = sb.Problem(np.eye(2)[:, None], [-100, 30], 0, max_power_dbm=20)
    assert sb.max_sinr_margin(problem) == pytest.approx(-10, abs=2e-4)
    assert sb.max_min_sinr(problem).margin_db == pytest.approx(-10, abs=2e-4)


@pytest.mark.parametrize("limit", ["max_power_dbm", "bs_max_power_dbm"])
def test_limited_power_gives_a_finite_margin_even_beyond_the_range_of_targets(limit):
    problem = sb.Problem([[[1.0]]], 5, -100, **{limit: 30})
    best = sb.max_min_sinr(problem)
    assert sb.max_sinr_margin(problem) == best.margin_db == 95
    assert (best.status, best.margin_upper_bound_db) == ("feasible", math.inf)
    assert "gap" not in repr(best)


@pytest.mark.parametrize("seed", range(40))
def test_is_the_edge_of_feasibility(seed):
    problem = random_limited_problem(seed)
    margin_db = sb.max_sinr_margin(problem)

    def solved(shift_db):
        return sb.solve(problem.replace(sinr_db=problem.sinr_db + shift_db), "full-search")

    if margin_db > -math.inf:
        assert solved(min(margin_db - 0.001, 40)).beamformers is not None
    if margin_db < math.inf:
        assert solved(max(margin_db + 0.001, -40)).status == "infeasible"
