import itertools
import math

import numpy as np
import pytest
from rate_oracle import best_utility
from support import random_channels, random_moments

import sparsebeam as sb
from sparsebeam.solvers import reference
from sparsebeam.solvers.bounds.sum_rate import local, pairs
from sparsebeam.solvers.bounds.sum_rate.prices import Decomposition
from sparsebeam.solvers.bounds.sum_rate.uplink import uplink_of
from sparsebeam.solvers.fixed_links.rates.designs import Preference
from sparsebeam.solvers.settings import Settings

UPLINK = {"direction": "uplink", "user_max_power_dbm": 15}
DOWNLINK = {"bs_max_power_dbm": 15}


def local_problem(seed, bss=3, users=3, coherent=False, **limits):
    moments = random_moments(np.random.default_rng(seed), bss, users)
    mean = moments.mean * (coherent or np.eye(users)[:, :, None])
    return sb.Problem(sb.Moments(mean, moments.variance + 0.02), noise_dbm=0, **limits)


def pairs_problem(users, seed=0, **limits):
    channels = random_channels(np.random.default_rng(seed), users, 1, users, 0)
    own = np.eye(users, dtype=bool)
    return sb.Problem(channels, noise_dbm=-5, allowed_links=own, **(limits or DOWNLINK))


def bound_of(problem, design, work=1.0, gap=1e-6, weights=1.0, settings=None):
    """With no help from the search, so that only `design` steers it."""
    preference = Preference(np.ones(problem.num_users) * weights, design.fairness)
    settings = Settings() if settings is None else settings
    return local.local_bound(problem, preference, design, settings, work, gap, lambda *_: design)


def grid(users, most, points):
    levels = np.r_[0, np.geomspace(1e-4 * most, most, points)]
    return np.array(list(itertools.product(levels, repeat=users)))


@pytest.mark.parametrize("seed", range(4))
def test_each_tree_closes_on_the_plain_terms_maximum(seed):
    problem = local_problem(seed, bss=4, **UPLINK)
    plain, q = reference.Network.from_problem(problem), grid(3, 10**1.5, 40)
    net = uplink_of(problem.replace(max_links_per_user=2), Preference(np.ones(3), "sum"))
    terms = Decomposition(net, net.most_q, np.zeros(0), Settings())
    prices = terms._prices(terms._roots).of_log.clip(min=0)
    values = [reference.priced_rate(plain, k, 2, q, prices, terms.delta) for k in range(3)]
    most = sum(each.max() for each in values)
    assert most <= terms.certify(8, 0) and most <= terms.certify(20_000, 1e-4) <= most + 0.02


@pytest.mark.parametrize("seed", range(4))
def test_the_plain_prices_cancel_and_the_plain_secants_bound_a_term(seed):
    rng = np.random.default_rng(seed)
    net = reference.Network.from_problem(local_problem(seed, coherent=True, **UPLINK))
    prices, delta, q = rng.random((3, 3)) * (1 - np.eye(3)), rng.random(3), grid(3, 10**1.5, 12)
    values = np.array([reference.priced_rate(net, k, 3, q, prices, delta) for k in range(3)])
    for point in rng.integers(len(q), size=20):
        need = [reference.interference(net, q[point], k, np.ones(3, bool)) for k in range(3)]
        assert np.log1p(q[point] / need).sum() <= values[:, point].sum() + 1e-12
    near = rng.choice(np.flatnonzero(q[:, 0] > 0))
    point = np.r_[1, 1 + q[near, 1:] @ reference.local_gains(net, 0)[1][1:]] / q[near, 0]
    for width, s, kappa in itertools.product((1.01, 30), (0.1, 10), (0, 1)):
        ranges = np.outer([1 / width, width], point)
        assert values[0, near] <= reference.secant_bound(net, 0, 3, prices, delta, ranges, s, kappa)


@pytest.mark.parametrize("fairness", ["sum", "proportional"])
@pytest.mark.parametrize(
    "limits",
    [
        UPLINK | {"max_links_per_user": 2},
        UPLINK | {"max_power_dbm": 16, "bs_max_load": 1, "prelog": 0.5},
        DOWNLINK | {"max_links": 4},
        DOWNLINK | {"max_power_dbm": 16, "max_links_per_user": 1},
    ],
)
def test_a_poor_design_still_gives_a_true_and_close_bound(limits, fairness):
    problem = local_problem(1, **limits)
    aim = {"weights": np.array([1, 2, 0.5]), "fairness": fairness}
    links = np.eye(3, dtype=bool)
    design = sb.max_sum_rate(problem, method=lambda _: links, **aim)
    best, bound = best_utility(problem, **aim), bound_of(problem, design, weights=aim["weights"])
    assert design.utility < best <= bound <= best + (0.2 * best if fairness == "sum" else 0.3)


@pytest.mark.parametrize("limits", [UPLINK, DOWNLINK])
def test_branching_closes_what_prices_leave(limits):
    problem = local_problem(2 if limits is DOWNLINK else 4, bss=2, users=4, **limits)
    design = sb.max_sum_rate(problem, method="search")
    assert bound_of(problem, design) > design.utility / 0.995
    assert design.utility <= bound_of(problem, design, math.inf, 0.005) <= design.utility / 0.995


