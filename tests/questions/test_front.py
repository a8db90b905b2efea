import itertools
import math

import numpy as np
import pytest
from oracles import topologies
from support import assert_valid_design, case_network, random_limited_problem, random_problem

import sparsebeam as sb


def enumerated_front(problem):
    least_mw = {}
    for _, links in topologies(problem):
        count = int(links.sum())
        least_mw[count] = min(least_mw.get(count, math.inf), sb.min_power(problem, links).power_mw)
    return least_mw


@pytest.mark.parametrize("seed", range(80))
def test_equals_enumeration(seed):
    problem = random_problem(seed, 400) if seed % 2 else random_limited_problem(seed, 250)
    front, expected = sb.pareto_front(problem), enumerated_front(problem)
    for count in expected:
        least_mw = min(mw for fewer, mw in expected.items() if fewer <= count)
        found_mw = min((p.power_mw for p in front if p.num_links <= count), default=math.inf)
        assert found_mw == pytest.approx(least_mw, rel=2e-6)
    for point in front:
        assert point.status == "optimal"
        assert_valid_design(problem, point)
    for fewer, more in itertools.pairwise(front):
        assert fewer.num_links < more.num_links
        assert fewer.power_mw > more.power_mw


def test_holds_every_weighted_optimum_and_points_that_no_weight_gives():
    problem = case_network("random_4x2x8_1", sinr_db=15)
    front = sb.pareto_front(problem)
    assert {point.status for point in front} == {"optimal"}
    for weight in (0.001, 0.1, 0.5):
        best = min(point.num_links + weight * point.power_mw for point in front)
        assert best == pytest.approx(sb.solve(problem.replace(power_weight=weight)).objective)
    assert (np.diff([point.power_mw for point in front], 2) < 0).any()


def test_points_without_a_proof_say_so():
    problem = case_network("munich_7x4x16")
    front = sb.pareto_front(problem, node_limit=0)
    middle = front[len(front) // 4]
    assert middle.status == "feasible"
    assert middle.stats["power_lower_bound_mw"] < middle.power_mw
    assert front[-1].power_mw == pytest.approx(sb.min_power(problem).power_mw)


def test_out_of_time_it_still_reaches_full_cooperation():
    problem = case_network("random_19x4x48")
    front = sb.pareto_front(problem, time_limit=0)
    assert len(front) >= 2
    assert front[-1].num_links == 19 * 48
