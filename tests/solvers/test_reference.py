"""The plain NumPy solver against independent answers, and the kernels against it."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles import cone_program_optimum, precise_interference, topologies
from support import achieved_sinr, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.solvers import reference
from sparsebeam.solvers.reference import Network

seeds = st.integers(0, 2**32 - 1)


def draw(seed, sizes=((2, 2, 3), (3, 1, 3), (3, 2, 4), (4, 1, 3), (4, 2, 4))):
    """A problem and some links. Now and then it has blocked links, channel error or weight 0."""
    rng = np.random.default_rng(seed)
    bss, antennas, users = rng.choice(sizes)
    channels = random_channels(rng, bss, antennas, users, zero_share=rng.choice([0, 0, 0.2]))
    error_var = (abs(channels) ** 2).mean(axis=2) * 10 ** rng.uniform(-4, -2, (users, bss))
    problem = sb.Problem(
        channels,
        sinr_db=rng.uniform(-5, 12, users),
        noise_dbm=rng.uniform(-3, 3, users),
        power_weight=rng.choice([0, 0.01, 0.3, 10]),
        conjugate=rng.random() < 0.5,
        csi_error_var=error_var if rng.random() < 0.4 else None,
    )
    return problem, rng.random((users, bss)) < 0.75


def power_mw(net, links):
    w = reference.least_power(net, links)
    return math.inf if w is None else (abs(w) ** 2).sum()


def every_design(problem):
    """The links and least power of each feasible topology."""
    net = Network.from_problem(problem)
    designs = [(links, power_mw(net, links)) for _, links in topologies(problem)]
    return [(links, mw) for links, mw in designs if mw < math.inf]


@pytest.mark.parametrize("error_var", [0.0, 0.01])
def test_one_user_has_a_closed_form(error_var):
    channels = random_channels(np.random.default_rng(0), bss=4, antennas=2, users=1, spread_db=10)
    problem = sb.Problem(channels, sinr_db=10, noise_dbm=3, csi_error_var=error_var)
    net, gains = Network.from_problem(problem), (abs(channels[0]) ** 2).sum(axis=1)
    # The matched filter on the c strongest BSs.
    least_mw = 10 * 10**0.3 / (np.cumsum(np.sort(gains)[::-1]) - 10 * error_var)
    objectives = np.arange(1, 5) + 2 * least_mw

    objective, links = reference.branch_on_sizes(net, 2)
    assert objective == pytest.approx(objectives.min(), rel=1e-9)
    assert set(np.flatnonzero(links)) == set(np.argsort(-gains)[: objectives.argmin() + 1])
    assert power_mw(net, np.ones((1, 4), dtype=bool)) == pytest.approx(least_mw[-1], rel=1e-9)


@pytest.mark.parametrize("sinr_db", [-3, -1e-3, 0, 1e-3, 3])
def test_two_users_share_one_antenna_only_below_0_db(sinr_db):
    net = Network.from_problem(sb.Problem(np.ones((2, 1, 1)), sinr_db, 0))
    gamma = 10 ** (sinr_db / 10)
    expected_mw = 2 * gamma / (1 - gamma) if sinr_db < 0 else math.inf
    assert power_mw(net, np.ones((2, 1), dtype=bool)) == pytest.approx(expected_mw, rel=1e-9)
    assert (reference.branch_on_sizes(net, 1) is None) == (sinr_db >= 0)


def test_other_limits_are_refused():
    with pytest.raises(sb.InputError, match="bs_max_load"):
        Network.from_problem(sb.Problem(np.ones((1, 1, 1)), 0, 0, bs_max_load=1))


@settings(max_examples=3)
@given(seeds)
def test_table_is_the_least_of_equation_2_in_60_digits(seed):
    problem = draw(seed, [(3, 2, 3)])[0].replace(conjugate=False, csi_error_var=None)
    q, expected = np.random.default_rng(seed).exponential(size=3), np.full((3, 4), math.inf)
    for S in itertools.product((False, True), repeat=3):
        if c := sum(S):
            expected[:, c] = np.minimum(expected[:, c], precise_interference(problem, [S] * 3, q))
    table = reference.table(Network.from_problem(problem), q)
    np.testing.assert_allclose(table, expected, rtol=1e-9)


@settings(max_examples=20)
@given(seeds)
def test_least_power_equals_the_cone_program(seed):
    problem, links = draw(seed)
    w = reference.least_power(Network.from_problem(problem), links)
    cone = min_power_socp(problem, links)
    assume(cone.status != "unknown")
    assert (w is None) == (cone.status == "infeasible")
    if w is not None:
        assert (abs(w) ** 2).sum() == pytest.approx(cone.power_mw, rel=1e-5)
        np.testing.assert_allclose(achieved_sinr(problem, w), 10 ** (problem.sinr_db / 10), 1e-8)
        assert not w[~links].any()


@settings(max_examples=3)
@given(seeds)
def test_optimum_equals_cone_programs_on_every_topology(seed):
    problem = draw(seed, [(2, 2, 2), (2, 2, 3)])[0].replace(power_weight=0.3)
    found = reference.branch_on_sizes(Network.from_problem(problem), 0.3)
    objective = found[0] if found else math.inf
    assert objective == pytest.approx(cone_program_optimum(problem), rel=1e-5)


@settings(max_examples=5)
@given(seeds)
def test_bound_and_branching_agree_with_enumeration(seed):
    problem, _ = draw(seed, [(3, 1, 2), (2, 2, 3)])
    net, eps, designs = Network.from_problem(problem), problem.power_weight, every_design(problem)
    assume(designs)
    best = min((links.sum() + eps * mw, mw) for links, mw in designs)
    objective, links = reference.branch_on_sizes(net, eps)
    assert (objective, power_mw(net, links)) == pytest.approx(best, rel=1e-8)

    for high in {tuple(links.sum(axis=1)) for links, _ in designs}:
        q, _ = reference.fixed_point(net, [reference.clusters_of_size(net, h) for h in high])
        T = reference.table(net, q)
        inside = [(links, mw) for links, mw in designs if (links.sum(axis=1) <= high).all()]
        least = min(links.sum() + eps * mw for links, mw in inside)
        assert reference.bound(T, eps, (1,) * len(high), high) <= least * (1 + 1e-8)
        attained = sum(high) + eps * min(mw for _, mw in inside)
        assert reference.bound(T, eps, high, high) == pytest.approx(attained, rel=1e-8)


def test_weight_0_takes_the_least_power_among_the_fewest_links():
    channels = random_channels(np.random.default_rng(0), bss=2, antennas=1, users=2, spread_db=0)
    problem = sb.Problem(channels, sinr_db=6, noise_dbm=0, power_weight=0)
    designs = sorted((links.sum(), mw) for links, mw in every_design(problem))
    assert [count for count, _ in designs[:2]] == [3, 3]

    net = Network.from_problem(problem)
    objective, links = reference.branch_on_sizes(net, 0)
    assert (objective, power_mw(net, links)) == pytest.approx(designs[0], rel=1e-9)


@settings(max_examples=50)
@given(seeds)
def test_min_power_equals_the_reference(seed):
    problem, links = draw(seed)
    w = reference.least_power(Network.from_problem(problem), links)
    solution = sb.min_power(problem, links)
    assert solution.status == ("infeasible" if w is None else "optimal")
    if w is not None:
        assert solution.power_mw == pytest.approx((abs(w) ** 2).sum(), rel=1e-6)
        # The beamformers are unique but for each user's phase.
        overlap = abs((w.conj() * solution.beamformers).sum(axis=(1, 2)))
        np.testing.assert_allclose(overlap, (abs(w) ** 2).sum(axis=(1, 2)), rtol=1e-3)


@settings(max_examples=12)
@given(seeds)
def test_exact_equals_the_reference(seed):
    problem, _ = draw(seed, [(2, 2, 4), (3, 1, 3), (3, 2, 3), (4, 1, 2)])
    net, solution = Network.from_problem(problem), sb.solve(problem, "exact")
    found = reference.branch_on_sizes(net, problem.power_weight)
    assert solution.status == ("optimal" if found else "infeasible")
    if found:
        objective, links = found
        assert solution.objective == pytest.approx(objective, rel=1e-6)
        assert solution.lower_bound <= objective * (1 + 1e-9)
        if problem.power_weight == 0:
            assert solution.power_mw == pytest.approx(power_mw(net, links), rel=1e-6)
