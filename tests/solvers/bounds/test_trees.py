"""Each tree alone. With no local search to hand it the answer, a bound that cuts too much shows."""

import itertools
import math

import numpy as np
import pytest
from oracles import precise_interference
from scipy import optimize
from support import random_channels, random_limited_problem, random_problem

import sparsebeam as sb
from sparsebeam.problem.network import link_loads
from sparsebeam.solvers import effort, reference
from sparsebeam.solvers.bounds import frontier
from sparsebeam.solvers.bounds.exact import worker
from sparsebeam.solvers.bounds.exact.tree_search import TreeSearch
from sparsebeam.solvers.bounds.priced.tree import PricedTree, can_price
from sparsebeam.solvers.incumbent import Aim, Candidate, Incumbent
from sparsebeam.solvers.sequences.minimising import solve_root
from sparsebeam.solvers.settings import Settings


def small_problem(seed):
    problem = random_problem(seed, 4000, (30, 120)) if seed % 2 else random_limited_problem(seed)
    return problem.replace(power_weight=problem.power_weight or 1e-3)


def new_incumbent(problem):
    return Incumbent(problem, Aim(1.0, problem.power_weight, link_loads(problem)))


def dear_start(problem, root):
    """An incumbent that is far too high, so that the tree has to find every design itself."""
    incumbent, links = new_incumbent(problem), np.ones(problem.channels.shape[:2], dtype=bool)
    optimum = sb.solve(problem, "exact").objective
    incumbent.offer(Candidate(links, 3 * optimum, root.power_mw))
    return incumbent, optimum


@pytest.mark.parametrize(("tabulated_bss", "visits"), [(12, 8), (0, 2000), (0, 2)])
@pytest.mark.parametrize("seed", range(60))
def test_the_plain_tree_finds_the_optimum(seed, tabulated_bss, visits, monkeypatch):
    monkeypatch.setattr(effort, "MOST_TABULATED_BSS", tabulated_bss)
    monkeypatch.setattr(worker, "most_visits", lambda dual: visits)
    problem = small_problem(seed)
    every, root = sb.solve(problem, "full-search"), solve_root(problem, "exact")
    if isinstance(root, sb.Solution):
        assert root.status == every.status == "infeasible"
        return
    tree = TreeSearch(incumbent := new_incumbent(problem), root)
    tree.run(math.inf, Settings())
    assert incumbent.value == pytest.approx(every.objective, rel=1e-6)
    assert tree.lower_bound == pytest.approx(every.objective, rel=1e-6)


@pytest.mark.parametrize(("tabulated_bss", "heap_bytes"), [(12, 2**20), (0, 2**20), (12, 0)])
def test_the_priced_tree_finds_the_optimum(tabulated_bss, heap_bytes, monkeypatch):
    monkeypatch.setattr(effort, "MOST_TABULATED_BSS", tabulated_bss)
    monkeypatch.setattr(frontier, "MOST_BYTES", heap_bytes)
    closed = []
    for seed in range(120):
        problem = small_problem(seed)
        if sb.solve(problem, "exact").status != "optimal" or problem.num_users == 1:
            continue
        incumbent, optimum = dear_start(problem, root := solve_root(problem, "exact"))
        assert can_price(incumbent)
        tree = PricedTree(incumbent, root, Settings())
        tree.run(math.inf, Settings())
        assert tree.lower_bound <= optimum * (1 + 1e-9), seed
        closed.append(tree.lower_bound >= optimum * (1 - 1e-6))
    assert len(closed) > 50
    assert np.mean(closed) > 0.9


@pytest.mark.parametrize(("antennas", "spread_db"), [(2, 10), (1, 30), (2, 100), (2, 150)])
def test_the_priced_terms_against_60_digits(antennas, spread_db):
    """Any cluster and any y give a term that the certified one may not exceed."""
    channels = random_channels(np.random.default_rng(spread_db), 4, antennas, 3, spread_db)
    problem = sb.Problem(channels, 12, 0)
    problem = problem.replace(power_weight=1 / sb.min_power(problem).power_mw)
    incumbent, _ = dear_start(problem, root := solve_root(problem, "exact"))
    tree = PricedTree(incumbent, root, Settings())
    one, network = tree._workers[0], reference.Network.from_problem(problem)
    one.goal.best = math.inf
    for _ in range(3):
        one.price(1.0)
    prices, node = one.prices, one.node

    def term(k, share, interference):
        y = 1 / node.q
        y[prices.partner[k]] *= share
        own_y = 1 / interference(1 / y)
        paid = prices.price[k] @ y[prices.partner[k]]
        return problem.power_weight / own_y - prices.own_price[k] * own_y + paid

    for k in range(3):
        least = math.inf
        for cluster in map(np.array, itertools.product((False, True), repeat=4)):
            if not node.min_size[k] <= cluster.sum() <= node.max_size[k]:
                continue
            best_share = optimize.minimize(
                lambda share, k=k, s=cluster: term(
                    k, share, lambda q: reference.interference(network, q, k, s)
                ),
                [0.5, 0.5],
                bounds=[(1e-5, 1)] * 2,
            ).x
            exact = cluster.sum() + term(
                k,
                best_share,
                lambda q, k=k, s=cluster: precise_interference(problem, [s] * 3, q, [k])[0],
            )
            assert prices.least_term[cluster.sum(), k] <= exact + 1e-12 * abs(exact)
            least = min(least, exact)
        assert prices.user_bound[k] == pytest.approx(least, abs=0.02)
