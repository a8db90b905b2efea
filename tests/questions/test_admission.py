import itertools

import numpy as np
import pytest
from support import DATA, assert_valid_design, case_network, random_channels

import sparsebeam as sb
from sparsebeam.problem import only_users
from sparsebeam.questions import admission
from sparsebeam.solvers.sequences.feasibility import any_design


def overloaded_problem(seed):
    rng = np.random.default_rng(seed)
    limits = [{}, {"max_power_dbm": 10}, {"bs_max_power_dbm": 8}, {"bs_max_load": 2}][seed % 4]
    return sb.Problem(random_channels(rng, 2, 2, 7), rng.uniform(-2, 12, 7), 0, **limits)


def most_users(problem):
    for count in range(problem.num_users, 0, -1):
        for users in itertools.combinations(range(problem.num_users), count):
            if sb.solve(only_users(problem, users)).beamformers is not None:
                return count
    return 0


def served_users(problem, solution):
    served = [k for k in range(problem.num_users) if k not in solution.rejected_users]
    beamformers, sinr_db = solution.beamformers[served], solution.sinr_db[served]
    part = sb.Solution("feasible", "", beamformers, sinr_db, solution.objective)
    assert_valid_design(only_users(problem, served), part)
    return served


@pytest.mark.parametrize("seed", range(40))
def test_serves_the_enumerated_maximum(seed):
    problem = overloaded_problem(seed)
    solution = sb.admit(problem)
    assert len(served_users(problem, solution)) == most_users(problem)
    assert solution.stats["most_users_proved"]


def test_thirty_users_on_a_channel_of_rank_four():
    rng = np.random.default_rng(0)
    mixing, paths = random_channels(rng, 1, 4, 30)[:, 0], random_channels(rng, 4, 4, 4)
    problem = sb.Problem(np.tensordot(mixing, paths, 1), 10, 0)
    assert "rank 4" in sb.min_power(only_users(problem, range(12))).reason
    solution = sb.admit(problem)
    assert len(served_users(problem, solution)) == 4
    assert solution.stats["most_users_proved"]


def test_users_without_a_channel_are_named():
    problem = case_network("random_4x2x6_0")
    channels = problem.channels * np.array([1, 0, 1, 1, 0, 1])[:, None, None]
    solution = sb.admit(problem.replace(channels=channels))
    assert (solution.status, solution.rejected_users) == ("optimal", (1, 4))
    assert solution.reason == "users 1, 4 left out"
    assert solution.backhaul_cost == solution.num_links - 4
    assert sb.admit(problem.replace(channels=0 * channels)).status == "infeasible"


def test_with_room_for_all_it_is_solve():
    problem = case_network("random_4x2x6_0")
    solution = sb.admit(problem)
    assert np.array_equal(solution.beamformers, sb.solve(problem).beamformers)
    assert solution.status == "optimal" and solution.stats["most_users_proved"]


def test_a_user_whose_trials_are_undecided_leaves_the_count_unproved(monkeypatch):
    def undecided_with_user_0(problem, *arguments):
        stuck = problem.channels[0, 0, 0] == 1
        return sb.Solution("unknown", "") if stuck else any_design(problem, *arguments)

    monkeypatch.setattr(admission, "any_design", undecided_with_user_0)
    solution = sb.admit(sb.Problem(np.eye(3)[:, None], 5, 0))
    assert (solution.status, solution.rejected_users) == ("feasible", (0,))
    assert not solution.stats["most_users_proved"]


def test_leaving_out_only_users_that_nothing_can_serve_is_optimal():
    problem = sb.Problem(np.load(DATA / "faults" / "zero_user.npy"), 5, 0)
    solution = sb.admit(problem)
    assert (solution.status, len(solution.rejected_users)) == ("optimal", 1)
    assert solution.objective == pytest.approx(2.43012, abs=1e-5)
    assert sb.admit(problem, "full-cooperation").status == "feasible"
    # Either of two users on one channel could be the one served.
    assert sb.admit(sb.Problem(np.array([[[1.0]], [[2.0]]]), 5, 0)).status == "feasible"