def test_prices_stay_finite_while_every_known_point_breaks_a_budget():
    problem = local_problem(0, bss=4, users=1, max_links=1, **UPLINK)
    design = sb.max_sum_rate(problem, method="search")
    assert design.utility <= bound_of(problem, design) <= 1.1 * design.utility


def test_a_user_that_would_drown_the_other_leaves_the_bound_close():
    channels = np.sqrt([[[1e-3], [1e-2]], [[1e6], [3]]])
    problem = sb.Problem(channels, None, 0, max_power_dbm=10, allowed_links=np.eye(2, dtype=bool))
    design = sb.max_sum_rate(problem, method="search")
    assert np.log2(31) <= bound_of(problem, design) <= 1.05 * np.log2(31)


def test_proportional_fairness_is_close_at_an_sinr_of_minus_100_db():
    channels = np.sqrt([[[1e-5], [1e5]], [[1], [100]]])
    problem = sb.Problem(
        channels, None, 0, bs_max_power_dbm=10, allowed_links=np.eye(2, dtype=bool)
    )
    design = sb.max_sum_rate(problem, method="search", fairness="proportional", weights=[0.01, 1])
    assert design.sinr_db[0] < -90
    assert design.utility <= bound_of(problem, design, weights=[0.01, 1]) <= design.utility + 0.02


def test_exact_ends_where_coherent_interference_keeps_the_gap_open():
    problem = local_problem(0, users=2, coherent=True, **UPLINK)
    found = sb.max_sum_rate(problem, method="exact")
    assert found.status == "feasible" and found.stats["finished"]
    assert best_utility(problem, np.ones(2), "sum") <= found.utility_upper_bound


@pytest.mark.parametrize("limits", [UPLINK, DOWNLINK, DOWNLINK | {"csi_error_var": 0.05}])
@pytest.mark.parametrize("seed", range(3))
def test_pairs_are_bounded_at_the_optimum_of_a_grid(seed, limits):
    problem, weights = pairs_problem(3, seed, **limits), np.array([1, 1.5, 0.7])
    heard, q = abs(problem.channels[..., 0]) ** 2 * 10**0.5, grid(3, 10**1.5, 40)
    heard, error = heard if "direction" in limits else heard.T, limits.get("csi_error_var", 0)
    signal, total = q * heard.diagonal(), 1 + q @ (heard + error * 10**0.5)
    most = (np.log2(total / (total - signal)) @ weights).max()
    design = sb.max_sum_rate(
        problem, method=lambda _: np.diag([False, False, True]), weights=weights
    )
    assert most <= bound_of(problem, design, weights=weights) <= 1.001 * most


def test_twelve_pairs_are_proved_optimal():
    assert sb.max_sum_rate(pairs_problem(12), method="exact", gap=0).status == "optimal"


def test_a_tree_of_pairs_that_is_too_deep_keeps_its_bound(monkeypatch):
    problem, boxes = pairs_problem(6), pairs.Boxes
    design = sb.max_sum_rate(problem, method="search")
    monkeypatch.setattr(pairs, "Boxes", lambda **sizes: boxes(**sizes | {"most_depth": 2}))
    assert 1.001 * design.utility < bound_of(problem, design) < math.inf


def test_the_bounds_best_points_are_handed_to_the_search():
    problem, offered = pairs_problem(8), []
    design = sb.max_sum_rate(problem, method=lambda _: np.diag(np.arange(8) == 0))

    def improve(links, q_mw):
        beams = np.diag(np.sqrt(np.minimum(q_mw, 10**1.5)))[:, :, None] * links[:, :, None]
        offered.append(sb.evaluate(problem, beams).rates.sum())
        return design

    preference = Preference(np.ones(8), "sum")
    bound = local.local_bound(problem, preference, design, Settings(), 1.0, 1e-4, improve)
    assert design.utility < max(offered) == pytest.approx(bound, rel=1e-4)


@pytest.mark.parametrize("problem", [local_problem(3, **DOWNLINK), pairs_problem(14)])
def test_a_bound_that_is_cut_short_is_true(problem):
    best, bounds = sb.max_sum_rate(problem, method="search"), []
    for allowed in (0, 3, 100, 300, 500):
        polls = itertools.count()

        class Hurried(Settings):
            def out_of_time(self, polls=polls, allowed=allowed):
                return next(polls) >= allowed

        bounds.append(bound_of(problem, best, math.inf, settings=Hurried()))
    assert bounds == sorted(bounds, reverse=True) and best.utility <= bounds[-1] < bounds[0]


def test_only_moments_and_single_antennas_take_the_bound():
    single = pairs_problem(3)
    assert local.can_bound(single) and local.can_bound(local_problem(0, **UPLINK))
    assert not local.can_bound(single.replace(allowed_links=None))
    assert not local.can_bound(single.replace(channels=np.tile(single.channels, 2)))
