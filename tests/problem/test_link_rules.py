import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sparsebeam as sb
from sparsebeam.problem import link_rules as rules

# Whole gains have ties and zeros, and exact sums.
gains = arrays(float, (4, 5), elements=st.integers(0, 9).map(float))
masks = arrays(bool, (4, 5))


def by_strength(gain, usable):
    return sorted(np.flatnonzero(usable), key=lambda place: -gain[place])


@given(gains, masks, st.integers(1, 6))
def test_the_strongest_of_each_user_and_of_each_bs(gain, usable, size):
    links = rules.strongest_links(gain, size, usable)
    for user, row in enumerate(links):
        assert set(np.flatnonzero(row)) == set(by_strength(gain[user], usable[user])[:size])
    assert np.array_equal((rules.gain_ranks(gain.T, usable.T, axis=0) < size) & usable.T, links.T)


@given(gains, masks, st.sampled_from([0, 50, 80, 90, 95, 100]))
def test_gain_share_stops_as_soon_as_the_share_is_held(gain, usable, percent):
    for user, row in enumerate(rules.gain_share_links(gain, percent / 100, usable)):
        taken = []
        for bs in by_strength(gain[user], usable[user]):
            taken.append(bs)
            if 100 * gain[user, taken].sum() >= percent * gain[user, usable[user]].sum():
                break
        assert set(np.flatnonzero(row)) == set(taken)


def test_the_whole_share_keeps_a_link_below_rounding():
    assert rules.gain_share_links(np.array([[1, 1e-30, 0]]), 1).tolist() == [[True, True, False]]


def test_dcc_by_hand():
    gain = [[9, 5, 1, 0], [8, 2, 3, 0], [1, 2, 1, 1]]
    expected = [[1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1]]
    for pilots in ([0, 0, 1], [[7.0], [7.0], [2.0]]):
        assert np.array_equal(rules.dcc_links(gain, pilots), expected)


@pytest.mark.parametrize(
    ("gain", "pilots", "cause"),
    [
        ([[-80, -90]], [0], "negative.*in dB"),
        ([[1, np.nan]], [0], "NaN"),
        ([1, 2], [0], r"give \[user, bs\]"),
        ([[1j]], [0], "real numbers"),
        ([[1, 2]], [0, 1], "one pilot per user"),
        ([[1, 2]], [-1], "pilot -1"),
        ([[1, 2]], [0.5], "pilot 0.5"),
        ([[1, 2]], None, "holds None"),
    ],
)
def test_dcc_names_bad_input(gain, pilots, cause):
    with pytest.raises(sb.InputError, match=cause):
        rules.dcc_links(gain, pilots)
