from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import DATA, achieved_sinr, read_front

import sparsebeam as sb

# One user at 10 dB in unit noise. Draws 0 and 1 choose BS 0 alone, which is blocked in draw 3.
GAINS = np.array([[2, 0.1], [1, 0.1], [1, 1], [0, 1], [2, 1]]).reshape(5, 1, 2, 1)


@pytest.fixture
def small(command):
    np.save("G.npy", GAINS)
    return lambda flags: command(f"solve G.npy --sinr-db 10 --noise-dbm 0 {flags}")


def test_the_report_covers_the_draws_and_those_held_out(small):
    run = small("--draw all --hold-out 3 --out d.npz --plot d.png")
    assert run.status == 0 and Path("d.png").exists()
    assert {
        "Draws each of 2: mean powers, SINRs of each user's worst draw",
        "0 8.0 10.00 0",
        "Held out 3 draws (2-4), same links",
        "No design 1 of 3 (33.33%): draw 3",
        "Power 6.25 mW (7.96 dBm), the mean over the 2 with a design",
    } < set(run.lines)
    assert sb.load_solution("d.npz").beamformers.shape == (2, 1, 2, 1)


def test_json_gives_each_held_draw(small):
    record = small("--draw all --hold-out 3 --json").record
    assert (record["format_version"], record["over_draws"], record["num_draws"]) == (4, "each", 2)
    held = record["hold_out"]
    assert held["draw_power_mw"] == [pytest.approx(10), None, pytest.approx(2.5)]
    assert (held["draws"], held["infeasible_draws"], held["unknown_draws"]) == ([2, 3, 4], [3], [])
    assert (held["outage"], held["power_mw"]) == pytest.approx((1 / 3, 6.25))


def test_held_draws_have_no_part_in_the_design(small):
    held = small("--draw all --hold-out 3 --csi-error-db -20 --json").record
    alone = small("--draw 0:2 --csi-error-db -20 --json").record
    assert held["beamformers"] == alone["beamformers"] and "hold_out" not in alone


def test_failures_on_held_draws_are_reported(small):
    flags = "--draw all --over-draws average --hold-out 3"
    *_, refitted, margin = small(flags).lines
    assert refitted == "Fitted again no design meets the targets (proved)"
    assert margin.startswith("Margin -")
    assert small(f"{flags} --json").record["hold_out"]["power_mw"] is None
    run = small("--draw 0:3 --hold-out 1 --max-power-dbm 9")
    assert "Power limits cannot be kept; the power above ignores them" in run.lines
    run = small("--draw all --hold-out 1 --max-power-dbm -9 --json")
    assert (run.status, run.record["hold_out"]) == (1, None)


def test_an_average_design_is_scored_as_it_stands(small):
    flags = "--draw all --over-draws average --sinr-db 0 --hold-out 3"
    held = small(f"{flags} --json --out d.mat").record["hold_out"]
    beams = sb.load_solution("d.mat").precode(GAINS[2:])
    sinr = achieved_sinr(sb.Problem(GAINS[2:], 0, 0, over_draws="average"), beams)
    assert_allclose(held["rates"], np.log2(1 + sinr))
    assert held["sent_power_mw"] == pytest.approx((abs(beams) ** 2).sum() / 3)
    assert f"By user {held['rates'][0]:.3f}" in small(flags).lines
    assert "for one draw has no rule" in " ".join(small(f"{flags} --hold-out 4").lines)


def test_a_held_out_score_keeps_the_limit_on_power(command):
    np.save("G.npy", np.array([1, 1, 0.5, 0.5]).reshape(4, 1, 1, 1) + 0j)
    flags = "--draw all --over-draws average --sinr-db 10 --noise-dbm 0 --bs-max-power-dbm 11"
    held = command(f"solve G.npy {flags} --hold-out 2 --json").record["hold_out"]
    # The rule alone would send 10 * (11 * 0.5 / 3.5) ** 2 = 24.7 mW.
    assert held["bs_power_mw"] == pytest.approx([10**1.1])
    assert held["rates"] == pytest.approx([np.log2(1 + 10**1.1 / 4)])


def test_users_left_out_stay_out_of_the_trial(command):
    np.save("G.npy", np.concatenate([0 * GAINS, GAINS], axis=1))
    flags = "--sinr-db 10 --noise-dbm 0 --draw all --hold-out 3 --admit --json"
    record = command(f"solve G.npy {flags}").record
    assert (record["rejected_users"], record["num_draws"]) == ([0], 2)
    assert record["hold_out"]["power_mw"] == pytest.approx(6.25)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--draw 1 --hold-out 1", "--hold-out needs several draws"),
        ("--draw 1 --over-draws average", "--over-draws needs several draws"),
        ("--draw all --hold-out 5", "leave at least one"),
        ("--draw all --hold-out 0", "hold back at least one"),
        ("--draw all --over-draws mean", '"each" or "average"'),
        ("--draw 1..3", "a range such as 0:6"),
        ("--draw all --method smoothed-l0", "smoothed-l0 cannot share links"),
    ],
)
def test_bad_requests_get_one_line(small, flags, cause):
    small(flags).assert_refused(cause)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".mat", ".npz"])
def test_fronts_with_draws_keep_the_names_of_version_2(suffix, channels, front):
    np.save("H.npy", [channels, channels / 2])
    assert any(
        line.startswith("Draws each of 2") for line in front(f"--draw all --out f{suffix}").lines
    )
    old, new = read_front(DATA / f"front_v2{suffix}"), read_front(Path(f"f{suffix}"))
    # Half the amplitude takes four times the power.
    one = read_front(DATA / f"front_v1{suffix}")
    assert_allclose(old["power_mw"], 2.5 * np.array(one["power_mw"]), rtol=1e-6)
    for name, value in old.items():
        if "format_version" in name:
            assert np.all(np.equal(new[name], 4))
        elif np.asarray(value).dtype.kind in "fc":
            assert_allclose(np.abs(new[name]), np.abs(value), rtol=1e-4, atol=1e-5, err_msg=name)
        else:
            assert_array_equal(new[name], value, name)
