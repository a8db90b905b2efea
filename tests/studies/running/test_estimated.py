"""Studies on estimated channels: each row is what the library gives on that layout's draws."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import DATA

import sparsebeam as sb
from sparsebeam import cellfree
from sparsebeam.cli import main
from sparsebeam.scenarios import Scenario
from sparsebeam.studies.definition.study import load_study
from sparsebeam.studies.running import batch, checks
from sparsebeam.studies.running.checks import check_study

SCENARIO = {"preset": "textbook", "num_bs": 4, "antennas": 2, "num_users": 3, "area_km2": 0.02}
PROBLEM = {"noise_dbm": -94, "pilots": 2, "precoding": "l-mmse", "rate": 0.5}
BOTH = {"direction": ["downlink", "uplink"]}
STUDY = {
    "seed": 4,
    "layouts": 2,
    "fadings": 24,
    "methods": "full-cooperation",
    "scenario": SCENARIO,
    "problem": PROBLEM,
}


def estimation(row, **keywords):
    network = Scenario(**SCENARIO).draw(4, row.layout)
    return network, cellfree.Estimation(network.covariance, -94, **{"pilots": 2} | keywords)


def test_a_design_is_that_of_the_estimations_problem(run):
    sweep = BOTH | {"precoding": ["l-mmse", "mr", "central"], "pilots": [2, 3]}
    problem = PROBLEM | {"block": 50, "pilot_power_dbm": [10, 20, 15], "user_max_power_dbm": 20}
    results = run(STUDY | {"layouts": 1, "problem": problem, "sweep": sweep, "keep": "users"})
    rows = results.rows()
    assert len(rows) == 12 and rows["power_mw"].nunique() == 12
    for row in rows.itertuples():
        _, csi = estimation(row, pilots=row.pilots, block=50, pilot_power_dbm=[10, 20, 15])
        posed = csi.problem(
            row.precoding, draws=24, seed=row.seed, rate=0.5, direction=row.direction
        )
        design = sb.min_power(posed)
        assert row.power_mw == pytest.approx(design.power_mw)
        assert row.power_mw == pytest.approx(sb.min_power(results.problem(row)).power_mw)
        assert_allclose(row.user_power_mw, design.user_power_mw)
        assert_allclose([*row.user_rate, row.mean_rate, row.min_rate], 0.5, rtol=1e-5)


def test_a_scheme_gets_the_books_rates_on_the_same_draws_and_at_the_same_limits(run):
    methods = [
        *("mr", "p-rzf", {"name": "mr", "links": "all"}),
        {"name": "l-mmse", "links": "strongest", "size": 2},
        {"name": "lp-mmse", "links": "gain-share", "share": 0.8},
    ]
    problem = {"noise_dbm": -94, "pilots": 2, "bs_max_power_dbm": 13, "user_max_power_dbm": 7}
    study = {"methods": methods, "problem": problem, "sweep": BOTH, "hold_out": 9, "keep": "links"}
    results = run(STUDY | study)
    rows = results.rows()
    assert rows["method"][:5].tolist() == ["mr", "p-rzf", "mr all", "l-mmse", "lp-mmse"]
    assert set(rows["status"]) == {"scored"} and rows["objective"].isna().all()
    for row in rows.itertuples():
        network, csi = estimation(row)
        gain, links = network.mean_gain, row.links.reshape(3, 4)
        stronger = (gain[:, None] * (gain[:, None] > gain[..., None])).sum(axis=2)
        expected = {
            "mr all": gain > 0,
            "l-mmse": gain >= np.sort(gain)[:, [-2]],
            "lp-mmse": stronger < 0.8 * gain.sum(axis=1, keepdims=True),
        }
        assert (links == expected.get(row.method, cellfree.dcc_links(gain, csi.assignment))).all()
        up = row.direction == "uplink"
        given = {"user_power_dbm": 7} if up else {"bs_power_dbm": 13}
        for rates, draws, seed in ((row.user_rate, 24, 0), (row.user_held_out_rate, 9, 1)):
            scheme = links, row.method.split()[0], row.direction
            assert_allclose(rates, csi.rates(*scheme, draws=draws, seed=row.seed + seed, **given))
        full_mw = 3 * 10**0.7 if up else row.num_active_bs * 10**1.3
        if row.method == "p-rzf" and not up:
            assert 10**1.3 / 3 < row.power_mw < full_mw
        else:
            assert row.power_mw == pytest.approx(full_mw)
    assert not results.summary()["no_design"].any() and "objective  " not in str(results)
    with pytest.raises(sb.InputError, match="only textbook schemes"):
        results.problem(rows.iloc[0])


def test_a_schemes_rates_can_be_the_targets_and_a_prelog_counts_for_both(run):
    methods = [{"name": "mr", "links": "strongest", "size": 1, "label": "book"}, "full-cooperation"]
    problem = PROBLEM | {"rate": "book"}
    results = run(STUDY | {"methods": methods, "problem": problem, "sweep": {"prelog": [0.4, 0.8]}})
    rates = np.stack(results.rows()["user_rate"]).reshape(2, 2, 2, 3)
    assert_allclose(rates[:, :, 1], rates[:, :, 0], rtol=1e-5)
    assert_allclose(rates[:, 1], 2 * rates[:, 0], rtol=1e-5)
    assert_allclose(results.problem(results.rows().iloc[1]).rate, rates[0, 0, 0])
    summary = results.summary(versus="book")
    assert summary["compared"].tolist() == [2] * 4 and summary["scored"].tolist() == [2, 0] * 2
    assert_allclose(summary["objective_over_best"], [np.nan, 1] * 2)
    assert_allclose(summary["mean_rate_diff"], 0, atol=1e-5)


def test_the_summary_and_the_cdf_pool_the_users_of_the_compared_layouts(run):
    study = {"layouts": 6, "methods": ["mr", "full-cooperation"], "hold_out": 5}
    results = run(STUDY | study | {"problem": PROBLEM | {"rate": 3}})
    rows = results.rows()
    solved = rows.loc[rows["status"].isin(["optimal", "feasible"]), "layout"]
    assert 0 < len(solved) < 6
    lines = results.plot_cdf("user_held_out_rate").axes[0].lines
    for line, curve in zip(results.summary().itertuples(), lines, strict=True):
        own = rows[(rows["method"] == line.method) & rows["layout"].isin(solved)]
        rates = np.stack(own["user_held_out_rate"])
        assert line.held_out_mean_rate == pytest.approx(rates.mean())
        assert line.held_out_min_rate == pytest.approx(rates.min(axis=1).mean())
        assert line.held_out_rate_p5 == pytest.approx(np.quantile(rates, 0.05), abs=1e-3)
        assert_allclose(curve.get_xdata()[1:], np.sort(rates.ravel()))
    alone = results.summary(["mr"])["rate_p5"][0]
    assert alone == pytest.approx(np.quantile(np.stack(rows["user_rate"][::2]), 0.05), abs=1e-3)


def test_the_command_saves_the_cdf_without_a_method_that_never_has_a_design(tmp_path, capsys):
    text = (DATA / "study_v3" / "study.toml").read_text().replace("size = 3", "size = 1")
    (tmp_path / "study.toml").write_text(text.replace("rate = 1", 'rate = "lp-mmse"'))
    out = tmp_path / "out"
    assert main(["simulate", str(tmp_path / "study.toml"), f"--out={out}", "--workers=0"]) == 0
    assert "Where strongest size=1 has no means" in " ".join(capsys.readouterr().out.split())
    assert (out / "_rates.png").read_bytes().startswith(b"\x89PNG")
    curves = pd.read_csv(out / "_rates.csv")
    assert set(curves["method"]) == {"lp-mmse", "exact", "strongest size=4"}
    rows = pd.read_parquet(out).query("direction == 'downlink' and method != 'strongest size=1'")
    rows = rows[rows.groupby("layout")["num_links"].transform("count") == 3]
    top = curves.query("direction == 'downlink' and method == 'exact' and percent == 100")
    rates = np.stack(rows.query("method == 'exact'")["user_held_out_rate"])
    assert top["user_held_out_rate"].item() == pytest.approx(rates.max())


def test_schemes_stand_beside_the_other_tasks(run):
    problem = PROBLEM | {"bs_max_power_dbm": 0, "rate": 4}
    study = STUDY | {"methods": ["auto", "mr"], "problem": problem, "hold_out": 5, "layouts": 1}
    ours, book = run(study | {"task": "admit"}, "admit").summary().itertuples()
    assert ours.num_served < 3 and ours.min_rate == ours.held_out_min_rate == 0
    assert ours.mean_rate == pytest.approx(4 * ours.num_served / 3, rel=1e-5)
    assert book.backhaul_per_user == book.num_links / 3 - 1
    del problem["rate"]
    ours, book = run(study | {"task": "max-min"}, "max-min").summary().itertuples()
    assert ours.min_rate == pytest.approx(0.99 * np.log2(1 + 10 ** (ours.margin_db / 10)), rel=1e-3)
    assert ours.min_rate > book.min_rate


def uatf_rates(channels, beams, noise_mw):
    heard = np.einsum("dkna,dmna->dkm", channels, beams)
    signal = abs(heard.mean(axis=0).diagonal()) ** 2
    return np.log2(1 + signal / ((abs(heard) ** 2).mean(axis=0).sum(axis=1) - signal + noise_mw))


def test_held_out_rates_are_those_of_the_same_weights_on_fresh_moments(run):
    for row in run(STUDY | {"hold_out": 7, "keep": "beamformers"}).rows().itertuples():
        fresh = estimation(row)[1].moments("l-mmse", draws=7, seed=row.seed + 1)
        a = (row.beamformers_re + 1j * row.beamformers_im).reshape(3, 4)
        coherent = abs((fresh.mean * a).sum(axis=2)) ** 2
        rest = coherent.sum(axis=1) + (fresh.variance * abs(a) ** 2).sum(axis=(1, 2)) + 10**-9.4
        assert_allclose(row.user_held_out_rate, -0.99 * np.log2(1 - coherent.diagonal() / rest))
        assert abs(row.user_held_out_rate - 0.5).max() > 1e-3


def test_the_sum_rate_has_its_held_out_column(run):
    problem = {"noise_dbm": -94, "pilots": 2, "precoding": "l-mmse", "bs_max_power_dbm": 20}
    study = {"task": "sum-rate", "methods": ["search", "mr"], "problem": problem, "hold_out": 5}
    results = run(STUDY | study)
    sums = results.rows()["user_held_out_rate"].map(sum)
    assert_allclose(results.rows()["held_out_sum_rate"], sums)
    assert_allclose(results.summary()["held_out_sum_rate"], [sums[::2].mean(), sums[1::2].mean()])
    assert "sum rate" in str(results).split("\n\n")[1]


def test_a_central_rule_gives_its_held_out_rates_on_the_true_channels(run):
    problem = PROBLEM | {"precoding": "central"}
    results = run(STUDY | {"layouts": 1, "fadings": 6, "hold_out": 20_000, "problem": problem})
    row = results.rows().iloc[0]
    channels, estimates = estimation(row)[1].draw(20_000, row.seed + 1)
    beams = sb.solve(results.problem(row), "full-cooperation").precode(estimates)
    assert_allclose(row.user_held_out_rate, 0.99 * uatf_rates(channels, beams, 10**-9.4), rtol=0.02)
    assert row.held_out_min_rate < 0.47
    assert row.held_out_power_mw == pytest.approx((abs(beams) ** 2).sum() / 20_000)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_held_out_scores_keep_the_limit_on_total_power(run, direction):
    problem = {"noise_dbm": -94, "pilots": 2, "precoding": "central", "max_power_dbm": 10}
    methods = ["full-cooperation", "mmse", "lp-mmse", "mr"]
    study = {"task": "max-min", "layouts": 4, "fadings": 6, "hold_out": 6, "methods": methods}
    rows = run(STUDY | study | {"problem": problem | {"direction": direction}}).rows()
    assert_allclose(rows["power_mw"], 10, rtol=1e-2)
    assert rows["held_out_power_mw"].max() == pytest.approx(10)
    row = rows[rows["method"] == "lp-mmse"].iloc[0]
    network, csi = estimation(row)
    links = cellfree.dcc_links(network.mean_gain, csi.assignment)
    senders, name = (3, "user") if direction == "uplink" else (links.any(axis=0).sum(), "bs")
    each = {f"{name}_power_dbm": 10 * np.log10(10 / senders)}
    rates = csi.rates(links, "lp-mmse", direction, draws=6, seed=row.seed + 1, **each)
    assert_allclose(row.user_held_out_rate, rates)


def test_a_schemes_users_send_no_more_than_their_limit(run):
    problem = {"noise_dbm": -94, "direction": "uplink", "user_power_dbm": 20}
    problem["user_max_power_dbm"] = [10, np.inf, 30]
    rows = run(STUDY | {"methods": "mr", "problem": problem}).rows()
    assert_allclose(rows["power_mw"], 10 + 100 + 100)


def test_gains_over_the_noise_are_refused_beside_a_physical_noise(run):
    with pytest.raises(sb.InputError, match="give noise_dbm=0"):
        run(STUDY | {"scenario": SCENARIO | {"antenna_gain_db": 94}})


def test_known_channels_hold_out_the_draws_that_follow_a_layouts_own(run):
    scenario = Scenario(num_bs=3, num_users=2)
    stack = np.array([[scenario.draw(4, n, f).channels for f in range(9)] for n in range(2)])
    problem = {"noise_dbm": -132.2, "sinr_db": 3, "over_draws": "average"}
    study = {"seed": 4, "fadings": 5, "hold_out": 4, "problem": problem, "methods": "strongest"}
    drawn = run(study | {"layouts": 2, "scenario": scenario}, "drawn")
    given = run(study | {"channels": stack.reshape(18, 2, 3, 2)}, "given")
    for row in (*drawn.rows().itertuples(), *given.rows().itertuples()):
        design = sb.solve(sb.Problem(stack[row.layout, :5], **problem), "strongest")
        fresh = stack[row.layout, 5:]
        assert_allclose(
            row.user_held_out_rate, uatf_rates(fresh, design.precode(fresh), 10**-13.22)
        )
    assert np.array_equal(drawn.problem(drawn.rows().iloc[1]).channels, stack[1, :5])


def test_methods_and_points_of_a_layout_share_their_moments(monkeypatch):
    made, moments = [], cellfree.Estimation.moments
    monkeypatch.setattr(
        cellfree.Estimation, "moments", lambda *a, **k: made.append(k["seed"]) or moments(*a, **k)
    )
    sweep = {"rate": [0.2, 0.4], "pilots": [2, 3]} | BOTH
    study = STUDY | {"methods": ["strongest", "dcc"], "sweep": sweep, "hold_out": 3}
    done = batch.Task.of(load_study(study), range(1), 1e9).run()
    assert len(done.columns["status"]) == 16 and "failed" not in done.columns["status"]
    assert len(made) == 4 and len(set(made)) == 2


def test_the_warm_up_solves_on_moments_in_the_studys_direction(monkeypatch):
    tried = []
    monkeypatch.setattr(checks, "_warm", set())
    monkeypatch.setattr(
        checks, "_try_solving", lambda problem, _, stop, __: stop or tried.append(problem)
    )
    check_study(load_study(STUDY | {"sweep": BOTH}))
    assert [each.direction for each in tried] == BOTH["direction"]
    assert all(each.moments and sb.min_power(each).status == "optimal" for each in tried)


def test_one_rule_appears_for_several_sizes_and_the_study_grows(run):
    sizes = [{"name": "strongest", "size": size} for size in (3, 4)]
    small = STUDY | {"methods": ["mr", *sizes], "hold_out": 3}
    before = run(small).rows()
    assert before["method"][:3].tolist() == ["mr", "strongest size=3", "strongest size=4"]
    large = small | {"layouts": 3, "methods": [*sizes, "dcc", "mr"]}
    large["sweep"] = BOTH | {"block": [100, 200]}
    grown = run(large).rows()
    assert set(before["time_s"]) <= set(grown["time_s"])
    fresh = run(large, "fresh").rows()
    pd.testing.assert_frame_equal(grown.drop(columns="time_s"), fresh.drop(columns="time_s"))
    with pytest.raises(sb.InputError, match="hold_out: 3 there, 4 here"):
        run(large | {"hold_out": 4})


def test_random_counts_give_empty_layouts_and_maximum_ratio_needs_no_draws(run):
    scenario = {"preset": "textbook", "bs_density_per_km2": 2, "user_density_per_km2": 2}
    problem = PROBLEM | {"precoding": "mr", "rate": "mr"}
    study = {"layouts": 12, "scenario": scenario, "problem": problem, "methods": ["mr", "dcc"]}
    results = run(study)
    assert set(results.rows()["status"]) - {"optimal"} == {"empty", "scored", "feasible"}
    assert "too high" not in str(results) and "too high" in " ".join(str(run(STUDY, "few")).split())


def test_rules_read_mean_gains_from_a_file(run, tmp_path):
    (tmp_path / "gains.csv").write_text("ue,ap,gain\n2,1,9\n1,1,1\n1,2,2\n1,3,9\n2,2,2\n2,3,1\n")
    problem = {"noise_dbm": 0, "sinr_db": -10, "mean_gain": tmp_path / "gains.csv"}
    study = {"channels": np.ones((1, 2, 3, 1), complex), "problem": problem, "keep": "links"}
    (links,) = run(study | {"methods": {"name": "strongest", "size": 1}}).rows()["links"]
    assert np.flatnonzero(links).tolist() == [2, 3]


def test_known_channels_take_rates_and_the_uplink(run):
    stack = np.random.default_rng(0).normal(size=(2, 2, 3, 2)) + 0j
    problem = {"noise_dbm": 0, "rate": [1, 2], "prelog": 0.9, "csi_error_cov": np.eye(2) / 50}
    problem["csi_error_cov"] = np.broadcast_to(problem["csi_error_cov"], (2, 3, 2, 2))
    results = run({"channels": stack, "problem": problem, "sweep": BOTH, "methods": "strongest"})
    for row in results.rows().itertuples():
        design = sb.solve(
            sb.Problem(stack[row.layout], direction=row.direction, **problem), row.method
        )
        assert (row.power_mw, row.mean_rate) == pytest.approx((design.power_mw, 1.5))
    assert json.loads((results.folder / "_study.json").read_text())["format"] == 4


def test_a_functions_swept_option_is_not_taken_for_a_newer_key(run):
    def first_bss(problem, block=1, rate=0.1):
        return np.tile(np.arange(3) < block, (problem.num_users, 1))

    study = {"channels": np.ones((1, 1, 3, 1), complex), "problem": {"sinr_db": 0, "noise_dbm": 0}}
    rows = run(study | {"methods": first_bss, "sweep": {"block": [1, 3], "rate": [-1]}}).rows()
    assert rows["num_links"].tolist() == [1, 3] and "user_rate" not in rows


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": {"precoding": None}}, 'add precoding = "central"'),
        ({"problem": {"precoding": "zf"}}, "precoding is 'zf'"),
        ({"problem": {"rate": None}}, "or rate = 2"),
        ({"problem": {"rate": "2 bit/s/Hz"}}, "without quotes or unit"),
        ({"problem": {"sinr_db": 3}}, "give one of them"),
        ({"problem": {"pilots": 200}}, "no symbol for data"),
        ({"problem": {"pilot_assignment": [1, 2, 1]}}, "subtract 1"),
        ({"problem": {"csi_error_db": -10}}, "follows from the layout"),
        ({"problem": {"direction": "up"}}, '"downlink" or "uplink"'),
        ({"problem": {"user_max_power_dbm": 20}}, "a limit of the uplink"),
        ({"problem": {"bs_max_power_dbm": np.inf}, "methods": "mr"}, "which is inf"),
        ({"problem": {"over_draws": "each"}, "hold_out": 5}, 'over_draws = "average"'),
        ({"methods": "smoothed-l0"}, "needs channels"),
        ({"methods": "lpmmse"}, "a textbook scheme: mmse, p-mmse"),
        ({"methods": {"name": "mr", "links": "best"}}, "choose from dcc, all"),
        ({"methods": {"name": "mr", "size": 2}}, 'add links = "strongest"'),
        ({"methods": {"name": "mr", "links": "strongest"}}, "add size = 4"),
        ({"methods": {"name": "mr", "links": "strongest", "size": 0}}, "method mr: size"),
        ({"methods": {"name": "mr", "time_limit": 1}}, "takes no time_limit"),
        ({"pilots": 3}, "belongs in [problem]"),
        ({"hold_out": -1}, "hold_out must be a whole number"),
        ({"hold_out": 5, "fadings": 1}, "raise fadings"),
        ({"hold_out": 10**7, "problem": {"precoding": "central"}}, "lower fadings or hold_out"),
        ({"fadings": None}, "fadings = 500"),
        ({"scenario": None, "channels": np.ones((48, 1, 1, 1), complex)}, "use [scenario]"),
    ],
)
def test_a_mistake_is_named_before_any_work(run, tmp_path, change, message):
    study = STUDY | change | {"problem": PROBLEM | change.get("problem", {})}
    with pytest.raises(sb.InputError, match=re.escape(message)):
        run({key: value for key, value in study.items() if value is not None})
    assert not list(tmp_path.iterdir())
