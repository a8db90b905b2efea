import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import random_moments

import sparsebeam as sb
from sparsebeam.problem import network as _network
from sparsebeam.problem import only_users

ONES = np.ones((2, 2, 3))


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def with_entry(value):
    array = ONES.astype(type(value))
    array[1, 0, 2] = value
    return array


@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("batch_values", [1, 40, 10**6])
def test_from_draws_gives_the_sample_moments_of_unit_beams(batch_values, conjugate, monkeypatch):
    monkeypatch.setattr("sparsebeam._arrays.CACHED_VALUES", batch_values)
    h, w = 1e-6 * normal(0, 11, 3, 4, 2), normal(1, 11, 3, 4, 2)
    unit = w / np.sqrt((abs(w) ** 2).sum(axis=3, keepdims=True).mean(axis=0))
    w[:, 0] *= 1e-200
    w[:, 1, 2] = unit[:, 1, 2] = w[:, 2] = unit[:, 2] = 0
    heard = np.einsum("dkna,dmna->dkmn", h.conj() if conjugate else h, unit)
    before = w.copy()
    found = sb.Moments.from_draws(h, w, conjugate=conjugate)
    assert_allclose(found.mean, heard.mean(axis=0), rtol=1e-11)
    assert_allclose(found.variance, heard.var(axis=0), rtol=1e-11)
    assert_array_equal(w, before)


def test_a_variance_far_below_the_mean_keeps_its_digits():
    h = 1 + 1e-9 * np.array([1, -1] * 4).reshape(8, 1, 1, 1)
    assert sb.Moments.from_draws(h, np.ones_like(h)).variance.item() == pytest.approx(
        1e-18, 1e-5, 0
    )


def test_it_keeps_its_own_copy_without_the_zero_means():
    mean, variance = normal(0, 3, 3, 2), np.ones((3, 3, 2))
    mean[0, 1] = mean[2, 0] = mean[1, 1] = 0
    given, kept = mean.copy(), sb.Moments(mean, variance)
    mean[:] = variance[:] = 5
    for copy in (kept, pickle.loads(pickle.dumps(kept))):
        assert_array_equal(copy.mean, given)
        assert (copy.variance == 1).all() and not copy.variance.flags.writeable
        assert np.array(copy._pairs).tolist() == [[0, 1, 1, 2, 0, 1, 2], [0, 0, 1, 1, 2, 2, 2]]
    with pytest.raises(AttributeError):
        kept.variance = variance


def test_a_problem_of_moments_has_gains_ranks_and_subsets():
    given = random_moments(np.random.default_rng(0), bss=3, users=5, pilots=2)
    problem = sb.Problem(given, 0, 10)
    assert problem.channels is problem.moments is problem.replace(sinr_db=3).moments is given
    assert (problem.num_users, problem.num_bs, problem.num_draws) == (5, 3, 1)
    gain = np.einsum("kkn->kn", abs(given.mean) ** 2 + given.variance)
    assert_allclose(problem.mean_gain, gain)
    assert_allclose(_network.link_gains(problem), gain / 10)
    ranks = _network.strength_ranks(problem, _network.usable_links(problem))
    assert_array_equal(ranks.argmin(axis=1), gain.argmax(axis=1))
    some, rows = only_users(problem, [4, 0, 3]).moments, np.ix_([0, 3, 4], [0, 3, 4])
    assert_array_equal(some.mean, given.mean[rows])
    assert_array_equal(some.variance, given.variance[rows])
    assert problem.replace(channels=np.ones((5, 3, 2))).moments is None


def test_the_check_makes_no_array_of_the_variances_size():
    given = random_moments(np.random.default_rng(0), bss=100, users=120, pilots=10)
    tracemalloc.start()
    for direction in ("downlink", "uplink"):
        problem = sb.Problem(given, -30, 0, direction=direction)
        assert sb.evaluate(problem, np.ones(given.shape)).feasible
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < given.variance.nbytes / 2


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sb.Moments(with_entry(complex("nan")), ONES), r"mean\[1, 0, 2\] is NaN"),
        (lambda: sb.Moments(with_entry(1e150), ONES), "too large"),
        (lambda: sb.Moments(ONES, with_entry(np.nan)), r"variance\[1, 0, 2\] is NaN"),
        (lambda: sb.Moments(ONES, with_entry(np.inf)), "NaN or infinite"),
        (lambda: sb.Moments(ONES, with_entry(-90.0)), r"\[1, 0, 2\] is negative.*in dB"),
        (lambda: sb.Moments(ONES, with_entry(1j)), "variance must hold real numbers"),
        (lambda: sb.Moments(ONES.T, ONES.T), r"mean has shape \(3, 2, 2\): give \[user, stream"),
        (lambda: sb.Moments(ONES, ONES[0]), r"variance has shape \(2, 3\)"),
        (lambda: sb.Moments(ONES[:, :, :0], ONES[:, :, :0]), "mean has shape"),
        (lambda: sb.Moments.from_draws(ONES, ONES), r"give \[draw, user, bs, antenna\]"),
        (lambda: sb.Moments.from_draws([ONES], [ONES] * 2), "beams has shape"),
        (lambda: sb.Moments.from_draws([ONES], [with_entry(np.nan)]), r"beams\[0, 1, 0, 2\]"),
        (lambda: sb.Problem(sb.Moments(ONES, ONES), 0, 0, conjugate=True), "conjugate has no"),
        (lambda: sb.Problem(sb.Moments(ONES, ONES), 0, 0, antennas=1), "antennas has no"),
        (lambda: sb.Problem(sb.Moments(ONES, ONES), 0, 0, csi_error_var=0), "error_var has no"),
        (lambda: sb.Problem(sb.Moments(ONES, ONES), 0, 0, csi_error_cov=0), "error_cov has no"),
    ],
)
def test_bad_input_gets_one_line_with_its_cause(build, words):
    with pytest.raises(sb.InputError, match=words) as caught:
        build()
    assert "\n" not in str(caught.value)
