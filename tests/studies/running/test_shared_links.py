"""Studies in which a layout's fading draws share their links."""

import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from support import DATA

import sparsebeam as sb
from sparsebeam.studies.running import scheduling


@pytest.fixture
def shared(study):
    sweep = {"over_draws": ["each", "average"]}
    problem = {"noise_dbm": -132.2, "sinr_db": 5}
    return study | {"methods": ["search", "full-cooperation"], "problem": problem, "sweep": sweep}


def test_a_row_is_a_layout_solved_over_its_draws(shared, run):
    results = run(shared)
    rows, scenario = results.rows(), sb.scenarios.Scenario(**shared["scenario"])
    assert len(rows) == 24 * 2 * 2 and rows["fading"].isna().all()
    assert {"optimal", "infeasible", "empty"} <= set(rows["status"])
    for row in rows.itertuples():
        channels = np.array([scenario.draw(0, row.layout, f).channels for f in range(3)])
        assert (row.num_users, row.num_bs) == channels.shape[1:3]
        if channels.size:
            problem = sb.Problem(channels, 5, -132.2, over_draws=row.over_draws)
            design = sb.solve(problem, row.method, seed=row.seed)
            assert design.status == row.status
            if design.links is not None:
                assert (row.num_links, row.power_mw) == pytest.approx(
                    (design.num_links, design.power_mw)
                )

    line = results.summary(["search"]).iloc[0]
    own = rows.query("method == 'search' and over_draws == 'each'")
    power_dbm = 10 * np.log10(own["power_mw"].dropna())
    assert (line["draws"], line["outage"]) == (24, pytest.approx(own["power_mw"].isna().mean()))
    student = scipy.stats.t.ppf(0.975, len(power_dbm) - 1)
    assert line["power_dbm_ci"] == pytest.approx(student * power_dbm.sem())
    assert "layouts compared" in str(results) and "24 of 24 layouts" in repr(results)
    assert results.plot().axes[2].get_ylabel() == "No design (share of layouts)"


def test_a_stack_resumes_and_a_bad_draw_fails_only_its_layout(shared, run, monkeypatch):
    monkeypatch.setattr(scheduling, "_MOST_ROWS", 8)
    stack = 1e-6 * np.random.default_rng(0).normal(size=(15, 2, 2, 3))
    stack[7, 0, 0, 0] = np.nan
    del shared["scenario"], shared["layouts"]
    shared["channels"] = stack
    results = run(shared)
    rows = results.rows().drop(columns="time_s")
    assert rows.query("status == 'failed'")["layout"].tolist() == [2] * 4
    last = sb.min_power(sb.Problem(stack[12:], 5, -132.2, over_draws="average"))
    assert rows["power_mw"].iloc[-1] == pytest.approx(last.power_mw)
    sorted(results.folder.glob("*.parquet"))[1].unlink()
    assert "Unfinished: 3 layouts are done" in str(results)
    pd.testing.assert_frame_equal(run(shared).rows().drop(columns="time_s"), rows)


def test_a_folder_of_version_2_opens_and_is_complete(tmp_path):
    folder = shutil.copytree(DATA / "study_v2" / "results", tmp_path / "out")
    stored = pd.read_parquet(folder)
    assert stored["layout"].tolist() == [0, 0, 1, 1, 2, 2]
    resumed = sb.simulate(DATA / "study_v2" / "study.toml", folder, workers=0, progress=False)
    pd.testing.assert_frame_equal(resumed.rows().drop(columns="gap"), stored)
    means_mw = stored.groupby("over_draws", sort=False)["power_mw"].mean()
    np.testing.assert_allclose(resumed.summary()["power_linear_mean_dbm"], 10 * np.log10(means_mw))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"methods": ["link-removal"]}, "link-removal cannot share links"),
        ({"sweep": {"over_draws": ["mean"]}}, '"each" or "average"'),
        ({"sweep": {"over_draws": ["each", None]}}, "unset at some"),
        ({"fadings": 10**8}, "lower fadings"),
        ({"fadings": None}, "fadings = 20"),
    ],
)
def test_a_wrong_request_is_named_before_any_work(shared, run, tmp_path, change, cause):
    with pytest.raises(sb.InputError, match=cause):
        run({key: value for key, value in (shared | change).items() if value is not None})
    assert not (tmp_path / "out").exists()
