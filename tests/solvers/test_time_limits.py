"""Calls are cut short at every look at the clock in turn, and kernels by their flag."""

import itertools
import math
import re
import threading
import time
import warnings

import numpy as np
import pytest
from support import assert_valid_design, case_network, random_limited_problem

import sparsebeam as sb
from sparsebeam._jit.compiling import solving_clock_s
from sparsebeam._jit.watching import timer
from sparsebeam.methods.table import METHODS
from sparsebeam.problem import only_users
from sparsebeam.solvers import effort
from sparsebeam.solvers import settings as settings_module
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.fixed_links.design import solve_links
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.incumbent import Incumbent
from sparsebeam.solvers.models.table import new_dual
from sparsebeam.solvers.objectives.cost import CostObjective
from sparsebeam.solvers.search.search import Search
from sparsebeam.solvers.search.starts import Starts
from sparsebeam.solvers.sequences import cost_search
from sparsebeam.solvers.sequences.least_cost import weighted_aim
from sparsebeam.solvers.sequences.minimising import solve_root
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import OUT_OF_TIME
from sparsebeam.solvers.watchdog import Watchdog


class StopAtLook(threading.Event):
    def __init__(self, looks):
        super().__init__()
        self._looks = itertools.count(-looks)

    def is_set(self):
        return next(self._looks) >= 0


@pytest.fixture
def as_if_large(monkeypatch):
    """Small networks take the path of large ones, and have no grace."""
    monkeypatch.setattr(settings_module, "_LONG_STEP_WORK", 0)
    monkeypatch.setattr(settings_module, "GRACE_S", 0.0)
    monkeypatch.setattr(effort, "_LARGE_WORK", 0)


@pytest.fixture
def ample_grace(monkeypatch):
    monkeypatch.setattr(settings_module, "GRACE_S", 1e3)


def test_an_interrupted_solve_claims_nothing():
    for sinr_db in (10, 60):
        problem = case_network("random_3x2x8_0", sinr_db)
        dual = new_dual(problem)
        dual.interrupted = True
        result = run_least_power(dual.memory, math.inf, 1e-8, False)
        assert result == (duality.TROUBLE, 0.0, math.inf)
        solution = solve_links(problem, dual)
        assert solution.status == "unknown" and solution.reason.startswith(OUT_OF_TIME)


def test_the_watchdog_reaches_into_a_running_kernel_and_cleans_up():
    problem, stop = case_network("random_7x4x16"), threading.Event()
    incumbent, threads = Incumbent(problem, weighted_aim(problem)), threading.active_count()
    with Settings(watchdog=Watchdog(stop, True)) as settings:
        cost = CostObjective(incumbent, solve_root(problem, ""), settings)
        search, point = Search(cost), cost.settle(Starts(cost).strongest(5))
        search.allow(math.inf)
        (stopper := threading.Timer(0.02, stop.set)).start()
        search.walk(point, patience=10**9)
        stopper.join()
        for _ in range(1000):
            if not cost.dual.interrupted:
                time.sleep(0.01)
        assert cost.dual.interrupted
        stop.clear()
        assert settings.out_of_time()
    assert not cost.dual.interrupted and threading.active_count() == threads


def test_a_small_problem_starts_no_thread(monkeypatch):
    monkeypatch.setattr(threading, "Thread", None)
    assert sb.solve(case_network("random_4x2x8_0"), time_limit=100).status == "optimal"


def test_the_clock_stands_still_during_a_compile():
    timer.on_start(None)
    during_s = [solving_clock_s() for _ in range(1000)]
    timer.on_end(None)
    assert len(set(during_s)) == 1 and solving_clock_s() >= during_s[0]


@pytest.mark.parametrize("weight", [0, 0.001, 0.1, 10])
@pytest.mark.parametrize("name", ["random_7x4x16", "munich_7x4x16", "random_19x4x48"])
def test_stopped_at_once_it_is_no_worse_than_dynamic_clustering(name, weight, ample_grace):
    problem = case_network(name, power_weight=weight)
    baseline = sb.solve(problem, "dynamic-clustering").objective * (1 + 1e-6)
    solution = sb.solve(problem, time_limit=0)
    assert_valid_design(problem, solution)
    assert solution.objective <= baseline
    assert min(point.objective for point in sb.pareto_front(problem, time_limit=0)) <= baseline


def test_a_front_that_is_out_of_time_checks_only_its_best_design(monkeypatch):
    monkeypatch.setattr(settings_module, "GRACE_S", 0.0)
    problem = case_network("random_7x4x16")
    (point,) = sb.pareto_front(problem, time_limit=0)
    assert_valid_design(problem, point)


def test_solve_advises_exact_and_the_sum_rate_does_not(as_if_large):
    problem = case_network("random_7x4x16", 12, bs_max_load=3, max_power_dbm=20)
    least, most = sb.solve(problem, time_limit=0), sb.max_sum_rate(problem, time_limit=0)
    assert least.status == most.status == "unknown"
    assert "exact" in least.reason and "exact" not in most.reason


