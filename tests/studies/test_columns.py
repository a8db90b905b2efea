import json

import numpy as np
import pytest
from scipy import stats
from support import random_channels

import sparsebeam as sb

STACK = np.array([random_channels(np.random.default_rng(n), 3, 2, 3) for n in range(3)])
PROBLEM = {"sinr_db": 5, "noise_dbm": 0}
STUDY = {"channels": STACK, "problem": PROBLEM}


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("bs_cost", [0, 5, [9, 0, 1]]),
        ("link_weight", [0, 2]),
        ("max_active_bs", [2, np.inf]),
        ("max_links_per_user", [1, [1, 2, 3], np.inf]),
        ("max_links", [3, np.inf]),
    ],
)
def test_rows_show_the_bss_that_are_off(run, key, values):
    results = run(STUDY | {"methods": "full-search", "sweep": {key: values}})
    rows = results.rows()
    for row in rows.itertuples():
        design = sb.solve(
            sb.Problem(STACK[row.layout], **PROBLEM, **{key: values[row.point]}), "full-search"
        )
        assert row.objective == design.objective
        assert row.num_active_bs == design.active_bs.sum()
        assert json.loads(row.bs_off) == np.flatnonzero(~design.active_bs).tolist()
    means = rows.groupby("point")["num_active_bs"].mean()
    np.testing.assert_allclose(results.summary()["num_active_bs"], means)


def test_kept_columns_give_the_design_back(run):
    study = STUDY | {
        "keep": ["beamformers", "users", "links"],
        "sweep": {"max_power_dbm": [-40, 40]},
    }
    rows = run(study).rows()
    assert rows["links"][::2].isna().all()
    for row in rows[1::2].itertuples():
        beams = (row.beamformers_re + 1j * row.beamformers_im).reshape(3, 3, 2)
        found = sb.evaluate(sb.Problem(STACK[row.layout], **PROBLEM), beams)
        assert found.feasible and found.objective == pytest.approx(row.objective)
        np.testing.assert_array_equal(row.links.reshape(3, 3), found.links)
        np.testing.assert_array_equal(row.user_num_links, found.links.sum(axis=1))
        np.testing.assert_allclose(row.user_sinr_db, found.sinr_db)
        np.testing.assert_allclose(row.user_power_mw, (abs(beams) ** 2).sum(axis=(1, 2)))


def test_admission_can_be_studied(run):
    results = run(STUDY | {"channels": STACK[:, :, :1], "task": "admit", "keep": "users"})
    for row in results.rows().itertuples():
        design = sb.admit(sb.Problem(STACK[row.layout, :, :1], **PROBLEM))
        assert (row.num_served, row.backhaul_cost, row.objective) == (2, 0, design.objective)
        assert tuple(np.flatnonzero(row.user_num_links == 0)) == design.rejected_users
    assert results.summary()["num_served"].tolist() == [2]
    assert "served" in str(results)


def test_max_min_can_be_studied(run):
    results = run(STUDY | {"task": "max-min", "sweep": {"max_power_dbm": [0, 20]}})
    rows = results.rows()
    for row in rows.itertuples():
        problem = sb.Problem(STACK[row.layout], **PROBLEM, max_power_dbm=row.max_power_dbm)
        design = sb.max_min_sinr(problem)
        assert row.margin_db == design.margin_db <= row.margin_upper_bound_db
    np.testing.assert_allclose(
        results.summary()["margin_db"], rows.groupby("point")["margin_db"].mean()
    )
    assert "margin dB" in str(results)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"task": "front"}, 'give "solve", "admit"'),
        ({"task": "max-min"}, "needs a limit on power"),
        ({"task": "max-min", "sweep": {"max_power_dbm": [0], "node_limit": [9]}}, "no nodes"),
        ({"task": "sum-rate"}, "needs a limit on power"),
        ({"task": "sum-rate", "sweep": {"max_power_dbm": [0], "weights": [-1]}}, "0 or more"),
        (
            {"task": "sum-rate", "methods": "exact", "sweep": {"max_power_dbm": [0]}},
            "no bound",
        ),
        ({"methods": "wmmse"}, 'add task = "sum-rate"'),
        ({"sweep": {"bs_max_rate": [5]}}, "cannot honour bs_max_rate"),
        ({"keep": True}, "give a list from users"),
        ({"methods": lambda _, status=0: None, "sweep": {"status": [1]}}, "also a column"),
        ({"methods": lambda _, size: None}, "needs size"),
    ],
)
def test_wrong_wishes_are_explained(run, change, message):
    with pytest.raises(sb.InputError, match=message):
        run(STUDY | change)


def test_a_draw_that_serves_nobody_counts_among_the_users_served(run):
    channels = np.array([np.diag(gains) for gains in ([9, 9], [9, 0.1], [0.1, 0.1], [0.1, 0.1])])
    study = {"channels": channels[..., None] + 0j, "task": "admit", "methods": ["auto", "search"]}
    results = run(study | {"problem": PROBLEM | {"max_power_dbm": 0}})
    line = results.summary(versus="auto").iloc[1]
    assert (line.compared, line.outage, line.backhaul_per_user) == (2, 0.5, 0)
    assert (line.num_served, line.num_served_diff) == (0.75, 0)
    assert line.num_served_ci == pytest.approx(stats.t.ppf(0.975, 3) * stats.sem([2, 1, 0, 0]))
    assert results.summary(same_draws=True)["num_served"].tolist() == [1.5, 1.5]
    curve = results.plot_cdf("num_served").axes[0].lines[0]
    assert curve.get_xydata().tolist() == [[0, 0], [0, 0.5], [1, 0.75], [2, 1]]


@pytest.mark.filterwarnings("error")
def test_an_objective_of_zero_is_the_best_and_has_no_gap(run):
    free = PROBLEM | {"link_weight": 0, "power_weight": 0}
    line = run(STUDY | {"problem": free, "methods": "full-search"}).summary().iloc[0]
    assert (line.objective, line.objective_over_best, line.gap) == (0, 1, 0)
