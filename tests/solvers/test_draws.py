"""One set of links over many draws."""

import itertools
import math
import threading

import mpmath
import numpy as np
import pytest
from oracles import precise_interference
from support import (
    assert_valid_design,
    case_network,
    case_problem,
    cases,
    random_channels,
)

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.methods.table import METHODS, OVER_DRAWS
from sparsebeam.problem import every_draw
from sparsebeam.solvers import effort
from sparsebeam.solvers.bounds.exact import worker
from sparsebeam.solvers.incumbent import Incumbent
from sparsebeam.solvers.sequences.least_cost import weighted_aim
from sparsebeam.solvers.sequences.minimising import solve_root
from sparsebeam.solvers.settings import Settings

both_kinds = pytest.mark.parametrize("over_draws", ["each", "average"])


def fading(seed, draws, bss, antennas, users, spread_db=20):
    rng = np.random.default_rng(seed)
    gains = abs(random_channels(rng, bss, 1, users, spread_db))
    return np.array([random_channels(rng, bss, antennas, users, 0) * gains for _ in range(draws)])


@pytest.mark.parametrize("row", cases("draws"))
def test_reference_optima(row):
    solution = sb.solve(problem := case_problem(row))
    assert (solution.status, solution.over_draws) == ("optimal", problem.over_draws)
    assert solution.objective == pytest.approx(row["objective"], rel=1e-6)
    assert_valid_design(problem, solution)


@pytest.mark.parametrize("row", cases("best_known_draws"))
def test_the_best_known_are_reached_and_proved(row):
    solution = sb.solve(problem := case_problem(row))
    assert solution.status == "optimal"
    assert solution.objective <= row["objective"] * (1 + 1e-9)
    assert_valid_design(problem, solution)


@both_kinds
@pytest.mark.parametrize(("bss", "antennas", "users"), [(3, 2, 4), (8, 4, 3), (2, 12, 3)])
def test_least_power_equals_the_cone_program(bss, antennas, users, over_draws):
    problem = sb.Problem(fading(1, 6, bss, antennas, users), 6, 0, over_draws=over_draws)
    busiest_dbm = 10 * np.log10(sb.min_power(problem).bs_power_mw.max())
    for limits in ({}, {"bs_max_power_dbm": busiest_dbm - 0.5, "csi_error_var": 1e-4}):
        solution = sb.min_power(limited := problem.replace(**limits))
        assert solution.power_mw == pytest.approx(min_power_socp(limited).power_mw, rel=1e-5)
    assert_valid_design(problem, sb.solve(problem))


@both_kinds
@pytest.mark.parametrize("tabulated_bss", [12, 0])
@pytest.mark.parametrize("spread_db", [20, 120])
def test_the_table_never_overstates(over_draws, tabulated_bss, spread_db, monkeypatch):
    """Against 60 digits. For "average" the ceiling is the q_k that meets its own target."""
    monkeypatch.setattr(effort, "MOST_TABULATED_BSS", tabulated_bss)
    problem = sb.Problem(fading(2, 3, 3, 2, 2, spread_db), 7, 0, over_draws=over_draws)
    problem = problem.replace(power_weight=100 / sb.min_power(problem).power_mw)
    root, target = solve_root(problem, "exact"), 10**0.7
    one = worker.Worker(Incumbent(problem, weighted_aim(problem)))
    one.take_root(root)
    one.push(one.node.memory)
    one.run(Settings())
    draw_q = [root.q] * 3 if root.draw_q is None else root.draw_q
    for k in range(2):
        least = np.full(4, np.inf)
        for cluster in list(itertools.product((False, True), repeat=3))[1:]:
            needs = [
                precise_interference(draw, [cluster] * 2, q, [k])[0]
                for draw, q in zip(every_draw(problem), draw_q, strict=True)
            ]
            need = np.mean(needs)
            if over_draws == "average":
                with mpmath.workdps(40):
                    ratios = [mpmath.mpf(each / need) for each in needs]
                    need *= float(
                        mpmath.findroot(
                            lambda q, r=ratios: (
                                sum(x / (x + target * q) for x in r) - 3 / (1 + target)
                            ),
                            (1e-20, 1e3),
                            solver="bisect",
                            verify=False,
                        )
                    )
            least[sum(cluster)] = min(least[sum(cluster)], need)
        table = one.node.least_interference[1:4, k]
        assert (table <= least[1:] * (1 + 1e-12)).all()
        assert table[2] == pytest.approx(least[3], rel=0.01)


@both_kinds
def test_one_draw_gives_the_answer_without_draws(over_draws):
    plain = case_network("random_4x2x6_0", csi_error_var=1e-17)
    problem = plain.replace(channels=plain.channels[None], over_draws=over_draws)
    for solver in (sb.solve, sb.min_power, sb.admit):
        with_axis, without = solver(problem), solver(plain)
        assert np.array_equal(with_axis.beamformers, without.beamformers[None])
        assert (with_axis.objective, with_axis.status) == (without.objective, without.status)


