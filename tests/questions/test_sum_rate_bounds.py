import itertools
import threading

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rate_oracle import challenge
from support import assert_valid_rates, random_channels

import sparsebeam as sb
from sparsebeam.solvers.bounds import simple_rates
from sparsebeam.solvers.sequences import rate_bounds
from sparsebeam.solvers.settings import Settings


def pairs(count, seed=0):
    channels = random_channels(np.random.default_rng(seed), count, 1, count, 0)
    own = np.eye(count, dtype=bool)
    return sb.Problem(channels, noise_dbm=-10, bs_max_power_dbm=0, allowed_links=own)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_no_design_is_above_a_bound(seed):
    assert challenge(seed)


@pytest.mark.parametrize("fairness", ["sum", "proportional"])
@pytest.mark.parametrize("most", [1, 2, 3])
def test_one_user_on_its_best_bss_is_proved(most, fairness):
    channels = random_channels(np.random.default_rng(0), 3, 2, 1)
    problem = sb.Problem(channels, noise_dbm=0, bs_max_power_dbm=0, max_links_per_user=most)
    rate = np.log2(1 + np.sort(np.linalg.norm(channels[0], axis=1))[-most:].sum() ** 2)
    found = sb.max_sum_rate(problem, weights=2, fairness=fairness, method="strongest", size=1)
    assert found.utility_upper_bound == pytest.approx(
        2 * (rate if fairness == "sum" else np.log(rate))
    )
    assert (found.status == "optimal") == (most == 1)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("seed", range(3))
def test_the_capacity_is_that_of_the_concave_program_or_above_if_cut_short(seed, direction):
    rng = np.random.default_rng(seed)
    g, w = rng.normal(size=(4, 3)), np.array([3, 2, 2, 0.5])
    caps = {"user_max_power_dbm": 6} if direction == "uplink" else {}
    problem = sb.Problem(g[:, :, None], None, 0, max_power_dbm=10, direction=direction, **caps)
    q = cp.Variable(4, nonneg=True)
    heard = itertools.accumulate(q[k] * np.outer(g[k], g[k]) for k in range(4))
    steps = w - np.append(w[1:], 0)
    terms = (step * cp.log_det(np.eye(3) + each) for step, each in zip(steps, heard, strict=True))
    limits = [cp.sum(q) <= 10, q <= (10**0.6 if caps else 10)]
    capacity = cp.Problem(cp.Maximize(sum(terms)), limits).solve("CLARABEL") / np.log(2)
    bound = simple_rates.weighted_capacity(problem, w, Settings())
    assert capacity * (1 - 1e-6) <= bound <= 1.02 * capacity
    assert bound < simple_rates.weighted_capacity(problem, w, Settings(deadline_s=-1.0)) < np.inf


@pytest.mark.parametrize("snr_db", [-160, -130, -100, 150])
@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_rounding_does_not_take_the_capacity_below_one_users_rate(snr_db, direction):
    channels = random_channels(np.random.default_rng(0), 4, 2, 9)
    problem = sb.Problem(channels, None, 0, max_power_dbm=snr_db, direction=direction)
    bound = simple_rates.weighted_capacity(problem, np.ones(9), Settings())
    assert bound >= simple_rates.rates_alone(problem).max()


@pytest.mark.parametrize(
    ("limits", "bound"),
    [
        ({"bs_max_rate": [1, 2, 4]}, 7),
        ({"bs_max_rate": [1, 2, 4], "max_active_bs": 2}, 6),
        ({"max_links": 2}, 2 * np.log2(1 + 2 * 100)),
        ({"bs_max_load": [1, 0, 0]}, np.log2(1 + 100)),
    ],
)
def test_each_budget_cuts_the_sum(limits, bound):
    mean = np.eye(4)[:, :, None] * np.ones(3)  # Nobody interferes.
    problem = sb.Problem(sb.Moments(mean, 0 * mean), None, 0, direction="uplink")
    problem = problem.replace(user_max_power_dbm=20, **limits)
    one_link = np.arange(12).reshape(4, 3) == 0
    assert sb.max_sum_rate(problem, method=lambda _: one_link).utility_upper_bound == (
        pytest.approx(bound)
    )


def test_search_has_no_bound_and_a_rule_the_simple_one():
    problem = pairs(5)
    alone, rule, auto = (
        sb.max_sum_rate(problem, method=m) for m in ("search", "strongest", "auto")
    )
    assert (alone.utility_upper_bound, alone.gap) == (np.inf, 1)
    assert auto.utility <= auto.utility_upper_bound < rule.utility_upper_bound < np.inf


def test_exact_ends_at_the_gap():
    problem = pairs(5)
    for gap in (None, 1e-3):
        assert_valid_rates(problem, found := sb.max_sum_rate(problem, method="exact", gap=gap))
        assert found.gap <= (gap or 0.01) and found.stats["finished"]


def test_a_bound_that_is_cut_short_is_true():
    problem, stop, stages = pairs(30), threading.Event(), []
    best = sb.max_sum_rate(problem, method="search").utility
    threading.Timer(0.3, stop.set).start()
    for limit in ({"stop": stop}, {"time_limit": 0}, {"time_limit": 0.3}):
        cut = sb.max_sum_rate(problem, method="exact", gap=0, progress=stages.append, **limit)
        assert best <= cut.utility_upper_bound < np.inf and not cut.stats["finished"]
        assert stages[-1].stage == "done"


def test_a_false_bound_is_shown_and_proves_nothing(monkeypatch):
    monkeypatch.setattr(rate_bounds, "simple_bound", lambda *_: 0.5)
    with pytest.warns(RuntimeWarning, match="at fault"):
        found = sb.max_sum_rate(pairs(3))
    assert (found.status, found.utility_upper_bound) == ("feasible", 0.5) and found.gap < 0


def test_a_function_keeps_an_option_named_gap():
    def within(problem, gap):
        return problem.allowed_links & (np.arange(3) < gap)

    assert sb.max_sum_rate(pairs(3), method=within, gap=1).rejected_users == (1, 2)
