import cvxpy as cp
import numpy as np
import pytest
from support import random_channels

import sparsebeam as sb
from sparsebeam.conic.program import ScaledNetwork
from sparsebeam.conic.socp import ConeModel
from sparsebeam.methods.baselines import full_cooperation_dual, least_weighted_norm
from sparsebeam.solvers.settings import Settings


def amplitudes_by_cone_program(problem, weights):
    model = ConeModel(problem, ScaledNetwork(problem))
    entries = cp.multiply(model.scale, model.x)
    objective = problem.power_weight * cp.sum_squares(entries)
    for user, bs in set(zip(model.user, model.bs, strict=True)):
        objective += weights[user, bs] * cp.norm(entries[(model.user == user) & (model.bs == bs)])
    cp.Problem(cp.Minimize(objective), model.constraints).solve(cp.CLARABEL)
    return np.linalg.norm(model.beamformers(), axis=2)


@pytest.mark.parametrize("power_weight", [0, 0.1])
@pytest.mark.parametrize(
    ("seed", "size", "limits"),
    [
        (0, (3, 2, 3), {}),
        (1, (4, 2, 8), {}),
        (2, (5, 1, 4), {}),
        (3, (4, 2, 4), {"csi_error_var": 0.01, "allowed_links": ~np.eye(4, dtype=bool)}),
    ],
)
def test_one_round_equals_its_cone_program(seed, size, limits, power_weight):
    rng = np.random.default_rng(seed)
    problem = sb.Problem(random_channels(rng, *size), 8, 0, power_weight, **limits)
    guess = np.linalg.norm(sb.min_power(problem).beamformers, axis=2)
    weights = 10 ** rng.uniform(-1, 1, guess.shape)
    dual = full_cooperation_dual(problem, Settings())
    found = least_weighted_norm(dual, weights, power_weight, guess, Settings())
    expected = amplitudes_by_cone_program(problem, weights)
    costs = [(weights * each + power_weight * each**2).sum() for each in (found, expected)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)
    np.testing.assert_allclose(found, expected, atol=0.02 * expected.max())


@pytest.mark.parametrize(("seed", "power_weight"), [(0, 0), (1, 0.01), (2, 0.1)])
def test_all_rounds_choose_the_links_of_the_cone_programs(seed, power_weight):
    problem = sb.Problem(random_channels(np.random.default_rng(seed), 3, 2, 4), 12, 0, power_weight)
    solution = sb.solve(problem, "reweighted-l1")
    amplitudes = np.linalg.norm(sb.min_power(problem).beamformers, axis=2)
    path = []
    for _ in range(solution.stats["rounds"]):
        weights = 1 / (amplitudes + 1e-3 * amplitudes.max(axis=1, keepdims=True))
        amplitudes = amplitudes_by_cone_program(problem, weights)
        links = amplitudes > 1e-3 * amplitudes.max(axis=1, keepdims=True)
        path.append(sb.min_power(problem, links).objective)
    assert solution.objective == pytest.approx(min(path))
    assert solution.num_links < 12
