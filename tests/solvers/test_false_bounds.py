"""A bound beyond a checked design is a fault, which no question may hide."""

import numpy as np
import pytest
from support import random_channels

import sparsebeam as sb
from sparsebeam.checking.acceptance import bound_beside
from sparsebeam.solvers.bounds.exact.tree_search import TreeSearch
from sparsebeam.solvers.fixed_links.margin.bracket import Margin

PROBLEM = sb.Problem(random_channels(np.random.default_rng(0), 3, 2, 3), 5, 0, max_links=7)


@pytest.mark.parametrize(
    "question", [sb.solve, sb.admit, sb.min_power, lambda each: sb.pareto_front(each)[0]]
)
def test_a_false_bound_of_the_tree_shows(question, monkeypatch):
    true_bound = TreeSearch.lower_bound.fget
    monkeypatch.setattr(TreeSearch, "lower_bound", property(lambda tree: 1.01 * true_bound(tree)))
    with pytest.warns(RuntimeWarning, match="sparsebeam is at fault"):
        solution = question(PROBLEM)
    assert solution.status == "feasible" and solution.lower_bound > solution.objective


def test_only_rounding_is_levelled_and_the_tests_fail_on_more():
    assert [bound_beside(2.0, bound) for bound in (1.5, 2 + 1e-7)] == [1.5, 2]
    assert Margin(met_db=3).below(3 - 1e-6).missed_db == 3
    with pytest.raises(RuntimeWarning):
        bound_beside(2.0, 2.0001)
    with pytest.warns(RuntimeWarning, match="sparsebeam is at fault"):
        margin = Margin(met_db=3).below(2.9)
    assert margin.missed_db == 2.9 and not margin.proved


@pytest.mark.parametrize("seed", range(8))
def test_high_prices_on_the_bss_power_make_no_bound_look_false(seed):
    channels = random_channels(np.random.default_rng(seed), 2, 1, 3, 10)
    problem = sb.Problem(channels, 0, 0, bs_max_power_dbm=10)
    margin_db = sb.max_sinr_margin(problem)
    for above_db in np.linspace(-3e-5, 3e-5, 31):
        found = sb.min_power(problem.replace(sinr_db=margin_db + above_db))
        assert found.beamformers is None or found.lower_bound <= found.objective
