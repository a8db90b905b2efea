"""Large sets of draws: in blocks, or taking turns. Small ones are made to count as large here."""

import gc
import threading
import tracemalloc
import weakref
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_valid_design, assert_valid_rates, random_channels

import sparsebeam as sb
from sparsebeam.conic import min_power_socp
from sparsebeam.solvers import progress
from sparsebeam.solvers.fixed_links.kernels import turn_beams
from sparsebeam.solvers.models.many_draws import by_blocks, loading
from sparsebeam.solvers.models.table import new_dual


def large(action, *arguments, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "MODEST_BYTES", 0)
        patch.setattr(by_blocks, "ROUND_WORK", 1)
        return action(*arguments, **keywords)


def network(seed, draws, size=(4, 2, 3), error=None, spread_db=20, sinr_db=0, **keywords):
    rng, (bss, antennas, users) = np.random.default_rng(seed), size
    gains = abs(random_channels(rng, bss, 1, users, spread_db))
    channels = [random_channels(rng, *size, 0) * gains for _ in range(draws)]
    root = (
        0.1
        * gains[..., None]
        * random_channels(rng, bss, antennas**2, users, 0).reshape(users, bss, antennas, -1)
    )
    if error in ("cov", "both"):
        keywords["csi_error_cov"] = root @ root.conj().mT
    if error in ("var", "both"):
        keywords["csi_error_var"] = 0.01 * gains[..., 0] ** 2
    noise_dbm = 0 if keywords.get("direction") == "uplink" else rng.uniform(-3, 3, users)
    return sb.Problem(channels, sinr_db, noise_dbm, **{"over_draws": "average"} | keywords)


def evaluated(problem, links, q, dual=None):
    dual = dual or new_dual(problem)
    dual.links[:], dual.q[:], dual.wants_shares = links, q, True
    turn_beams(dual.memory, True)
    return dual


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.integers(8, 21),
    st.tuples(st.integers(1, 5), st.integers(1, 3), st.integers(1, 7)),
    st.sampled_from([None, "var", "cov", "both"]),
    st.booleans(),
)
def test_blocks_give_the_tangent_of_single_draws(seed, draws, size, error, conjugate):
    problem, rng = (
        network(seed, draws, size, error, 60, conjugate=conjugate),
        np.random.default_rng(seed),
    )
    links = rng.random((size[2], size[0])) < 0.6
    links[np.arange(size[2]), rng.integers(size[0], size=size[2])] = True
    q = 10 ** rng.uniform(-3, 2, size[2]) * (rng.random(size[2]) > 0.1)
    single, blocks = evaluated(problem, links, q), large(evaluated, problem, links, q)
    assert blocks.store.by_blocks._tangent is not None
    np.testing.assert_allclose(blocks.interference, single.interference, rtol=1e-8)
    np.testing.assert_allclose(blocks.bs_share, single.bs_share, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(blocks.coupling @ q, single.coupling @ q, rtol=1e-6, atol=1e-12)
    assert (blocks.interference <= single.offset + single.coupling @ q).all()


@pytest.mark.parametrize("seed", range(5))
def test_receivers_of_another_q_never_overstate_the_interference(seed):
    problem, rng = network(seed, 9, error="cov"), np.random.default_rng(seed)
    dual, q = large(evaluated, problem, True, 5.0), 5.0 * rng.uniform(0.8, 1.2, 3)
    tangent, dual.q[:] = dual.store.by_blocks._tangent, q
    dual.accuracy, dual.wants_value_only = 0.5, True
    assert dual.store.by_blocks.evaluate(dual) and dual.store.by_blocks._tangent is tangent
    exact = evaluated(problem, True, q).interference
    assert (dual.interference <= exact).all() and (dual.interference > 0.95 * exact).all()


@pytest.mark.parametrize("error", [None, "both"])
@pytest.mark.parametrize("over_draws", ["each", "average"])
def test_least_power_equals_the_cone_program(over_draws, error):
    problem = network(1, 9, error=error, over_draws=over_draws)
    problem = problem.replace(
        bs_max_power_dbm=10 * np.log10(0.9 * sb.min_power(problem).bs_power_mw.max())
    )
    solution = large(sb.min_power, problem)
    assert solution.status == "optimal"
    assert solution.power_mw == pytest.approx(min_power_socp(problem).power_mw, rel=1e-5)
    assert_valid_design(problem, solution)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize(("over_draws", "draws"), [("each", 5), ("average", 5), ("average", 11)])
def test_every_question_has_the_answer_of_a_small_problem(over_draws, draws, direction):
    limits = {"max_power_dbm": 15, "max_links_per_user": 2, "direction": direction}
    problem = network(2, draws, error="cov", over_draws=over_draws, **limits)
    for question, field in ((sb.solve, "objective"), (sb.max_min_sinr, "margin_db")):
        found, expected = large(question, problem), question(problem)
        assert found.status == expected.status == "optimal"
        assert getattr(found, field) == pytest.approx(getattr(expected, field), abs=1e-4)
    if over_draws == "average":
        assert_valid_rates(problem, found := large(sb.max_sum_rate, problem))
        assert found.utility == pytest.approx(sb.max_sum_rate(problem).utility, rel=1e-3)


def test_what_blocks_cannot_prove_is_left_to_single_draws():
    assert large(sb.min_power, network(3, 8, (1, 2, 4), sinr_db=10)).status == "infeasible"
    solution = large(sb.min_power, problem := network(3, 8, sinr_db=100))
    assert solution.status == "optimal"
    assert solution.power_mw == pytest.approx(sb.min_power(problem).power_mw, rel=1e-6)


def test_threads_change_no_bit():
    problem = network(4, 20, (2, 2, 2), error="cov")
    for question in (sb.min_power, sb.max_min_sinr, partial(sb.max_sum_rate, method="strongest")):
        one, three = (large(question, problem.replace(max_power_dbm=15), threads=n) for n in (1, 3))
        assert np.array_equal(one.beamformers, three.beamformers)


def test_progress_is_heard_inside_a_solve_and_may_raise(monkeypatch):
    monkeypatch.setattr(progress, "_LEAST_INTERVAL_S", 0.0)
    heard = []

    def listen(record):
        heard.append(record.stage)
        if len(heard) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        large(sb.solve, network(4, 80), progress=listen, stop=threading.Event())
    assert heard == ["full cooperation"] * 5


@pytest.mark.parametrize("over_draws", ["each", "average"])
def test_working_memory_does_not_grow_with_the_draws_and_is_given_back(over_draws):
    def spare_bytes(draws):
        problem = network(5, draws, (16, 4, 6), "cov", over_draws=over_draws)
        large(sb.min_power, problem)
        tracemalloc.start()
        large(sb.min_power, problem)
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        channels, size = weakref.ref(problem.channels), problem.channels.nbytes
        del problem
        assert channels() is None
        return peak_bytes - size, size

    gc.disable()
    try:
        (few, _), (many, channel_bytes) = spare_bytes(200), spare_bytes(800)
    finally:
        gc.enable()
    assert many - few < (0.3 if over_draws == "each" else 0.05) * channel_bytes
