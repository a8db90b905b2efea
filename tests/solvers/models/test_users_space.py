"""Clusters with far more antennas than users, against 60-digit arithmetic and cone programs."""

import math

import mpmath
import numpy as np
import pytest
from oracles import precise_interference
from support import assert_valid_design, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.models.one_draw import loading
from sparsebeam.solvers.models.table import new_dual

USERS, BSS = 5, 6


def interference_by_woodbury(problem, links, q, bs_weight):
    """I(q) from x = g^H D^-1 g - c^H (1 / q + C)^-1 c, whose cancellation 60 digits can bear."""
    with mpmath.workdps(60):
        users, bss, _ = problem.channels.shape
        error_var = problem.csi_error_var
        noise = mpmath.matrix(list(bs_weight))
        if error_var is not None:
            noise += mpmath.matrix(error_var.T.tolist()) * mpmath.matrix(list(q))
        blocks = [mpmath.matrix(problem.channels[:, n].tolist()) for n in range(bss)]
        grams = [each * each.H / noise[n] for n, each in enumerate(blocks)]
        values = []
        for k in range(users):
            gram = sum((grams[n] for n in np.flatnonzero(links[k])), mpmath.zeros(users))
            others = [m for m in range(users) if m != k and q[m] > 0]
            system = mpmath.matrix([[gram[m, j] for j in others] for m in others])
            system += mpmath.diag([1 / mpmath.mpf(q[m]) for m in others])
            cross = mpmath.matrix([gram[m, k] for m in others])
            gain = (gram[k, k] - (cross.H * mpmath.lu_solve(system, cross))[0]).real
            values.append(float(mpmath.mpf(10) ** (mpmath.mpf(problem.sinr_db[k]) / 10) / gain))
        return np.array(values)


def hard_network(kind, spread_db, antennas):
    """With unit noise, and clusters of four BSs or more."""
    rng = np.random.default_rng([len(kind), spread_db, antennas])
    channels = random_channels(rng, BSS, antennas, USERS, spread_db)
    sinr_db, error_var = np.full(USERS, rng.uniform(0, 30)), None
    if kind == "twins":
        channels[0], sinr_db[:2] = channels[1], -1e-3
    elif kind == "near twins":
        channels[0] = channels[1] * (1 + 1e-5 * rng.normal(size=(BSS, antennas)))
    elif kind == "low rank":
        channels = np.einsum("kr,rna->kna", rng.normal(size=(USERS, 3)), channels[:3])
        sinr_db[:] = -3.0
    elif kind == "line of sight":
        channels = channels[:, :, :1] * np.exp(2j * np.pi * rng.random((BSS, antennas)))
        sinr_db[:] = -3.0
    elif kind == "channel error":
        error_var, sinr_db[:] = 1e-4 * (abs(channels) ** 2).mean(axis=2), 0.0
    links = np.array([rng.permutation(BSS) < rng.integers(4, BSS + 1) for _ in range(USERS)])
    return sb.Problem(channels, sinr_db, 0, csi_error_var=error_var), links


def test_the_two_oracles_agree():
    problem, links = hard_network("plain", 150, 1)
    q = np.array([1e-3, 0.0, 1.0, 1e4, 1e8])
    by_woodbury = interference_by_woodbury(problem, links, q, np.ones(BSS))
    np.testing.assert_allclose(by_woodbury, precise_interference(problem, links, q), rtol=1e-14)


@pytest.mark.parametrize("room_for_antennas", [True, False])
@pytest.mark.parametrize("spread_db", [20, 100, 150])
@pytest.mark.parametrize(
    "kind",
    ["plain", "twins", "near twins", "low rank", "line of sight", "channel error", "prices"],
)
def test_the_uplink_powers_are_a_certificate(kind, spread_db, room_for_antennas, monkeypatch):
    if not room_for_antennas:
        monkeypatch.setattr(loading, "LARGE_DIMS", 0)
        monkeypatch.setattr(loading, "MODEST_BYTES", 0)
        monkeypatch.setattr(loading, "one_draw_sizes", loading.one_draw_sizes.__wrapped__)
    problem, links = hard_network(kind, spread_db, 7)
    dual = new_dual(problem)
    dual.links[:] = links
    if kind == "prices":
        dual.bs_weight[:] = 10.0 ** np.array([0, 12, 3, 0, 8, 1])
    outcome, lower_mw, upper_mw = run_least_power(dual.memory, math.inf, 1e-11, False)
    assert outcome == duality.CONVERGED
    assert dual.cluster_dims.min() > dual.users_space_dims
    exact = interference_by_woodbury(problem, links, dual.q, dual.bs_weight)
    # The antennas' space does not charge for a signal that cancels, here to 1e-5 of its terms.
    slack = 1e-10 if kind == "near twins" and room_for_antennas else 1e-12
    assert (dual.q <= exact * (1 + 1e-12)).all()
    assert (dual.interference <= exact * (1 + slack)).all()
    assert lower_mw <= exact.sum() * (1 + slack)
    assert upper_mw == pytest.approx(exact.sum(), rel=1e-6)


@pytest.mark.parametrize("antennas", [8, 64, 300])
def test_twins_are_infeasible_exactly_above_0_db(antennas):
    channels = random_channels(np.random.default_rng(0), 4, antennas, 4, 60)
    channels[0] = channels[1]
    below = sb.Problem(channels, [-0.01, -0.01, 10, 10], 0)
    assert_valid_design(below, sb.min_power(below))
    above = sb.min_power(below.replace(sinr_db=[0.01, 0.01, 10, 10]))
    assert above.status == "infeasible"
    assert "users 0, 1 " in above.reason


@pytest.mark.parametrize("conjugate", [False, True])
def test_full_cooperation_equals_the_cone_program(conjugate):
    channels = random_channels(np.random.default_rng(1), 5, 60, 3)
    problem = sb.Problem(channels, [5, 10, 20], [0, 3, -3], conjugate=conjugate)
    solution = sb.min_power(problem)
    assert solution.status == "optimal"
    assert_valid_design(problem, solution)
    assert solution.power_mw == pytest.approx(min_power_socp(problem).power_mw, rel=1e-5)


def test_the_search_is_the_same_with_entries_of_the_covariance_on_demand(monkeypatch):
    problem = sb.Problem(random_channels(np.random.default_rng(2), 14, 2, 6), 10, 0, 3.0)
    stored = sb.solve(problem, "search")
    monkeypatch.setattr(loading, "MODEST_BYTES", 0)
    monkeypatch.setattr(loading, "one_draw_sizes", loading.one_draw_sizes.__wrapped__)
    sb.min_power(sb.Problem([[[1.0]]], 0, 0))  # so that the next dual is a new one
    assert loading.borrow_one_draw(problem).covariance_dims == 0
    on_demand = sb.solve(problem, "search")
    assert stored.num_links > problem.num_users
    assert on_demand.objective == pytest.approx(stored.objective, rel=1e-7)
