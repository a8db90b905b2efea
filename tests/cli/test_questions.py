"""--max-min with a method, and --sum-rate."""

import numpy as np
import pytest

import sparsebeam as sb
from sparsebeam.solution.answers import percent

LIMITS = {"noise_dbm": -132.2, "bs_max_power_dbm": 0}
FLAGS = "--noise-dbm -132.2 --bs-max-power-dbm 0"


@pytest.fixture
def draws(channels):
    fading = np.random.default_rng(0).normal(size=(12, *channels.shape, 2)) @ [1, 1j]
    np.save("draws.npy", stack := channels * (1 + 0.2 * fading))
    return stack


@pytest.fixture
def ask(command):
    return lambda flags, file="H.npy": command(f"solve {file} {FLAGS} {flags}")


@pytest.fixture
def ask_over_draws(ask, draws):
    held = "--axes draw,user,bs,antenna --draw all --hold-out 6"
    return lambda flags: ask(f"{held} {flags}", "draws.npy")


def test_max_min_takes_a_rule(ask, channels):
    record = ask("--max-min --method strongest --size 1 --json").record
    links = np.eye(3, dtype=bool)[(abs(channels) ** 2).sum(axis=2).argmax(axis=1)]
    edge = sb.Problem(channels, record["margin_db"], **LIMITS)
    assert np.array_equal(record["links"], links) and record["method"] == "strongest"
    assert sb.min_power(edge.replace(sinr_db=edge.sinr_db + 0.001), links).status == "infeasible"


@pytest.mark.parametrize("over_draws", ["each", "average"])
def test_max_min_gives_the_margin_on_the_held_draws(ask_over_draws, draws, over_draws):
    flags = f"--max-min --max-links-per-user 2 --over-draws {over_draws}"
    record = ask_over_draws(f"{flags} --json").record
    margin_db = record["hold_out"]["margin_db"]
    statuses = [
        sb.min_power(
            sb.Problem(draws[6:], margin_db + step_db, **LIMITS, over_draws=over_draws),
            record["links"],
        ).status
        for step_db in (-0.001, 0.001)
    ]
    assert statuses == ["optimal", "infeasible"]
    text = " ".join(ask_over_draws(flags).lines)
    assert f"Margin {margin_db:.3f} dB with beamformers fitted again" in text
    assert "no design" not in text.lower() and ("as it stands" in text) == (over_draws == "average")


@pytest.mark.parametrize("suffix", ["mat", "npz", "json"])
@pytest.mark.parametrize("fairness", ["sum", "proportional"])
def test_the_sum_rate_is_reported_and_stored(ask, channels, suffix, fairness):
    flags = f"--sum-rate --bs-max-rate 2 --weights 1,2,0 --fairness {fairness} --out w.{suffix}"
    run, stored = ask(flags), sb.load_solution(f"w.{suffix}")
    problem = sb.Problem(channels, **LIMITS, bs_max_rate=2)
    design = sb.max_sum_rate(problem, weights=[1, 2, 0], fairness=fairness)
    assert (run.status, stored.utility, stored.fairness) == (0, design.utility, fairness)
    np.testing.assert_allclose(stored.rates, design.rates, rtol=1e-12)
    assert str(stored) == str(design) and "Unserved user 2 (1 of 3)" in run.lines
    assert stored.utility <= stored.utility_upper_bound == design.utility_upper_bound < np.inf
    assert f"Upper bound {stored.utility_upper_bound:.6g} (gap {percent(stored.gap)})" in run.lines
    assert "Carries (bit/s/Hz)" in run.out and "Full cooperation" not in run.out


def test_held_out_rates_stay_within_the_backhaul(ask_over_draws):
    flags = "--sum-rate --bs-max-rate 2 --over-draws average"
    record = ask_over_draws(f"{flags} --json").record
    rates = np.array(record["hold_out"]["rates"])
    assert rates.sum() > 0.8 * record["utility"] and (rates @ record["links"] < 2 + 1e-8).all()
    assert "by the design as it stands" in " ".join(ask_over_draws(flags).lines)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--rate 3 --bs-max-rate 2", "bs_max_rate"),
        ("--rate 30", "Max SINR margin"),
        ("--bs-max-rate 0", "users 0-2 (3 of 3)"),
    ],
)
def test_a_sum_rate_without_links_says_why(ask, flags, words):
    run = ask(f"--sum-rate {flags}")
    assert run.status == 1 and words in run.out and "--admit" not in run.out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sum-rate --bs-max-power-dbm inf", "set --max-power-dbm, or --bs-max-power-dbm"),
        ("--sum-rate --weights 1,-1,1", "user 1 the weight -1"),
        ("--sum-rate --fairness max", '"sum" or "proportional"'),
        ("--sum-rate --bs-cost 1", "cannot honour the cost --bs-cost"),
        ("--sum-rate --method exact", "no bound on the sum rate to branch on"),
        ("--sum-rate --gap 5", "give a share below 1"),
        ("--rate 1 --gap 0.1", "add --sum-rate"),
        ("--sum-rate --max-min", "leave out --sum-rate"),
        ("--rate 1 --weights 1", "add --sum-rate"),
        ("--rate 1 --method wmmse", "add --sum-rate"),
        ("--max-min --bs-max-rate 1", "add --sum-rate"),
    ],
)
def test_what_clashes_is_refused(ask, flags, cause):
    ask(flags).assert_refused(cause)
