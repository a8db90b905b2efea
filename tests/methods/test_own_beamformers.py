"""Every question scores a user's own beamformers as they are."""

import itertools

import numpy as np
import pytest
from support import MODELS, achieved_sinr, heard_powers, random_model_problem

import sparsebeam as sb
from sparsebeam.scenarios import Scenario

CHANNELS = Scenario.cell_free(num_bs=6, antennas=2, num_users=4, area_km2=0.1).draw(1).channels
DOWNLINK = sb.Problem(CHANNELS, noise_dbm=-94, bs_max_power_dbm=23)
UPLINK = sb.Problem(CHANNELS[:2], noise_dbm=-94, direction="uplink", user_max_power_dbm=20)


def matched_filter(problem, bs_mw=199.0):
    beams = problem.channels.conj()
    return beams * np.sqrt(bs_mw / (abs(beams) ** 2).sum(axis=(0, 2), keepdims=True))


def test_a_matched_filter_is_not_flattered():
    sinr = achieved_sinr(DOWNLINK, beams := matched_filter(DOWNLINK))
    most = sb.max_sum_rate(DOWNLINK, method=matched_filter)
    fair = sb.max_min_sinr(DOWNLINK, method=matched_filter)
    assert most.utility == pytest.approx(np.log2(1 + sinr).sum(), rel=1e-9)
    assert fair.margin_db == pytest.approx(10 * np.log10(sinr.min()), abs=1e-9)
    for solution in most, fair:
        np.testing.assert_array_equal(solution.beamformers, beams)
        assert solution.status == "feasible"
    assert fair.margin_db + 5 < sb.max_min_sinr(DOWNLINK).margin_db <= fair.margin_upper_bound_db


@pytest.mark.parametrize("question", [sb.max_sum_rate, sb.max_min_sinr])
@pytest.mark.parametrize(
    ("limits", "bs_mw", "reason"),
    [
        ({}, 400, "3.02 dB over bs_max_power_dbm"),
        ({}, np.nan, "NaN"),
        ({"max_links": 5}, 100, "over max_links"),
    ],
)
def test_beamformers_that_break_a_limit_are_not_mended(question, limits, bs_mw, reason):
    solution = question(DOWNLINK.replace(**limits), method=matched_filter, bs_mw=bs_mw)
    assert solution.status == "unknown" and reason in solution.reason


def test_floors_weights_and_the_backhaul_apply_to_them():
    allowed = np.log2(1 + achieved_sinr(DOWNLINK, matched_filter(DOWNLINK)))
    missed = sb.max_sum_rate(DOWNLINK.replace(rate=allowed.min() + 0.1), method=matched_filter)
    assert missed.status == "unknown" and "dB short" in missed.reason
    narrow = DOWNLINK.replace(bs_max_rate=allowed[2] + 1)
    carried = sb.max_sum_rate(narrow, method=matched_filter, weights=[1, 2, 3, 1]).rates
    np.testing.assert_allclose(carried, [0, 1, allowed[2], 0], atol=1e-6)


def test_combiners_alone_get_their_best_powers():
    (signal,), (leak,), (norms,) = heard_powers(UPLINK, combiners := matched_filter(UPLINK))
    levels = np.append(0, np.geomspace(1e-4, 100, 4000))
    grid = np.array([q for each in levels for q in itertools.permutations((each, 100))])
    sinr = grid * signal / (grid @ leak + 10**-9.4 * norms)
    most = sb.max_sum_rate(UPLINK, method=matched_filter)
    fair = sb.max_min_sinr(UPLINK, method=matched_filter)
    assert most.utility == pytest.approx(np.log2(1 + sinr).sum(axis=1).max(), rel=1e-4)
    assert fair.margin_db == pytest.approx(10 * np.log10(sinr.min(axis=1).max()), abs=0.01)
    for solution in most, fair:
        np.testing.assert_array_equal(solution.beamformers, combiners)


def test_a_solution_keeps_the_powers_of_its_users():
    low, high = (sb.min_power(UPLINK.replace(sinr_db=each)) for each in (3, 6))
    assert sb.max_min_sinr(UPLINK, method=lambda _: low).margin_db == pytest.approx(3, abs=1e-5)
    assert sb.max_sum_rate(UPLINK, method=lambda _: low).utility == pytest.approx(low.rates.sum())
    assert sb.solve(UPLINK.replace(sinr_db=3), lambda _: high).power_mw == high.power_mw


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("model", MODELS)
def test_on_every_model(model, direction):
    problem = random_model_problem(1, model, direction)
    kept = ("csi_error_var", "csi_error_cov")
    problem = problem.replace(**{name: None for name in problem.limits if name not in kept})
    least = sb.min_power(problem)
    problem = problem.replace(max_power_dbm=least.power_dbm + 1e-9)
    beams = least.beamformers
    fair = sb.max_min_sinr(problem, method=lambda _: beams)
    assert fair.margin_db == pytest.approx(0, abs=1e-4)
    if "each" not in model:
        most = sb.max_sum_rate(problem.replace(sinr_db=None), method=lambda _: beams)
        np.testing.assert_array_equal(most.beamformers, beams)
        sinr = achieved_sinr(problem, beams, most.user_power_mw)
        assert most.utility == pytest.approx(np.log2(1 + sinr).sum())
        assert most.utility >= 0.999 * least.rates.sum()


@pytest.mark.parametrize(("task", "column"), [("max-min", "margin_db"), ("sum-rate", "sum_rate")])
def test_in_a_study(task, column, tmp_path):
    np.save(tmp_path / "H.npy", CHANNELS[None])
    study = {
        "task": task,
        "methods": [matched_filter],
        "channels": {"file": str(tmp_path / "H.npy"), "axes": "draw,user,bs,antenna"},
        "problem": {"noise_dbm": -94, "bs_max_power_dbm": 23},
    }
    (found,) = sb.simulate(study, tmp_path / "out", workers=0, progress=False).rows()[column]
    sinr = achieved_sinr(DOWNLINK, matched_filter(DOWNLINK))
    right = 10 * np.log10(sinr.min()) if task == "max-min" else np.log2(1 + sinr).sum()
    assert found == pytest.approx(right)
