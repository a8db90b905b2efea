"""Each method on each newer model: a valid design and bound, or a refusal that names the cause."""

import numpy as np
import pytest
from support import assert_valid_design, random_model_problem

import sparsebeam as sb
from sparsebeam.methods.table import METHODS
from sparsebeam.problem.limits import LIMITS

MODELS = ("cov", "cov average", "pilots")
KEPT = {"csi_error_cov", "csi_error_var", "user_max_power_dbm", "max_power_dbm"}


def small_problem(seed, model, direction):
    problem = random_model_problem(seed, model, direction, most_topologies=60)
    pilots = np.arange(problem.num_users) % 2
    return problem.replace(pilot_assignment=pilots, **dict.fromkeys(set(LIMITS) - KEPT))


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("model", MODELS)
def test_no_method_beats_the_optimum_or_its_bound(model, direction):
    designs = 0
    for problem in (small_problem(seed, model, direction) for seed in range(3)):
        best = sb.solve(problem, "exact")
        for method in [*METHODS, lambda given: given.mean_gain > 0]:
            try:
                solution = sb.solve(problem, method)
            except sb.InputError as error:
                assert str(method) in str(error)
                continue
            assert solution.lower_bound <= best.objective * (1 + 1e-6), method
            if solution.beamformers is not None:
                assert_valid_design(problem, solution)
                assert solution.objective >= best.objective * (1 - 1e-6), method
                designs += 1
    assert designs > 15


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("model", MODELS)
def test_the_front_holds_the_optimum(model, direction):
    problem = small_problem(4, model, direction)
    best, front = sb.solve(problem, "exact"), sb.pareto_front(problem)
    assert min(point.objective for point in front) == pytest.approx(best.objective, rel=1e-6)
