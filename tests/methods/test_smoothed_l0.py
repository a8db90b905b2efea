import json
import threading

import numpy as np
import pytest
from support import assert_valid_design, case_problem, cases, random_channels

import sparsebeam as sb


def solve(problem, **options):
    return sb.solve(problem, "smoothed-l0", **options)


@pytest.fixture
def problem():
    return sb.Problem(random_channels(np.random.default_rng(0), 4, 2, 6), 10, 0, 0.01)


@pytest.mark.parametrize("power_weight", [0, 0.1, 0.5, 100])
def test_a_design_whenever_full_cooperation_has_one(power_weight):
    rng = np.random.default_rng(int(10 * power_weight))
    designs = sparser = 0
    for _ in range(250):
        bss, antennas = rng.integers(1, 8), rng.integers(1, 5)
        users = rng.integers(1, min(16, bss * antennas + 3) + 1)
        channels = random_channels(rng, bss, antennas, users, 120, rng.choice([0, 0.3]))
        problem = sb.Problem(channels, rng.uniform(-10, 30), 0, power_weight)
        full, solution = sb.min_power(problem), solve(problem)
        if full.status == "infeasible":
            assert (solution.status, solution.reason) == ("infeasible", full.reason)
            continue
        assert_valid_design(problem, solution)
        assert solution.stats["shortened_steps"] == 0
        designs += 1
        sparser += solution.num_links < full.num_links
        if designs % 5 == 0:
            scaled = solve(problem.replace(channels=1e-6 * channels, noise_dbm=-120))
            assert (scaled.links == solution.links).all()
    assert designs > 150
    assert sparser > designs / 2


@pytest.mark.parametrize("row", cases("optimum"))
def test_the_optimum_lies_between_bound_and_objective(row):
    solution = solve(case_problem(row))
    if row["objective"] is None:
        assert solution.status == "infeasible"
    else:
        assert solution.lower_bound * (1 - 1e-6) <= row["objective"]
        assert row["objective"] <= solution.objective * (1 + 1e-6)


def test_a_large_network():
    row = next(row.values[0] for row in cases("best_known") if "19x4x48" in row.id)
    problem = case_problem(row)
    solution = solve(problem)
    assert_valid_design(problem, solution)
    assert solution.num_links < 19 * 48 / 2
    assert solution.stats["shortened_steps"] == 0


@pytest.mark.parametrize("gain_db", [-200, 90])
def test_units_change_nothing(problem, gain_db):
    expected = solve(problem)
    channels = problem.channels * 10 ** (gain_db / 20)
    with_noise = solve(problem.replace(channels=channels, noise_dbm=gain_db))
    np.testing.assert_allclose(with_noise.beamformers, expected.beamformers, rtol=1e-6)
    weight = problem.power_weight * 10 ** (gain_db / 10)
    with_weight = solve(problem.replace(channels=channels, power_weight=weight))
    assert (with_weight.links == expected.links).all()
    assert with_weight.objective == pytest.approx(expected.objective)


def test_the_seed_sets_the_perturbation(problem):
    first, again, other = (solve(problem, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.beamformers, again.beamformers)
    assert first.stats == again.stats != other.stats
    assert solve(problem, seed=1, rho=0).stats == solve(problem, seed=2, rho=0).stats


def test_history_follows_the_theta_rule(problem):
    unit = abs(sb.min_power(problem).beamformers).max()
    solution = solve(problem, theta1=4, eta=0.5, theta_min=0.1, tau=1e9)
    history = json.loads(json.dumps(solution.stats["history"]))
    assert history["theta"] == pytest.approx(unit * np.array([4, 2, 1, 0.5, 0.25, 0.125]))
    assert {len(column) for column in history.values()} == {solution.stats["projections"]}
    assert min(history["power_mw"]) >= sb.min_power(problem).power_mw * (1 - 1e-9)


@pytest.mark.parametrize("power_weight", [0, 0.1, 100])
def test_steps_at_one_theta_lower_the_smoothed_objective(problem, power_weight):
    stats = solve(problem.replace(power_weight=power_weight), tau=0, rho=0).stats
    objective = np.array(stats["history"]["smoothed_objective"])
    same_theta = np.diff(stats["history"]["theta"]) == 0
    assert same_theta.mean() > 0.9
    assert (np.diff(objective) < 1e-9 * objective[1:])[same_theta].all()


def test_one_step_by_hand():
    problem = sb.Problem([[[2.0], [1.0]]], 0, 0, power_weight=0.5)
    start, theta = np.array([0.4, 0.2]), 0.4
    pull = np.exp(-(start**2) / (2 * theta**2)) / (2 * theta**2) + 0.5
    point = start - 1.5 * theta**2 / (1 + theta**2) * pull * start
    nearest = point + (1 - point @ [2, 1]) * start
    history = solve(problem, theta1=1, theta_min=1, mu=1.5, rho=0).stats["history"]
    assert history["power_mw"] == pytest.approx([nearest @ nearest])
    smooth_links = (1 - np.exp(-(nearest**2) / (2 * theta**2))).sum()
    assert history["smoothed_objective"] == pytest.approx([smooth_links + 0.5 * nearest @ nearest])


def test_links_come_back_when_the_threshold_leaves_no_design(problem):
    solution = solve(problem.replace(sinr_db=25, power_weight=0), theta_min=2)
    assert solution.stats["history"]["active_links"] == [0]
    assert solution.num_links == 6 + solution.stats["restored_links"]
    assert 6 < solution.num_links < 24


def test_the_semidefinite_route_takes_the_same_path():
    problem = sb.Problem(random_channels(np.random.default_rng(4), 3, 2, 3), 15, 0, 0.01)
    options = {"eta": 0.7, "theta_min": 0.01}
    fast, literal = solve(problem, **options), solve(problem, backend="conic", **options)
    assert_valid_design(problem, literal)
    assert (fast.links == literal.links).all()
    assert fast.num_links < 9
    assert literal.objective == pytest.approx(fast.objective, rel=1e-5)
    for name, column in fast.stats["history"].items():
        assert literal.stats["history"][name] == pytest.approx(column, rel=5e-3)


def test_a_stop_in_the_loop_returns_a_design(problem):
    class SetOnSecondLook(threading.Event):
        def is_set(self):
            was_set = super().is_set()
            self.set()
            return was_set

    stopped = solve(problem, tau=0, stop=SetOnSecondLook())
    assert_valid_design(problem, stopped)
    assert 0 < stopped.stats["projections"] < solve(problem, tau=0).stats["projections"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("theta1", 0),
        ("theta1", np.nan),
        ("theta_min", 0),
        ("theta_min", 3),
        ("eta", 1),
        ("eta", 0),
        ("eta", 1 - 1e-12),
        ("tau", -1),
        ("mu", 4),
        ("mu", "large"),
        ("rho", -0.1),
        ("backend", "sdp"),
        ("backend", None),
    ],
)
def test_bad_options_are_named(problem, name, value):
    with pytest.raises(sb.InputError, match=name):
        solve(problem, **{name: value})
