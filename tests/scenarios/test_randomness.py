import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sparsebeam.scenarios import randomness


def test_a_field_is_uniform_and_independent_along_every_pair_of_axes():
    field = randomness.uniform("test", *[range(20)] * 4)
    assert stats.kstest(field.ravel(), "uniform").pvalue > 1e-3
    for shift in itertools.product((0, 1, -1), repeat=4):
        if any(shift):
            neighbour = np.roll(field, shift, axis=(0, 1, 2, 3))
            table = np.histogram2d(field.ravel(), neighbour.ravel(), 8, [(0, 1)] * 2)[0]
            assert stats.chi2_contingency(table).pvalue > 1e-5


@given(st.integers(0, 9), st.integers(0, 9), st.integers(0, 5))
def test_an_entry_does_not_depend_on_the_shape(start, rows, columns):
    whole = randomness.uniform("test", range(20), range(5))
    part = randomness.uniform("test", range(start, start + rows), range(columns))
    np.testing.assert_array_equal(part, whole[start : start + rows, :columns])


@pytest.mark.parametrize("mean", [0.01, 4.0, 5000.0])
def test_poisson_counts_are_scipys_quantiles(mean):
    for name in map(str, range(50)):
        level = randomness.uniform(name, range(1))[0]
        assert randomness.poisson(name, mean) == stats.poisson.ppf(level, mean)
