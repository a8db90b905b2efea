import sys
from functools import partial

import numpy as np
import pytest
from support import random_channels

import sparsebeam as sb
from sparsebeam.cli import main

CHANNELS = random_channels(np.random.default_rng(0), 3, 2, 3)
PROBLEM = sb.Problem(CHANNELS, 5, 0)


def strongest(problem, size=2):
    gain = (abs(problem.channels) ** 2).sum(axis=-1).reshape(-1, *problem.channels.shape[-3:-1])
    return (-gain.mean(axis=0)).argsort(axis=1).argsort(axis=1) < size


def zero_forcing(problem, margin_db=0.0):
    inverse = np.linalg.pinv(problem.channels.reshape(problem.num_users, -1))
    return inverse.T.reshape(problem.channels.shape) * 10 ** ((5 + margin_db) / 20)


@pytest.mark.parametrize("channels", [CHANNELS, [CHANNELS, CHANNELS / 2]], ids=["one", "draws"])
def test_links_get_their_least_power_and_a_bound_that_holds(channels):
    problem = PROBLEM.replace(channels=channels)
    found, least = sb.solve(problem, strongest), sb.min_power(problem, strongest(problem))
    assert (found.status, found.method) == ("feasible", f"{__name__}:strongest")
    np.testing.assert_array_equal(found.beamformers, least.beamformers)
    assert found.lower_bound <= sb.solve(problem, "full-search").objective < found.objective
    for same in (least, least.beamformers, least.links.astype(int)):
        assert sb.solve(problem, lambda _, same=same: same).objective == found.objective


def test_beamformers_are_kept_as_they_are_and_options_arrive():
    found = sb.solve(PROBLEM, zero_forcing, margin_db=1)
    np.testing.assert_array_equal(found.beamformers, zero_forcing(PROBLEM, 1))
    assert sb.solve(PROBLEM, partial(strongest, size=3)).num_links == 9
    assert sb.solve(PROBLEM, lambda p, seed: strongest(p, seed), seed=3).num_links == 9


def test_a_function_gets_the_seconds_left_with_or_without_a_default():
    seen = []
    for method in (
        lambda _, time_limit: seen.append(time_limit),
        lambda _, time_limit=7: seen.append(time_limit),
    ):
        sb.solve(PROBLEM, method, time_limit=0)
        sb.solve(PROBLEM, method)
    assert seen == [0, np.inf, 0, 7]


@pytest.mark.parametrize(
    ("limits", "method", "reason"),
    [
        ({}, partial(zero_forcing, margin_db=-2), "user 0 is 2 dB short"),
        ({}, partial(zero_forcing, margin_db=np.nan), "NaN"),
        ({}, lambda _: [[1, 0, 0]] * 3, "its links give no design"),
        ({}, lambda _: np.zeros((3, 3), bool), "its links give no design"),
        ({}, lambda _: None, "returned no design"),
        ({"max_links": 5}, strongest, "1 over max_links"),
        ({"max_links": 5}, zero_forcing, "4 over max_links"),
        ({"max_power_dbm": 30}, partial(zero_forcing, margin_db=40), "over max_power_dbm"),
        ({"allowed_links": 1 - np.eye(3)}, partial(strongest, size=3), "against allowed_links"),
    ],
)
def test_a_miss_is_unknown_and_no_design(limits, method, reason):
    found = sb.solve(PROBLEM.replace(**limits), method)
    assert (found.status, found.beamformers, found.objective) == ("unknown", None, np.inf)
    assert reason in found.reason


def test_infeasible_needs_a_proof_for_all_links():
    assert sb.solve(PROBLEM.replace(max_power_dbm=-50), strongest).status == "infeasible"


def test_admit_never_passes_off_its_own_design_as_the_functions():
    crowded = sb.Problem(random_channels(np.random.default_rng(1), 2, 1, 4), 10, 0)
    assert len(sb.admit(crowded, strongest).rejected_users) == 2
    found = sb.admit(crowded, lambda _: None)
    assert (found.status, found.beamformers) == ("unknown", None)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (lambda _: np.ones((2, 3), bool), {}, r"give \[user, bs\]"),
        (lambda _: np.ones((3, 6), complex), {}, r"give \[user, bs, antenna\]"),
        (lambda _: "links", {}, "must hold numbers"),
        (lambda: None, {}, "cannot take a Problem"),
        (lambda _, size: None, {}, "needs size"),
        (lambda _, threads: None, {"threads": 2}, "does not hand on: rename"),
        (lambda _, size, /: None, {}, "cannot take a Problem"),
        (strongest, {"sise": 1}, "did you mean size"),
        ("no_such_module:f", {}, "no module no_such_module"),
        ("json:nothing", {}, "has no function nothing"),
        ("a b:", {}, "not module:function"),
    ],
)
def test_a_wrong_function_is_explained(method, options, message):
    with pytest.raises(sb.InputError, match=message):
        sb.solve(PROBLEM, method, **options)


def test_the_command_finds_the_module_and_shows_its_traceback(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    np.save("H.npy", CHANNELS)
    (tmp_path / "on_the_command.py").write_text(
        "def good(problem): return [[True] * 3] * 3\n"
        "def bad(problem): return open('weights.txt')\n"
        "def poor(problem): return 0 * problem.channels\n"
    )
    words = ["solve", "H.npy", "--sinr-db=5", "--noise-dbm=0", "--out=W.json", "--method"]
    assert main([*words, "on_the_command:poor"]) == 1
    assert main([*words, "on_the_command.py:good"]) == 0
    assert main([*words, "on_the_command:bad"]) == 2
    assert sb.load_solution("W.json").method == "on_the_command:good"
    shown = capsys.readouterr().err
    assert 'on_the_command.py", line 2, in bad' in shown and "own.py" not in shown