@both_kinds
def test_copies_of_a_draw_change_nothing(over_draws):
    plain = case_network("random_4x2x6_0")
    problem = plain.replace(channels=[plain.channels] * 3, over_draws=over_draws)
    assert sb.solve(problem).objective == pytest.approx(sb.solve(plain).objective, rel=1e-6)
    limited = {"max_power_dbm": 30}
    margins_db = [sb.max_sinr_margin(each.replace(**limited)) for each in (problem, plain)]
    assert margins_db[0] == pytest.approx(margins_db[1], abs=2e-4)


@both_kinds
def test_the_front_is_the_least_power_for_each_count(over_draws):
    problem = sb.Problem(fading(3, 4, 3, 2, 2), 6, 0, over_draws=over_draws)
    least_mw = {}
    clusters = list(itertools.product((False, True), repeat=3))[1:]
    for links in map(np.array, itertools.product(clusters, repeat=2)):
        power_mw = sb.min_power(problem, links).power_mw
        least_mw[links.sum()] = min(power_mw, least_mw.get(links.sum(), math.inf))
    front = sb.pareto_front(problem)
    assert {point.status for point in front} == {"optimal"}
    found = {point.num_links: point.power_mw for point in front}
    assert found == pytest.approx({c: mw for c, mw in least_mw.items() if mw < math.inf}, rel=1e-6)


def test_the_draws_at_fault_are_named_and_admit_leaves_their_user_out():
    channels = fading(4, 6, 2, 2, 3)
    channels[[1, 4], 2] = 2 * channels[[1, 4], 0]
    problem = sb.Problem(channels, 5, 0)
    for solution in (
        sb.solve(problem),
        sb.min_power(problem),
        sb.solve(problem, "dynamic-clustering"),
    ):
        assert solution.status == "infeasible"
        assert "no design on draws 1, 4 (of 6)" in solution.reason
    assert sb.max_sinr_margin(problem) == pytest.approx(-5, abs=1e-3)
    admitted = sb.admit(problem)
    assert admitted.rejected_users in ((0,), (2,))
    assert admitted.beamformers.shape == channels.shape
    assert sb.solve(problem.replace(over_draws="average", sinr_db=0)).status == "optimal"


def test_a_power_limit_names_the_draw_that_takes_the_power():
    channels = fading(5, 5, 2, 2, 2)
    channels[3] *= 1e-3
    solution = sb.solve(sb.Problem(channels, 5, 0, max_power_dbm=30))
    assert solution.status == "infeasible"
    assert "on draw 3, above max_power_dbm" in solution.reason


def test_the_average_of_a_user_who_is_silent_on_some_draws_has_a_ceiling():
    """With a signal on three draws of four, mean^2 / variance is 3 at best."""
    channels = np.array([1, 2j, 0, -3]).reshape(4, 1, 1, 1)
    problem = sb.Problem(channels, 0, 0, over_draws="average")
    assert sb.max_sinr_margin(problem) == pytest.approx(10 * math.log10(3), abs=1e-3)
    solution = sb.solve(problem.replace(sinr_db=5))
    assert solution.status == "infeasible"
    assert "no channel on draw 2" in solution.reason
    assert "no design on draw 2" in sb.solve(problem.replace(over_draws="each")).reason


@both_kinds
def test_a_stop_leaves_a_design_and_threads_change_nothing(over_draws):
    problem, stop = (
        sb.Problem(fading(6, 8, 16, 2, 8), 8, 0, over_draws=over_draws),
        threading.Event(),
    )
    stop.set()
    assert_valid_design(problem, sb.solve(problem, stop=stop))
    one, two = (sb.solve(problem, node_limit=20, threads=count) for count in (1, 2))
    assert (one.objective, one.lower_bound) == (two.objective, two.lower_bound)
    assert one.objective <= sb.solve(problem, "dynamic-clustering").objective


@pytest.mark.parametrize("method", sorted(set(METHODS) - set(OVER_DRAWS)))
def test_other_methods_refuse_by_name(method):
    with pytest.raises(sb.InputError, match=f"method {method} cannot share links over draws"):
        sb.solve(sb.Problem(fading(0, 2, 2, 2, 2), 0, 0), method)


@pytest.mark.parametrize(
    ("channels", "keywords", "words"),
    [
        (np.ones((0, 2, 2, 2)), {}, "at least one draw"),
        (np.ones((2, 2, 2, 2, 2)), {}, r"\[draw, user, bs, antenna\]"),
        (np.where(np.arange(3)[:, None, None, None] == 1, np.nan, 1), {}, "in draw 1, is NaN"),
        (np.ones((2, 2, 2, 2)), {"over_draws": "mean"}, '"each" or "average"'),
    ],
)
def test_bad_draws_get_one_line(channels, keywords, words):
    with pytest.raises(sb.InputError, match=words):
        sb.Problem(channels, 0, 0, **keywords)
