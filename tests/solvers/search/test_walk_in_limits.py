"""The walk, where no tree makes up for it."""

import numpy as np
import pytest
from support import assert_valid_design, case_network

import sparsebeam as sb
from sparsebeam.problem import network as _network
from sparsebeam.solvers.incumbent import Aim, Incumbent
from sparsebeam.solvers.objectives.cost import CostObjective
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


def test_a_descent_reaches_the_true_targets_whatever_its_steps_cost(monkeypatch):
    """As on a network of hundreds of users."""
    problem, settle = case_network("random_19x4x48"), CostObjective._settle
    incumbents = [Incumbent(problem, weighted_aim(problem)) for _ in range(2)]

    def dearly(cost, *arguments):
        cost.work += 1e11
        return settle(cost, *arguments)

    for incumbent in incumbents:
        cost_search.descend(incumbent, solve_root(problem, ""), Settings())
        monkeypatch.setattr(CostObjective, "_settle", dearly)
    assert incumbents[1].value == incumbents[0].value < np.inf


def test_the_rules_take_each_user_to_its_own_cap():
    sizes = np.array([1, 4, 4, 4, 4, 4])
    problem = case_network("random_4x2x6_0", 0, link_weight=0, max_links_per_user=sizes)
    incumbent = Incumbent(problem, weighted_aim(problem))
    cost_search.try_rules(incumbent, solve_root(problem, ""), Settings())
    assert np.array_equal(incumbent.best.links.sum(axis=1), sizes)


def _least_power_limits(problem):
    """Each kind of limit on power, a little above what full cooperation needs of it."""
    uplink, full = problem.replace(direction="uplink"), sb.min_power(problem)
    users_dbm = 10 * np.log10(sb.min_power(uplink).user_power_mw)
    return {
        "users": uplink.replace(user_max_power_dbm=users_dbm + 3),
        "total": problem.replace(max_power_dbm=full.power_dbm + 2),
        "bss": problem.replace(bs_max_power_dbm=10 * np.log10(full.bs_power_mw.max()) - 0.5),
    }


@pytest.mark.parametrize(
    ("name", "sinr_db", "limit", "fewest_links"),
    [
        ("rates_7x4x16_0", 7, "users", 46),
        ("rates_7x4x16_1", 5, "users", 29),
        ("rates_7x4x16_1", 7, "users", 35),
        ("rates_7x4x16_1", 5, "total", 27),
        ("rates_7x4x16_0", 5, "bss", 48),
    ],
)
def test_finds_the_fewest_links_where_only_a_limit_on_power_needs_more(
    name, sinr_db, limit, fewest_links
):
    """`exact` proves these counts. Under limits per BS, it finds no lower one."""
    problem = _least_power_limits(case_network(name, sinr_db, 1e-3))[limit]
    solution = sb.solve(problem, "search")
    assert_valid_design(problem, solution)
    assert solution.num_links <= fewest_links + 1
