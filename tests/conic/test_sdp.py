import numpy as np
import pytest
from support import achieved_sinr, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_sdp, min_power_socp, project_sdp


def random_problem(seed, **keywords):
    rng = np.random.default_rng(seed)
    channels = 1e-6 * random_channels(rng, 3, 2, 3)
    return rng, sb.Problem(channels, rng.uniform(0, 12, 3), rng.uniform(-100, -90, 3), **keywords)


def assert_tight(problem, result):
    assert result.eigenvalue_ratio < 1e-4
    targets = 10 ** (problem.sinr_db / 10)
    assert (achieved_sinr(problem, result.beamformers) > targets * (1 - 1e-4)).all()


@pytest.mark.parametrize("seed", range(5))
def test_theorem_2_full_cooperation_has_rank_one(seed):
    _, problem = random_problem(seed, conjugate=seed % 2 == 0)
    result = min_power_sdp(problem)
    assert_tight(problem, result)
    assert result.power_mw == pytest.approx(min_power_socp(problem).power_mw, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_theorem_3_the_projection_of_a_gradient_step_has_rank_one(seed):
    rng, problem = random_problem(seed)
    point = min_power_socp(problem).beamformers * rng.uniform(0.1, 1, (3, 3, 1))
    assert_tight(problem, project_sdp(problem, point))


@pytest.mark.parametrize("seed", range(5))
def test_theorem_4_given_links_have_rank_one(seed):
    rng, problem = random_problem(seed)
    links = rng.permuted(np.tile([True, True, False], (3, 1)), axis=1)
    result = min_power_sdp(problem, links)
    assert_tight(problem, result)
    assert not result.beamformers[~links].any()
    assert result.power_mw == pytest.approx(min_power_socp(problem, links).power_mw, rel=1e-5)


def test_one_antenna_and_real_channels():
    problem = sb.Problem([[[2.0]]], 20, 0)
    assert min_power_sdp(problem).power_mw == pytest.approx(25)
    assert project_sdp(problem, [[[1j]]]).beamformers == pytest.approx(5j, rel=1e-4)
    assert project_sdp(problem, [[[6]]]).beamformers == pytest.approx(6, rel=1e-3)


@pytest.mark.parametrize("channels", [[[[1.0]], [[1j]]], [[[1.0]], [[0.0]]]])
def test_infeasible_networks(channels):
    problem = sb.Problem(channels, 3, 0)
    assert min_power_sdp(problem).status == "infeasible"
    assert project_sdp(problem, np.ones((2, 1, 1))).status == "infeasible"


def test_limits_and_bad_points_are_refused():
    problem = sb.Problem([[[1.0]]], 0, 0)
    with pytest.raises(sb.InputError, match="csi_error_var"):
        min_power_sdp(problem.replace(csi_error_var=0.1))
    for point in ([1.0], [[[np.nan]]]):
        with pytest.raises(sb.InputError, match="point"):
            project_sdp(problem, point)
