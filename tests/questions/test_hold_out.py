import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.questions import hold_out

# One user at 10 dB in unit noise needs 10 / gain mW. BS 0 is blocked in draw 1.
PROBLEM = sb.Problem(np.array([[1, 1], [0, 1], [2, 1]]).reshape(3, 1, 2, 1), 10, 0)


def test_the_mean_is_over_the_draws_with_a_design():
    trial = sb.try_links(PROBLEM, [[1, 0]])
    assert_allclose(trial.draw_power_mw, [10, np.inf, 2.5], rtol=1e-6)
    assert (trial.status, trial.outage, trial.unknown_share) == ("infeasible", 1 / 3, 0)
    assert trial.power_mw == pytest.approx(6.25) and trial.within_power_limits
    trial = sb.try_links(PROBLEM, [[1, 1]])
    assert (trial.status, trial.outage) == ("optimal", 0)
    assert trial.power_mw == pytest.approx((5 + 10 + 2) / 3)
    trial = sb.try_links(PROBLEM, [[0, 0]])
    assert (trial.outage, trial.power_mw, trial.within_power_limits) == (1, np.inf, None)


@pytest.mark.parametrize(("limit_mw", "kept"), [(6.3, True), (6.2, False)])
def test_a_limit_on_mean_power_puts_no_draw_in_outage(limit_mw, kept):
    trial = sb.try_links(PROBLEM.replace(max_power_dbm=10 * np.log10(limit_mw)), [[1, 0]])
    assert_allclose(trial.draw_power_mw, [10, np.inf, 2.5], rtol=1e-6)
    assert trial.within_power_limits is kept


def test_a_bs_limit_is_shared_among_the_draws():
    limited = PROBLEM.replace(bs_max_power_dbm=[-3, np.inf])
    trial, cone = sb.try_links(limited, [[1, 1]]), min_power_socp(limited)
    assert trial.power_mw == pytest.approx(cone.power_mw, rel=1e-5) and trial.power_mw > 6
    assert_allclose(trial.draw_power_mw, (abs(cone.beamformers) ** 2).sum((1, 2, 3)), rtol=1e-3)


def test_an_unknown_draw_is_not_outage(monkeypatch):
    def undecided_on_draw_2(problem, links):
        stuck = problem.channels[0, 0, 0] == 2
        return sb.Solution("unknown", "min-power") if stuck else sb.min_power(problem, links)

    monkeypatch.setattr(hold_out, "min_power", undecided_on_draw_2)
    trial = sb.try_links(PROBLEM, [[1, 1]])
    assert (trial.status, trial.outage, trial.unknown_share) == ("unknown", 0, 1 / 3)
    assert trial.power_mw == pytest.approx(7.5)


def test_on_average_it_is_the_least_power_or_none():
    rng = np.random.default_rng(0)
    channels = [random_channels(rng, 2, 3, 2, spread_db=0) for _ in range(5)]
    problem, links = sb.Problem(channels, 3, 0, over_draws="average"), [[1, 0], [1, 1]]
    trial = sb.try_links(problem, links)
    assert trial.power_mw == pytest.approx(min_power_socp(problem, links).power_mw, rel=1e-5)
    assert trial.outage is trial.draw_power_mw is None
    trial = sb.try_links(PROBLEM.replace(over_draws="average"), [[1, 0]])
    assert (trial.status, trial.power_mw) == ("infeasible", np.inf)


def test_in_the_uplink_the_powers_are_the_users():
    uplink = PROBLEM.replace(direction="uplink", user_max_power_dbm=20, noise_dbm=-10)
    assert_allclose(sb.try_links(uplink, [[1, 0]]).draw_power_mw, [1, np.inf, 0.25], rtol=1e-6)


def test_moments_hold_on_average():
    local = sb.Problem(sb.Moments([[[2, 1]]], [[[0, 0]]]), 10, 0, max_power_dbm=20)
    trial = sb.try_links(local, [[1, 0]])
    assert (trial.over_draws, trial.power_mw) == ("average", pytest.approx(2.5))


def test_one_draw_needs_no_axis():
    one = PROBLEM.replace(channels=PROBLEM.channels[2], max_power_dbm=10)
    assert_allclose(sb.try_links(one, [[1, 0]]).draw_power_mw, [2.5], rtol=1e-6)


@pytest.mark.parametrize(("links", "cause"), [(None, "holds None"), ([[1], [0]], "has shape")])
def test_bad_links_are_refused(links, cause):
    with pytest.raises(sb.InputError, match=cause):
        sb.try_links(PROBLEM, links)
