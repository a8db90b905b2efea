import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import achieved_sinr, random_channels, random_covariances, random_moments

import sparsebeam as sb
from sparsebeam.questions.hold_out import score_design
from sparsebeam.solution import changed


def fading(seed, draws, bss=3, antennas=2, users=3):
    gain = abs(random_channels(np.random.default_rng(0), bss, 1, users, spread_db=10))
    rng = np.random.default_rng(seed)
    return gain * np.array([random_channels(rng, bss, antennas, users, 0) for _ in range(draws)])


PROBLEM = sb.Problem(fading(1, 12), [3, 0, 1], 0, over_draws="average")
LINKS = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]], dtype=bool)
COVARIANCE = 0.003 * random_covariances(np.random.default_rng(0), 3, 3, 2)


def assert_gives_back(design, channels, share=1e-9):
    scale = abs(design.beamformers).max()
    assert_allclose(design.precode(channels), design.beamformers, rtol=0, atol=share * scale)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"csi_error_var": 0.002},
        {"csi_error_cov": COVARIANCE, "csi_error_var": 0.001},
        {"csi_error_cov": COVARIANCE, "conjugate": True},
        {"channels": PROBLEM.channels * [[1, 1], [1, 0], [1, 1]], "antennas": (2, 1, 2)},
        {"channels": fading(1, 12, antennas=3), "sinr_db": 55},
    ],
    ids=lambda keywords: " ".join(keywords),
)
def test_the_fitted_draws_give_the_beamformers_back(keywords, direction):
    problem = PROBLEM.replace(direction=direction, **keywords)
    design = sb.min_power(problem, LINKS)
    assert_gives_back(design, problem.channels)
    assert_allclose(design.precode(problem.channels[5]), design.beamformers[5], rtol=1e-6)
    score = score_design(design, problem)
    assert_allclose(score.sinr_db, design.sinr_db, atol=1e-6)
    assert score.power_mw == pytest.approx(design.power_mw)


def test_a_rule_is_found_where_interference_needs_a_vast_power():
    problem = PROBLEM.replace(channels=fading(1, 40), sinr_db=70)
    design = sb.min_power(problem, [[1, 0, 1], [0, 1, 0], [1, 1, 1]])
    assert design.power_dbm > 120
    assert_gives_back(design, problem.channels, 1e-6)


def test_every_question_gives_a_rule():
    full = sb.min_power(PROBLEM)
    priced = PROBLEM.replace(bs_max_power_dbm=10 * np.log10(0.8 * full.bs_power_mw.max()))
    crowded = sb.admit(PROBLEM.replace(sinr_db=[3, 60, 1], max_power_dbm=20))
    assert crowded.rejected_users == (1,)
    methods = ("auto", "full-cooperation", "strongest", lambda problem: LINKS | True)
    designs = [crowded, sb.max_min_sinr(priced), sb.min_power(priced), *sb.pareto_front(PROBLEM)]
    for design in designs + [sb.solve(priced, method) for method in methods]:
        assert_gives_back(design, PROBLEM.channels)
    many = PROBLEM.replace(channels=fading(1, 4, antennas=10))  # solved on fewer antennas
    assert_gives_back(sb.solve(many), many.channels)


@pytest.mark.parametrize(("draws", "antennas"), [(2, 1), (20, 2)])
def test_fresh_draws_get_the_mmse_receivers_of_the_uplink_powers(draws, antennas):
    """With two draws of one antenna, other rules would give the same beamformers back."""
    problem = PROBLEM.replace(channels=fading(2, draws, antennas=antennas), sinr_db=-15)
    links, fresh = np.eye(3, dtype=bool), fading(3, 5, antennas=antennas)
    q = sb.min_power(problem.replace(direction="uplink"), links).user_power_mw
    design = sb.min_power(problem, links)
    for k in range(3):
        g = np.concatenate([problem.channels, fresh])[:, :, k].conj()
        received = np.eye(antennas) + np.einsum("m,dma,dmb->dab", q, g, g.conj())
        u = np.linalg.solve(received, g[:, k, :, None])[..., 0]
        scale = design.beamformers[0, k, k, 0] / u[0, 0]
        assert_allclose(design.precode(fresh)[:, k, k], scale * u[draws:], rtol=1e-5)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_the_score_is_of_the_design_as_it_stands(direction):
    central = PROBLEM.replace(direction=direction, prelog=0.5, csi_error_cov=COVARIANCE)
    moments = [sb.Moments.from_draws(h, h.conj()) for h in (fading(1, 30), fading(2, 30))]
    local = sb.Problem(moments[0], -8, 0, direction=direction, prelog=0.5)
    for problem, fresh in ((central, fading(2, 30)), (local, moments[1])):
        design, held_out = sb.min_power(problem, LINKS), problem.replace(channels=fresh)
        beams = design.beamformers if problem is local else design.precode(fresh)
        sinr, score = (
            achieved_sinr(held_out, beams, design.user_power_mw),
            score_design(design, held_out),
        )
        assert_allclose(score.rates, 0.5 * np.log2(1 + sinr))
        assert abs(score.sinr_db - design.sinr_db).max() > 0.01
        sent_mw = (abs(beams) ** 2).sum() / (1 if problem is local else len(fresh))
        assert score.power_mw == pytest.approx(
            design.power_mw if direction == "uplink" else sent_mw
        )


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_the_sum_rate_gives_a_rule_where_it_drops_users(direction, tmp_path):
    scenario = sb.scenarios.Scenario.textbook(num_bs=4, antennas=2, num_users=4, area_km2=0.05)
    csi = sb.cellfree.Estimation(scenario.draw(3).covariance, pilots=4)
    limit = {"user_max_power_dbm": 20} if direction == "uplink" else {"bs_max_power_dbm": 23}
    problem = csi.problem("central", draws=30, direction=direction, bs_max_rate=2, **limit)
    design = sb.max_sum_rate(problem, method="strongest", size=1)
    assert_gives_back(design, problem.channels, 1e-6)
    assert_allclose(score_design(design, problem).rates, design.rates, atol=1e-5)
    sb.save_solution(design, tmp_path / "design.npz")
    assert_gives_back(sb.load_solution(tmp_path / "design.npz"), problem.channels, 1e-6)


