"""The relaxed bound alone, against enumeration and against its terms in 60 digits."""

import itertools
import math

import numpy as np
import pytest
from oracles import precise_own_y
from relaxed_support import KINDS, cost_bound, margin_bound_db, relaxed_cost, shared_budget_problem
from scipy.optimize import minimize
from support import (
    assert_valid_design,
    case_network,
    random_channels,
    random_covariances,
    random_model_problem,
    random_moments,
    with_draws,
)

import sparsebeam as sb
from sparsebeam.cellfree import Estimation
from sparsebeam.methods import searches
from sparsebeam.scenarios import CELL_FREE_NOISE_DBM, Scenario
from sparsebeam.solvers import effort
from sparsebeam.solvers.bounds.relaxed import bound, tables
from sparsebeam.solvers.bounds.relaxed.leaves import REFRESH, improve
from sparsebeam.solvers.bounds.relaxed.of_cost import CostBound
from sparsebeam.solvers.fixed_links.margin.shifts import shifted
from sparsebeam.solvers.incumbent import Incumbent, candidate_of
from sparsebeam.solvers.sequences import max_min, minimising
from sparsebeam.solvers.sequences.least_cost import weighted_aim
from sparsebeam.solvers.settings import Settings


@pytest.mark.parametrize("model", ["one", "average", "cov", "cov average", "moments", "pilots"])
def test_it_stays_below_the_optimum_and_comes_close(model, monkeypatch):
    monkeypatch.setattr(bound, "ROUNDS", 4)
    monkeypatch.setattr(bound, "_TUNING_DRAWS", 3)
    shares, work = [], 1e9 if "average" in model else 4e8
    for seed in range(12):
        problem = random_model_problem(seed, model, "uplink" if seed % 3 == 0 else "downlink")
        best = sb.solve(problem, "exact")
        if best.status == "optimal" and (found := relaxed_cost(problem, best, work)):
            shares.append(found.lower_bound / best.objective)
    assert len(shares) >= 4
    assert max(shares) <= 1 + 1e-9  # a design may miss its limits by a little
    assert np.median(shares) > 0.95


@pytest.mark.parametrize("first", range(len(KINDS)))
def test_under_shared_budgets_no_topology_beats_it(first):
    gaps, margins = [], 0
    for seed in range(first, 8 * len(KINDS), len(KINDS)):
        problem = shared_budget_problem(seed)
        if (best := sb.solve(problem, "full-search")).links is not None:
            gaps.append(1 - cost_bound(problem, 4e8) / best.objective)
        if (bound_db := margin_bound_db(problem, 4e8)[1]) < 30:
            above, margins = shifted(problem, bound_db + 2e-5), margins + 1
            assert sb.solve(above, "full-search").status == "infeasible"
    assert -1e-7 < min(gaps) < 0.01 and margins >= 3


def textbook(precoding, **keywords):
    network = Scenario.textbook(num_bs=16, num_users=8).draw(3)
    return Estimation(network.covariance, pilots=4).problem(precoding, draws=8, **keywords)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_max_min_prices_a_load_that_users_share(direction, monkeypatch):
    limit = {"bs_max_power_dbm" if direction == "downlink" else "user_max_power_dbm": 20}
    problem = textbook("mr", sinr_db=0, bs_max_load=2, direction=direction, **limit)
    monkeypatch.setattr(max_min, "_branch", lambda *_: None)
    monkeypatch.setattr(effort, "_RELAXED_WORK", 5e6)
    priced, unpriced = (sb.max_min_sinr(problem, method=each) for each in ("auto", "search"))
    assert priced.margin_db >= unpriced.margin_db
    assert priced.gap < 0.7 * unpriced.gap


@pytest.mark.parametrize("precoding", ["mr", "central"])
def test_a_stop_at_any_moment_leaves_the_bound_on_the_margin_valid(precoding):
    problem = textbook(precoding, sinr_db=0, max_active_bs=5, bs_max_power_dbm=20)
    reached_db = sb.max_min_sinr(problem, 0.2, method="search").margin_db
    for checks in (*range(20), 40, 200, 700):  # the first, all through the root
        asked = itertools.count()

        class Hurried(Settings):
            def out_of_time(self, asked=asked, checks=checks):
                return next(asked) >= checks

        assert margin_bound_db(problem, 1e10, Hurried())[1] >= reached_db
        assert checks < next(asked) < checks + 40


