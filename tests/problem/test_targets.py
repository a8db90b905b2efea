"""Rates, problems without targets, and what a problem carries for rules to read."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import random_channels, random_covariances

import sparsebeam as sb
from sparsebeam.checking.acceptance import checked_design
from sparsebeam.problem import network as _network
from sparsebeam.problem import one_draw, only_users
from sparsebeam.solution import changed

CHANNELS = random_channels(np.random.default_rng(0), 3, 2, 3)


def test_a_rate_sets_the_target_and_survives_every_copy():
    problem = sb.Problem(CHANNELS, noise_dbm=0, rate=[0.5, 1, 2], prelog=0.5)
    assert_allclose(10 ** (problem.sinr_db / 10), [1, 3, 15])
    for copy in (problem.replace(power_weight=1), pickle.loads(pickle.dumps(problem))):
        assert_array_equal([copy.rate, copy.sinr_db], [problem.rate, problem.sinr_db])
    assert_allclose(10 ** (problem.replace(prelog=0.25).sinr_db / 10), [3, 15, 255])
    assert only_users(problem, [2, 0]).rate.tolist() == [0.5, 2]
    in_db = problem.replace(sinr_db=7)
    assert (in_db.rate, in_db.prelog, in_db.replace(prelog=1).sinr_db[0]) == (None, 0.5, 7)
    assert_allclose(in_db.replace(rate=0.5).sinr_db, 0, atol=1e-12)


def test_only_max_min_and_evaluate_take_a_problem_without_targets():
    problem = sb.Problem([[[2.0]]], noise_dbm=0, max_power_dbm=10)
    for copy in (problem.replace(prelog=0.5), only_users(problem, [0])):
        assert not pickle.loads(pickle.dumps(copy)).has_targets
    assert problem.replace(rate=1).has_targets and problem.replace(sinr_db=0).has_targets
    for question in (sb.solve, sb.min_power, sb.pareto_front, sb.max_sinr_margin, sb.admit):
        with pytest.raises(sb.InputError, match="no targets: give sinr_db or rate"):
            question(problem)
    with pytest.raises(sb.InputError, match="no targets"):
        sb.try_links(problem, [[True]])
    best = sb.max_min_sinr(problem.replace(prelog=0.5))
    assert best.margin_db == pytest.approx(10 * np.log10(40), abs=1e-3)
    assert best.rates == pytest.approx(0.5 * np.log2(41), abs=1e-3)
    assert sb.evaluate(problem, [[[0.1]]]).feasible
    assert [each.name for each in sb.evaluate(problem, [[[4]]]).violations] == ["max_power_dbm"]


def test_a_solution_keeps_its_problems_prelog_and_direction():
    problem = sb.Problem([[[2.0]]], noise_dbm=0, rate=1, prelog=0.5, direction="uplink")
    solution = sb.solve(problem, "full-cooperation")
    assert (solution.direction, solution.rates[0]) == ("uplink", pytest.approx(1))


def test_max_min_in_the_uplink_asks_for_a_limit_of_the_uplink():
    with pytest.raises(sb.InputError, match="user_max_power_dbm for every user"):
        sb.max_min_sinr(sb.Problem(CHANNELS, noise_dbm=0, direction="uplink"))


def test_the_mean_gain_is_per_antenna_and_holds_the_error():
    draws = np.array([[[[1, 1j], [2, 0]]], [[[3, 1], [0, 0]]]])
    problem = sb.Problem(draws, 0, 0, antennas=[2, 1])
    assert_allclose(problem.mean_gain, [[3, 2]])
    assert_allclose(one_draw(problem, 0).mean_gain, [[1, 4]])
    assert_allclose(problem.replace(channels=2 * draws).mean_gain, [[12, 8]])
    erring = problem.replace(csi_error_var=0.5, csi_error_cov=[[np.diag([1, 3])]])
    assert_allclose(erring.mean_gain, [[5.5, 3.5]])


def test_given_gains_and_pilots_stay_with_their_users():
    gain = np.arange(9.0).reshape(3, 3)
    problem = sb.Problem(CHANNELS, 0, 0, mean_gain=gain, pilot_assignment=[1.0, 0, 4])
    some = only_users(pickle.loads(pickle.dumps(problem.replace(channels=2 * CHANNELS))), [0, 2])
    assert_array_equal(some.mean_gain, gain[[0, 2]])
    assert some.pilot_assignment.tolist() == [1, 4] and some.pilot_assignment.dtype == np.int64


def test_rounding_in_a_covariance_is_removed_once():
    line = random_covariances(np.random.default_rng(1), 3, 3, 2)[..., :1]
    single = (1e-12 * line @ line.conj().swapaxes(2, 3)).astype(np.complex64)
    problem = sb.Problem(CHANNELS, 0, 0, csi_error_cov=single)
    kept = problem.csi_error_cov
    assert_allclose(kept, single, atol=1e-17)
    assert_array_equal(kept, kept.conj().swapaxes(2, 3))
    least, most = np.moveaxis(np.linalg.eigvalsh(kept), -1, 0)
    assert (least >= -1e-13 * most).all() and not kept.flags.writeable
    assert_array_equal(pickle.loads(pickle.dumps(problem)).csi_error_cov, kept)
    with pytest.raises(sb.InputError, match="csi_error_cov has shape"):
        problem.replace(channels=CHANNELS[:2], sinr_db=0, noise_dbm=0)


def test_goal_values_are_linear_with_defaults():
    problem = sb.Problem(CHANNELS, 0, 0, max_power_dbm=20, max_links_per_user=[1, 9, np.inf])
    values = {name: np.array(each).tolist() for name, each in _network.goal_values(problem).items()}
    assert values == {
        "power_cap_mw": 100,
        "bs_limit_mw": [np.inf] * 3,
        "link_load": [1] * 3,
        "bs_capacity": [np.inf] * 3,
        "max_links": 9,
        "user_limit_mw": [np.inf] * 3,
    }


def test_rates_and_the_uplink_are_printed_and_copied():
    problem = sb.Problem([[[2.0]]], noise_dbm=0, rate=2, direction="uplink")
    design = checked_design(problem, np.full((1, 1, 1), 7j))
    for copy in (design, changed(design, method="other"), pickle.loads(pickle.dumps(design))):
        assert (copy.power_mw, copy.rates[0]) == pytest.approx((0.75, 2))
        for text in (str(copy), copy._repr_html_()):
            assert all(word in text for word in ("uplink", "Sends (dBm)", "-1.2", "2.000"))
    plain = checked_design(sb.Problem([[[2.0]]], 0, 0), np.ones((1, 1, 1), dtype=complex))
    assert "Rate" not in str(plain) and plain.rates == pytest.approx(np.log2(5))
    assert changed(plain, beamformers=2 * plain.beamformers).user_power_mw.tolist() == [4]
    none = sb.Solution("unknown", "")
    assert (none.rates, none.user_power_mw, none.direction) == (None, None, None)
