"""BSs with more antennas than there are users: solved on fewer, and returned on the real ones."""

import numpy as np
import pytest
from oracles import cone_program_optimum
from support import assert_valid_design, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.solvers.fixed_links.compression import compress, solve_compressed


def network(**keywords):
    channels = random_channels(np.random.default_rng(3), 2, 12, 3, 10)
    for n, count in enumerate(keywords.get("antennas", ())):
        channels[:, n, count:] = 0
    return sb.Problem(channels, [10, 12, 8], [0, 1, -1], 2.0, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"conjugate": True, "antennas": (12, 2)},
        {"antennas": (5, 12), "csi_error_var": 0.02, "link_load": [1, 2, 0.5]},
        {"bs_max_power_dbm": [-1, np.inf], "allowed_links": [[1, 1], [0, 1], [1, 1]]},
        {"bs_max_load": [1, 3], "max_power_dbm": 8},
    ],
)
def test_exact_equals_cone_programs_on_every_topology(keywords):
    problem = network(**keywords)
    solution = sb.solve(problem, "exact")
    assert solution.status == "optimal"
    assert_valid_design(problem, solution)
    assert solution.objective == pytest.approx(cone_program_optimum(problem), rel=1e-5)
    for n, count in enumerate(problem.antennas):
        assert not solution.beamformers[:, n, count:].any()


def test_the_front_holds_the_least_power_on_each_point_s_links():
    front = sb.pareto_front(problem := network())
    assert [point.num_links for point in front] == [3, 4, 5, 6]
    for point in front:
        assert point.status == "optimal"
        assert_valid_design(problem, point)
        least_mw = min_power_socp(problem, point.links).power_mw
        assert point.power_mw == pytest.approx(least_mw, rel=1e-5)


def test_twins_stay_twins():
    channels = network().channels.copy()
    channels[1] = 3j * channels[0]
    problem = sb.Problem(channels, 1, 0)
    assert not compress(problem)[0].channels[:2, :, 1:].any()
    assert sb.solve(problem).status == "infeasible"
    assert len(sb.admit(problem).rejected_users) == 1
    assert sb.max_sinr_margin(problem) == pytest.approx(-1, abs=2e-4)


def test_a_design_that_fails_on_the_real_channels_is_found_again_on_them():
    def run(problem):
        too_low = problem.channels.shape[2] < 12
        return sb.min_power(problem.replace(sinr_db=0) if too_low else problem)

    problem = network()
    assert_valid_design(problem, solve_compressed(problem, run))