def test_a_term_in_logs_is_proved_to_just_below_its_least():
    """That is found by a general optimiser, on every cluster and from several starts."""
    random = np.random.default_rng(5)
    moments = random_moments(random, 3, 3, spread_db=10)
    moments = sb.Moments(moments.mean * np.eye(3)[..., None], moments.variance)
    problem = sb.Problem(moments, -3, 0, bs_cost=0.5)
    problem = problem.replace(power_weight=10 / sb.min_power(problem).power_mw)
    terms = relaxed_cost(problem, sb.solve(problem), 5e8, in_logs=True)._terms
    prices, gain = terms.prices, abs(moments.mean) ** 2

    def value(log_q, k, cluster):
        logs = prices.own_price[k] * log_q[k] - prices.copy_price[k] @ log_q
        links = prices.by_variable()[k, 3:] @ cluster
        return links + prices.power_price[k] * np.exp(log_q[k]) + logs

    def surplus(log_q, k, cluster):
        q = prices.unit_q * np.exp(log_q)
        return np.log(q[k] * gain[k, k] / (1 + q @ moments.variance[:, k]) @ cluster / 10**-0.3)

    for k, proved in enumerate(terms.bounds()):
        least = math.inf
        for cluster in list(itertools.product((0, 1), repeat=3))[1:] * 2:
            target = {"type": "ineq", "fun": surplus, "args": (k, cluster)}
            start, box = random.normal(size=3), [(-12, 12)] * 3
            found = minimize(value, start, (k, cluster), bounds=box, constraints=target)
            least = min(least, found.fun if found.success else math.inf)
        assert least - 0.01 < proved <= least


def test_points_in_logs_come_back_from_targets_that_none_meets():
    problem = textbook("mr", rate=0.5, direction="uplink", user_max_power_dbm=20, bs_cost=5)
    terms = relaxed_cost(problem, sb.solve(problem, "search"), 1e8, in_logs=True)._terms
    prices, before = terms.prices, terms.likely_bounds(1.0)
    with np.errstate(all="ignore"):
        for shift_db in (40, 40, 0, 0):
            terms.reprice(prices._replace(shift_db=shift_db))
            after = terms.likely_bounds(1.0)
    assert (after < before + 1).all()


def test_a_cap_on_each_cluster_is_priced():
    free = cell_free(20, 0.1)
    capped = free.replace(max_links_per_user=4)
    design = sb.solve(capped, "search")
    bound = relaxed_cost(capped, design, 4e9).lower_bound
    assert sb.solve(free, "search").objective < bound <= design.objective


def test_it_is_not_used_where_each_draw_has_its_own_powers():
    problem = with_draws(case_network("random_3x2x3_0", 0), 0, "each")
    assert relaxed_cost(problem, sb.min_power(problem), 1e8) is None


def spread_problem(kind, spread_db):
    rng = np.random.default_rng(spread_db)
    if kind == "moments":
        return sb.Problem(random_moments(rng, 3, 3, spread_db=spread_db / 3), -3, 0)
    problem = sb.Problem(random_channels(rng, 3, 2, 3, spread_db), 3, 0)
    if kind == "average":
        fading = random_channels(rng, 3, 2, 6, 0).reshape(2, 3, 3, 2)
        channels = problem.channels * (1 + 0.1 * fading)
        return problem.replace(channels=channels, over_draws="average")
    if kind == "errors":
        errors = 1e-2 * problem.mean_gain[:, :, None, None] * random_covariances(rng, 3, 3, 2)
        return problem.replace(csi_error_var=1e-3 * problem.mean_gain, csi_error_cov=errors)
    return problem


