"""The quantities that proofs rest on, against their definitions in 60-digit arithmetic."""

import itertools
import math

import numpy as np
import pytest
from oracles import precise_interference
from support import random_channels

import sparsebeam as sb
from sparsebeam.solvers.exact.tree_search import TreeSearch
from sparsebeam.solvers.fixed_links import duality
from sparsebeam.solvers.fixed_links.loading import new_uplink
from sparsebeam.solvers.incumbent import Aim, Incumbent
from sparsebeam.solvers.minimising import solve_root
from sparsebeam.solvers.settings import Settings


@pytest.mark.parametrize("spread_db", [20, 100, 150])
@pytest.mark.parametrize("seed", range(6))
def test_the_uplink_powers_are_a_certificate(seed, spread_db):
    rng = np.random.default_rng(seed)
    problem = sb.Problem(random_channels(rng, 4, 3, 5, spread_db), rng.uniform(0, 30), 0)
    uplink = new_uplink(problem)
    uplink.links[:] = links = np.array([rng.permutation(4) < rng.integers(2, 5) for _ in range(5)])
    outcome, lower_mw, upper_mw = duality.run_least_power(uplink.memory, math.inf, 1e-11, False)
    assert outcome == duality.CONVERGED
    exact = precise_interference(problem, links, uplink.q)
    assert (uplink.q <= exact * (1 + 1e-12)).all()
    assert lower_mw <= exact.sum() * (1 + 1e-12)
    assert upper_mw == pytest.approx(exact.sum(), rel=1e-7)


@pytest.mark.parametrize(("antennas", "spread_db"), [(1, 30), (2, 30), (3, 30), (4, 30), (2, 150)])
def test_the_subset_table_is_the_least_over_all_subsets(antennas, spread_db):
    channels = random_channels(np.random.default_rng(antennas), 4, antennas, 3, spread_db)
    problem = sb.Problem(channels, 10, 0)
    root = solve_root(problem, "exact")
    tree = TreeSearch(Incumbent(problem, Aim(1.0, 0.1, 1.0)), root)
    tree.run(0, Settings())
    for size in range(1, 5):
        clusters = [np.isin(range(4), chosen) for chosen in itertools.combinations(range(4), size)]
        exact = np.min([precise_interference(problem, [each] * 3, root.q) for each in clusters], 0)
        table = tree._workers[0].node.least_interference[size]
        assert (table <= exact * (1 + 1e-12)).all()
        np.testing.assert_allclose(table, exact, rtol=1e-6 if spread_db < 100 else 0.1)
