import dataclasses
import math
import pickle

import numpy as np
import pytest
from support import case_network

import sparsebeam as sb

GOOD = {"channels": np.ones((3, 2, 2)), "sinr_db": 0, "noise_dbm": 0}


def with_entry(value):
    channels = np.ones((3, 2, 2), dtype=complex)
    channels[1, 0, 1] = value
    return channels


def with_matrix(matrix):
    """Among covariances that are 300 dB stronger."""
    matrices = np.tile(np.eye(2, dtype=complex), (3, 2, 1, 1))
    matrices[2, 1] = 1e-30 * np.array(matrix)
    return matrices


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"channels": with_entry(math.nan)}, r"channels\[1, 0, 1\] is NaN or infinite"),
        ({"channels": with_entry(1j * math.inf)}, "NaN or infinite"),
        ({"channels": with_entry(1e200)}, "too large"),
        ({"channels": np.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"channels": np.ones((3, 0, 2))}, "empty axis"),
        ({"channels": [[[1, 2]], [[1]]]}, "not a regular array"),
        ({"channels": "H.npy"}, "must hold numbers"),
        ({"channels": np.ma.masked_equal(with_entry(7), 7)}, "masked"),
        ({"sinr_db": [1, 2]}, r"2 values: give one value, or one per user \(3\)"),
        ({"sinr_db": math.nan}, "sinr_db is NaN"),
        ({"sinr_db": 1000}, "from -100 to 100"),
        ({"sinr_db": [0, None, 0]}, "must hold real numbers"),
        ({"sinr_db": 1j}, "real numbers"),
        ({"noise_dbm": [0, 0, -math.inf]}, "noise_dbm is NaN or infinite"),
        ({"power_weight": -0.1}, "power_weight is negative"),
        ({"power_weight": math.inf}, "infinite"),
        ({"power_weight": [1, 2]}, "one number"),
        ({"conjugate": "no"}, "True or False"),
        ({"antennas": (2, 1)}, "not zero beyond"),
        ({"antennas": (2, 2, 2)}, "does not fit"),
        ({"antennas": 0}, "at least 1"),
        ({"channels": np.ones((3, 5)), "antennas": 2}, "does not fit"),
        ({"max_power_dbm": math.nan}, "max_power_dbm is NaN"),
        ({"bs_max_power_dbm": [1, 2, 3]}, r"one per BS \(2\)"),
        ({"link_load": 0}, "link_load is 0"),
        ({"bs_max_load": -1}, "negative"),
        ({"allowed_links": np.ones((2, 3))}, r"\[user, bs\] = \(3, 2\)"),
        ({"csi_error_var": [1, 2, 3]}, r"shape \(3, 1\)"),
        ({"csi_error_var": -1}, "negative"),
        ({"noise_dbm": None}, "noise_dbm is missing"),
        ({"rate": 2}, "sinr_db and rate both"),
        ({"sinr_db": None, "rate": 2e7}, r"rate is 2e\+07: give bit/s/Hz"),
        ({"sinr_db": None, "rate": [1, 0, 1]}, "rate is 0"),
        ({"sinr_db": None, "rate": math.nan}, "rate is NaN"),
        ({"prelog": 190}, "prelog is 190: give the share"),
        ({"prelog": 0}, "prelog is 0"),
        ({"direction": "up"}, "downlink"),
        ({"direction": "uplink", "noise_dbm": [0, 0, 1]}, "noise_dbm differs by user"),
        ({"direction": "uplink", "bs_max_power_dbm": 0}, "of the downlink.*use user_max_power"),
        ({"user_max_power_dbm": 0}, "of the uplink.*use bs_max_power_dbm"),
        ({"mean_gain": np.full((3, 2), -90)}, r"mean_gain\[0, 0\] is negative.*in dB"),
        ({"mean_gain": [[1, 1], [1, math.nan], [1, 1]]}, r"mean_gain\[1, 1\] is NaN"),
        ({"mean_gain": np.ones((2, 3))}, r"\[user, bs\] = \(3, 2\)"),
        ({"pilot_assignment": [0, -1, 1]}, "user 1 the pilot -1"),
        ({"pilot_assignment": [0, 1, 0.5]}, "user 2 the pilot 0.5"),
        ({"pilot_assignment": [0, 1, math.inf]}, "user 2 the pilot inf"),
        ({"pilot_assignment": [0, 1]}, r"one pilot per user \(3\)"),
        ({"csi_error_cov": np.eye(2)}, r"antenna, antenna\] = \(3, 2, 2, 2\)"),
        ({"csi_error_cov": with_matrix([[1, 1j], [1j, 1]])}, r"cov\[2, 1\] is not Hermitian"),
        ({"csi_error_cov": with_matrix([[1, 2], [2, 1]])}, r"\[2, 1\] is not positive semidef"),
        ({"csi_error_cov": with_matrix([[-90, 0], [0, -90]])}, "as gains in dB are"),
        ({"csi_error_cov": with_matrix([[1, 0], [0, math.nan]])}, r"\[2, 1, 1, 1\] is NaN"),
    ],
)
def test_bad_input_gets_one_line_with_its_cause(keywords, words):
    with pytest.raises(ValueError, match=words) as caught:
        sb.Problem(**GOOD | keywords)
    assert isinstance(caught.value, sb.InputError)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"method": "exakt"}, "did you mean exact"),
        ({"time_limit": -1}, "time_limit is negative"),
        ({"time_limit": np.ones(2)}, "time_limit must be one number"),
        ({"stop": True}, "give a threading.Event"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"threads": 0}, "threads"),
        ({"node_limit": -1}, "node_limit"),
        ({"eta": 0.9}, "auto has no option 'eta'"),
    ],
)
def test_a_bad_request_is_refused(keywords, words):
    with pytest.raises(sb.InputError, match=words):
        sb.solve(sb.Problem(**GOOD), **keywords)


@pytest.mark.parametrize("function", [sb.solve, sb.conic.min_power_socp, sb.conic.min_power_sdp])
def test_channels_in_place_of_a_problem_are_refused(function):
    with pytest.raises(sb.InputError, match="expected a Problem, got ndarray"):
        function(GOOD["channels"])


def test_replace_takes_the_channels_that_a_new_problem_takes():
    problem = sb.Problem(**GOOD)
    assert problem.replace(channels=[np.ones((3, 2)), np.ones((3, 1))]).antennas == (2, 1)
    with pytest.raises(sb.InputError, match="not a regular array"):
        problem.replace(channels=[[[1, 2]], [[1]]])


def test_a_problem_keeps_its_own_frozen_copy():
    channels = np.asfortranarray(with_entry(2j)).astype(np.complex64)
    problem = sb.Problem(channels, [[1], [2], [3]], np.float32(-90))
    channels[:] = 0
    assert problem.channels[1, 0, 1] == 2j
    assert problem.sinr_db.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="read-only"):
        problem.channels[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.power_weight = 1


def test_a_solution_is_immutable_and_both_survive_pickling():
    problem = case_network("random_3x2x3_0", bs_max_load=2)
    solution = sb.solve(problem)
    copied = pickle.loads(pickle.dumps(solution))
    assert np.array_equal(sb.solve(pickle.loads(pickle.dumps(problem))).links, copied.links)
    assert (copied.objective, copied.stats) == (solution.objective, solution.stats)
    for array in (copied.beamformers, copied.links, copied.sinr_db, copied.bs_power_mw):
        assert not array.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.num_links = 0
    with pytest.raises(TypeError):
        solution.stats["nodes"] = 0
