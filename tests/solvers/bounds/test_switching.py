"""Costs and caps on BSs and clusters."""

import itertools
import math

import numpy as np
import pytest
from support import (
    DATA,
    assert_valid_design,
    case_network,
    case_problem,
    cases,
    random_channels,
)

import sparsebeam as sb
from sparsebeam.solvers.bounds.switching.relaxation import relax
from sparsebeam.solvers.bounds.switching.tree import BsTree
from sparsebeam.solvers.incumbent import Incumbent
from sparsebeam.solvers.sequences.least_cost import weighted_aim
from sparsebeam.solvers.sequences.minimising import solve_root
from sparsebeam.solvers.settings import Settings


def free_links_problem(seed, bss=6):
    """Few enough BSs to try every set, with any of the limits that leave links free."""
    rng = np.random.default_rng(seed)
    channels = random_channels(rng, bss, int(rng.integers(1, 3)), 4, rng.choice([5, 30, 100]))
    full = sb.min_power(problem := sb.Problem(channels, rng.uniform(-3, 15), 0))
    limits = {
        "bs_cost": rng.integers(0, 4, bss) if seed % 2 else 1,
        "max_active_bs": int(rng.integers(3, bss)),
        "max_power_dbm": full.power_dbm + rng.uniform(0, 6),
        "bs_max_power_dbm": 10 * np.log10(full.bs_power_mw.max()) + rng.uniform(-1, 4),
        "allowed_links": rng.random((4, bss)) < 0.9,
        "csi_error_var": (abs(channels) ** 2).mean(axis=2) * 1e-3,
    }
    chosen = {name: value for name, value in limits.items() if rng.random() < 0.55}
    weight = rng.choice([0.1, 1, 10]) / full.power_mw
    return problem.replace(power_weight=weight, link_weight=0, **chosen)


def every_set(problem):
    for active in list(itertools.product((False, True), repeat=problem.num_bs))[1:]:
        yield np.array(active), sb.min_power(problem, np.tile(active, (problem.num_users, 1)))


@pytest.mark.parametrize("row", cases("switch_off"))
def test_reference_optima(row):
    solution = sb.solve(problem := case_problem(row))
    if row["objective"] is None:
        assert solution.status == "infeasible"
        assert "max_active_bs is 1" in solution.reason
        return
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(row["objective"], rel=1e-6)
    assert np.array_equal(solution.active_bs, solution.bs_power_mw > 0)
    assert_valid_design(problem, solution)


@pytest.mark.parametrize("seed", range(40))
def test_the_tree_over_bss_alone_finds_the_best_set(seed):
    problem = free_links_problem(seed)
    optimum = min(design.objective for _, design in every_set(problem))
    if isinstance(root := solve_root(problem, "exact"), sb.Solution):
        assert optimum == math.inf
        return
    tree = BsTree(incumbent := Incumbent(problem, weighted_aim(problem)), root, Settings())
    tree.run(math.inf, Settings())
    assert incumbent.value == pytest.approx(optimum, rel=1e-6)
    assert tree.lower_bound == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("error_var", [None, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_one_solve_bounds_the_power_of_every_set(seed, error_var):
    rng = np.random.default_rng(seed)
    channels = random_channels(rng, 6, 2, 3, 20)
    problem = sb.Problem(channels, 3, 0, bs_cost=1, link_weight=0, csi_error_var=error_var)
    tree = BsTree(Incumbent(problem, weighted_aim(problem)), solve_root(problem, ""), Settings())
    for share in (rng.uniform(0.02, 1, 6), np.ones(6)):
        tree._node.rule[:], tree._node.share[:] = 0.0, share
        relax(tree._memories, 1)
        for active, design in every_set(problem):
            bound_mw = tree._cut.total_mw**2 / tree._cut.worth_mw[active].sum()
            assert bound_mw <= design.power_mw
    assert bound_mw == pytest.approx(design.power_mw, rel=0.01)


def test_one_user_selects_its_strongest_antennas():
    channels = random_channels(np.random.default_rng(0), 40, 1, 1, 10)
    solution = sb.solve(sb.Problem(channels, 10, 0, 1, link_weight=0, max_active_bs=5))
    assert solution.status == "optimal"
    assert solution.power_mw == pytest.approx(10 / np.sort(abs(channels.ravel()) ** 2)[-5:].sum())


def test_free_links_and_no_cost_give_full_cooperation():
    problem = case_network("random_7x4x16", link_weight=0)
    solution = sb.solve(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0.1 * sb.min_power(problem).power_mw)


def test_the_search_switches_off_bss_that_the_links_alone_would_keep():
    plain = sb.solve(free := sb.Problem(np.load(DATA / "cases" / "cellfree_16x4x8_1.npy"), 10, -94))
    problem = free.replace(bs_cost=5)
    found, optimum = sb.solve(problem, "search"), sb.solve(problem, "exact")
    assert found.active_bs.sum() < plain.active_bs.sum()
    assert found.objective == pytest.approx(optimum.objective, rel=0.01)
    assert_valid_design(problem, found)


def test_the_front_and_least_power_keep_the_caps():
    problem = case_network(
        "random_3x2x3_0", max_active_bs=2, max_links_per_user=[2, 1, 2], bs_cost=1
    )
    front = sb.pareto_front(problem)
    assert front[-1].num_links <= 5
    assert front[-1].power_mw == pytest.approx(sb.min_power(problem).power_mw, rel=1e-6)
    for point in front:
        assert point.status == "optimal"
        assert_valid_design(problem, point)
    refused = sb.min_power(problem, np.ones((3, 3)))
    assert refused.reason == "these links break max_active_bs and max_links_per_user"


def test_baselines_count_the_costs_and_refuse_the_caps():
    problem = case_network("random_4x2x6_0", bs_cost=[1, 2, 3, 4], link_weight=0.5)
    for method in ("full-cooperation", "link-removal", "reweighted-l1"):
        assert_valid_design(problem, sb.solve(problem, method))
        with pytest.raises(sb.InputError, match=f"{method} cannot honour max_links"):
            sb.solve(problem.replace(max_links=9), method)
    with pytest.raises(sb.InputError, match="smoothed-l0 cannot honour bs_cost"):
        sb.solve(problem, "smoothed-l0")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bs_cost": -1}, "bs_cost is negative"),
        ({"link_weight": math.nan}, "link_weight is NaN"),
        ({"max_active_bs": 0}, "max_active_bs is 0"),
        ({"max_links_per_user": 1.5}, "give whole numbers"),
        ({"max_links_per_user": [1, 2]}, r"one per user \(3\)"),
    ],
)
def test_bad_values_get_one_line(keywords, words):
    with pytest.raises(sb.InputError, match=words):
        case_network("random_3x2x3_0", **keywords)
