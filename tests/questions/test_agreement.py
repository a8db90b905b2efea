"""Questions do not contradict each other."""

import pytest
from support import assert_valid_design

import sparsebeam as sb
from sparsebeam.scenarios import Scenario


@pytest.mark.parametrize("below_db", [0.01, 0.5, 1])
def test_solve_finds_a_design_below_the_margin_that_max_min_reaches(below_db):
    scenario = Scenario.cell_free(num_bs=20, antennas=1, num_users=8, area_km2=0.1)
    problem = sb.Problem(scenario.draw(75).channels, 0, -94, bs_max_power_dbm=23, bs_max_load=3)
    reached_db = sb.max_min_sinr(problem).margin_db
    assert reached_db > 26.3
    problem = problem.replace(sinr_db=reached_db - below_db)
    assert_valid_design(problem, sb.solve(problem))
