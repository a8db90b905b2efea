import json

import numpy as np
import pytest
from support import assert_valid_design, case_problem, cases, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.methods.table import METHODS
from sparsebeam.problem.limits import LIMITS

PAPER_METHODS = [
    "smoothed-l0",
    "full-cooperation",
    "greedy-links",
    "opportunistic",
    "dynamic-clustering",
    "link-removal",
    "reweighted-l1",
]
every_method = pytest.mark.parametrize("method", PAPER_METHODS)


def network(seed, sinr_db=10, power_weight=0.01, size=(3, 2, 4)):
    channels = random_channels(np.random.default_rng(seed), *size)
    return sb.Problem(channels, sinr_db, 0, power_weight)


def best_by_cone_programs(problem, path):
    powers = [(links.sum(), min_power_socp(problem, links).power_mw) for links in path]
    return min(count + problem.power_weight * mw for count, mw in powers if mw < np.inf)


def strongest(problem, count):
    strength = np.linalg.norm(problem.channels, axis=2)
    return strength >= np.sort(strength, axis=1)[:, [-count]]


@pytest.mark.parametrize("row", [row for row in cases("best_known") if "19x4x48" not in row.id])
def test_link_removal_reference_values(row):
    solution = sb.solve(case_problem(row), "link-removal")
    assert solution.objective == pytest.approx(row["link_removal"], rel=1e-6)


@pytest.mark.parametrize(("seed", "sinr_db", "weight"), [(0, 0, 0), (1, 20, 0), (2, 10, 0.1)])
@pytest.mark.parametrize(
    ("method", "sizes"),
    [("full-cooperation", [3]), ("opportunistic", [1, 3]), ("dynamic-clustering", [1, 2, 3])],
)
def test_clusters_of_the_strongest_bss(method, sizes, seed, sinr_db, weight):
    problem = network(seed, sinr_db, weight)
    solution = sb.solve(problem, method)
    expected = best_by_cone_programs(problem, [strongest(problem, size) for size in sizes])
    assert solution.objective == pytest.approx(expected, rel=1e-6)
    assert solution.stats["solves"] == len(sizes)


@pytest.mark.parametrize(("seed", "sinr_db", "weight"), [(1, 20, 0), (2, 10, 0.1)])
def test_greedy_links_drops_weak_channels_first(seed, sinr_db, weight):
    problem = network(seed, sinr_db, weight)
    strength = np.linalg.norm(problem.channels, axis=2)
    path = [np.ones((4, 3), dtype=bool)]
    for link in np.argsort(strength / strength.max(axis=1, keepdims=True), axis=None):
        fewer = path[-1].copy()
        fewer.flat[link] = False
        if min_power_socp(problem, fewer).status == "optimal":
            path.append(fewer)
    expected = best_by_cone_programs(problem, path)
    assert sb.solve(problem, "greedy-links").objective == pytest.approx(expected, rel=1e-6)


@every_method
def test_valid_designs_and_honest_statuses_on_awkward_networks(method):
    rng = np.random.default_rng(0)
    statuses = set()
    for _ in range(60):
        size = rng.integers(1, 5), rng.integers(1, 4), rng.integers(1, 7)
        channels = random_channels(rng, *size, rng.choice([20, 120]), 0.3)
        channels[-1] = channels[rng.choice([0, -1])]
        problem = sb.Problem(channels, rng.uniform(-15, 10), 0, rng.choice([0, 0.1]))
        full, solution = sb.min_power(problem), sb.solve(problem, method)
        json.dumps(dict(solution.stats), allow_nan=False)
        statuses.add(solution.status)
        assert solution.method == method
        if full.status == "infeasible":
            assert (solution.status, solution.reason) == ("infeasible", full.reason)
        else:
            assert_valid_design(problem, solution)
            assert solution.objective <= full.objective * (1 + 1e-12)
    assert statuses == {"optimal", "feasible", "infeasible"}


@every_method
def test_limits_that_bind_are_honoured(method):
    free = network(5, power_weight=0.001, size=(4, 2, 4))
    full, design = sb.min_power(free), sb.solve(free, method)
    allowed = np.ones((4, 4), dtype=bool)
    allowed[0, design.links[0].argmax()] = False
    limits = {
        "max_power_dbm": full.power_dbm + 0.01,
        "bs_max_power_dbm": 10 * np.log10(0.95 * full.bs_power_mw.max()),
        "link_load": [1, 2, 3, 4],
        "allowed_links": allowed,
        "csi_error_var": 1e-3,
    }
    for name, value in limits.items():
        if METHODS[method] in LIMITS[name].families:
            problem = free.replace(**{name: value})
            assert_valid_design(problem, sb.solve(problem, method))


@every_method
def test_too_little_power_is_infeasible(method):
    problem = network(0)
    too_little_dbm = sb.min_power(problem).power_dbm - 0.01
    assert sb.solve(problem.replace(max_power_dbm=too_little_dbm), method).status == "infeasible"


@every_method
def test_no_time_gives_full_cooperation(method):
    problem = network(0)
    solution = sb.solve(problem, method, time_limit=0)
    assert_valid_design(problem, solution)
    assert (solution.num_links, solution.stats["solves"]) == (12, 1)


@every_method
def test_unequal_antennas_and_conjugation(method):
    flat = random_channels(np.random.default_rng(0), 8, 1, 4)[:, :, 0]
    problem = sb.Problem(flat, 5, 0, antennas=[4, 2, 2])
    solution = sb.solve(problem, method)
    assert_valid_design(problem, solution)
    assert not solution.beamformers[:, 1:, 2:].any()
    mirrored = sb.Problem(flat.conj(), 5, 0, antennas=[4, 2, 2], conjugate=True)
    assert sb.solve(mirrored, method).objective == pytest.approx(solution.objective)


@every_method
@pytest.mark.parametrize("power_weight", [0, 1e-30, 1e30])
@pytest.mark.parametrize(("gain", "noise_dbm"), [(1e-30, 0), (1e30, -300), (1e-30, -600)])
def test_extreme_units(method, gain, noise_dbm, power_weight):
    problem = sb.Problem(gain * network(0).channels, 10, noise_dbm, power_weight)
    assert_valid_design(problem, sb.solve(problem, method))
