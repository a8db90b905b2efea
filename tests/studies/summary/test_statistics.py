import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sparsebeam.studies.summary.statistics import LayoutMeans, Quantiles

CUTS = st.sets(st.integers(1, 59), max_size=12).map(sorted)


def accumulated(values, fadings, cuts=()):
    means = LayoutMeans(values.shape[1:])
    for part in np.split(np.arange(len(values)), cuts):
        means.add(part // fadings, values[part], ~np.isnan(values[part]))
    return means


@given(CUTS)
def test_equal_layouts_give_students_interval_on_their_means_however_they_are_cut(cuts):
    values = np.random.default_rng(0).normal(size=(60, 1))
    mean, half = accumulated(values, 6, cuts).mean()
    expected = stats.ttest_1samp(values.reshape(10, 6).mean(axis=1), 0).confidence_interval()
    np.testing.assert_allclose([*(mean - half), *(mean + half)], expected)


def test_intervals_cover_the_truth_when_draws_of_a_layout_are_correlated():
    rng = np.random.default_rng(1)
    layouts, fadings, repeats = 60, 20, 1000
    values = 3 * rng.normal(size=(layouts, 1, repeats)) + rng.normal(
        size=(layouts, fadings, repeats)
    )
    kept = rng.random(values.shape) < rng.random((layouts, 1, repeats))
    mean, half = accumulated(np.where(kept, values, np.nan).reshape(-1, repeats), fadings).mean()
    assert np.mean(abs(mean) < half) == pytest.approx(0.95, abs=0.02)

    events = accumulated(1.0 * (values > 3).reshape(-1, repeats), fadings)
    low, high = events.share_interval()
    truth = stats.norm.sf(3 / np.sqrt(10))
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=0.025)


def test_no_event_seen_is_not_certainty_and_one_layout_has_no_interval():
    low, high = accumulated(np.zeros((5000, 1)), 10).share_interval()
    wilson = stats.binomtest(0, 500).proportion_ci(method="wilson")
    assert (low[0], high[0]) == pytest.approx((0, wilson.high), rel=0.01)
    assert np.isnan(accumulated(np.arange(9.0)[:, None], 9).mean()[1])


@given(CUTS, st.floats(0, 1))
def test_quantiles_are_numpys_to_half_a_bin(cuts, level):
    values = 100 * np.random.default_rng(2).normal(size=(60, 3))
    values[::3, 1] = values[:, 2] = np.nan
    quantiles = Quantiles((3,), step=0.01)
    for part in np.split(values, cuts):
        quantiles.add(np.flatnonzero(np.isfinite(part)), part[np.isfinite(part)])
    expected = [*np.nanquantile(values[:, :2], level, axis=0), np.nan]
    np.testing.assert_allclose(quantiles.quantile(level), expected, atol=0.0051)
