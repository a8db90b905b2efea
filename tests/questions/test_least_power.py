import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import (
    assert_valid_design,
    case_network,
    case_problem,
    cases,
    random_channels,
    random_problem,
)

import sparsebeam as sb
from sparsebeam.conic import min_power_socp


@pytest.mark.parametrize("row", cases("min_power"))
def test_reference_cases(row):
    problem = case_problem(row)
    solution = sb.min_power(problem, row["links"])
    if row["power_mw"] is None:
        assert solution.status == "infeasible"
        assert solution.beamformers is None
    else:
        assert solution.status == "optimal"
        assert solution.power_mw == pytest.approx(row["power_mw"], rel=1e-5)
        assert_valid_design(problem, solution)


def test_one_user_needs_its_target_over_its_gain():
    channels = np.array([[[1 + 1j, 2], [0.5j, 0]]]) * 1e-5
    solution = sb.min_power(sb.Problem(channels, sinr_db=7, noise_dbm=-90))
    assert solution.power_mw == pytest.approx(10**0.7 * 1e-9 / 6.25e-10, rel=1e-12)


@pytest.mark.parametrize("sinr_db", [-20, -3, -0.01, -1e-4])
def test_twins_follow_their_closed_form_up_to_the_edge(sinr_db):
    channel, target = np.array([[1, 2j], [3, -1]]), 10 ** (sinr_db / 10)
    solution = sb.min_power(sb.Problem([channel, channel], sinr_db, 0))
    assert solution.status == "optimal"
    assert solution.power_mw == pytest.approx(2 * target / (1 - target) / 15, rel=1e-8)


@pytest.mark.parametrize("sinr_db", [0, 1e-4, 0.01, 30])
def test_twins_from_the_edge_on_are_infeasible(sinr_db):
    channel = np.array([[1, 2j], [3, -1]])
    solution = sb.min_power(sb.Problem([channel, channel, channel.T], sinr_db, 0))
    assert solution.status == "infeasible"
    assert "users 0, 1" in solution.reason
    assert "too few antennas" in solution.reason


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-9])
def test_near_twins_are_not_called_infeasible(angle):
    problem = sb.Problem([[[1, 0]], [[1, angle]]], 10, 0)
    solution = sb.min_power(problem)
    assert_valid_design(problem, solution)
    assert solution.power_mw == pytest.approx(2 * 9 / angle**2, rel=1e-4)


def test_a_chain_of_weak_links_is_feasible_at_an_absurd_power():
    channels = np.array([[1e-6, 0, 0], [1, 1e-6, 0], [0, 1, 1e-6]])[:, :, None]
    solution = sb.min_power(sb.Problem(channels, 0, 0), np.eye(3))
    assert solution.power_mw == pytest.approx(1e36, rel=1e-6)


def test_reasons_name_the_users():
    channels = random_channels(np.random.default_rng(0), 2, 2, 3)
    channels[1] = 0
    assert sb.min_power(sb.Problem(channels, 0, 0)).reason == "user 1 has no channel to any BS"
    problem = case_network("random_3x2x3_0")
    no_link = sb.min_power(problem, [[1, 1, 1], [1, 1, 1], [0, 0, 0]])
    assert (no_link.status, no_link.objective) == ("infeasible", math.inf)
    assert no_link.reason == "user 2 has no channel on any of these links"


@given(st.integers(0, 10**6))
def test_agrees_with_the_cone_program(seed):
    problem = random_problem(seed, 10**9, spreads_db=(10, 40))
    links = np.random.default_rng(seed).random(problem.channels.shape[:2]) < 0.8
    solution, oracle = sb.min_power(problem, links), min_power_socp(problem, links)
    assume(oracle.status != "unknown")
    assert solution.status == oracle.status
    assert solution.power_mw == pytest.approx(oracle.power_mw, rel=1e-5)
    if solution.status == "optimal":
        assert not solution.links[~links].any()


@given(st.integers(0, 10**6), st.floats(-150, 150))
def test_scaling_channels_and_noise_together_changes_nothing(seed, scale_db):
    problem = random_problem(seed)
    channels = problem.channels * 10 ** (scale_db / 20)
    scaled = sb.min_power(
        problem.replace(channels=channels, noise_dbm=problem.noise_dbm + scale_db)
    )
    assert scaled.status == sb.min_power(problem).status
    assert scaled.power_mw == pytest.approx(sb.min_power(problem).power_mw, rel=1e-7)


def test_conjugate_gives_the_papers_convention():
    plain = case_network("random_4x2x6_0")
    papers = plain.replace(channels=plain.channels.conj(), conjugate=True)
    assert_valid_design(papers, sb.min_power(papers))
    np.testing.assert_allclose(sb.min_power(papers).beamformers, sb.min_power(plain).beamformers)


def test_an_earlier_solve_leaves_no_trace():
    problem = case_network("random_4x2x8_0")
    first = sb.min_power(problem).beamformers
    sb.min_power(problem.replace(csi_error_var=1e-13, bs_max_power_dbm=5))
    sb.min_power(problem, np.eye(8, 4))
    sb.solve(problem)
    assert np.array_equal(sb.min_power(problem).beamformers, first)


@pytest.mark.parametrize("links", [np.ones((3, 2)), np.full((3, 3), 2), "all"])
def test_bad_links_are_refused(links):
    with pytest.raises(sb.InputError, match="links"):
        sb.min_power(case_network("random_3x2x3_0"), links)
