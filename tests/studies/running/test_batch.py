import time

import numpy as np
import pytest
from support import DATA, random_channels

import sparsebeam as sb
from sparsebeam._jit.watching import timer
from sparsebeam.scenarios import Scenario
from sparsebeam.studies.columns import NUMBERS
from sparsebeam.studies.definition.study import load_study
from sparsebeam.studies.running.batch import Task


def assert_row_is(row, solution):
    assert row.status == solution.status
    if solution.beamformers is None:
        assert np.isnan([row.num_links, row.power_mw, row.objective]).all()
    else:
        assert (row.num_links, row.backhaul_cost) == (solution.num_links, solution.backhaul_cost)
        assert row.power_mw == pytest.approx(solution.power_mw, rel=1e-9)
        assert row.objective == pytest.approx(solution.objective, rel=1e-9)


def test_each_row_is_what_solve_gives_on_that_draw(study, run):
    rows = run(study | {"seed": 7}).rows()
    assert len(rows.groupby(["layout", "fading", "sinr_db", "method"])) == len(rows) == 24 * 3 * 4
    assert {"empty", "infeasible", "feasible"} <= set(rows["status"])
    for row in rows.itertuples():
        channels = Scenario(**study["scenario"]).draw(7, row.layout, row.fading).channels
        assert (row.num_users, row.num_bs) == channels.shape[:2]
        if channels.size:
            assert_row_is(row, sb.solve(sb.Problem(channels, row.sinr_db, -132.2), row.method))
        else:
            assert row.status == "empty"


def test_rows_do_not_depend_on_how_the_draws_are_cut(study):
    loaded = load_study(study | {"fadings": 17, "layouts": 4})
    whole = Task.of(loaded, range(68), 1e9).run()
    cut = [Task.of(loaded, range(draw, 68), 0).run() for draw in range(68)]
    assert [len(each.draws) for each in cut] == [1] * 68
    for name in NUMBERS.keys() - {"time_s"}:
        np.testing.assert_array_equal(
            np.hstack([each.columns[name] for each in cut]), whole.columns[name]
        )


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("power_weight", [0, 5.5]),
        ("sinr_db", [[0, 5, 12], 3]),
        ("conjugate", [True, False]),
        ("max_power_dbm", [-3, np.inf]),
        ("bs_max_power_dbm", [[-6, 20], np.inf]),
        ("link_load", [[1, 2, 9], 1]),
        ("bs_max_load", [2, 3]),
        ("allowed_links", [[[1, 0], [1, 1], [0, 1]], None]),
        ("csi_error_var", [0, 0.02]),
    ],
)
def test_every_keyword_of_problem_can_be_swept(run, key, values):
    stack = np.array([random_channels(np.random.default_rng(n), 2, 2, 3) for n in range(4)])
    problem = {"sinr_db": 5, "noise_dbm": 0}
    study = {"channels": stack, "methods": "full-search", "problem": problem}
    rows = run(study | {"sweep": {key: values}}).rows()
    assert len(rows) == 8
    assert rows[key].nunique() == 2
    for row in rows.itertuples():
        posed = sb.Problem(stack[row.layout], **problem | {key: values[row.point]})
        assert_row_is(row, sb.solve(posed, "full-search"))


def test_relative_channel_error_counts_only_real_antennas(run):
    scenario = Scenario(num_bs=2, num_users=2, antennas=[3, 1])
    problem = {"sinr_db": 3, "noise_dbm": -132.2}
    sweep = {"csi_error_db": [-np.inf, -12]}
    rows = run({"layouts": 3, "scenario": scenario, "problem": problem, "sweep": sweep}).rows()
    for row in rows.itertuples():
        channels = scenario.draw(0, row.layout).channels
        gains = np.c_[(abs(channels[:, 0]) ** 2).mean(axis=1), abs(channels[:, 1, 0]) ** 2]
        error = 10 ** (row.csi_error_db / 10) * gains
        posed = sb.Problem(channels, antennas=[3, 1], csi_error_var=error, **problem)
        assert_row_is(row, sb.solve(posed, seed=row.seed))


