import numpy as np
import pytest
from support import achieved_sinr, case_problem, cases, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp

SMALL_ROWS = [row for row in cases("min_power") if "19x4x48" not in row.id]


@pytest.mark.parametrize("row", SMALL_ROWS)
def test_reference_powers(row):
    result = min_power_socp(case_problem(row), row["links"])
    if row["power_mw"] is None:
        assert (result.status, result.power_mw) == ("infeasible", np.inf)
    else:
        assert result.power_mw == pytest.approx(row["power_mw"], rel=1e-5)
        assert not result.beamformers[~np.array(row["links"], dtype=bool)].any()


@pytest.mark.parametrize("error_var", [None, 0.05])
@pytest.mark.parametrize("conjugate", [False, True])
def test_one_user_has_a_closed_form(conjugate, error_var):
    problem = sb.Problem([[[1 + 2j, 2j]]], 10, 0, conjugate=conjugate, csi_error_var=error_var)
    result = min_power_socp(problem)
    assert result.power_mw == pytest.approx(10 / (9 - 10 * (error_var or 0)), rel=1e-6)
    assert achieved_sinr(problem, result.beamformers) == pytest.approx(10, rel=1e-6)


def test_a_full_bs_leaves_the_rest_to_the_other():
    problem = sb.Problem([[[2.0], [1.0]]], 20, 0, bs_max_power_dbm=[10 * np.log10(9), np.inf])
    assert min_power_socp(problem).power_mw == pytest.approx(3**2 + 4**2, rel=1e-6)
    assert min_power_socp(problem.replace(max_power_dbm=14.0)).status == "optimal"
    assert min_power_socp(problem.replace(max_power_dbm=13.9)).status == "infeasible"
    assert min_power_socp(problem.replace(allowed_links=[[1, 0]])).status == "infeasible"
    assert min_power_socp(problem, [[0, 0]]).status == "infeasible"


def test_targets_are_met_exactly_under_channel_error():
    rng = np.random.default_rng(0)
    channels = 1e-7 * random_channels(rng, 3, 2, 4)
    error_var = 0.01 * (abs(channels) ** 2).mean(axis=2)
    problem = sb.Problem(channels, [0, 3, 6, 1], [-130, -120, -125, -130], csi_error_var=error_var)
    sinr = achieved_sinr(problem, min_power_socp(problem).beamformers)
    np.testing.assert_allclose(sinr, 10 ** (problem.sinr_db / 10), rtol=1e-5)