@pytest.mark.parametrize("spread_db", [20, 150])
@pytest.mark.parametrize(
    "kind", ["users' space", "antennas' space", "errors", "average", "moments"]
)
@pytest.mark.slow
def test_cuts_and_terms_against_60_digits(kind, spread_db, monkeypatch):
    """On every cluster and at the leaf's own copies, which is where both are tightest."""
    if kind != "users' space":
        monkeypatch.setattr(tables, "MOST_BYTES", 0)  # no room for the Gram matrices
    problem = spread_problem(kind, spread_db)
    problem = problem.replace(power_weight=3 / sb.min_power(problem).power_mw, bs_cost=0.5)
    relaxed = relaxed_cost(problem, sb.solve(problem, "exact"), 5e8)
    root_q = relaxed._terms.prices.unit_q / relaxed._terms._top
    term, leaves = relaxed._terms.term, relaxed._terms.leaves
    for k, least in enumerate(relaxed._terms.bounds()):
        leaf = int(leaves.bound[k, : leaves.number[k]].argmin())
        y = leaves.point[k, leaf, :3].astype(float)
        improve(term.memory, leaves, REFRESH, k, leaf, 0.0)
        terms, shares = [], []
        for cluster in list(itertools.product((0, 1), repeat=3))[1:]:
            own_y = precise_own_y(problem, root_q, k, np.array(cluster, dtype=bool), y)
            if own_y > 0:
                t = np.concatenate([y, cluster])
                shares.append(own_y / (term.slope @ t))
                terms.append(term.price[k] @ t + term.power_price[k] / own_y)
                terms[-1] -= term.own_price[k] * own_y
        assert 0.999 < max(shares) <= 1
        assert min(terms) - 0.01 < least <= min(terms)


def cell_free(sinr_db, weight, **limits):
    channels = Scenario.cell_free(num_bs=20, antennas=4, num_users=10).draw(3).channels
    return sb.Problem(channels, sinr_db, CELL_FREE_NOISE_DBM, weight, **limits)


@pytest.mark.parametrize(
    ("layout", "limit", "most_gap"),
    [(4, {"bs_cost": 5}, 0.03), (12, {"max_active_bs": 8}, 0.22)],
)
def test_its_prices_follow_a_design_that_closes_bss(layout, limit, most_gap):
    """In the first, a user's q is 76,000 times that with all BSs. In the second, the cap binds."""
    network = Scenario.cell_free(num_bs=36, antennas=4, num_users=16).draw(2026, layout)
    problem = sb.Problem(network.channels, 10, CELL_FREE_NOISE_DBM, 0.01, **limit)
    assert 0 <= sb.solve(problem).gap < most_gap


def test_on_many_draws_its_leaves_are_settled_to_the_end():
    for layout in range(3):
        network = Scenario.textbook(num_bs=16, num_users=8).draw(layout)
        csi = Estimation(network.covariance, pilots=4)
        problem = csi.problem("central", draws=24, rate=3.5, power_weight=0.01)
        design = sb.solve(problem, "search")
        assert 0.994 < relaxed_cost(problem, design, 1e10).lower_bound / design.objective <= 1


@pytest.mark.parametrize("problem", [cell_free(22, 0.1), cell_free(10, 0.01, bs_cost=5)])
def test_auto_narrows_the_gap_that_the_trees_leave(problem, monkeypatch):
    monkeypatch.setattr(effort, "_MOST_VISITS", 200)  # cuts the searches off, as in a large network
    for module in (effort, searches):
        monkeypatch.setattr(module, "AUTO_WORK", 1e7)
    narrowed, again = (sb.solve(problem, node_limit=200, threads=n) for n in (1, 2))
    monkeypatch.setattr(minimising, "can_bound_cost", lambda incumbent: False)
    assert_valid_design(problem, narrowed)
    assert narrowed.gap < 0.02 and sb.solve(problem, node_limit=200).gap > 0.08
    assert (narrowed.objective, narrowed.lower_bound) == (again.objective, again.lower_bound)


@pytest.mark.parametrize("checks", [3, 25, 150, 400])
def test_it_stops_with_a_valid_bound_whenever_time_runs_out(checks):
    problem, asked = cell_free(22, 0.1), itertools.count()

    class Hurried(Settings):
        def out_of_time(self):
            return next(asked) >= checks

    design = sb.solve(problem, "search")
    incumbent = Incumbent(problem, weighted_aim(problem))
    incumbent.offer(candidate_of(design, incumbent.aim))
    relaxed = CostBound(incumbent, minimising.solve_root(problem, "exact"), Hurried())
    relaxed.run(math.inf)
    assert relaxed.lower_bound <= incumbent.value
    assert checks < next(asked) < checks + 20
