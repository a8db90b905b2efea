"""`start=`, on every question."""

from functools import partial

import numpy as np
import pytest
from support import (
    MODELS,
    assert_valid_design,
    assert_valid_rates,
    case_network,
    random_model_problem,
)

import sparsebeam as sb
from sparsebeam.cellfree import Estimation
from sparsebeam.scenarios import Scenario
from sparsebeam.solvers import settings
from sparsebeam.solvers.fixed_links.margin.shifts import shifted

QUESTIONS = (
    *(sb.solve, sb.admit, sb.min_power, sb.pareto_front),
    *(sb.max_sinr_margin, sb.max_min_sinr, sb.max_sum_rate),
)


def limited(name="random_4x2x6_0", **limits):
    return case_network(name, 3, max_power_dbm=40, **limits)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize(
    ("start", "words"),
    [
        (np.ones((4, 6), bool), r"start has shape \(4, 6\): give \[user, bs\] = \(6, 4\)"),
        (np.ones((6, 4, 3), complex), r"start has shape \(6, 4, 3\): give \[user, bs, antenna\]"),
        (np.full((6, 4), 0.5), "start holds values other than 0 and 1"),
        (np.full((6, 4, 2), np.nan), "start holds NaN"),
        ("last.json", "start"),
        (sb.min_power(sb.Problem(np.eye(2)[:, :, None], 0, 0)), r"start has shape \(2, 2\)"),
    ],
)
def test_a_wrong_start_gets_one_line(question, start, words):
    with pytest.raises(sb.InputError, match=words) as error:
        question(limited(), start=start)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("question", [sb.solve, sb.admit, sb.max_min_sinr, sb.max_sum_rate])
def test_a_rule_refuses_it_and_a_function_may_take_it(question):
    links = np.ones((6, 4), bool)
    with pytest.raises(sb.InputError, match="method strongest takes no start: use auto"):
        question(limited(), method="strongest", start=links)
    assert question(limited(), method=lambda problem, start: start, start=links).num_links > 6


def test_a_solution_without_a_design_is_no_start():
    failed = sb.solve(limited().replace(sinr_db=60))
    assert failed.links is None
    assert np.array_equal(sb.solve(limited(), start=failed).links, sb.solve(limited()).links)


def test_the_links_of_a_solution_on_other_antennas_serve():
    problem = limited()
    other = sb.solve(problem.replace(channels=np.tile(problem.channels, 2), antennas=None))
    assert_valid_design(problem, sb.solve(problem, "search", start=other))


@pytest.mark.parametrize("fill", [False, True])
@pytest.mark.parametrize(
    "limit",
    [
        {"bs_max_load": 3},
        {"max_links": 10},
        {"max_links_per_user": 2},
        {"max_active_bs": 3},
        {"allowed_links": np.arange(24).reshape(6, 4) % 5 > 0},
    ],
)
def test_a_start_that_breaks_a_limit_is_repaired(limit, fill):
    problem, start = limited(**limit).replace(sinr_db=-3), np.full((6, 4), fill)
    for design in (
        sb.solve(problem, "search", start=start),
        sb.admit(problem, "search", start=start),
        sb.min_power(problem, start=start),
        *sb.pareto_front(problem, node_limit=0, start=start),
    ):
        assert_valid_design(problem, design)
    fair = sb.max_min_sinr(problem, method="search", start=start)
    assert_valid_design(shifted(problem, fair.margin_db), fair)
    assert_valid_rates(problem, sb.max_sum_rate(problem, method="search", start=start))


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("model", MODELS)
def test_from_the_optimum_it_stays_there_and_from_anywhere_exact_finds_it(model, direction):
    for seed in range(3):
        problem = random_model_problem(seed, model, direction)
        best = sb.solve(problem, "full-search")
        anywhere = np.random.default_rng(seed).random(problem.mean_gain.shape) < 0.5
        found = sb.solve(problem, "exact", start=anywhere)
        assert (found.status, found.objective) == (best.status, pytest.approx(best.objective))
        assert sb.solve(problem, "search", start=best).objective == pytest.approx(best.objective)


@pytest.mark.parametrize("per_bs", [None, 25])
def test_with_no_time_at_all_no_answer_is_worse_than_its_start(per_bs, monkeypatch):
    problem = limited("random_7x4x16", bs_max_load=6, bs_max_power_dbm=per_bs)
    rated = problem.replace(sinr_db=None, bs_max_rate=10)
    scores = (
        (partial(sb.solve, problem, "search"), lambda each: -each.objective),
        (partial(sb.max_min_sinr, problem, method="search"), lambda each: each.margin_db),
        (partial(sb.max_sum_rate, rated), lambda each: each.utility),
    )
    starts = [ask() for ask, _ in scores]
    monkeypatch.setattr(settings, "GRACE_S", 0.0)
    for (ask, score), start in zip(scores, starts, strict=True):
        assert score(ask(time_limit=0, start=start)) >= score(start) - 1e-5


def test_admission_keeps_the_users_of_its_start():
    problem = case_network("random_3x2x8_0", 10, max_links_per_user=2)
    first = sb.admit(problem)
    again = sb.admit(problem, "search", start=first)
    assert first.rejected_users and len(again.rejected_users) <= len(first.rejected_users)
    assert again.objective <= first.objective * (1 + 1e-6)


def test_a_front_is_no_worse_than_the_front_that_it_starts_from():
    problem = case_network("random_4x2x8_0")
    exact = sb.pareto_front(problem)
    quick = sb.pareto_front(problem, node_limit=0, start=exact)
    assert [each.num_links for each in quick] == [each.num_links for each in exact]
    assert [each.power_mw for each in quick] == pytest.approx([each.power_mw for each in exact])


def test_as_gains_drift_it_changes_fewer_links_than_a_fresh_search():
    gain = Scenario.textbook(num_bs=50, num_users=16).draw(2).mean_gain
    rng, kept, fresh = np.random.default_rng(0), [], []
    for _ in range(20):
        gain = gain * 10 ** (rng.normal(0, 0.05, gain.shape))
        csi = Estimation(gain, pilots=4, antennas=4, assignment=np.arange(16) % 4)
        problem = csi.problem("mr", rate=0.8, power_weight=0.1)
        fresh.append(sb.solve(problem, "search"))
        kept.append(sb.solve(problem, "search", start=kept[-1] if kept else fresh[0]))
        assert_valid_design(problem, kept[-1])
    changes = [np.diff([each.links for each in run], axis=0).sum() for run in (kept, fresh)]
    assert changes[0] <= changes[1] / 2 and changes[1] > 0
    assert np.mean([a.objective / b.objective for a, b in zip(kept, fresh, strict=True)]) < 1.01


def test_a_start_that_misses_the_targets_keeps_its_bss_where_they_cost():
    changed = []
    for layout in range(1, 4):
        covariance = Scenario.textbook(num_bs=36, num_users=16).draw(5, layout).covariance
        problem = Estimation(covariance, pilots=8).problem(
            "mr", rate=1, power_weight=0.01, bs_cost=5, direction="uplink", user_max_power_dbm=20
        )
        on = sb.solve(problem, "search").links.any(axis=0)
        start = (gain := problem.mean_gain * on) == gain.max(axis=1, keepdims=True)
        assert sb.solve(problem, start).links is None
        assert_valid_design(problem, found := sb.solve(problem, "search", start=start))
        changed.append((found.links.any(axis=0) != on).sum())
    assert sum(changed) <= 2
