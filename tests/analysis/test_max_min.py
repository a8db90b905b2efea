import math
import pickle
import threading

import numpy as np
import pytest
from oracles import cone_program_optimum
from support import assert_valid_design, case_network, random_switching_problem

import sparsebeam as sb


def shifted(problem, shift_db):
    return problem.replace(sinr_db=problem.sinr_db + shift_db)


def test_one_user_has_a_closed_form():
    problem = sb.Problem([[[3], [4j]]], sinr_db=5, noise_dbm=-2, max_power_dbm=7)
    for limits, gain in (({}, 25), ({"max_links_per_user": 1}, 16)):
        fair = sb.max_min_sinr(problem.replace(**limits))
        assert fair.status == "optimal"
        assert fair.margin_db - 1e-6 <= 4 + 10 * math.log10(gain) <= fair.margin_upper_bound_db


@pytest.mark.parametrize("seed", range(30))
def test_brackets_the_edge_that_enumeration_finds(seed):
    problem = random_switching_problem(seed, 100)
    problem = problem.replace(max_power_dbm=problem.max_power_dbm or 20)
    fair = sb.max_min_sinr(problem)
    if fair.status == "infeasible":
        assert sb.solve(shifted(problem, -40), "full-search").status == "infeasible"
        return
    assert fair.status == "optimal"
    assert 0 <= fair.margin_upper_bound_db - fair.margin_db <= 1e-4
    assert_valid_design(shifted(problem, fair.margin_db), fair)
    above = shifted(problem, fair.margin_upper_bound_db + 1e-5)
    assert sb.solve(above, "full-search").status == "infeasible"
    if seed < 6:
        assert cone_program_optimum(shifted(problem, fair.margin_db - 0.01)) < math.inf
        assert cone_program_optimum(shifted(problem, fair.margin_db + 0.01)) == math.inf


@pytest.mark.parametrize("bs_max_power_dbm", [None, np.inf, [10, np.inf, np.inf, np.inf]])
def test_says_that_it_needs_a_limit_on_power(bs_max_power_dbm):
    with pytest.raises(sb.InputError, match="max_power_dbm"):
        sb.max_min_sinr(case_network("random_4x2x6_0", bs_max_power_dbm=bs_max_power_dbm))


def test_a_stop_leaves_a_true_bracket():
    problem, stop = case_network("random_4x2x6_0", max_power_dbm=30, max_links=9), threading.Event()
    stop.set()
    cut, fair = sb.max_min_sinr(problem, stop=stop), sb.max_min_sinr(problem)
    assert cut.status != "optimal" and not cut.stats["finished"]
    if cut.margin_db is not None:
        assert cut.margin_db <= fair.margin_db <= cut.margin_upper_bound_db


def test_the_margin_is_shown_and_pickled():
    problem = case_network("random_4x2x6_0", max_power_dbm=30)
    fair = sb.max_min_sinr(problem)
    copy = pickle.loads(pickle.dumps(fair))
    assert copy.margin_db == fair.margin_db
    assert copy.margin_upper_bound_db == fair.margin_upper_bound_db
    assert "SINR margin" in str(fair) and "margin=" in repr(fair)
    assert sb.solve(problem).margin_db is None
