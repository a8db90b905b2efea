"""Energy efficiency, against separate designs, closed forms and the formula."""

import tomllib
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from rate_oracle import best_utility, efficiency, hard_efficiency_problem
from support import achieved_sinr, within_caps

import sparsebeam as sb
from sparsebeam.cellfree import Estimation
from sparsebeam.scenarios import Scenario

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = sb.PowerModel(bs_w=1.2, link_w=0.01, user_w=0.1, fixed_w=0.5)
PARTS = [f"drawn_{part}_w" for part in ("amplifiers", "bss", "fronthaul", "users", "fixed")]


@pytest.fixture(scope="module")
def problem():
    gain = Scenario.textbook(num_bs=12, num_users=6).draw(3).mean_gain
    return Estimation(gain, pilots=3, antennas=4).problem("mr", rate=0.3, bs_max_power_dbm=23)


def search(problem, model=MODEL, **keywords):
    return sb.max_energy_efficiency(problem, model, **{"method": "search"} | keywords)


def from_beamformers(problem, found, model, weights=1.0):
    with np.errstate(all="ignore"):
        sinr = np.nan_to_num(achieved_sinr(problem, found.beamformers, found.user_power_mw))
    rates = problem.prelog * np.log1p(sinr) / np.log(2)
    if problem.bs_max_rate is not None:
        assert (found.rates <= rates * (1 + 1e-6)).all()
        rates = found.rates
    link_mw = (abs(found.beamformers) ** 2).sum(axis=-1).reshape(-1, *found.links.shape).mean(0)
    sent_mw = (found.user_power_mw if problem.direction == "uplink" else link_mw).sum()
    return efficiency(model, link_mw > 0, sent_mw, rates, weights)


@pytest.mark.parametrize("seed", [*range(12), 14, 30, 81, 156, 271, 300, 450])
def test_it_reaches_a_separate_design_that_no_bound_is_below(seed):
    problem, aim = hard_efficiency_problem(seed)
    with np.errstate(all="ignore"):
        rival = best_utility(problem, **aim)
    if (found := search(problem, **aim)).utility is None:
        assert rival == -np.inf
        return
    assert found.utility == pytest.approx(from_beamformers(problem, found, **aim), rel=1e-6)
    assert found.utility >= 0.99 * rival and within_caps(problem, found.links)
    bounded = search(problem, **aim, method=sb.Design(found.links))
    assert max(rival, found.utility) <= bounded.utility_upper_bound * (1 + 1e-6)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("limit_dbm", [0, 60])
def test_one_link_has_its_best_power_and_a_tight_bound(direction, limit_dbm):
    problem = sb.Problem([[[1.0]]], None, 0, direction=direction, max_power_dbm=limit_dbm)
    sent_mw = 10 ** (np.linspace(-20, limit_dbm, 10**5) / 10)
    rates = np.log2(1 + sent_mw)[:, None]
    best = efficiency(MODEL, np.ones((1, 1), bool), sent_mw.copy(), rates).max()
    found = sb.max_energy_efficiency(problem, MODEL)
    assert found.utility == pytest.approx(best, rel=1e-5) and 0 <= found.gap < 0.02


def test_it_beats_the_rules_and_the_sum_rate_under_any_cap(problem):
    found = sb.max_energy_efficiency(problem, MODEL)
    others = [search(problem, method=each) for each in ("strongest", "dcc", "full-cooperation")]
    assert others[0].utility > others[2].utility and others[2].active_bs.all()
    for count in (3, 4, 6):
        fastest = sb.max_sum_rate(problem.replace(max_active_bs=count), method="search")
        others += [sb.evaluate(problem, fastest, model=MODEL)] * bool(fastest.utility)
    assert len(others) > 3 and max(each.utility for each in others) < found.utility
    assert found.utility < found.utility_upper_bound < np.inf and found.rates.min() > 0.3 - 1e-6


def test_the_sum_rates_own_bound_serves_where_the_fixed_power_rules(problem):
    model, uncapped = sb.PowerModel(bs_w=0, fixed_w=1e4), problem.replace(rate=None)
    found, rule = (search(uncapped, model, method=m, gap=0.2) for m in ("auto", "full-cooperation"))
    assert found.gap < 0.25 < rule.gap


def test_a_start_a_stop_and_progress(problem):
    best, stopped, stages = search(problem), Event(), []
    stopped.set()
    assert search(problem, start=best, stop=stopped).utility >= best.utility
    assert search(problem, time_limit=0).utility >= search(problem, method="dcc").utility
    search(problem, progress=lambda progress: stages.append(progress.stage))
    assert stages


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_the_parts_are_evaluated_printed_and_stored(problem, suffix, tmp_path):
    found = search(problem.replace(rate=None))
    sb.save_solution(found, path := tmp_path / f"design.{suffix}")
    parts = [getattr(found, name) for name in PARTS]
    assert parts[1] == 1.2 * found.active_bs.sum() and sum(parts) == pytest.approx(found.drawn_w)
    assert parts[3:] == [0.1 * (6 - len(found.rejected_users)), 0.5] and found.rejected_users
    for same in sb.load_solution(path), sb.evaluate(problem, found, model=MODEL):
        assert [getattr(same, name) for name in (*PARTS, "utility")] == [*parts, found.utility]
    assert all(word in str(found) for word in ("Mbit/J", "amplifiers", "Unserved"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bs_w": -1}, "bs_w"),
        ({"link_w": np.nan}, "link_w"),
        ({"amplifier_efficiency": 0}, "above 0 and up to 1"),
        ({"amplifier_efficiency": 40}, "0.4 for 40%"),
        ({"bandwidth_hz": 0}, "in Hz"),
        ({"bs_w": 0}, "nothing draws power"),
    ],
)
def test_a_wrong_model_is_refused(keywords, message):
    with pytest.raises(sb.InputError, match=message):
        sb.PowerModel(**{"bs_w": 1} | keywords)


def test_a_wrong_request_is_refused(problem):
    with pytest.raises(sb.InputError, match=r"PowerModel\(bs_w"):
        search(problem, 1.625)
    with pytest.raises(sb.InputError, match="energy efficiency cannot honour the cost bs_cost"):
        search(problem.replace(bs_cost=1))


def test_the_example_study_with_a_textbook_scheme(tmp_path):
    study = tomllib.loads((EXAMPLES / "energy_efficiency.toml").read_text())
    study |= {"layouts": 1, "methods": [*study["methods"], "mr"]}
    study["sweep"] = {"rate": [0.5], "num_bs": [12]}
    results = sb.simulate(study, tmp_path, workers=0, progress=False)
    summary = results.summary().set_index(["rate", "num_bs", "method"])
    by_method = summary["efficiency"].unstack()
    assert (by_method.idxmax(axis=1) == "auto").all() and by_method.notna().all(axis=None)
    np.testing.assert_allclose(summary["efficiency"], 20 * summary["sum_rate"] / summary["drawn_w"])
    assert "Mbit/J" in str(results) and "served" in str(results)


def test_where_no_link_fits_nothing_is_sent_and_a_picture_has_the_unit():
    problem, model = sb.Problem([[[1]]], noise_dbm=0, max_power_dbm=0), sb.PowerModel(1)
    assert sb.max_energy_efficiency(problem.replace(bs_max_load=0.5), model).utility == 0
    best = sb.max_energy_efficiency(problem, model)
    assert f"{best.utility / 1e6:.6g} Mbit/J" in sb.plots.plot_links(best).get_title()
