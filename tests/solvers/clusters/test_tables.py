"""Both ways to the table T, against its definition in 60-digit arithmetic and plain NumPy."""

import itertools

import numpy as np
import pytest
from oracles import precise_interference
from support import random_channels

import sparsebeam as sb
from sparsebeam.solvers import effort, reference
from sparsebeam.solvers.bounds.exact import worker
from sparsebeam.solvers.clusters.rules import BANNED, FORCED
from sparsebeam.solvers.incumbent import Aim, Incumbent
from sparsebeam.solvers.sequences.minimising import solve_root
from sparsebeam.solvers.settings import Settings


def root_table(problem, link_weight=1e-30, rules=(), most_visits=None):
    """T at the root's q. With links all but free, every size is of interest to a search."""
    root = solve_root(problem, "exact")
    one = worker.Worker(Incumbent(problem, Aim(link_weight, problem.power_weight, 1.0)))
    one.take_root(root)
    for k, n, rule in rules:
        one.node.rule[n, k] = rule
    if most_visits:
        one.clusters.most_visits = most_visits
    one.push(one.node.memory)
    one.run(Settings())
    return one, root.q


def least_of_each_size(problem, q, k, obeys=lambda cluster: True):
    bss, least = problem.num_bs, {}
    for cluster in itertools.product((False, True), repeat=bss):
        if any(cluster) and obeys(cluster):
            value = precise_interference(problem, [cluster] * problem.num_users, q, [k])[0]
            least[sum(cluster)] = min(value, least.get(sum(cluster), np.inf))
    return least


@pytest.mark.parametrize(("antennas", "spread_db"), [(1, 30), (2, 30), (3, 30), (4, 30), (2, 150)])
def test_the_shared_table_is_the_least_over_all_subsets(antennas, spread_db):
    channels = random_channels(np.random.default_rng(antennas), 4, antennas, 3, spread_db)
    one, q = root_table(problem := sb.Problem(channels, 10, 0))
    for k in range(3):
        for c, exact in least_of_each_size(problem, q, k).items():
            assert one.node.least_interference[c, k] <= exact * (1 + 1e-12)
            rtol = 1e-6 if spread_db < 100 else 0.1
            assert one.node.least_interference[c, k] == pytest.approx(exact, rel=rtol)


@pytest.mark.parametrize("most_visits", [1, 3, None])
@pytest.mark.parametrize(
    ("antennas", "spread_db", "error_db"),
    [(1, 30, None), (2, 30, -25), (2, 100, None), (1, 150, None)],
)
def test_a_search_never_overstates_and_finds_the_cheapest(
    antennas, spread_db, error_db, most_visits, monkeypatch
):
    monkeypatch.setattr(effort, "MOST_TABULATED_BSS", 0)
    channels = random_channels(np.random.default_rng(spread_db), 5, antennas, 3, spread_db)
    error = error_db and (abs(channels) ** 2).mean(axis=2) * 10 ** (error_db / 10)
    problem = sb.Problem(channels, 6, 0, csi_error_var=error)
    problem = problem.replace(power_weight=10 / sb.min_power(problem).power_mw)
    one, q = root_table(problem, 1.0, [(0, 1, FORCED), (0, 2, BANNED)], most_visits)
    for k in range(3):
        least = least_of_each_size(problem, q, k, lambda s, k=k: k > 0 or (s[1] and not s[2]))
        table = one.node.least_interference[:, k]
        assert all(table[c] <= exact * (1 + 1e-14) for c, exact in least.items())
        terms = [c + problem.power_weight * np.array([table[c], least[c]]) for c in least]
        bound, cheapest = np.min(terms, axis=0)
        assert most_visits or bound == pytest.approx(cheapest, rel=1e-7)


@pytest.mark.parametrize("tabulated_bss", [0, 12])
@pytest.mark.parametrize("seed", range(4))
def test_the_roots_bound_is_that_of_the_reference(seed, tabulated_bss, monkeypatch):
    monkeypatch.setattr(effort, "MOST_TABULATED_BSS", tabulated_bss)
    problem = sb.Problem(random_channels(np.random.default_rng(seed), 7, 2, 9, 20), 5, 0, 3.0)
    one, q = root_table(problem, 1.0)
    table = reference.table(reference.Network.from_problem(problem), q)
    terms = np.arange(8) + problem.power_weight * table
    assert one.node.bound == pytest.approx(terms[:, 1:].min(axis=1).sum(), rel=1e-9)
