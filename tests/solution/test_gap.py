"""`gap` is that of the question asked."""

import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA

import sparsebeam as sb
from sparsebeam.cli import main
from sparsebeam.solution import changed

NETWORK = DATA / "cases" / "random_3x2x3_0.npy"
PROBLEM = sb.Problem(np.load(NETWORK), None, -132.2, bs_max_power_dbm=10, max_links_per_user=2)
DESIGN = sb.Solution("feasible", "mine", np.ones((1, 1, 1), complex), np.zeros(1), 8.0, 2.0)
FAIR = {"fairness": "proportional", "weight_sum": 2.0}


@pytest.mark.parametrize(
    ("said", "gap"),
    [
        ({}, 0.75),
        ({"lower_bound": 0.0}, 1),
        ({"objective": 0.0, "lower_bound": 0.0}, 0),
        ({"margin_db": -13.0, "margin_upper_bound_db": -3.0}, 0.9),
        ({"margin_db": 5.0, "margin_upper_bound_db": math.inf}, 1),
        ({"utility": 3.0, "utility_upper_bound": 5.0}, 0.4),
        ({"utility": 0.0, "utility_upper_bound": 0.0}, 0),
        ({"utility": 3.0}, 1),
        ({"utility": -3.0, "fairness": "proportional"}, 1),
        ({"utility": -math.log(4), "utility_upper_bound": 0.0, **FAIR}, 0.5),
        # A bound beyond the design shows, unless it is rounding.
        ({"lower_bound": 8.000001}, 0),
        ({"lower_bound": 10.0}, -0.25),
        ({"objective": 0.0}, -math.inf),
        ({"margin_db": 5.0, "margin_upper_bound_db": 5 - 1e-7}, 0),
        ({"margin_db": 5.0, "margin_upper_bound_db": -5.0}, -9),
        ({"utility": 3.0, "utility_upper_bound": 2.0}, -0.5),
        ({"utility": math.log(4), "utility_upper_bound": 0.0, **FAIR}, -1),
    ],
    ids=str,
)
def test_each_question_has_its_formula(said, gap):
    solution = changed(DESIGN, **said)
    for each in solution, pickle.loads(pickle.dumps(solution)):
        assert each.gap == pytest.approx(gap)
    assert ("bound  none" in str(solution)) == (gap == 1)
    assert ("gap=" in repr(solution)) == (gap != 1)


@given(st.lists(st.floats(0.1, 10), min_size=6, max_size=6), st.floats(1e-9, 1e9))
def test_proportional_fairness_compares_geometric_means_at_any_scale_of_weights(numbers, scale):
    rates, rises, weights = np.reshape(numbers, (3, 2))
    ours, best = (np.prod(each ** (weights / weights.sum())) for each in (rates, rates + rises))
    solution = changed(
        DESIGN,
        fairness="proportional",
        utility=scale * weights @ np.log(rates),
        utility_upper_bound=scale * weights @ np.log(rates + rises),
        weight_sum=scale * weights.sum(),
    )
    assert solution.gap == pytest.approx(1 - ours / best)


def test_the_questions_fill_only_their_own_fields():
    best = sb.max_min_sinr(PROBLEM)
    assert best.status == "optimal" and 0 <= best.gap < 3e-5 and best.utility_upper_bound is None
    most = sb.max_sum_rate(PROBLEM, weights=[1, 2, 0.5], fairness="proportional", method="search")
    assert (most.utility_upper_bound, most.gap, most.weight_sum) == (math.inf, 1, 3.5)
    assert most.margin_db is DESIGN.utility_upper_bound is None
    with pytest.raises(TypeError, match="utilty"):
        changed(most, utilty=1)


def test_the_command_reports_the_gap_of_the_margin(capsys):
    command = ["solve", str(NETWORK), "--max-min", "--method=strongest", "--noise-dbm=-132.2"]
    command += ["--bs-max-power-dbm=10", "--max-links-per-user=2"]
    assert main([*command, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    gap = 1 - 10 ** ((record["margin_db"] - record["margin_upper_bound_db"]) / 10)
    assert record["gap"] == pytest.approx(gap) and gap > 0.01
    assert main(command) == 0 and f"dB (gap {gap:.2%})" in capsys.readouterr().out
