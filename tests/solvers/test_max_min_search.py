"""The steps behind `max_min_sinr`, at sizes where no tree covers for them."""

import itertools
import math

import numpy as np
import pytest
from support import (
    DATA,
    MODELS,
    assert_valid_design,
    case_network,
    case_problem,
    cases,
    random_model_problem,
    random_moments,
)

import sparsebeam as sb
from sparsebeam.scenarios import Scenario
from sparsebeam.solvers import effort
from sparsebeam.solvers.bounds.max_min.queries import Found, Queries
from sparsebeam.solvers.clusters.rules import FREE
from sparsebeam.solvers.fixed_links.margin.bracket import Bracket
from sparsebeam.solvers.fixed_links.margin.shifts import shifted
from sparsebeam.solvers.objectives.margin import MarginObjective
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.sequences import max_min as sequence
from sparsebeam.solvers.settings import Settings


def cell_free(bss, antennas, users, draws=1, **limits):
    scenario = Scenario.cell_free(num_bs=bss, antennas=antennas, num_users=users)
    channels = np.array([scenario.draw(3, 0, draw).channels for draw in range(draws)])
    over = {"over_draws": "average"} if draws > 1 else {}
    return sb.Problem(channels if draws > 1 else channels[0], 0, -94, **over, **limits)


def margin_db(problem, links):
    return sb.max_min_sinr(problem, method=lambda _: links).margin_db


@pytest.mark.parametrize("row", cases("uplink_max_min"))
def test_the_uplink_cases_are_proved(row):
    found = sb.max_min_sinr(case_problem(row))
    assert found.status == "optimal" and abs(found.margin_db - row["margin_db"]) < 1e-4


@pytest.mark.parametrize("row", cases("best_known_max_min"))
def test_the_best_known_margins_are_reached(row):
    found = sb.max_min_sinr(problem := case_problem(row))
    assert_valid_design(shifted(problem, found.margin_db), found)
    assert found.margin_db > row["margin_db"] - 1e-6


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_without_branching_the_bound_holds_against_every_topology(model, direction):
    for seed in range(2):
        problem = random_model_problem(seed, model, direction, 100)
        own = "user_max_power_dbm" if direction == "uplink" else "bs_max_power_dbm"
        problem = problem.replace(max_links_per_user=1 + seed, **{own: 15})
        found = sb.max_min_sinr(problem, method="search")
        above_db = -60 if found.status == "infeasible" else found.margin_upper_bound_db + 2e-5
        assert sb.solve(shifted(problem, above_db), "full-search").status == "infeasible"
        if found.margin_db is not None:
            assert_valid_design(shifted(problem, found.margin_db), found)