def test_beams_that_spare_a_user_without_links_do_so_on_fresh_draws():
    g = np.concatenate([PROBLEM.channels, fresh := fading(2, 5)]).conj().reshape(17, 3, 6)
    received = np.eye(6) + np.einsum("m,dma,dmb->dab", [2, 0.5, 3], g, g.conj())
    beams = np.linalg.solve(received, g.mT).mT.reshape(17, 3, 3, 2) * [[[1]], [[0]], [[2]]]
    design = changed(sb.min_power(PROBLEM), beamformers=beams[:12])
    assert_allclose(design.precode(fresh), beams[12:], atol=1e-8)


@pytest.mark.parametrize("limit", ["bs_max_power_dbm", "max_power_dbm"])
def test_fresh_draws_keep_the_limits_on_power(limit):
    problem = PROBLEM.replace(**{limit: 10})
    design, excesses = sb.max_min_sinr(problem), []
    for seed in range(2, 8):
        fresh = problem.replace(channels=fading(seed, 12), sinr_db=None)
        by_rule = design.precode(fresh.channels)
        bs_mw = (abs(by_rule) ** 2).sum(axis=(1, 3)).mean(axis=0)
        excesses.append((bs_mw.sum() if limit == "max_power_dbm" else bs_mw.max()) / 10)
        expected = by_rule / np.sqrt(max(excesses[-1], 1))
        assert_allclose(design.precode(fresh), expected)
        assert sb.evaluate(fresh, design.precode(fresh)).feasible
        score = score_design(design, fresh)
        assert_allclose(score.rates, np.log2(1 + achieved_sinr(fresh, expected)))
        assert_allclose(score.bs_power_mw, bs_mw / max(excesses[-1], 1))
    assert max(excesses) > 1.01


def test_a_pickle_holds_the_rule_and_not_the_channels():
    design = sb.min_power(PROBLEM, LINKS)
    stored = pickle.dumps(design)
    assert b"Problem" not in stored
    assert_gives_back(pickle.loads(stored), PROBLEM.channels)


def own_beamformers():
    slack = sb.min_power(PROBLEM.replace(sinr_db=PROBLEM.sinr_db + 1)).beamformers
    return sb.solve(PROBLEM, lambda problem: slack + 1e-3)


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (lambda: sb.min_power(PROBLEM.replace(channels=PROBLEM.channels[0])), "for one draw"),
        (lambda: sb.min_power(PROBLEM.replace(channels=PROBLEM.channels[:1])), "for one draw"),
        (lambda: sb.min_power(PROBLEM.replace(over_draws="each")), 'for "each" draw'),
        (
            lambda: sb.min_power(sb.Problem(random_moments(np.random.default_rng(0), 3, 3), -9, 0)),
            "Moments",
        ),
        (lambda: sb.Solution("infeasible", ""), "no design"),
        (own_beamformers, "your own"),
        (lambda: changed(sb.min_power(PROBLEM), _precoding=None), "earlier release"),
    ],
)
def test_without_a_rule_it_says_why(design, cause):
    with pytest.raises(sb.InputError, match=cause):
        design().precode(PROBLEM.channels)


@pytest.mark.parametrize(
    ("draws", "cause"),
    [
        (PROBLEM.channels[:, :2], r"has shape .* = \(3, 3, 2\)"),
        ((PROBLEM.channels, PROBLEM.channels), "the estimates"),
        (PROBLEM.channels * np.nan, "NaN"),
        (PROBLEM.channels[:0], "empty"),
    ],
)
def test_bad_draws_are_refused(draws, cause):
    with pytest.raises(sb.InputError, match=cause):
        sb.min_power(PROBLEM).precode(draws)
