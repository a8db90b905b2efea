"""The relaxed bound alone, against enumeration and against its terms in 60 digits."""

import itertools
import math

import numpy as np
import pytest
from oracles import precise_own_y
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
from sparsebeam.methods import auto
from sparsebeam.scenarios import CELL_FREE_NOISE_DBM, Scenario
from sparsebeam.solvers import effort
from sparsebeam.solvers.bounds.relaxed import bound, tables
from sparsebeam.solvers.bounds.relaxed.bound import RelaxedBound, can_relax
from sparsebeam.solvers.bounds.relaxed.leaves import REFRESH, improve
from sparsebeam.solvers.incumbent import Incumbent, Root, candidate_of
from sparsebeam.solvers.sequences import minimising
from sparsebeam.solvers.sequences.least_cost import weighted_aim
from sparsebeam.solvers.settings import Settings


def relaxed_from(problem, design, work):
    """With the root; None where the bound does not apply."""
    root = minimising.solve_root(problem, "exact")
    incumbent = Incumbent(problem, weighted_aim(problem))
    if isinstance(root, Root) and design.links is not None:
        incumbent.offer(candidate_of(design, incumbent.aim))
        if can_relax(incumbent, root):
            relaxed = RelaxedBound(incumbent, root, Settings())
            relaxed.run(work)
            return relaxed, root
    return None


@pytest.mark.parametrize("model", ["one", "average", "cov", "cov average", "moments", "pilots"])
def test_it_stays_below_the_optimum_and_comes_close(model, monkeypatch):
    monkeypatch.setattr(bound, "ROUNDS", 4)
    monkeypatch.setattr(bound, "FEW_DRAWS", 3)
    shares = []
    for seed in range(12):
        problem = random_model_problem(seed, model, "uplink" if seed % 3 == 0 else "downlink")
        best = sb.solve(problem, "exact")
        if best.status == "optimal" and (found := relaxed_from(problem, best, 4e8)):
            shares.append(found[0].lower_bound / best.objective)
    assert len(shares) >= 4
    assert max(shares) <= 1 + 1e-9  # a design may miss its limits by a little
    assert np.median(shares) > 0.95


def test_it_is_not_used_where_each_draw_has_its_own_powers():
    problem = with_draws(case_network("random_3x2x3_0", 0), 0, "each")
    assert relaxed_from(problem, sb.min_power(problem), 1e8) is None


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
def test_cuts_and_terms_against_60_digits(kind, spread_db, monkeypatch):
    """On every cluster and at the leaf's own copies, which is where both are tightest."""
    if kind != "users' space":
        monkeypatch.setattr(tables, "MOST_BYTES", 0)  # no room for the Gram matrices
    problem = spread_problem(kind, spread_db)
    problem = problem.replace(power_weight=3 / sb.min_power(problem).power_mw, bs_cost=0.5)
    relaxed, root = relaxed_from(problem, sb.solve(problem, "exact"), 5e8)
    term, leaves = relaxed._trees.term, relaxed._trees.leaves
    for k, least in enumerate(relaxed._trees.bounds()):
        leaf = int(leaves.bound[k, : leaves.number[k]].argmin())
        y = leaves.point[k, leaf, :3].astype(float)
        improve(term.memory, leaves, REFRESH, k, leaf, 0.0)
        terms, shares = [], []
        for cluster in list(itertools.product((0, 1), repeat=3))[1:]:
            own_y = precise_own_y(problem, root.q, k, np.array(cluster, dtype=bool), y)
            if own_y > 0:
                t = np.concatenate([y, cluster])
                shares.append(own_y / (term.slope @ t))
                terms.append(term.price[k] @ t + term.power_price[k] / own_y)
                terms[-1] -= term.own_price[k] * own_y
        assert (0.5 if kind == "errors" else 0.999) < max(shares) <= 1
        assert min(terms) - (0.2 if kind == "errors" else 0.01) < least <= min(terms)


def cell_free(sinr_db, weight, **limits):
    channels = Scenario.cell_free(num_bs=20, antennas=4, num_users=10).draw(3).channels
    return sb.Problem(channels, sinr_db, CELL_FREE_NOISE_DBM, weight, **limits)


@pytest.mark.parametrize("problem", [cell_free(22, 0.1), cell_free(10, 0.01, bs_cost=5)])
def test_auto_narrows_the_gap_that_the_trees_leave(problem, monkeypatch):
    monkeypatch.setattr(effort, "_MOST_VISITS", 200)  # cuts the searches off, as in a large network
    for module in (effort, auto):
        monkeypatch.setattr(module, "AUTO_WORK", 1e7)
    narrowed, again = (sb.solve(problem, node_limit=200, threads=n) for n in (1, 2))
    monkeypatch.setattr(minimising, "can_relax", lambda incumbent, root: False)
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
    relaxed = RelaxedBound(incumbent, minimising.solve_root(problem, "exact"), Hurried())
    relaxed.run(math.inf)
    assert 0 <= relaxed.lower_bound <= incumbent.value
    assert checks < next(asked) < checks + 20
