"""The walk by itself, without the tree that would make up for it on a small network."""

import numpy as np
import pytest
from support import case_network

import sparsebeam as sb
from sparsebeam.problem import network as _network
from sparsebeam.solvers.incumbent import Aim, Incumbent
from sparsebeam.solvers.sequences import cost_search
from sparsebeam.solvers.sequences.least_cost import weighted_aim
from sparsebeam.solvers.sequences.minimising import solve_root
from sparsebeam.solvers.settings import Settings


@pytest.mark.parametrize("link_weight", [0, 1])
@pytest.mark.parametrize(
    "caps",
    [{"max_links_per_user": 2}, {"max_links": 10}, {"max_links_per_user": 2, "bs_max_load": 3}],
)
def test_comes_close_to_the_optimum_under_caps(caps, link_weight):
    problem = case_network("random_4x2x6_0", 5, 100, link_weight=link_weight, **caps)
    incumbent, root = Incumbent(problem, weighted_aim(problem)), solve_root(problem, "")
    cost_search.descend(incumbent, root, Settings())
    cost_search.explore(incumbent, root, Settings())
    assert _network.fits_budgets(problem, incumbent.best.links)
    assert incumbent.value < 1.05 * sb.solve(problem, "exact").objective


def test_repairs_links_that_overload_the_backhaul():
    problem = case_network("random_4x2x6_0", 5, bs_max_load=3)
    incumbent = Incumbent(problem, Aim(0.0, 1.0, 1.0))
    cost_search.repair(incumbent, solve_root(problem, ""), np.ones((6, 4), dtype=bool), Settings())
    assert incumbent.checked_design(Settings()).links.sum(axis=0).max() <= 3


def test_the_rules_take_each_user_to_its_own_cap():
    sizes = np.array([1, 4, 4, 4, 4, 4])
    problem = case_network("random_4x2x6_0", 0, link_weight=0, max_links_per_user=sizes)
    incumbent = Incumbent(problem, weighted_aim(problem))
    cost_search.try_rules(incumbent, solve_root(problem, ""), Settings())
    assert np.array_equal(incumbent.best.links.sum(axis=1), sizes)
