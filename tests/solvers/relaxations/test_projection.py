import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import achieved_sinr, random_channels

import sparsebeam as sb
from sparsebeam._jit.compiling import kernel
from sparsebeam.conic import project_sdp
from sparsebeam.solvers.relaxations import projection

project = kernel(projection.project)


def projected(problem, point):
    """The projection, its share of the way, and the multipliers lambda, for noise of 0 dBm."""
    users = problem.num_users
    targets = 10 ** (problem.sinr_db / 10)
    start = sb.min_power(problem).beamformers.reshape(users, -1).copy()
    space = projection.new_projector(problem.channels.conj().reshape(users, -1), targets, start)
    nearest = np.empty_like(start)
    share = project(space.memory, start, point.reshape(users, -1).astype(complex), nearest)
    return nearest.reshape(point.shape), share, space.unknowns[:users] * space.noise / targets


def lagrangian_curvature(channels, targets, multipliers, user):
    g = channels.conj().reshape(len(channels), -1)
    weights = multipliers * np.where(np.arange(len(g)) == user, -1, targets)
    return np.eye(g.shape[1]) + (g.T * weights) @ g.conj()


def assert_global_optimum(problem, point, nearest, multipliers):
    targets = 10 ** (problem.sinr_db / 10)
    surplus = achieved_sinr(problem, nearest) / targets - 1
    assert (surplus > -1e-8).all()
    assert (multipliers >= 0).all()
    for user in range(problem.num_users):
        curvature = lagrangian_curvature(problem.channels, targets, multipliers, user)
        beam, wish = nearest[user].ravel(), point[user].ravel()
        size = np.linalg.norm(curvature, 2) + 1
        assert np.linalg.norm(curvature @ beam - wish) < 1e-8 * size * np.linalg.norm(beam)
        assert np.linalg.eigvalsh(curvature)[0] > -1e-8 - 1e-14 * size
        strength = np.linalg.norm(problem.channels[user]) ** 2
        assert min(surplus[user], multipliers[user] * strength) < 1e-8


@given(
    st.integers(0, 2**32), st.sampled_from([10, 60, 120]), st.floats(-10, 30), st.integers(0, 12)
)
def test_optimality_conditions(seed, spread_db, sinr_db, decades):
    rng = np.random.default_rng(seed)
    bss, antennas = rng.integers(1, 6), rng.integers(1, 4)
    users = rng.integers(1, bss * antennas + 3)
    problem = sb.Problem(random_channels(rng, bss, antennas, users, spread_db, 0.1), sinr_db, 0)
    start = sb.min_power(problem).beamformers
    assume(start is not None)
    shrink = rng.uniform(0.1, 1.2, (users, bss, 1)) * 10 ** -rng.uniform(0, decades, (users, 1, 1))
    nearest, share, multipliers = projected(problem, start * shrink)
    assert share == 1
    assert_global_optimum(problem, start * shrink, nearest, multipliers)


@pytest.mark.parametrize(("size", "sinr_db"), [((3, 2, 3), 20), ((4, 2, 6), 10), ((2, 1, 4), -3)])
def test_equals_the_semidefinite_program(size, sinr_db):
    rng = np.random.default_rng(1)
    problem = sb.Problem(random_channels(rng, *size, spread_db=20), sinr_db, 0)
    start = sb.min_power(problem).beamformers
    point = start * rng.uniform(0.1, 1, (size[2], size[0], 1))
    nearest, expected = projected(problem, point)[0], project_sdp(problem, point).beamformers
    assert np.linalg.norm(nearest - expected) < 1e-4 * np.linalg.norm(expected)
    distance = np.linalg.norm(expected - point)
    assert np.linalg.norm(nearest - point) == pytest.approx(distance, rel=1e-5)


def test_a_feasible_point_stays():
    problem = sb.Problem(random_channels(np.random.default_rng(2), 3, 2, 4), 10, 0)
    point = 1.5 * sb.min_power(problem).beamformers
    np.testing.assert_allclose(projected(problem, point)[0], point, rtol=1e-9)


@pytest.mark.parametrize("silent", [[0], [1, 3], [0, 1, 2, 3]])
def test_hard_case_of_users_without_a_beam(silent):
    problem = sb.Problem(random_channels(np.random.default_rng(3), 3, 2, 4), 10, 0)
    point = 0.5 * sb.min_power(problem).beamformers
    point[silent] = 0
    nearest, share, multipliers = projected(problem, point)
    assert share == 1
    assert_global_optimum(problem, point, nearest, multipliers)


def test_hard_case_of_a_beam_orthogonal_to_its_channel():
    problem = sb.Problem([[[1.0, 1.0]]], 20, 0)
    point = np.array([[[3.0, -3.0]]])
    nearest, share, _ = projected(problem, point)
    assert share == 1
    assert np.linalg.norm(nearest - point) ** 2 == pytest.approx(100 / 2)


def loose_relaxation(seed):
    """A network and a point whose AP-SDP has rank two for user 0, built from its multipliers."""
    rng = np.random.default_rng(seed)
    channels = random_channels(rng, 3, 1, 3, spread_db=0)
    rows, targets, multipliers = channels[:, :, 0], np.full(3, 0.1), np.array([0.0, 0.1, 0.1])
    null = np.linalg.solve(lagrangian_curvature(channels, targets, multipliers, 0), rows[0].conj())
    multipliers[0] = 1 / (rows[0] @ null).real
    beams = np.linalg.inv(rows).T + 0.1 * random_channels(rng, 3, 1, 3, spread_db=0)[:, :, 0]
    beams[0] = np.linalg.solve(rows, [0, 1, 1j])
    received = abs(rows @ beams.T) ** 2
    received[:, 0] += abs(multipliers[0] * rows @ null) ** 2
    noise_mw = received.diagonal() * (1 + 1 / targets) - received.sum(axis=1)
    point = [lagrangian_curvature(channels, targets, multipliers, k) @ beams[k] for k in range(3)]
    problem = sb.Problem(channels / np.sqrt(noise_mw)[:, None, None], -10, 0)
    return problem, np.array(point)[:, :, None]


def test_where_theorem_3_fails_the_step_is_shortened():
    problem, point = loose_relaxation(2)
    point += 1e-4 * random_channels(np.random.default_rng(0), 3, 1, 3, 0)  # so it is no fluke
    assert (abs((problem.channels * point).sum(axis=(1, 2))) > 1e-3).all()  # its condition holds
    assert project_sdp(problem, point).eigenvalue_ratio > 0.01
    nearest, share, multipliers = projected(problem, point)
    assert 0 < share < 1
    nearer = (1 - share) * sb.min_power(problem).beamformers + share * point
    assert_global_optimum(problem, nearer, nearest, multipliers)