def test_thinning_improves_on_the_rules():
    problem = case_network("random_19x4x48")
    incumbent, root = Incumbent(problem, weighted_aim(problem)), solve_root(problem, "")
    cost_search.try_rules(incumbent, root, Settings())
    of_rules = incumbent.value
    assert of_rules <= sb.solve(problem, "dynamic-clustering").objective * (1 + 1e-6)
    with CostObjective(incumbent, root, Settings()) as cost:
        cost.dual.wants_shares = True
        cost_search._thin(cost, cost.settle(incumbent.best.links))
    assert incumbent.value < 0.95 * of_rules


def test_the_first_rule_ends_at_its_first_design():
    problem = case_network("random_19x4x48")
    incumbent, root = Incumbent(problem, weighted_aim(problem)), solve_root(problem, "")
    with CostObjective(incumbent, root, Settings()) as cost:
        (starts := Starts(cost)).try_first_rule()
    rules = (sb.solve(problem, "strongest", size=size) for size in (1, 3, 7, 13))
    first = next(each for each in rules if each.links is not None)
    ((_, links),) = starts.points
    assert np.array_equal(links, first.links) and first.num_links > problem.num_users


def test_the_kernels_design_is_returned_with_no_time_to_solve_again(as_if_large):
    problem, stop = case_network("random_7x4x16"), threading.Event()
    incumbent = Incumbent(problem, weighted_aim(problem))
    with Settings(watchdog=Watchdog(stop, True)) as settings:
        cost_search.descend(incumbent, solve_root(problem, ""), settings)
        kept = incumbent.best
        stop.set()
        design = incumbent.checked_design(settings)
    assert_valid_design(problem, design)
    assert np.array_equal(design.beamformers, kept.beamformers)
    assert design.power_mw == pytest.approx(sb.min_power(problem, kept.links).power_mw, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "search", "dynamic-clustering", "reweighted-l1"])
def test_a_stop_that_never_comes_changes_nothing(method, as_if_large):
    problem = case_network("random_4x2x8_0")
    plain, watched = (sb.solve(problem, method, stop=stop) for stop in (None, threading.Event()))
    assert np.array_equal(plain.beamformers, watched.beamformers)
    assert (plain.lower_bound, plain.stats) == (watched.lower_bound, watched.stats)


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("dcc", "gain-share")])
def test_every_method_returns_a_design_wherever_it_is_stopped(method, as_if_large):
    problem = case_network("random_3x2x3_0", sinr_db=20)
    optimum = sb.solve(problem, "exact").objective
    for looks in range(25):
        solution = sb.solve(problem, method, stop=StopAtLook(looks))
        assert_valid_design(problem, solution)
        assert solution.lower_bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_no_stop_leads_to_a_false_claim(seed, as_if_large):
    problem = random_limited_problem(seed)
    truth, most = sb.solve(problem, "full-search"), sb.admit(problem)
    edge_db = sb.max_sinr_margin(problem)
    for looks in (*range(12), 15, 20, 30, 50):
        solution = sb.solve(problem, "exact", stop=StopAtLook(looks))
        assert solution.lower_bound <= truth.objective * (1 + 1e-6)
        assert solution.status != "unknown" or solution.reason.startswith(OUT_OF_TIME)

        admitted = sb.admit(problem, stop=StopAtLook(looks))
        assert admitted.status != "infeasible" or most.status == "infeasible"
        if admitted.stats.get("most_users_proved"):
            assert len(admitted.rejected_users) == len(most.rejected_users)
        if admitted.links is not None:
            served = np.flatnonzero(admitted.links.any(axis=1))
            assert sb.min_power(only_users(problem, served), admitted.links[served]).num_links

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            margin_db = sb.max_sinr_margin(problem, stop=StopAtLook(looks))
        assert margin_db <= edge_db + 1e-4 and (caught or margin_db >= edge_db - 1e-4)

        for point in sb.pareto_front(problem, stop=StopAtLook(looks)):
            assert_valid_design(problem, point)


def test_a_margin_that_is_cut_short_gives_its_interval(as_if_large):
    problem = case_network("random_4x2x8_0", bs_max_power_dbm=20)
    with pytest.warns(RuntimeWarning, match=r"cut short: the margin is between") as caught:
        margin_db = sb.max_sinr_margin(problem, time_limit=0)
    low_db, high_db = map(float, re.findall(r"-?\d+\.\d+", str(caught[0].message)))
    assert low_db == pytest.approx(margin_db, abs=1e-4)
    assert low_db < sb.max_sinr_margin(problem) < high_db


def test_the_reserve_of_a_large_network_keeps_per_bs_limits(as_if_large, ample_grace):
    free = sb.solve(problem := case_network("random_19x4x48"), time_limit=0)
    problem = problem.replace(bs_max_power_dbm=10 * np.log10(free.bs_power_mw.max()) - 3)
    solution = sb.solve(problem, time_limit=0)
    assert_valid_design(problem, solution)
    assert solution.objective <= sb.solve(problem, "dynamic-clustering").objective * (1 + 1e-6)