@pytest.mark.parametrize("size", [1, 2])
def test_the_bound_with_prices_on_links_holds(size):
    problem = cell_free(5, 2, 3 - size // 2, bs_max_power_dbm=23, max_links_per_user=size)
    clusters = [np.isin(range(5), each) for each in itertools.combinations(range(5), size)]
    topologies = itertools.product(clusters, repeat=problem.num_users)
    best_db = max(margin_db(problem, np.array(links)) for links in topologies)
    priced_db = sb.max_min_sinr(problem, method="search").margin_upper_bound_db
    assert best_db - 1e-5 < priced_db < best_db + 0.3


def test_prices_on_links_lower_the_bound(monkeypatch):
    problem = cell_free(16, 4, 8, bs_max_power_dbm=23, max_links_per_user=4)
    priced = sb.max_min_sinr(problem)
    monkeypatch.setattr(sequence, "_takes_link_prices", lambda *_: False)
    assert priced.margin_upper_bound_db < sb.max_min_sinr(problem).margin_upper_bound_db - 0.2
    assert priced.margin_upper_bound_db < priced.margin_db + 0.5


def test_bss_that_no_user_may_use_cost_no_proof():
    problem = cell_free(14, 2, 2, bs_max_power_dbm=23, max_links_per_user=2)
    allowed = np.tile(np.arange(14) < 5, (2, 1))
    found = sb.max_min_sinr(problem.replace(allowed_links=allowed))
    alone = sb.max_min_sinr(problem.replace(channels=problem.channels[:, :5], bs_max_power_dbm=23))
    assert found.status == alone.status == "optimal"
    assert found.margin_db == pytest.approx(alone.margin_db, abs=1e-4)


def test_the_screened_search_finds_what_a_plain_inverse_does():
    problem = cell_free(24, 2, 12, max_power_dbm=50, max_links_per_user=3)
    margin = MarginObjective(Bracket(problem, Settings()), Settings())
    margin.user_prices(margin.settle(Starts(margin).widest()))
    queries = Queries(problem, margin.dual)
    q, weights, targets = (
        getattr(margin.dual, n).copy() for n in ("q", "bs_weight", "sinr_target")
    )
    users, rules = np.arange(12), np.full((12, 24), float(FREE))
    nothing = Found(np.zeros(12), np.full(12, math.inf), np.zeros((12, 24), dtype=bool))
    short = queries.best_clusters(users, users * 0 + 3, weights, rules, 0, nothing)
    found = queries.best_clusters(users, users * 0 + 3, weights, rules, 10**6, nothing)
    g = (problem.channels * 10 ** (94 / 20))[:, list(itertools.combinations(range(24), 3))]
    g = g.reshape(12, -1, 6)
    for k in users:
        others = np.einsum("m,msa,msb->sab", q * (users != k), g, g.conj())
        u = np.linalg.solve(others + weights[0] * np.eye(6), g[k][..., None])[..., 0]
        least = targets[k] / (g[k].conj() * u).sum(axis=1).real.max()
        assert found.least[k] <= least * (1 + 1e-9) and found.least[k] > least * (1 - 1e-6)
    assert not short.exact.all()


@pytest.mark.parametrize("time_limit", [0, None])
@pytest.mark.parametrize("draws", [0, 1, 3])
@pytest.mark.parametrize(("budget", "axis"), [("max_links_per_user", 1), ("bs_max_load", 0)])
def test_it_never_loses_to_the_strongest_links(budget, axis, draws, time_limit, monkeypatch):
    monkeypatch.setattr(effort, "_RELAXED_WORK", 1e6)
    problem = cell_free(14, 2, 6, max(draws, 1), bs_max_power_dbm=23, **{budget: 3})
    if draws == 0:
        problem = problem.replace(channels=random_moments(np.random.default_rng(1), 14, 6, 3))
    links = np.argsort(-problem.mean_gain, axis=axis).argsort(axis=axis) < 3
    found = sb.max_min_sinr(problem, time_limit)
    assert found.margin_db > margin_db(problem, links) - 1e-4
    assert found.margin_db <= found.margin_upper_bound_db < math.inf


def test_the_walks_pay_where_every_bs_is_full(monkeypatch):
    problem = sb.Problem(np.load(DATA / "cases" / "random_19x4x48.npy"), 0, -132.2)
    problem = problem.replace(max_power_dbm=40, bs_max_load=4)
    chained = sb.max_min_sinr(problem, method="search")
    monkeypatch.setattr(effort, "margin_walks", lambda _: effort.Walks(0.0, 0, 0))
    plain = sb.max_min_sinr(problem, method="search")
    assert_valid_design(shifted(problem, chained.margin_db), chained)
    assert chained.margin_db > plain.margin_db + 0.1


def test_a_margin_without_a_proof_comes_with_a_warning():
    with pytest.warns(RuntimeWarning, match="has no proof: the margin is between"):
        sb.max_sinr_margin(cell_free(16, 4, 8, bs_max_power_dbm=23, max_links_per_user=4))


def test_an_interrupted_solve_leaves_prices_that_are_numbers():
    problem = case_network("random_4x2x6_0", 0, max_power_dbm=20, max_active_bs=3)
    objective = MarginObjective(Bracket(problem, Settings()), Settings())
    point = objective.settle(np.ones((6, 4), dtype=bool))
    objective.dual.q[:], objective.dual.interrupted = 1.0, True
    assert np.isfinite(objective.user_prices(point)).all()
