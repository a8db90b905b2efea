import numpy as np
import pytest
from support import random_channels

import sparsebeam as sb
from sparsebeam.problem.limits import LIMITS, examples

CHANNELS = random_channels(np.random.default_rng(0), 3, 2, 3)
PROBLEM = sb.Problem(CHANNELS, 5, 0)


@pytest.fixture(scope="module")
def full():
    return sb.min_power(PROBLEM)


@pytest.mark.parametrize("name", [name for name in LIMITS if name != "bs_max_rate"])
def test_our_designs_get_their_own_figures(name):
    problem = PROBLEM.replace(sinr_db=-10, **examples([name]))
    design = sb.min_power(problem, np.eye(3) + np.eye(3, k=-1))
    found = sb.evaluate(problem, design.beamformers)
    assert (found.feasible, found.violations) == (True, ())
    assert (found.objective, found.power_mw) == pytest.approx((design.objective, design.power_mw))
    np.testing.assert_array_equal(found.sinr_db, design.sinr_db)
    np.testing.assert_array_equal(found.links, design.links)


def test_each_limit_is_named_with_its_place_and_amount(full):
    bs_dbm = 10 * np.log10(full.bs_power_mw)
    cases = {
        "sinr_db": ([5, 7, 5], 1, None, 2),
        "max_power_dbm": (full.power_dbm - 3, None, None, 3),
        "bs_max_power_dbm": (bs_dbm - [0, 0, 1], None, 2, 1),
        "bs_max_load": ([3, 2.5, np.inf], None, 1, 0.5),
        "allowed_links": (LIMITS["allowed_links"].example, 0, 2, 1),
        "max_active_bs": (1, None, None, 2),
        "max_links_per_user": ([3, 3, 2], 2, None, 1),
        "max_links": (5, None, None, 4),
    }
    costs = {name for name, limit in LIMITS.items() if "cost" in limit.traits}
    assert set(LIMITS) - set(cases) == costs | {
        "csi_error_var",
        "csi_error_cov",
        "user_max_power_dbm",
        "bs_max_rate",
    }
    for name, (value, user, bs, amount) in cases.items():
        found = sb.evaluate(PROBLEM.replace(**{name: value}), full.beamformers)
        (violation,) = found.violations
        assert (found.feasible, violation.name) == (False, name)
        assert (violation.user, violation.bs) == (user, bs)
        assert violation.amount == pytest.approx(amount, abs=1e-5)
        assert name in str(violation) or "2 dB short" in str(violation)


def test_the_backhaul_holds_the_rates_below_what_the_sinrs_allow(full):
    rate = np.log2(1 + 10**0.5)
    free = PROBLEM.replace(sinr_db=None, bs_max_rate=[np.inf, 5, 9])
    found = sb.evaluate(free, full.beamformers)
    assert (
        found.feasible and found.rates.sum() == pytest.approx(5) and found.rates.max() < rate + 1e-6
    )
    cases = {
        "BS 1 is 1 over bs_max_rate = 5": (free, 2),
        "user 2 carries 0.943 bit/s/Hz more than its SINR allows": (free, [0, 1, 3]),
        "user 0 carries 1.06 bit/s/Hz less than its target": (PROBLEM, [1, rate, rate]),
        "BS 1 is 1.17 over bs_max_rate = 5": (free.replace(sinr_db=5), None),
    }
    for words, (problem, rates) in cases.items():
        found = sb.evaluate(problem, full.beamformers, rates=rates)
        assert not found.feasible and list(map(str, found.violations)) == [words]
    with pytest.raises(sb.InputError, match="rates"):
        sb.evaluate(free, full.beamformers, rates=-1)


@pytest.mark.parametrize("over_draws", ["each", "average"])
@pytest.mark.parametrize("draws", [1, 3])
def test_draws_and_channel_error_follow_the_formula(over_draws, draws):
    parts = np.random.default_rng(1).normal(size=(2, 2, draws, 3, 3, 2))
    h, w = parts[0] + 1j * parts[1]
    problem = sb.Problem(h, 20, 0, over_draws=over_draws, csi_error_var=0.1)
    received = np.einsum("dknl,dmnl->dkm", h, w)
    own = np.einsum("dkk->dk", received)
    total = (abs(received) ** 2).sum(axis=2) + 1 + 0.1 * (abs(w) ** 2).sum(axis=(1, 2, 3))[:, None]
    if over_draws == "average":
        own, total = own.mean(axis=0)[None], total.mean(axis=0)[None]
    expected_db = 10 * np.log10(abs(own) ** 2 / (total - abs(own) ** 2)).min(axis=0)
    found = sb.evaluate(problem, w)
    np.testing.assert_allclose([each.amount for each in found.violations], 20 - expected_db)
    assert found.power_mw == pytest.approx((abs(w) ** 2).sum() / draws)
    assert sb.evaluate(problem.replace(sinr_db=expected_db), w).feasible
    assert w.flags.writeable


def test_the_verdict_and_the_violations_agree_at_the_tolerance(full):
    verdicts = set()
    for loss in np.geomspace(1e-9, 1e-4, 60):
        found = sb.evaluate(PROBLEM, full.beamformers * (1 - loss))
        assert found.feasible == (not found.violations)
        verdicts.add(found.feasible)
    assert verdicts == {True, False}
    assert "no signal" in str(sb.evaluate(PROBLEM, 0 * full.beamformers).violations[0])


def test_bad_beamformers_are_explained(full):
    uneven = sb.Problem(CHANNELS * [[1, 1], [1, 0], [1, 1]], 5, 0, antennas=[2, 1, 2])
    for problem, given, message in [
        (PROBLEM, full.links * 1.0, r"give \[user, bs, antenna\]"),
        (PROBLEM, full.beamformers * np.nan, "NaN"),
        (PROBLEM, None, "holds None"),
        (uneven, full.beamformers, "BS 1 lacks"),
        (CHANNELS, full.beamformers, "expected a Problem"),
    ]:
        with pytest.raises(sb.InputError, match=message):
            sb.evaluate(problem, given)