def test_a_swept_option_reaches_the_methods_that_take_it(study, run):
    methods = [{"name": "smoothed-l0", "label": "mine", "rho": 1e-3}, "link-removal"]
    sweep = {"sinr_db": [10], "num_users": [2, 3], "eta": [0.5, 0.9]}
    changes = {"layouts": 2, "fadings": 1, "scenario": {"num_bs": 3}}
    rows = run(study | changes | {"methods": methods, "sweep": sweep}).rows()
    for row in rows[rows["method"] == "mine"].itertuples():
        channels = Scenario(num_bs=3, num_users=row.num_users).draw(0, row.layout).channels
        posed = sb.Problem(channels, 10, -132.2)
        solution = sb.solve(posed, "smoothed-l0", seed=row.seed, eta=row.eta, rho=1e-3)
        assert_row_is(row, solution)
        assert row.solves == solution.stats["projections"]
    effort = rows.groupby(["method", "eta"])["solves"].sum()
    assert effort["mine", 0.5] < effort["mine", 0.9]
    assert effort["link-removal", 0.5] == effort["link-removal", 0.9]


def test_a_file_of_channels_is_found_beside_the_study_and_survives_a_bad_draw(run, tmp_path):
    stack = np.array([random_channels(np.random.default_rng(n), 2, 2, 2) for n in range(6)])
    stack[0, 1, 1, 1] = np.nan
    np.save(tmp_path / "H.npy", stack)
    text = 'fadings = 2\nmethods = "link-removal"\n[channels]\nfile = "H.npy"\n'
    (tmp_path / "study.toml").write_text(text + "[problem]\nsinr_db = 3\nnoise_dbm = 0\n")
    first, *rest = run(tmp_path / "study.toml").rows().itertuples()
    assert (first.status, len(rest)) == ("failed", 5)
    assert "NaN" in first.reason
    for row in rest:
        posed = sb.Problem(stack[2 * row.layout + row.fading], 3, 0)
        assert_row_is(row, sb.solve(posed, "link-removal"))

    np.save(tmp_path / "H.npy", 2 * stack)
    with pytest.raises(sb.InputError, match=r"different study \(channels_sha256"):
        run(tmp_path / "study.toml")


def test_failed_and_unknown_rows_are_counted_apart_from_outage(study, run, monkeypatch):
    clean = run(study, "clean")

    def faulty(problem, method, real=sb.solve, **keywords):
        if method == "link-removal" and problem.num_users == 2:
            raise ZeroDivisionError("first line\nsecond line")
        if method == "link-removal" and problem.num_users == 1:
            return sb.Solution("unknown", method, reason="lost")
        return real(problem, method, **keywords)

    monkeypatch.setattr(sb, "solve", faulty)
    results = run(study)
    draws = clean.rows().query("point == 0 and method == 'link-removal' and status != 'empty'")
    failed, unknown = ((draws["num_users"] == users).sum() for users in (2, 1))
    assert failed and unknown
    summary, before = results.summary().iloc[:2], clean.summary().iloc[:2]
    assert summary["failed"].tolist() == [failed, 0]
    assert summary["unknown"].tolist() == [unknown, 0]
    assert (summary["outage"] == before["outage"]).all()
    assert (summary["compared"] == before["compared"] - failed - unknown).all()
    assert "ZeroDivisionError: first line second line" in " ".join(str(results).split())


def test_a_ray_traced_file_is_a_stack_over_its_subcarriers(run, capsys):
    file = DATA / "files" / "munich_4x2x6.npy"
    problem = {"sinr_db": 0, "noise_dbm": -94}
    study = {"channels": {"file": file}, "methods": "full-cooperation", "problem": problem}
    rows = run(study).rows()
    assert "6 users, 4 BSs, 2 antennas" in capsys.readouterr().err
    picked = run(study | {"sweep": {"subcarrier": [11, 2]}}, "picked").rows()
    assert picked["power_mw"].tolist() == rows["power_mw"][[11, 2]].tolist()
    for row, channels in zip(rows.itertuples(), np.load(file)[:, 0, :, :, 0].T, strict=True):
        assert_row_is(row, sb.solve(sb.Problem(channels.T, **problem), "full-cooperation"))


def test_a_rows_time_leaves_out_compiling(study, monkeypatch):
    now_s = [0.0]

    def compile_and_solve(problem, method, seed):
        timer.on_start(None)
        now_s[0] += 60
        timer.on_end(None)
        now_s[0] += 2
        return sb.Solution("unknown", method)

    task = Task.of(load_study(study | {"scenario": {"num_bs": 2, "num_users": 2}}), range(1), 1.0)
    monkeypatch.setattr(sb, "solve", compile_and_solve)
    monkeypatch.setattr(timer, "state", timer.state)
    monkeypatch.setattr(time, "perf_counter", lambda: now_s[0])
    done = task.run()
    assert done.columns["time_s"] == pytest.approx([2] * 4)
    assert done.elapsed_s == pytest.approx(8)
